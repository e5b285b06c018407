"""Plain values that every layer passes around. No I/O and no clock."""
