"""A made-up pulse sensor on a serial port, at 57600 baud.

?    stops it; it answers with a line such as `#LP-0001`, its serial number
!    starts it; it sends a line with one number for each sample, at 100 Hz
"""
