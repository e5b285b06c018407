import json
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from glucopulse.app.main import run
from glucopulse.emulators.study import StudyPlan
from glucopulse.sdk.accuracy import Split, plan_study, write_report
from glucopulse.sdk.accuracy.planning.effects import additive_table, planted, response
from glucopulse.sdk.accuracy.planning.pilot import Design, Pilot
from glucopulse.sdk.accuracy.planning.plan import _limits, _notes
from glucopulse.sdk.accuracy.planning.power import Search, wilson
from glucopulse.sdk.accuracy.planning.simulation import Simulator
from glucopulse.sdk.accuracy.planning.wording import conclusions
from glucopulse.sdk.accuracy.studies import evaluate_examples
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.methods import Example, get_method
from glucopulse.sdk.values.units import GlucoseUnit
from tests.sdk.accuracy.test_report import opened
from tests.sdk.accuracy.toys import MORNING, NamedLine

NAMES = np.array(["r/a/b", "skewness/a"])
RESPONSE = np.array([-1.0, 0.0])


def people(seed, count, days=1, per_day=1, effect=0.0):
    """A ratio with 5% of noise, and a shape that is noise alone. One day has no times."""
    rng, examples = np.random.default_rng(seed), []
    for person, day, slot in np.ndindex(count, days, per_day):
        glucose = rng.uniform(80, 180)
        values = np.array([np.exp(rng.normal(-effect * glucose / 100, 0.05)), rng.normal()])
        time = MORNING + timedelta(days=day, hours=slot) if days > 1 else None
        examples.append(Example({"names": NAMES, "values": values}, f"p{person}", time, glucose))
    return examples


def simulator(examples, split):
    pilot = Pilot.of(examples, split, within=split is not Split.SUBJECT)
    return Simulator(pilot, NamedLine(), RESPONSE, reference_error=0)


@pytest.mark.parametrize(
    ("split", "design"),
    [
        (Split.SUBJECT, Design(40, 5, 6)),
        (Split.DAY, Design(9, 12, 6)),
        (Split.FIRST_DAY, Design(9, 12, 6)),
    ],
)
def test_a_small_pilot_made_large_has_no_copy_on_both_sides_of_a_fold(split, design):
    examples, folds = simulator(people(0, 4, 3, 6), split).study(0, design, 0.0)
    assert len(examples) == design.people * design.days * design.per_day
    for mark in (lambda e: e.glucose_mg_dl, lambda e: e.features["values"][1]):
        marks = np.array([mark(example) for example in examples])
        assert not any(np.isin(marks[fold.test], marks[fold.train]).any() for fold in folds)
    assert len({example.glucose_mg_dl for example in examples}) <= 4 * 3 * 6


def test_two_days_are_made_more_from_other_peoples_and_pairs_from_those_between():
    examples, _ = simulator(people(0, 4, 2, 6), Split.FIRST_DAY).study(0, Design(1, 4, 12), 0.0)
    days = np.reshape([example.glucose_mg_dl for example in examples], (4, 12))
    assert len({tuple(day) for day in days}) == 4
    assert len({example.time for example in examples}) == 48


def test_a_plan_says_that_copied_days_can_overstate_the_power():
    search = Search(simulator(people(0, 4, 3, 6), Split.DAY), 1, {})
    for days, copied in ((3, False), (5, True)):
        search.power((Design(1, days, 6), 0.3), 1)
        notes = " ".join(_notes(search, _limits(search.simulator.pilot)))
        assert ("more than 3 days can be overstated" in notes) == copied


def test_the_pilots_own_effect_is_taken_out_before_one_is_planted():
    made = simulator(people(0, 60, effect=0.5), Split.SUBJECT)
    for effect in (0.0, 0.2):
        examples, _ = made.study(0, Design(600, 1, 1), effect)
        glucose = [example.glucose_mg_dl / 100 for example in examples]
        slope = np.polyfit(glucose, additive_table(examples, NAMES.tolist())[:, 0], 1)[0]
        assert slope == pytest.approx(-effect, abs=0.02)


def test_stated_power_agrees_with_fresh_studies():
    made, runs = simulator(people(0, 300), Split.SUBJECT), range(40)
    stated = np.mean([made.outcome(n, design=Design(30, 1, 1), effect=0.3)[0] for n in runs])
    studies = (people(n + 1, 30, effect=0.3) for n in runs)
    verdicts = (evaluate_examples(s, NamedLine(), Split.SUBJECT, intervals=False) for s in studies)
    fresh = np.mean([evaluation.beats_baselines for evaluation in verdicts])
    assert 0.2 < fresh < 0.9
    assert stated == pytest.approx(fresh, abs=0.22)  # Two standard errors.


@pytest.mark.parametrize(("where", "amount"), [("850nm", 0.3), ("shape", 0.05)])
def test_planting_in_features_is_planting_in_the_signal(where, amount):
    method, plan = get_method(), StudyPlan(days=1, per_day=4, seconds=15, effect=0)
    *probes, other = (recording for recording, _ in plan.measurements())
    sides = [Example(method.extract(r)) for r in (other, planted(other, where, amount))]
    names = sides[0].features["names"].tolist()
    moved = np.diff(additive_table(sides, names), axis=0)[0]
    expected = amount * response(probes, method, names, where)
    assert np.linalg.norm(moved - expected) < 0.25 * np.linalg.norm(moved)
    if where == "850nm":
        assert expected[names.index("r/660nm/850nm")] == pytest.approx(-amount, rel=0.02)


def test_wilsons_interval_matches_a_published_one():
    assert wilson(81 / 263, 263) == pytest.approx((0.2553, 0.3662), abs=1e-4)


class Depths(NamedLine):
    def extract(self, recording):
        a, b = recording.values.std(axis=0)
        return {"names": NAMES[:1], "values": np.array([a / b])}


@pytest.fixture(scope="module")
def pilot(tmp_path_factory):
    """Sixty people whose ratio knows nothing."""
    folder, rows = tmp_path_factory.mktemp("pilot"), ["recording,subject,glucose_mg_dl,rate_hz"]
    for e in people(0, 60):
        depth = e.features["values"][0]
        lines = (f"{9 + depth * wave},{9 + wave}" for wave in np.sin(np.arange(16)))
        (folder / f"{e.subject}.csv").write_text("\n".join(["660nm,940nm", *lines]))
        rows.append(f"{e.subject}.csv,{e.subject},{e.glucose_mg_dl},100")
    (folder / "study.csv").write_text("\n".join(rows))
    return folder / "study.csv"


def test_a_null_pilot_says_what_it_rules_out_and_what_an_effect_needs(pilot, tmp_path, browser):
    plan = plan_study(pilot, "subject", Depths(), effect=0.2, people=20, trials=10)
    assert (plan.planted_in, plan.pilot.beats_baselines) == ("940nm", False)
    assert plan.asked.power < 0.8 <= plan.smallest.power
    assert plan.smallest.effect > 0.2
    assert plan.needs["people"].design.people > 20
    assert "null result" not in " ".join(conclusions(plan, GlucoseUnit.MG_DL))
    write_report(plan, tmp_path / "plan.html")
    assert opened(browser, tmp_path / "plan.html").locator("img[alt^=Power]").count() == 2


def test_no_size_does_for_an_effect_far_below_the_noise(pilot, monkeypatch):
    monkeypatch.setattr("glucopulse.sdk.accuracy.planning.plan._MOST_PAIRS_SEARCHED", 120)
    plan = plan_study(pilot, "subject", Depths(), effect=0.02, trials=6)
    said = conclusions(plan, GlucoseUnit.MG_DL)
    assert not any(plan.needs.values())
    assert "null result speaks against" in said[1]
    assert said[-1].startswith("No size would do.")
    ahead = replace(plan.pilot.finding, error_pct=plan.pilot.finding.baseline_error_pct / 2)
    undecided = replace(plan, pilot=replace(plan.pilot, finding=ahead))
    assert "rules out nothing" in conclusions(undecided, GlucoseUnit.MG_DL)[1]


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"days": 3}, "cannot speak for"),
        ({"people": 10**9}, "from 2 to"),
        ({"plant": "525nm"}, "660nm, 940nm, shape"),
        ({"effect": 30}, "3% per 10 mg/dL"),
        ({"effect": float("nan")}, "3% per 10 mg/dL"),
        ({"trials": 0}, "from 1 to"),
    ],
)
def test_what_a_pilot_cannot_answer_is_refused(pilot, options, remedy):
    with pytest.raises(InputError, match=remedy):
        plan_study(pilot, "subject", Depths(), **options)


def test_the_command_prints_a_plan_as_json(pilot, monkeypatch, capsys):
    monkeypatch.setattr("glucopulse.app.commands.plan.get_method", lambda name: Depths())
    assert run(["plan", str(pilot), "--split", "subject", "--trials", "6", "--json"]) == 0
    said = json.loads(capsys.readouterr().out)
    assert said["smallest"]["design"] == {"people": 60, "days": 1, "per_day": 1}
    assert "glucopulse plan" in said["pilot"]["open_question"]


@pytest.mark.parametrize("per_day", [3, 12, 48])
def test_simulated_noise_is_as_large_as_the_pilots_however_full_the_day(per_day):
    uneven = [e for e in people(0, 40, 3, 12) if e.time.day == MORNING.day or e.time.hour < 10]
    examples, _ = simulator(uneven, Split.FIRST_DAY).study(0, Design(80, 3, per_day), 0.0)
    first = [example for example in examples if example.time.day == examples[0].time.day]
    noise = additive_table(first, NAMES.tolist())[:, 0].reshape(80, per_day)
    assert noise.std() == pytest.approx(0.05, rel=0.12)
