import os
import tracemalloc
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from glucopulse.sdk import Channel, ChannelKind, Recording
from glucopulse.sdk.accuracy.cache import FeatureCache
from glucopulse.sdk.accuracy.extraction import extract_study
from glucopulse.sdk.errors import UnusableSignalError
from glucopulse.sdk.files import read_study
from tests.sdk.accuracy.toys import Level, toy_study, write_level

RECORDING = Recording((Channel("ppg", ChannelKind.PPG),), np.arange(8.0)[:, None], 100)


@dataclass(frozen=True)
class Counting(Level):
    calls: ClassVar[list] = []

    def extract(self, recording):
        self.calls.append(recording.rate_hz)
        return super().extract(recording) | {"r/a/b": np.array(["text"])}


@dataclass(frozen=True)
class Revised(Counting):
    feature_version: ClassVar[int] = 2


@pytest.fixture
def calls():
    Counting.calls.clear()
    return Counting.calls


def test_the_cache_goes_by_content_rate_settings_and_version(tmp_path, calls):
    cache = FeatureCache(tmp_path)
    cases = [
        (RECORDING, Counting()),
        (replace(RECORDING, values=RECORDING.values + 1), Counting()),
        (replace(RECORDING, rate_hz=50), Counting()),
        (replace(RECORDING, channels=(Channel("red", ChannelKind.PPG),)), Counting()),
        (RECORDING, Counting(deaf=True)),
        (RECORDING, Revised()),
    ]
    first, second = ([cache.features(*case) for case in cases] for _ in range(2))
    assert len(calls) == len(cases)
    np.testing.assert_equal(second, first)


@given(st.integers(0, 10_000), st.integers(1, 255), st.booleans())
def test_a_damaged_entry_never_changes_the_features(tmp_path, place, flip, cut):
    cache = FeatureCache(tmp_path)
    for old in tmp_path.glob("*.npz"):
        old.unlink()
    expected = cache.features(RECORDING, Counting())
    (entry,) = tmp_path.glob("*.npz")
    content = bytearray(entry.read_bytes())
    place %= len(content)
    content[place] ^= flip
    entry.write_bytes(content[:place] if cut else content)
    np.testing.assert_equal(cache.features(RECORDING, Counting()), expected)


def test_an_interrupted_write_leaves_no_entry(tmp_path, monkeypatch):
    def interrupt(*arguments, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr(np, "save", interrupt)
    with pytest.raises(KeyboardInterrupt):
        FeatureCache(tmp_path).features(RECORDING, Level())
    assert not list(tmp_path.glob("*.npz*"))


def test_pruning_keeps_what_was_used_last_and_clears_what_a_kill_left(tmp_path, calls):
    cache = FeatureCache(tmp_path, max_bytes=4096)
    for rate_hz in (10, 20, 30):
        cache.features(replace(RECORDING, rate_hz=rate_hz), Counting())
    (tmp_path / "half.npz.0123").write_bytes(b"PK")
    for entry in tmp_path.glob("*.npz*"):
        os.utime(entry, (0, 0))
    cache.features(replace(RECORDING, rate_hz=20), Counting())
    cache.prune()
    cache.features(replace(RECORDING, rate_hz=20), Counting())
    assert len(list(tmp_path.glob("*.npz*"))) == 1
    assert calls == [10, 20, 30]


def test_a_data_folder_that_cannot_be_made_only_costs_the_cache(tmp_path, home):
    home.write_text("a file")
    assert len(extract_study(read_study(toy_study(tmp_path, days=1)), Level()).examples) == 8


def test_each_row_left_out_is_named_by_its_line(tmp_path):
    study = toy_study(tmp_path, days=1)
    (tmp_path / "3.csv").unlink()
    write_level(tmp_path / "4.csv", np.ones(16))
    (tmp_path / "5.csv").write_text((tmp_path / "5.csv").read_text().replace("ppg", "660nm"))
    (tmp_path / "6.csv").write_bytes(b"\x00\x01\x02")
    (tmp_path / "8.csv").write_text((tmp_path / "2.csv").read_text().replace("\n", "\r\n") + "\r\n")
    extraction = extract_study(read_study(study), Level())
    assert [row.line for row in extraction.rows] == [2, 7, 9]
    assert [problem.line for problem in extraction.problems] == [3, 5, 6]
    assert [problem.line for problem in extraction.refused] == [4]
    assert [problem.line for problem in extraction.repeated] == [8]
    assert "same recording" in extraction.warnings[-1]


@pytest.mark.parametrize(("rate", "warned"), [(25, True), (99.2, False)])
def test_a_study_of_several_sample_rates_is_warned_of(tmp_path, rate, warned):
    study = toy_study(tmp_path, days=1, per_day=3)
    study.write_text(study.read_text().replace(",100\n", f",{rate}\n", 1))
    warnings = " ".join(extract_study(read_study(study), Level()).warnings)
    assert ("sample rates range from" in warnings) == warned
    assert ("from 25 to 100 Hz" in warnings) == warned


def test_a_study_with_no_usable_recording_says_why(tmp_path):
    study = toy_study(tmp_path, days=1, per_day=1)
    write_level(tmp_path / "2.csv", np.ones(16))
    with pytest.raises(UnusableSignalError, match=r"Line 2: 2\.csv: The signal is flat"):
        extract_study(read_study(study), Level())


def test_raw_signals_are_never_all_in_memory(tmp_path, monkeypatch):
    samples = 200_000

    def long_recording(path, **options):
        # Half are flat, because a refusal must not hold on to its samples either.
        slope = int(path.stem) * (int(path.stem) % 2)
        return replace(RECORDING, values=slope * np.arange(float(samples))[:, None])

    monkeypatch.setattr("glucopulse.sdk.accuracy.extraction.read_recording", long_recording)
    study = read_study(toy_study(tmp_path, days=5))
    tracemalloc.start()
    try:
        extract_study(study, Level())
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 6 * samples * 8
