from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from benchmarks.verdicts import LeastSquares
from glucopulse.sdk.accuracy import Split
from glucopulse.sdk.accuracy.report.study_figures import group_figures
from glucopulse.sdk.accuracy.studies import evaluate_examples
from glucopulse.sdk.accuracy.wording import tables
from glucopulse.sdk.methods import Example
from glucopulse.sdk.values.study import StudyRow
from glucopulse.sdk.values.units import GlucoseUnit


@pytest.fixture(scope="module")
def evaluation():
    """Twenty people. The sensor fails on the last six, and the first two have their own meter."""
    rng, examples, covariates = np.random.default_rng(0), [], []
    for person, _ in np.ndindex(20, 8):
        glucose, dark = rng.uniform(80, 200), person >= 14
        read = rng.uniform(80, 200) if dark else glucose
        meter = "rare" if person < 2 else "usual"
        examples.append(Example({"x": np.array([read])}, f"p{person}", None, glucose, meter=meter))
        noted = {"skin": "dark" if dark else "light", "id": f"n{len(examples)}", "same": 1.0}
        covariates.append(noted | ({"age": 20.0 + person} if person < 18 else {}))
    return evaluate_examples(
        examples, LeastSquares(), Split.SUBJECT, intervals=False, covariates=covariates
    )


def test_a_group_that_the_sensor_fails_shows_beside_its_own_baselines(evaluation):
    light, dark = (evaluation.by_group["skin"][tone] for tone in ("light", "dark"))
    assert light.lead_ci95[0] > 0 > dark.lead_pct
    trial = evaluation.trial
    assert dark.error_pct == pytest.approx(100 * trial.errors(trial.estimates)[112:].mean())
    median = 100 * trial.errors(trial.baselines["median"])[112:].mean()
    assert dark.baseline_error_pct["median"] == pytest.approx(median)


def test_two_people_are_too_few_to_speak_for_a_meter(evaluation):
    rare, usual = evaluation.by_group["meter"].values()
    assert (rare.n, rare.people, rare.too_small, usual.too_small) == (16, 2, True, False)
    assert np.isnan(rare.lead_ci95).all()


def test_quantities_go_in_thirds_and_what_tells_nobody_apart_is_left_out(evaluation):
    assert list(evaluation.by_group) == ["person", "meter", "skin", "age"]
    sizes = {level: own.people for level, own in evaluation.by_group["age"].items()}
    assert sizes == {"20 to 25": 6, "26 to 31": 6, "32 to 37": 6, "(not recorded)": 2}


def test_a_group_whose_every_recording_was_refused_does_not_vanish(evaluation):
    rows = [StudyRow(n, Path(), "p99", covariates={"skin": "darkest"}) for n in range(3)]
    refusing = replace(evaluation, refused_rows=tuple(rows))
    darkest = refusing.by_group["skin"]["darkest"]
    assert (darkest.n, darkest.refused, refusing.by_group["skin"]["dark"].refused) == (0, 3, 0)
    assert tables(refusing, GlucoseUnit.MG_DL)["by skin"].rows[1][-1] == "refused"
    assert "by skin" in group_figures(refusing)
