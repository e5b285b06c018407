"""The machinery behind `Device`: addresses, drivers, reconnecting, counting and timing samples."""
