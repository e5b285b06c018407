from datetime import datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from glucopulse.sdk.accuracy.splits import Split, day_numbers, make_folds
from glucopulse.sdk.methods import Example
from tests.sdk.accuracy.toys import MORNING


def examples_of(cells):
    return [Example({}, f"p{person}", MORNING + timedelta(days=day)) for person, day in cells]


@given(
    st.lists(st.tuples(st.integers(0, 14), st.integers(0, 14))),
    st.sampled_from(Split),
    st.booleans(),
)
def test_no_day_or_person_is_on_both_sides_and_nothing_is_tested_twice(cells, split, pool):
    cells = [*cells, (0, 0), (0, 1), (1, 0)]
    folds = make_folds(examples_of(cells), split, pool=pool)
    tested = np.concatenate([fold.test for fold in folds])
    assert len(set(tested)) == len(tested)
    for fold in folds:
        train, test = ({cells[i] for i in side} for side in (fold.train, fold.test))
        assert train
        assert test
        assert not train & test
        if split is Split.SUBJECT:
            assert not {person for person, _ in train} & {person for person, _ in test}
        elif not pool:
            assert len({person for person, _ in train | test}) == 1
        if split is Split.FIRST_DAY:
            assert all(day == min(d for p, d in cells if p == person) for person, day in train)


@pytest.mark.parametrize("split", [Split.DAY, Split.SUBJECT])
def test_folds_stop_at_ten_and_still_test_everything(split):
    cells = [(n, 0) if split is Split.SUBJECT else (0, n) for n in range(35)]
    folds = make_folds(examples_of(cells), split)
    assert len(folds) == 10
    assert sum(len(fold.test) for fold in folds) == 35


def test_a_rare_class_is_spread_over_the_folds():
    labels = np.array(["rare"] * 10 + ["common"] * 40)
    folds = make_folds(examples_of((n, 0) for n in range(50)), Split.SUBJECT, labels=labels)
    assert [list(labels[fold.test]).count("rare") for fold in folds] == [1] * 10


def test_days_are_local_dates():
    tokyo = timezone(timedelta(hours=9))
    times = [datetime(2026, 3, day, hour, tzinfo=tokyo) for day, hour in ((2, 7), (2, 22), (5, 1))]
    assert list(day_numbers([Example({}, time=time) for time in times])) == [1, 1, 4]
