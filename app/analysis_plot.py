"""The picture that `analyze --plot` saves: each channel whole, and a close view of its beats."""

import warnings
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from glucopulse.sdk import InputError, Recording
from glucopulse.sdk.features import Analysis, ChannelAnalysis
from glucopulse.sdk.signal.samples import longest_run, pieces
from glucopulse.sdk.values.arrays import Floats

_FORMATS = (".png", ".svg", ".pdf", ".jpg")
_MOST_ROWS = 12
_MOST_POINTS = 3000
_CLOSE_S = 8.0


def save_plot(recording: Recording, analysis: Analysis, path: Path) -> None:
    """Draw up to twelve channels, PPG and ECG first, in the format that the name ends in."""
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"Cannot draw to {path.name}. End the name in {', '.join(_FORMATS)}.")
    shown = sorted(enumerate(analysis.channels), key=lambda c: c[1].quality is None)[:_MOST_ROWS]
    figure = Figure((13, 1 + 1.9 * len(shown)), layout="constrained")
    rows = figure.subplots(len(shown), 2, squeeze=False, width_ratios=(2, 1))
    for (whole, close), (column, result) in zip(rows, shown, strict=True):
        _draw_channel(whole, close, recording.values[:, column], recording.rate_hz, result)
    figure.supxlabel("Seconds. Shaded: not usable. Dots: beats.", fontsize="medium")
    if recording.emulated:
        figure.suptitle("EMULATED")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(path, dpi=110)


def _draw_channel(
    whole: Axes, close: Axes, x: Floats, rate_hz: float, result: ChannelAnalysis
) -> None:
    channel, quality = result.channel, result.quality
    verdict = ", ".join(result.problems) or "usable"
    whole.set_title(f"{channel.name} ({channel.kind}): {verdict}", loc="left", parse_math=False)
    whole.set_ylabel(channel.unit, parse_math=False)
    if not len(x):
        return
    good = longest_run(quality.good) if quality else slice(0, len(x))
    length = round(_CLOSE_S * rate_hz)
    first = max((good.start + good.stop - length) // 2, 0)
    step = _draw_wave(whole, x, 0, rate_hz)
    _draw_wave(close, x[first : first + length], first, rate_hz)
    if quality is None:
        return
    bad = ~quality.good[::step]
    seconds = np.arange(len(bad)) * step / rate_hz
    full_height = whole.get_xaxis_transform()
    whole.fill_between(seconds, 0, bad, color="tab:red", alpha=0.15, lw=0, transform=full_height)
    peaks = quality.beats.peaks
    peaks = peaks[(first <= peaks) & (peaks < first + length)]
    close.plot(peaks / rate_hz, x[peaks], "o", color="tab:orange", markersize=4)


def _draw_wave(axes: Axes, x: Floats, first: int, rate_hz: float) -> int:
    """Draw the extremes of each group of samples, and return the size of a group."""
    step = max(len(x) // _MOST_POINTS, 1)
    groups = pieces(x, step)
    extremes = np.stack([groups.min(axis=1), groups.max(axis=1)], axis=1)
    seconds = (first + np.arange(len(groups)) * step) / rate_hz
    axes.plot(seconds.repeat(2), extremes.ravel(), linewidth=0.7)
    axes.margins(x=0)
    return step
