"""The report's figures of a plan: power by effect, and by each measure of size."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from glucopulse.sdk.accuracy.planning.plan import Plan
from glucopulse.sdk.accuracy.planning.power import WANTED, Power
from glucopulse.sdk.accuracy.planning.wording import SIZE_NAMES, by_effect
from glucopulse.sdk.accuracy.report.drawing import (
    AMBER,
    BLUE,
    WIDE_IN,
    Picture,
    canvas,
    picture,
    short,
    styled,
)

_HOW_TO_READ = f"Bars are 95% intervals of the simulation. The dashed line is {WANTED:.0%}."


def draw_plan(plan: Plan) -> dict[str, Picture]:
    """The figure `effects` and, if sizes were tried, `needs`."""
    with styled():
        figure, axes = canvas(WIDE_IN, 3.0)
        _curve(axes, [(own.effect, own) for own in by_effect(plan) if own.effect])
        axes.set_xlabel(f"Effect planted in {short(plan.planted_in)}, per 100 mg/dL")
        axes.set_ylabel("Studies verified, %")
        drawn = {"effects": (figure, f"Power by the size of the effect. {_HOW_TO_READ}")}
        if plan.asked and (names := [name for name in SIZE_NAMES if name in plan.needs]):
            figure = Figure((WIDE_IN, 3.0), layout="constrained")
            panels = figure.subplots(1, len(names), sharey=True, squeeze=False)[0]
            for name, axes in zip(names, panels, strict=True):
                sizes = [(getattr(own.design, name), own) for own in plan.tried]
                along = [
                    (size, own)
                    for size, own in sizes
                    if (own.design, own.effect)
                    == (replace(plan.design, **{name: size}), plan.asked.effect)
                ]
                _curve(axes, sorted(along, key=lambda point: point[0]))
                axes.set_xlabel(SIZE_NAMES[name])
            panels[0].set_ylabel("Studies verified, %")
            caption = f"Power for an effect of {plan.asked.effect:g}, changing one thing at a time."
            drawn["needs"] = figure, f"{caption} {_HOW_TO_READ}"
        return {name: picture(*own, emulated=plan.pilot.emulated) for name, own in drawn.items()}


def _curve(axes: Axes, points: Sequence[tuple[float, Power]]) -> None:
    x = [place for place, _ in points]
    power, low, high = 100 * np.array([(own.power, *own.ci95) for _, own in points]).T
    axes.vlines(x, low, high, color=BLUE, alpha=0.4)
    axes.plot(x, power, "o-", color=BLUE)
    axes.axhline(100 * WANTED, color=AMBER, linestyle="--", linewidth=0.8)
    axes.set(xscale="log", ylim=(-3, 103))
    axes.set_xticks(x, [f"{place:g}" for place in x])
    axes.minorticks_off()
