"""`emu://linepulse`: the sensor's side of the wire, worn by the virtual person."""

import numpy as np
from numpy.typing import NDArray

from glucopulse.emulators.serial_port import SerialEmulator


class LinePulseEmulator(SerialEmulator):
    scheme = "linepulse"
    rate_hz = 100

    def hear(self, data: bytes) -> None:
        for command in data.decode(errors="replace"):
            if command == "?":
                self.stop_stream()
                self.send(b"#LP-0001\n")
            elif command == "!":
                self.start_stream()

    def encode(self, rows: NDArray[np.float64]) -> bytes:
        return "".join(f"{value:.6f}\n" for value in rows[:, 0]).encode()
