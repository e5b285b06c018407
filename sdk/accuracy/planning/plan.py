"""From a pilot to the smallest effect that it would have found, and the size an effect needs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import cycle, islice
from os import PathLike
from typing import Any

from glucopulse.sdk.accuracy.evaluation import Evaluation
from glucopulse.sdk.accuracy.extraction import Extraction
from glucopulse.sdk.accuracy.groups import FEWEST_GROUPS
from glucopulse.sdk.accuracy.planning.effects import SHAPE, response
from glucopulse.sdk.accuracy.planning.pilot import Design, Pilot
from glucopulse.sdk.accuracy.planning.power import WANTED, Power, Search
from glucopulse.sdk.accuracy.planning.simulation import DISTINCT_DAYS, Simulator
from glucopulse.sdk.accuracy.splits import Split
from glucopulse.sdk.accuracy.studies import evaluate_extraction, extracted, pulse_channels
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.methods.base import DEFAULT_METHOD, Method, get_method
from glucopulse.sdk.support.progress import Progress, no_progress
from glucopulse.sdk.values.study import Study

_DECADE = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8)
EFFECTS = tuple(round(step * scale, 4) for scale in (0.001, 0.01, 0.1, 1) for step in _DECADE)[3:-6]
_SIZES = {
    "people": (1, 2, 3, 5, 8, 12, 20, 30, 50, 80, 120, 200, 300, 500, 1000, 2000),
    "days": (1, 2, 3, 4, 6, 8, 11, 15),
    "per_day": (4, 6, 8, 12, 16, 24, 32, 48, 64, 96),
}
_LARGEST_SWING = 0.5
"""Per SD of glucose. Beyond it a pulse grows manyfold, and power falls again. Features answer
an effect in the shape evenly over only half of that."""
_MOST_OWN_MODELS = 80
_MOST_PAIRS_SEARCHED = 4000
_MOST_PAIRS = 20_000
_ENOUGH_TRIALS = 20
_PROBES = 12
_MOST_DENSER = 4
_FEWEST_TO_FILL_IN = 3
_ENOUGH_TO_JUDGE_NOISE = 30


@dataclass(frozen=True, eq=False)
class Plan:
    """What studies like a pilot can find. Enough power is 80%.

    Attributes:
        pilot: The pilot's own evaluation.
        planted_in: A channel's name, or `shape`.
        reference_error: The share by which references were taken to err.
        design: The size that was asked about.
        is_pilot: Whether that is the pilot's own.
        smallest: The smallest effect with enough power at that size, if any tried has it.
        asked: The power at that size for the effect that was asked about, if one was.
        needs: For that effect, the least `people`, `days` or `per_day` with enough power while the
            other two stay; None if no size tried has it. If none has, `together` raises all three.
        tried: Every size and effect that was simulated.
        notes: What the pilot cannot tell.
    """

    pilot: Evaluation
    planted_in: str
    reference_error: float
    design: Design
    is_pilot: bool
    smallest: Power | None
    asked: Power | None
    needs: Mapping[str, Power | None]
    tried: tuple[Power, ...]
    notes: tuple[str, ...]


def plan_study(
    pilot: Study | str | PathLike[str],
    split: Split | str,
    method: Method | str = DEFAULT_METHOD,
    *,
    effect: float | None = None,
    plant: str | None = None,
    people: int | None = None,
    days: int | None = None,
    per_day: int | None = None,
    reference_error: float = 0.05,
    trials: int = 50,
    seed: int = 0,
    jobs: int = 1,
    dask: str | None = None,
    progress: Progress = no_progress,
    **reading: Any,
) -> Plan:
    """Plant effects of known size in studies made from a pilot, and count how many are verified.

    Args:
        pilot: A study, or its file.
        split: `first-day`, `day` or `subject`, as the study will be judged.
        method: One that estimates values from features that go by name, as the default does.
        effect: Also find the size that this effect needs. 0.3 deepens a pulse by 3% per 10 mg/dL.
        plant: A PPG channel, or `shape`. By default the longest wavelength, if there are several.
        people: Ask about this many people, not the pilot's.
        days: Likewise, for each person's days.
        per_day: Likewise, for the pairs of the fullest day.
        reference_error: The SD of the references' error, as a share.
        trials: Simulated studies behind each answer.
        seed: Fixes the result, which does not depend on `jobs` or `dask`.
        jobs: Processes to work with.
        dask: A scheduler's address.
        progress: Told of each step.
        **reading: `cache`, `tz`, `date_order` and `channels`, as in `evaluate_study`.

    Returns:
        The plan, which `write_report` draws.

    Raises:
        InputError: If the pilot cannot be evaluated, or cannot speak for such a study.

    Examples:
        >>> from glucopulse.sdk.accuracy import plan_study
        >>> plan = plan_study("trial/study.csv", "first-day", trials=1)
        >>> plan.design, plan.planted_in
        (Design(people=1, days=2, per_day=6), '940nm')
    """
    _check_range("effect", effect or 0, 0, EFFECTS[-1], "0.3 is 3% per 10 mg/dL.")
    _check_range("reference error", reference_error, 0, 0.3, "0.05 is 5%.")
    _check_range("number of trials", trials, 1, 10_000, "50 give the power within 11 points.")
    method = get_method(method) if isinstance(method, str) else method
    if method.classifies:
        raise _unsuited(method)
    work: dict[str, Any] = {"jobs": jobs, "dask": dask, "progress": progress}
    study, extraction = extracted(pilot, split, method, **work, **reading)
    if "names" not in extraction.examples[0].features:
        raise _unsuited(method)
    where, split = _where(extraction, plant), Split(split)
    evaluation = evaluate_extraction(
        study, extraction, method, split, intervals=False, seed=seed, **work
    )
    evidence = evaluation.finding.evidence
    within = bool(evidence and evidence.within_person_r is not None)
    parts = Pilot.of(extraction.examples, split, within=within)
    limits = _limits(parts)
    design = _design(parts, limits, people=people, days=days, per_day=per_day)
    probes = extraction.rows[:: max(len(extraction.rows) // _PROBES, 1)][:_PROBES]
    moves = response(map(extraction.recording, probes), method, parts.names, where, **work)
    search = Search(Simulator(parts, method, moves, reference_error, seed), trials, work)

    swing = _LARGEST_SWING / (2 if where == SHAPE else 1)
    sizes = [size for size in EFFECTS if size * parts.glucose_sd_mg_dl / 100 <= swing]
    smallest = search.least([(design, size) for size in sizes])
    asked = None if effect is None else search.power((design, effect), trials)
    needs = _needs(search, limits, design, effect) if effect else {}
    notes = _notes(search, limits)
    about = evaluation, where, reference_error, design, design == parts.design
    return Plan(*about, smallest, asked, needs, tuple(search.tried()), notes)


def _check_range(name: str, value: float, lowest: float, highest: float, hint: str) -> None:
    if not lowest <= value <= highest:
        raise InputError(f"The {name} must be from {lowest:g} to {highest:g}, not {value}. {hint}")


def _unsuited(method: Method) -> InputError:
    return InputError(
        f"A plan needs values estimated from features that go by name, which {method.name} does "
        "not give. Use the default method."
    )


def _where(extraction: Extraction, plant: str | None) -> str:
    channels = pulse_channels(extraction)
    # One channel's depth has nothing to be compared with.
    choices = [*(channels if len(channels) > 1 else ()), SHAPE]
    if plant is None:
        return choices[-2:][0]
    for choice in choices:
        if plant.casefold() in (choice.casefold(), choice.casefold().removesuffix("nm")):
            return choice
    raise InputError(f"No effect can be planted in {plant!r}. Choose: {', '.join(choices)}.")


def _limits(pilot: Pilot) -> dict[str, tuple[int, int]]:
    """The least and the most of each that this pilot can speak for."""
    own, by_person = pilot.design, pilot.split is Split.SUBJECT
    more_days = own.days > 1 and (by_person or pilot.day_changes >= DISTINCT_DAYS - 1)
    denser = own.per_day >= _FEWEST_TO_FILL_IN and pilot.people[0].days[0].examples[0].time
    return {
        "people": (2 if by_person else 1, _MOST_PAIRS if own.people > 1 else 1),
        "days": (1 if by_person else 2, 365 if more_days else own.days),
        "per_day": (1, own.per_day * (_MOST_DENSER if denser else 1)),
    }


def _design(pilot: Pilot, limits: Mapping[str, tuple[int, int]], **asked: int | None) -> Design:
    given = {name: value for name, value in asked.items() if value is not None}
    for name, value in given.items():
        hint = "This pilot and split cannot speak for others."
        _check_range(f"number of {name.replace('per_', 'pairs a ')}", value, *limits[name], hint)
    design = replace(pilot.design, **given)
    if given and (pairs := pilot.pairs(design)) > max(_MOST_PAIRS, pilot.pairs(pilot.design)):
        raise InputError(f"That is {pairs} pairs, and {_MOST_PAIRS} are the most. Ask for fewer.")
    return design


def _needs(
    search: Search, limits: Mapping[str, tuple[int, int]], design: Design, effect: float
) -> dict[str, Power | None]:
    pilot = search.simulator.pilot
    most_pairs = max(_MOST_PAIRS_SEARCHED, pilot.pairs(design))

    def ladder(start: Design, name: str) -> list[Design]:
        (least, most), own = limits[name], getattr(start, name)
        if name == "people" and pilot.split is Split.SUBJECT:
            least = FEWEST_GROUPS
        elif name == "people":
            most = min(most, _MOST_OWN_MODELS)
        sizes = sorted({own, *(size for size in _SIZES[name] if least <= size <= most)})
        designs = (replace(start, **{name: size}) for size in sizes)
        return [each for each in designs if pilot.pairs(each) <= most_pairs]

    enough = search.power((design, effect), 0).power >= WANTED
    needs = {}
    for name in _SIZES:
        sizes = ladder(design, name)
        place = sizes.index(design)
        if len(sizes) > 1:
            side = sizes[: place + 1] if enough else sizes[place + 1 :]
            needs[name] = search.least([(each, effect) for each in side])
    if len(needs) > 1 and not (enough or any(needs.values())):
        steps = [design]
        for name in islice(cycle(_SIZES), 3 * len(_SIZES["people"])):
            sizes = ladder(steps[-1], name)
            steps += sizes[sizes.index(steps[-1]) + 1 :][:1]
        needs["together"] = search.least([(each, effect) for each in steps[1:]])
    return needs


def _notes(search: Search, limits: Mapping[str, tuple[int, int]]) -> tuple[str, ...]:
    pilot = search.simulator.pilot
    own, notes = pilot.design, []
    fixed = [name for name, (_, most) in limits.items() if most == getattr(own, name)]
    if fixed:
        names = " or ".join(name.replace("per_", "pairs a ") for name in fixed)
        notes.append(f"The pilot has too few {names} to say what more of them would bring.")
    by_person = pilot.split is Split.SUBJECT
    seen = own.people - 1 if by_person else pilot.day_changes
    if seen < _ENOUGH_TO_JUDGE_NOISE:
        between = "people" if by_person else "a person's days"
        notes.append(
            f"These figures are rough: the pilot shows only {seen} of the differences between "
            f"{between}, and it takes {_ENOUGH_TO_JUDGE_NOISE} or more to know their size."
        )
    if any(each.design.days > own.days for each in search.tried()):
        notes.append(
            f"The power of more than {own.days} days can be overstated, because the further days "
            "are copies of the pilot's. Plan with a margin, or run a longer pilot."
        )
    if own.people >= FEWEST_GROUPS:
        doubt = 2 * pilot.doubt(search.simulator.response)
        notes.append(
            f"Another pilot of {own.people} people could give effects some {doubt:.0%} larger or "
            "smaller for the same power (two standard errors). Plan with that margin."
        )
    if search.trials < _ENOUGH_TRIALS:
        notes.append(f"With under {_ENOUGH_TRIALS} trials, chance decides much of this. Give more.")
    return tuple(notes)
