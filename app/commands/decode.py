"""`glucopulse decode`: read a captured link."""

from pathlib import Path
from typing import Annotated

import typer

from glucopulse.app import output
from glucopulse.app.options import AsJson

app = typer.Typer()

_ARROWS = {"sent": ">", "received": "<"}


@app.command()
def decode(
    capture: Annotated[Path, typer.Argument(metavar="FILE", help="A capture.")],
    with_bytes: Annotated[
        bool, typer.Option("--bytes", help="Show the bytes of decoded packets too.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Print a link's traffic. Set GLUCOPULSE_CAPTURE=FILE to have any command capture it."""
    from glucopulse.firmware_bridge.decoding import decode_capture

    if as_json:
        output.print_json({"entries": list(decode_capture(capture))})
        return
    for entry in decode_capture(capture):
        if entry.happening not in _ARROWS:
            line = f"{entry.link} {entry.happening}"
        elif entry.meaning:
            data = f" [{entry.bytes}]" if with_bytes else ""
            line = f"{_ARROWS[entry.happening]} {entry.meaning}{data}"
        else:
            line = f"{_ARROWS[entry.happening]} {entry.channel} {entry.bytes}"
        # Plain print, because rich takes a millisecond a line and captures are long.
        printable = "".join(c if c.isprintable() else "?" for c in line)
        print(f"{entry.time.time().isoformat('milliseconds')} {printable}")
