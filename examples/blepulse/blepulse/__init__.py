"""A made-up Bluetooth LE pulse sensor, which needs no pairing.

CONTROL   write 01 to have samples sent, and 00 to stop them
SAMPLES   notifies the number of a sample, counted from power-on, and the eight from there on
"""

import struct

SERVICE = "7b1e0001-52c4-4b0a-9d57-3c6a41f0e8d2"
CONTROL = "7b1e0002-52c4-4b0a-9d57-3c6a41f0e8d2"
SAMPLES = "7b1e0003-52c4-4b0a-9d57-3c6a41f0e8d2"
ON, OFF = b"\x01", b"\x00"
PACKET = struct.Struct("<I8h")
RATE_HZ = 100
