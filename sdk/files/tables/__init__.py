"""What every text file and workbook goes through: decoding, cells, numbers, dates and zones."""
