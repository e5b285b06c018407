"""Whether the planner's stated power agrees with fresh simulated studies.

Two pilots and a bank of other people are recorded with no effect. Fresh studies are drawn from
the bank, and the 940 nm ratios are scaled by each person's true glucose. The last line compares
that with an effect in the signal. This tests the software, not accuracy in people.
"""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from glucopulse.emulators.person import VirtualPerson
from glucopulse.emulators.study import FIRST_MORNING, StudyPlan, emulated_examples
from glucopulse.sdk.accuracy import Split
from glucopulse.sdk.accuracy.planning.effects import additive_table, response
from glucopulse.sdk.accuracy.planning.pilot import Design, Pilot
from glucopulse.sdk.accuracy.planning.power import Search
from glucopulse.sdk.accuracy.planning.simulation import Simulator
from glucopulse.sdk.accuracy.studies import evaluate_examples
from glucopulse.sdk.methods import Example, get_method
from glucopulse.sdk.methods.feature_table import shared_names

PERSON, LIGHT, SECONDS = "prediabetic", "940nm", 12
PROTOCOL: dict[str, Any] = {"per_day": 20, "later_per_day": 6, "seconds": SECONDS}
PROTOCOL |= {"person": PERSON, "reference": "stick"}
_PER_EMULATOR_EFFECT = 0.2
PILOT_PEOPLE, LARGER_PILOT_PEOPLE, PILOT_DAYS, BANK_DAYS = 10, 30, 3, 5
CASES = (
    (Split.FIRST_DAY, Design(1, 5, 20), (1.0, 1.5)),
    (Split.DAY, Design(1, 5, 20), (1.0,)),
    (Split.FIRST_DAY, Design(6, 3, 20), (0.65, 0.8)),
    (Split.SUBJECT, Design(14, 1, 20), (0.4,)),
)


def recorded(seed: int, people: int, days: int, **more: Any) -> list[Example]:
    """The features of these virtual people, with no effect unless `more` gives one."""
    options = PROTOCOL | {"effect": 0} | more
    return emulated_examples(get_method(), seed=seed, people=people, days=days, **options)


def truths(examples: Sequence[Example]) -> list[float]:
    """The true glucose behind each reference."""
    seeds = {example.subject: int(example.subject.split("-")[1]) for example in examples}
    people = {name: VirtualPerson(seed, person=PERSON) for name, seed in seeds.items()}
    seconds = [(e.time - FIRST_MORNING).total_seconds() + SECONDS / 2 for e in examples if e.time]
    pairs = zip(examples, seconds, strict=True)
    return [people[e.subject].glucose(np.array([second])).item() for e, second in pairs]


def scaled(example: Example, truth: float, effect: float) -> Example:
    """With its ratios as they would be under that effect."""
    names = example.features["names"]
    signs = np.array([-float(n.startswith("r/") and n.endswith(LIGHT)) for n in names])
    values = example.features["values"] * np.exp(signs * effect * (truth - 100) / 100)
    return replace(example, features={"names": names, "values": values})


def verified(examples: Sequence[Example], split: Split) -> bool:
    """What `evaluate` would say."""
    return evaluate_examples(examples, get_method(), split, intervals=False).beats_baselines


def fresh(
    bank: Sequence[tuple[Example, float]], split: Split, design: Design, effect: float, count: int
) -> list[bool]:
    """The verdicts of studies of the bank's people, each of whom serves equally often."""
    rng, names = np.random.default_rng(0), sorted({example.subject for example, _ in bank})
    teams: list[frozenset[str]] = []
    for _ in range(count):
        dealt = rng.permutation(names)[: len(names) // design.people * design.people]
        teams += map(frozenset, dealt.reshape(-1, design.people).tolist())
    kept = [(e, g) for e, g in bank if e.time and (e.time - FIRST_MORNING).days < design.days]
    return [
        verified([scaled(e, g, effect) for e, g in kept if e.subject in team], split)
        for team in list(dict.fromkeys(teams))[:count]
    ]


def simulator(pilot: Sequence[Example], split: Split, seed: int) -> Simulator:
    """As `plan` makes it."""
    parts, plan = Pilot.of(pilot, split, within=True), StudyPlan(seed=seed, effect=0, **PROTOCOL)
    probes = [recording for recording, _ in plan.measurements()][:12]
    return Simulator(parts, get_method(), response(probes, get_method(), parts.names, LIGHT))


def compare(
    pilots: Sequence[Sequence[Example]], bank: Sequence[Example], seed: int, trials: int
) -> None:
    """Print a row for each case. Each gap has the standard error of the simulations alone."""
    known = list(zip(bank, truths(bank), strict=True))
    for split, design, effects in CASES:
        searches = [Search(simulator(pilot, split, seed), trials, {}) for pilot in pilots]
        for effect in effects:
            count = trials * (3 if design.people == 1 else 1)
            found = fresh(known, split, design, effect, count)
            share = float(np.mean(found))
            cells = [
                split,
                f"{design.people} x {design.days}",
                effect,
                f"{share:.0%} of {len(found)}",
            ]
            for search in searches:
                stated = search.power((design, effect), count).power
                error = (stated * (1 - stated) / count + share * (1 - share) / len(found)) ** 0.5
                cells.append(
                    f"{stated:.0%} of {count}, {100 * (stated - share):+.0f} ± {100 * error:.0f}"
                )
            print(f"| {' | '.join(map(str, cells))} |")


def against_the_signal(bank: Sequence[Example], seed: int, people: int, effect: float) -> None:
    """Print how planting in features differs from the emulator's effect on the same people."""
    real = recorded(seed, people, BANK_DAYS, effect=effect / _PER_EMULATOR_EFFECT, effect_nm=940)
    nulls = {(example.subject, example.time): example for example in bank}
    real = [example for example in real if (example.subject, example.time) in nulls]
    pairs = zip(real, truths(real), strict=True)
    made = [scaled(nulls[e.subject, e.time], truth, effect) for e, truth in pairs]
    names = shared_names([*real, *made])
    ours, theirs = (additive_table(side, names) for side in (made, real))
    share = ((ours - theirs).std(axis=0) / theirs.std(axis=0))[[n[:2] == "r/" for n in names]]
    each = [
        [verified([e for e in side if e.subject == name], Split.FIRST_DAY) for side in (made, real)]
        for name in {example.subject for example in real}
    ]
    print(
        f"Planted in features or in the signal: ratios differ by at most {share.max():.1%} of "
        f"their SD, and {sum(a == b for a, b in each)} of {len(each)} verdicts agree."
    )


def main() -> None:
    """Record the people, then compare."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=5000)
    parser.add_argument("--bank", type=int, default=72, help="People for the fresh studies.")
    parser.add_argument("--trials", type=int, default=60)
    chosen = parser.parse_args()
    pilot = recorded(chosen.seed, PILOT_PEOPLE, PILOT_DAYS)
    bank = recorded(chosen.seed + PILOT_PEOPLE, chosen.bank, BANK_DAYS)
    larger = recorded(chosen.seed + PILOT_PEOPLE + chosen.bank, LARGER_PILOT_PEOPLE, PILOT_DAYS)
    print("| Split | People x days | Effect | Fresh | Small pilot | Larger pilot |")
    compare([pilot, larger], bank, chosen.seed, chosen.trials)
    against_the_signal(bank, chosen.seed + PILOT_PEOPLE, 6, 1.0)


if __name__ == "__main__":
    main()
