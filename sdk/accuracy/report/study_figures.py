"""The report's figures by subgroup and by wavelength."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from glucopulse.sdk.accuracy.evaluation import Evaluation
from glucopulse.sdk.accuracy.report.drawing import AMBER, BLUE, GREY, INK, WIDE_IN, canvas, short
from glucopulse.sdk.accuracy.subgroups import Subgroup
from glucopulse.sdk.accuracy.wavelengths import useful

_MOST_NAMED = 40
_MOST_PICTURES = 12


def group_figures(evaluation: Evaluation) -> dict[str, tuple[Figure, str]]:
    """A figure `by NAME` for person, meter, site and the first covariates."""
    measure = "Wrong answers, %" if evaluation.trial.classes else "MARD, %"
    return {
        f"by {name}": (_rows if len(levels) <= _MOST_NAMED else _cloud)(levels, measure)
        for name, levels in list(evaluation.by_group.items())[:_MOST_PICTURES]
    }


def _rows(levels: Mapping[str, Subgroup], measure: str) -> tuple[Figure, str]:
    figure = Figure((WIDE_IN, 1.0 + 0.2 * len(levels)), layout="constrained")
    errors, leads = figure.subplots(1, 2, sharey=True, width_ratios=(3, 2))
    for row, own in enumerate(levels.values()):
        rival, fill = own.error_pct + own.lead_pct, "white" if own.too_small else BLUE
        errors.plot([own.error_pct, rival], [row, row], "o-", color=GREY, markevery=[1], lw=1)
        errors.plot(own.error_pct, row, "o", color=BLUE, markerfacecolor=fill)
        leads.plot(own.lead_ci95, [row, row], color=BLUE)
        leads.plot(own.lead_pct, row, "o", color=BLUE, markerfacecolor=fill)
    names = [
        f"{short(level)} (n={own.n}{f', {own.refused} refused' if own.refused else ''})"
        for level, own in levels.items()
    ]
    errors.set_yticks(range(len(levels)), names)
    errors.set(xlabel=measure, xlim=(0, None), ylim=(len(levels) - 0.4, -0.6))
    leads.axvline(0, color=INK, linewidth=0.8)
    leads.set_xlabel("Lead over the best baseline, points")
    return figure, (
        "Blue is the model, and grey that group's best guess without the sensor. "
        "Bars are 95% intervals. A hollow dot has too little data for one."
    )


def _cloud(levels: Mapping[str, Subgroup], measure: str) -> tuple[Figure, str]:
    errors, leads = np.array([(own.error_pct, own.lead_pct) for own in levels.values()]).T
    fills = ["white" if own.too_small else BLUE for own in levels.values()]
    figure, axes = canvas(WIDE_IN, 3.4)
    axes.axline((0, 0), slope=1, color=INK, linewidth=0.8)
    axes.scatter(errors + leads, errors, 16, fills, edgecolors=BLUE, linewidths=0.8)
    axes.set(xlabel=f"Best baseline: {measure}", ylabel=f"Model: {measure}")
    return figure, (
        "A dot each, below the line where the model is ahead. A hollow dot has too little data "
        "to tell, and its best baseline is partly luck."
    )


def wavelength_figures(evaluation: Evaluation) -> dict[str, tuple[Figure, str]]:
    """The figure `wavelengths`, if they were compared."""
    if not (asked := evaluation.wavelengths):
        return {}
    finding = evaluation.finding
    bars = [("every wavelength", finding.error_pct, INK)]
    bars += [
        (f"without {short(name)}", own.mard_pct, AMBER if name in asked.carriers else BLUE)
        for name, own in asked.without.items()
    ]
    for size, own in asked.best_sets.items():
        which = f", most often {' + '.join(map(short, own.wavelengths))}" * useful(own, finding)
        bars.append((f"best {size}{which}", own.mard_pct, BLUE))
    bars.append((f"no sensor ({finding.baseline})", finding.baseline_error_pct, GREY))
    names, errors, colours = zip(*bars, strict=True)
    figure, axes = canvas(WIDE_IN, 0.7 + 0.28 * len(bars))
    drawn = axes.barh(range(len(bars)), errors, 0.68, color=colours, tick_label=names)
    axes.bar_label(drawn, fmt="%.1f%%", padding=4)
    axes.set(xlim=(0, 1.1 * max(*errors, 1)), xlabel="MARD, %")
    axes.invert_yaxis()
    axes.tick_params(left=False)
    carried = " Amber marks a wavelength that carries the result." if asked.carriers else ""
    return {"wavelengths": (figure, f"The method fitted again on fewer wavelengths.{carried}")}
