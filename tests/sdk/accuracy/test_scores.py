from datetime import timedelta

import numpy as np
import pytest

from glucopulse.sdk.accuracy import evaluate_pairs
from glucopulse.sdk.accuracy.agreement import icgm_bands, iso_limits
from glucopulse.sdk.accuracy.groups import Groups, independent_groups
from glucopulse.sdk.accuracy.scores import score_classes
from tests.sdk.accuracy.toys import MORNING


def apart(count):
    return Groups("pairs", np.arange(count))


def test_figures_match_a_worked_example():
    scores = evaluate_pairs([100, 200, 50], [110, 160, 50]).model
    assert scores.mard_pct == pytest.approx(10)
    assert scores.rmse_mg_dl == pytest.approx((1700 / 3) ** 0.5)
    assert scores.mae_mg_dl == pytest.approx(50 / 3)
    assert scores.bias_mg_dl == pytest.approx(-10)
    assert scores.r == pytest.approx(0.97073, abs=1e-5)


def test_a_constant_answer_looks_good_and_is_called_out():
    references = np.random.default_rng(0).normal(100, 15, 20000)
    evaluation = evaluate_pairs(references, np.full(20000, references.mean()))
    scores = evaluation.model
    assert scores.mard_pct == pytest.approx(12.5, abs=0.2)
    assert scores.zones_pct["clarke"]["A"] + scores.zones_pct["clarke"]["B"] > 97.5
    assert scores.iso_15197.within_pct == pytest.approx(73, abs=1)
    assert np.isnan(scores.r)
    assert evaluation.finding.headline == "No better than a constant answer."


def test_guessing_low_does_not_beat_a_constant():
    evaluation = evaluate_pairs(np.linspace(50, 400, 500), np.full(500, 150))
    assert evaluation.finding.comparisons["median"].beaten
    assert not evaluation.beats_baselines


def test_knowing_only_the_person_does_not_beat_a_constant():
    rng = np.random.default_rng(0)
    levels = np.repeat(rng.uniform(80, 200, 8), 10)
    subjects = [str(level) for level in levels]
    evaluation = evaluate_pairs(levels + rng.normal(0, 10, 80), levels, subjects=subjects)
    assert evaluation.finding.comparisons["median"].beaten
    assert not evaluation.beats_baselines


@pytest.mark.parametrize(
    ("reference", "estimate", "within"),
    [(60, 75, True), (60, 75.1, False), (200, 170, True), (200, 169, False), (99, 114, True)],
)
def test_iso_limit_changes_from_absolute_to_relative_at_100(reference, estimate, within):
    assert iso_limits(np.array([reference]), np.array([estimate])).within_limits is within


def test_icgm_ranges_go_by_the_estimate():
    found = icgm_bands(np.array([80.0, 200, 60, 190]), np.array([66.0, 60, 185, 170]), apart(4))
    assert [band.n for band in found.bands] == [2, 2, 1, 1, 1, 1, 4]
    assert [band.share_pct for band in found.bands] == [50, 50, 100, 100, 0, 0, 50]
    assert found.opposite_range == 2


def test_a_few_perfect_pairs_do_not_meet_an_icgm_band():
    values = np.full(10, 120.0)
    overall = icgm_bands(values, values, apart(10)).bands[-1]
    assert overall.lower_bound_pct == pytest.approx(100 * 0.05**0.1)
    assert not overall.met


def test_confidence_intervals_cover_when_errors_are_shared_within_a_day():
    rng, days = np.random.default_rng(0), np.repeat(np.arange(7), 20)
    by_day, by_pair = Groups("days", days), apart(len(days))
    covered = np.zeros(2)
    for _ in range(200):
        values = rng.normal(0, 1, 7)[days] + rng.normal(0, 1, len(days))
        covered += [
            low < 0 < high for low, high in (g.mean_range(values) for g in (by_day, by_pair))
        ]
    assert 0.9 <= covered[0] / 200 <= 0.99
    assert covered[1] / 200 < 0.7


@pytest.mark.parametrize(
    ("people", "days", "by_person", "kind", "warned"),
    [
        (5, 1, True, "people", False),
        (1, 7, False, "days", False),
        (3, 2, False, "days", False),
        (3, 2, True, "days", True),
        (1, 2, False, "2-hour blocks", True),
        (1, 1, False, "1-hour blocks", True),
    ],
)
def test_the_widest_groups_that_are_numerous_enough_are_used(people, days, by_person, kind, warned):
    cells = list(np.ndindex(people, days, 10))
    times = [MORNING + timedelta(days=day, hours=hour) for _, day, hour in cells]
    groups = independent_groups([str(cell[0]) for cell in cells], times, by_person=by_person)
    assert (groups.kind, bool(groups.note)) == (kind, warned)


def test_balanced_accuracy_is_not_fooled_by_a_common_class():
    truth, answer = np.array([*"aaaaaaaabb"]), np.array([*"aaaaaaaaab"])
    scores = score_classes(truth, answer, "ab", apart(10))
    assert (scores.accuracy, scores.balanced_accuracy) == pytest.approx((0.9, 0.75))
    assert scores.confusion == [[8, 0], [1, 1]]
