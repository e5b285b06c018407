"""Any board that prints its samples as lines of text, on a serial port."""

from glucopulse.drivers.printing_board.driver import PrintingBoardDriver

__all__ = ["PrintingBoardDriver"]
