"""Compiling the sketch, and working the simulated board."""

import asyncio
import re
import subprocess
from pathlib import Path

import numpy as np

from glucopulse.firmware_bridge.library import SKETCH

HERE = Path(__file__).resolve().parent
CORE = Path("/usr/share/arduino/hardware/arduino/avr")


def build_sketch(library, program, chip="atmega2560", variant="mega"):
    """With the flags of the Arduino IDE, and no warning allowed in our own files."""
    core, wire = CORE / "cores" / "arduino", CORE / "libraries" / "Wire" / "src"
    common = [f"-mmcu={chip}", "-Os", "-flto", "-ffunction-sections", "-fdata-sections"]
    # Debian's core wants DECIMAL_DIG, which Debian's avr-gcc leaves out of C++.
    common += ["-DF_CPU=16000000L", "-DARDUINO=10819", "-DARDUINO_ARCH_AVR", "-DDECIMAL_DIG=9"]
    common += [f"-I{path}" for path in (core, CORE / "variants" / variant, wire)]
    cpp = ["-xc++", "-std=gnu++11", "-fno-exceptions", "-fno-threadsafe-statics"]
    ours = [library / SKETCH, *library.glob("src/*.c*")]
    theirs = [*core.glob("*.c"), *core.glob("*.cpp"), *wire.rglob("*.c*")]

    def compiled(source):
        flags = ["-std=gnu11"] if source.suffix == ".c" else [*cpp, "-includeArduino.h"]
        flags += ["-Wall", "-Wextra", "-Werror", f"-I{library / 'src'}"] if source in ours else []
        target = program.with_name(f"{source.name}.o")
        subprocess.run(["avr-gcc", *common, *flags, "-c", source, "-o", target], check=True)
        return target

    objects, archive = [compiled(source) for source in ours], program.with_name("core.a")
    subprocess.run(["avr-gcc-ar", "rcs", archive, *map(compiled, theirs)], check=True)
    subprocess.run(
        ["avr-gcc", *common, "-Wl,--gc-sections", *objects, archive, "-o", program], check=True
    )


class Board:
    def __init__(self, process, font):
        self._process = process
        self.timed_address = f"meter+serial://{process.stdout.readline().strip()}"
        # Marked as not in real time, since on a busy machine it is not.
        self.address = f"{self.timed_address}?emulator_speed=0"
        columns = bytes(int(byte, 16) for byte in re.findall(r"0x(..)", font.read_text()))
        self._letters = {columns[5 * n : 5 * n + 5] + b"\0": chr(32 + n) for n in range(95)}

    def ask(self, line):
        print(line, file=self._process.stdin, flush=True)
        return self._process.stdout.readline().strip()

    async def sleep(self, seconds):
        """By the board's time, which falls behind on a busy machine."""
        until = int(self.ask("time")) + 1000 * seconds
        while int(self.ask("time")) < until:
            await asyncio.sleep(0.02)

    def pixels(self):
        memory = np.frombuffer(bytes.fromhex(self.ask("screen")), np.uint8).reshape(8, 1, 128)
        return np.unpackbits(memory, axis=1, bitorder="little").reshape(64, 128)

    def lines(self):
        """The text in the display's memory, from the top. Every lit pixel must be part of it."""
        rest, lines = self.pixels(), []
        while rest.any():
            text, height = self._first_line(rest) if rest[:8].any() else (None, 8)
            lines.append(text)
            rest = rest[height:]
        return list(filter(None, lines))

    def _first_line(self, pixels):
        for tall in range(min(4, len(pixels) // 8), 0, -1):
            band = pixels[: 8 * tall] ^ pixels[0, 0]
            for wide in (1, 2, 3, 4):
                for count in range(1, 128 // (6 * wide) + 1):
                    left = (128 - 6 * wide * count) // 2
                    small = band[::tall, left : left + 6 * wide * count : wide]
                    large = small.repeat(tall, 0).repeat(wide, 1)
                    if not np.array_equal(np.pad(large, [(0, 0), (left, left)]), band):
                        continue
                    cells = np.packbits(small, axis=0, bitorder="little").reshape(count, 6)
                    letters = [self._letters.get(cell.tobytes()) for cell in cells]
                    if all(letters):
                        return "".join(letters), 8 * tall
        raise AssertionError("The screen holds something that is not text.")
