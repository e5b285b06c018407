"""What the report's figures share: colours, style and the way into the page."""

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from glucopulse.sdk.values.arrays import Floats

BLUE, GREY, INK, AMBER = "#1d6fb8", "#a9b2bd", "#1c2430", "#9a5b00"
_STYLE = {
    "font.size": 9,
    "text.color": INK,
    "text.parse_math": False,
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "legend.frameon": False,
    "svg.hashsalt": "glucopulse",
}
WIDE_IN = 9.0
_MOST_VECTOR_POINTS = 1500
_LONGEST_NAME = 24


@dataclass(frozen=True)
class Picture:
    """An image and the words that go under it."""

    address: str
    caption: str


@contextmanager
def styled() -> Iterator[None]:
    """The report's look, whatever the user's own settings."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # A name in another script.
        yield


def picture(figure: Figure, caption: str, *, emulated: bool) -> Picture:
    """The figure as an SVG image inside a data address."""
    return Picture(_address(figure, emulated), caption)


def _address(figure: Figure, emulated: bool) -> str:
    if emulated:  # Figures get copied out of reports.
        figure.supxlabel("EMULATED DATA", x=0.99, ha="right", color=AMBER, fontsize=7)
    image = io.BytesIO()
    figure.savefig(image, format="svg", dpi=160, metadata={"Date": None, "Creator": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"


def canvas(width_in: float, height_in: float) -> tuple[Figure, Axes]:
    """A figure with one pair of axes."""
    figure = Figure((width_in, height_in), layout="constrained")
    return figure, figure.add_subplot()


def dots(axes: Axes, x: Floats, y: Floats, colour: str | Floats, **more: Any) -> None:
    """Points that shrink as they grow many."""
    size = float(np.clip(250 / np.sqrt(max(len(x), 1)), 3, 16))
    many = len(x) > _MOST_VECTOR_POINTS
    axes.scatter(x, y, size, colour, alpha=0.75, linewidths=0, zorder=3, rasterized=many, **more)


def short(name: str) -> str:
    """A user's text, fit for a label."""
    text = "".join(letter if letter.isprintable() else " " for letter in name)
    return text if len(text) <= _LONGEST_NAME else f"{text[: _LONGEST_NAME - 3]}..."
