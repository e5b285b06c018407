"""What a verdict rests on and what it could not rule out, in plain words."""

from collections.abc import Collection, Sequence

from glucopulse.sdk.accuracy.evidence import MEALS, SIZES, Evidence
from glucopulse.sdk.accuracy.trial import Trial
from glucopulse.sdk.methods.base import Cue

_FOLLOWS_FROM_R = 0.3


def listed(names: Sequence[str]) -> str:
    """Such as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def reliance(cues: Collection[Cue]) -> str:
    """What a model reads from the pulse, and what can therefore mislead it."""
    said = f"It relies on {listed([cue for cue in Cue if cue in cues])}."
    if set(cues) == {Cue.RATIOS}:
        return f"{said} Pressure, temperature, oxygen and a change of meter can shift those too."
    if not cues:
        said = "It may rely on anything in the signal."
    return f"{said} Meals, activity and lows change the pulse too, so a low could read as a high."


def limits(trial: Trial, evidence: Evidence, *, holds: bool) -> list[str]:
    """Whether estimates follow each person, and what was missing. `holds` judges the evidence."""
    notes, r = [], evidence.within_person_r
    if r is None:
        notes.append(
            "Nobody's glucose was seen to change enough, so this does not show whether the "
            "estimates follow glucose within a person."
        )
    elif len(set(trial.subjects)) > 1:
        follow = (
            "follow" if r >= _FOLLOWS_FROM_R else "do not follow" if r < 0.1 else "barely follow"
        )
        notes.append(f"Within each person the estimates {follow} glucose (r = {r:.2f}).")
        if r >= _FOLLOWS_FROM_R and not holds:
            notes[-1] += " That alone proves nothing: meals or the pulse rate could explain it."
    if MEALS not in evidence.taken_out:
        missing = "Meal times" if trial.times else "Times and meal times"
        notes.append(
            f"{missing} are missing, so the effect of meals is not ruled out. Record them."
        )
    elif not any(example.meal_time for example in trial.examples):
        notes.append(
            "Meal times are missing, so they were inferred from the references. That makes the "
            "test harder to pass: record when each meal begins."
        )
    elif evidence.inferred_meals:
        notes.append(
            f"The references rose where no meal time says so ({evidence.inferred_meals} in all), "
            "and those rises were treated as meals."
        )
    if MEALS in evidence.taken_out and SIZES not in evidence.taken_out and r is not None:
        notes.append("A sensor that follows the size of each meal, not glucose, is not ruled out.")
    elif SIZES in evidence.taken_out and holds:
        notes.append("A pulse that copies how fast each meal is digested is not ruled out.")
    if r is None and not any(example.meter or example.site for example in trial.examples):
        notes.append("Meter and site are missing, so they are not ruled out. Record them.")
    if "pulse rate" not in evidence.taken_out:
        notes.append("The pulse rate is missing, so it is not ruled out.")
    return notes
