from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import find_peaks

from glucopulse.emulators.damage import DAMAGES, damaged, damaged_values
from glucopulse.emulators.faults import FaultScript
from glucopulse.emulators.person import RHYTHMS, VirtualPerson
from glucopulse.emulators.sensors import SENSORS
from glucopulse.emulators.signal_faults import FaultyStream
from glucopulse.emulators.study import FIRST_MORNING
from glucopulse.emulators.waveform import Waveform
from glucopulse.sdk import InputError

CLEAN = SENSORS["meter"].recording(VirtualPerson(), 0, 20, FIRST_MORNING)
LIGHT = CLEAN.values


def strongest_hz(values):
    return np.abs(np.fft.rfft(values - values.mean())).argmax() / 20


def test_each_damage_does_what_its_name_says():
    seen = {kind: damaged(CLEAN, kind).values for kind in DAMAGES}
    np.testing.assert_allclose(seen["gain-step"], LIGHT * [1, 1, 1, 0.5], atol=0.5)
    step = [0, 0, 0, 0.2 * LIGHT[:, 3].mean()]
    np.testing.assert_allclose(seen["baseline-step"], LIGHT + step, atol=0.5)
    np.testing.assert_allclose(seen["ambient-light"], LIGHT + 0.3 * LIGHT.mean(), atol=0.5)
    np.testing.assert_allclose(seen["level-removed"], LIGHT - LIGHT.mean(axis=0), atol=0.5)
    np.testing.assert_array_equal(seen["swapped-wavelengths"], LIGHT[:, [0, 1, 3, 2]])
    np.testing.assert_array_equal(seen["looping-buffer"][:96], np.tile(LIGHT[:32], (3, 1)))
    assert 65000 < np.abs(np.diff(seen["wrap"][:, 3])).max() <= seen["wrap"][:, 3].max() < 2**16
    assert strongest_hz((seen["flicker"] - LIGHT)[:, 0]) == 1.2
    assert strongest_hz(seen["flicker-no-finger"][:, 0]) == 1.2 != strongest_hz(LIGHT[:, 0])


def test_a_damage_keeps_to_its_channel_and_leaves_lost_samples_lost():
    values = LIGHT.copy()
    values[600] = np.nan
    seen = damaged(replace(CLEAN, values=values), "gain-step", size=2, channel="730nm").values
    np.testing.assert_array_equal(seen, values * [1, 2, 1, 1])


def test_a_bare_array_is_damaged_for_the_time_given():
    seen = damaged_values(np.full(6, 10), 2, "gain-step", at=1, duration=1.5)
    assert seen.tolist() == [10, 10, 5, 5, 5, 10]


@pytest.mark.parametrize("wrong", [{"kind": "rust"}, {"channel": "525nm"}, {"at": 21}])
def test_a_damage_that_cannot_be_done_is_refused(wrong):
    with pytest.raises(InputError):
        damaged(CLEAN, **{"kind": "wrap"} | wrong)


@pytest.mark.parametrize("kind", [*DAMAGES, *sorted(RHYTHMS.keys() - {"tall-t-wave"})])
def test_a_scripted_fault_keeps_its_time_however_the_stream_is_cut(kind):
    def streamed(chunk):
        person, faults = VirtualPerson(), FaultScript({kind}, f"{kind}@2.5+10")
        waveform = Waveform(lambda seconds: SENSORS["meter"].signal(person, seconds), 100, 0)
        stream = FaultyStream(waveform, CLEAN.channels, 100, faults, person)
        return np.vstack([stream.rows(n, n + chunk, n / 100) for n in range(0, 2000, chunk)])

    seen = streamed(40)
    np.testing.assert_array_equal(seen, streamed(2000))
    changed = np.flatnonzero((seen != LIGHT).any(axis=1))
    assert 250 <= changed[0] < 285
    assert changed[-1] == 1249


def beating(rhythm):
    person, seconds = VirtualPerson(), np.arange(10_000) / 500
    person.rhythm = rhythm
    return person.pulse_wave(seconds, 940), person.ecg(seconds)


def test_each_rhythm_is_what_its_name_says():
    def peaks(wave, share):
        return find_peaks(wave, prominence=share * np.ptp(wave), distance=60)[0]

    assert [len(peaks(wave, 0.2)) for wave in beating("very-fast-rhythm")] == [
        pytest.approx(90, abs=1)
    ] * 2
    intervals = np.diff(peaks(beating("irregular-rhythm")[1], 0.5))
    assert 0.15 < intervals.std() / intervals.mean() < 0.3
    pulse, _ = beating("alternating-pulse")
    assert (np.diff(np.sign(np.diff(pulse[peaks(pulse, 0.15)]))) != 0).all()
    pulse, _ = beating("late-dicrotic-wave")
    assert np.diff(peaks(pulse, 0.1)).min() / 500 == pytest.approx(0.47, abs=0.05)
    assert beating("tall-t-wave")[1].max() > 1.8 * beating(None)[1].max()
