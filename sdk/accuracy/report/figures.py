"""The report's figures of accuracy."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure

from glucopulse.sdk.accuracy.evaluation import Evaluation
from glucopulse.sdk.accuracy.grids import GRIDS, ZONES, Grid
from glucopulse.sdk.accuracy.groups import numbered
from glucopulse.sdk.accuracy.report.drawing import (
    BLUE,
    GREY,
    INK,
    WIDE_IN,
    Picture,
    canvas,
    dots,
    picture,
    short,
    styled,
)
from glucopulse.sdk.accuracy.report.study_figures import group_figures, wavelength_figures
from glucopulse.sdk.accuracy.scores import ClassScores
from glucopulse.sdk.accuracy.trial import Trial
from glucopulse.sdk.values.arrays import Floats, Indices
from glucopulse.sdk.values.units import GlucoseUnit

_ZONE_COLOURS = (BLUE, "#e0a100", "#e2691a", "#c62839", "#5d1049")
_MOST_PEOPLE = 6
_GAP_DAYS = 4 / 24
_HOURS_BETWEEN_TICKS = (1, 2, 3, 6, 12, 24, 48, 168)
_MOST_TICKS = 16


def draw(evaluation: Evaluation, unit: GlucoseUnit) -> dict[str, Picture]:
    """Every figure that suits this evaluation, by name. A grid goes by its own name."""
    trial, model = evaluation.trial, evaluation.model
    with styled():
        drawn = {"rivals": _rivals(evaluation)}
        if isinstance(model, ClassScores):
            drawn["confusion"] = _confusion(model)
        else:
            drawn |= {name: _grid(grid, trial, unit) for name, grid in GRIDS.items()}
            drawn["bland-altman"] = _bland_altman(trial, unit)
        if trial.times and len(trial.times) >= 3 * len(set(trial.subjects)):
            drawn["course"] = _time_course(trial, unit)
        elif not trial.classes:
            drawn["course"] = _in_rising_order(trial, unit)
        drawn |= group_figures(evaluation) | wavelength_figures(evaluation)
        return {name: picture(*own, emulated=evaluation.emulated) for name, own in drawn.items()}


def _rivals(evaluation: Evaluation) -> tuple[Figure, str]:
    scores = {"model" if evaluation.method else "estimates": evaluation.model}
    scores |= evaluation.baselines
    heights = [
        100 * s.balanced_accuracy if isinstance(s, ClassScores) else s.mard_pct
        for s in scores.values()
    ]
    figure, axes = canvas(WIDE_IN, 0.5 + 0.3 * len(scores))
    bars = axes.barh(list(scores), heights, 0.68, color=[BLUE] + [GREY] * (len(scores) - 1))
    axes.bar_label(bars, fmt="%.1f%%", padding=4)
    axes.set_xlim(0, 1.1 * max(*heights, 1))
    axes.invert_yaxis()
    axes.tick_params(left=False)
    if evaluation.trial.classes:
        return figure, "Balanced accuracy. Longer is better. The grey bars use no sensor."
    return (
        figure,
        "Mean absolute relative difference. Shorter is better. The grey bars use no sensor.",
    )


def _grid(grid: Grid, trial: Trial, unit: GlucoseUnit) -> tuple[Figure, str]:
    scale = unit.in_mg_dl
    top = max(400, 1.05 * trial.references.max(), 1.05 * trial.estimates.max())
    figure, axes = canvas(4.4, 4.4)
    axes.plot([0, top / scale], [0, top / scale], ":", color=GREY, linewidth=0.8)
    for line in (*grid.upper, *grid.lower):
        vertices = np.array(line, dtype=np.float64)
        if vertices[-1].max() >= 500:
            vertices[-1] += 20 * (vertices[-1] - vertices[-2])
        axes.plot(*vertices.T / scale, color="#566170", linewidth=0.8)
    for zone, (x, y) in _zone_centres(grid):
        axes.text(
            x / scale, y / scale, zone, ha="center", va="center", color=INK, size=11, zorder=4
        )
    zones = grid.zones(trial.references, trial.estimates)
    colours = to_rgba_array(_ZONE_COLOURS)[np.searchsorted(ZONES, zones)]
    dots(axes, trial.references / scale, trial.estimates / scale, colours)
    axes.set(xlim=(0, top / scale), ylim=(min(0, trial.estimates.min()) / scale, top / scale))
    axes.set(title=grid.title, xlabel=f"Reference, {unit}", ylabel=f"Estimate, {unit}")
    axes.spines[:].set_visible(True)
    counts = [f"{np.sum(zones == z)} in {z}" for z in ZONES if np.any(zones == z)]
    return figure, f"{grid.title} error grid: {', '.join(counts)}."


def _zone_centres(grid: Grid) -> list[tuple[str, Floats]]:
    """Where to write each zone's letter, above and below the diagonal."""
    points = np.mgrid[2:400:4, 2:400:4].reshape(2, -1).astype(np.float64)
    zones, above = grid.zones(*points), points[1] > points[0]
    outer = points.max(axis=0) > 330
    areas = [("A", zones == "A")]
    areas += [(zone, (zones == zone) & side) for zone in ZONES[1:] for side in (above, ~above)]
    # The middle of a bent zone can fall outside it, and zones are widest at the plot's rim.
    return [
        (zone, points[:, area & outer if np.any(area & outer) else area].mean(axis=1))
        for zone, area in areas
        if area.any()
    ]


def _bland_altman(trial: Trial, unit: GlucoseUnit) -> tuple[Figure, str]:
    references, estimates = trial.references / unit.in_mg_dl, trial.estimates / unit.in_mg_dl
    errors = estimates - references
    bias, spread = errors.mean(), 1.96 * errors.std(ddof=min(1, len(errors) - 1))
    figure, axes = canvas(WIDE_IN, 3.2)
    dots(axes, (references + estimates) / 2, errors, BLUE)
    levels = {"+1.96 SD": bias + spread, "bias": bias, "-1.96 SD": bias - spread}
    for name, level in levels.items():
        axes.axhline(level, color=INK, linewidth=0.8, linestyle="-" if name == "bias" else "--")
        words = f"{name}: {level:+.1f}"
        axes.text(1.01, level, words, transform=axes.get_yaxis_transform(), va="center")
    axes.set(
        xlabel=f"Mean of estimate and reference, {unit}", ylabel=f"Estimate - reference, {unit}"
    )
    return figure, "A downward slope means that the estimates vary less than glucose does."


def _time_course(trial: Trial, unit: GlucoseUnit) -> tuple[Figure, str]:
    person_of = numbered(trial.subjects)
    people = int(person_of.max()) + 1
    shown = min(people, _MOST_PEOPLE)
    figure = Figure((WIDE_IN, 1.2 + 1.8 * shown), layout="constrained")
    panels = figure.subplots(shown, squeeze=False)[:, 0]
    for person, axes in enumerate(panels):
        own = np.flatnonzero(person_of == person)
        _one_course(axes, trial, own, unit)
        axes.set_title(short(trial.subjects[own[0]]) if people > 1 else "")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=3)
    some = f" The first {shown} of {people} people are shown." if shown < people else ""
    return figure, f"References and estimates by day and local time.{some}"


def _one_course(axes: Axes, trial: Trial, own: Indices, unit: GlucoseUnit) -> None:
    assert trial.times
    times = [trial.times[i] for i in own]
    days = np.array([t.toordinal() + (t.hour + t.minute / 60) / 24 for t in times])
    days += (1 if trial.days is None else trial.days[own].min()) - np.floor(days.min())
    own, days = own[np.argsort(days)], np.sort(days)
    gaps = np.flatnonzero(np.diff(days) > _GAP_DAYS) + 1

    def heights(column: Any) -> Floats:
        if trial.classes:
            return np.array([trial.classes.index(label) for label in column[own]], dtype=np.float64)
        values: Floats = column[own] / unit.in_mg_dl
        return values

    def broken(values: Floats) -> Floats:
        return np.insert(values, gaps, np.nan)

    if trial.low is not None and trial.high is not None:
        band = broken(heights(trial.low)), broken(heights(trial.high))
        axes.fill_between(broken(days), *band, color=BLUE, alpha=0.16, lw=0, label="90% interval")
    line = broken(days), broken(heights(trial.references))
    axes.plot(*line, "_-", color=INK, linewidth=0.9, markersize=3, label="reference")
    dots(axes, days, heights(trial.estimates), BLUE, label="estimate")
    _mark_days_and_hours(axes, days[0], days[-1])
    if trial.classes:
        axes.set_yticks(range(len(trial.classes)), map(short, trial.classes))
    else:
        axes.set_ylabel(unit)


def _mark_days_and_hours(axes: Axes, first: float, last: float) -> None:
    """Clock times, with each day named under its first. Day 2 runs from 2.0 to 3.0."""
    begin, end = round(24 * first, 3), round(24 * last, 3)
    hours = end - begin
    steps = (step for step in _HOURS_BETWEEN_TICKS if hours / step <= _MOST_TICKS)
    step = next(steps, 168 * math.ceil(hours / 168 / _MOST_TICKS))
    start = begin - begin % min(step, 24)
    ticks = start + step * np.arange(max(math.ceil((end - start) / step), 1) + 1)
    days, clock = np.divmod(ticks.round().astype(int), 24)
    labels = [
        "\n".join([f"{hour:02d}:00"] * (step < 24) + [f"Day {day}"] * bool(begins))
        for day, hour, begins in zip(days, clock, np.diff(days, prepend=0), strict=True)
    ]
    axes.set_xticks(ticks / 24, labels)
    for midnight in ticks[clock == 0] / 24:
        axes.axvline(midnight, color=GREY, linewidth=0.5, zorder=0)


def _in_rising_order(trial: Trial, unit: GlucoseUnit) -> tuple[Figure, str]:
    order = np.argsort(trial.references)
    places = np.arange(1.0, len(order) + 1)
    figure, axes = canvas(WIDE_IN, 3.2)
    axes.plot(places, trial.references[order] / unit.in_mg_dl, color=INK, label="reference")
    dots(axes, places, trial.estimates[order] / unit.in_mg_dl, BLUE, label="estimate")
    axes.set(xlabel="Measurements, from the lowest reference to the highest", ylabel=unit)
    figure.legend(loc="outside upper right", ncols=2)
    return figure, "There is no course over time to draw, so the measurements are sorted instead."


def _confusion(scores: ClassScores) -> tuple[Figure, str]:
    counts, size = np.array(scores.confusion), len(scores.classes)
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    figure, axes = canvas(WIDE_IN, min(2.4 + 0.35 * size, 8))
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1, interpolation="none")
    for (row, column), count in np.ndenumerate(counts):
        colour = "white" if shares[row, column] > 0.55 else INK
        axes.text(column, row, str(count), ha="center", va="center", color=colour)
    names = [short(label) for label in scores.classes]
    axes.set_xticks(range(size), names, rotation=30, ha="right")
    axes.set_yticks(range(size), names)
    axes.set(xlabel="Answer", ylabel="True class")
    return figure, "Shading is the share of each true class. A good model is dark on the diagonal."
