"""The soak's verdict is worth only as much as its ledger."""

import numpy as np
import pytest

from benchmarks.ledger import Ledger
from glucopulse.sdk import open_device


def off_by_one_count(values):
    values[5, 2] += 1


def repeated_block(values):
    values[10:20] = values[:10]


def lost_unreported(values):
    values[5] = np.nan


def gap_filled(values):
    values[np.isnan(values)] = 0


@pytest.mark.parametrize("spoil", [off_by_one_count, repeated_block, lost_unreported, gap_filled])
async def test_it_passes_a_true_recording_with_a_gap_and_no_spoilt_one(spoil):
    async with open_device("emu://meter?speed=0&buffer=2&faults=out-of-range@2+4") as meter:
        ledger = Ledger(meter)
        recording = await meter.record(8)
    ledger.check(recording)
    assert ledger.sound
    assert ledger.counts["in_gaps"] == recording.lost_samples > 0
    spoil(recording.values)
    ledger.check(recording)
    assert not ledger.sound
