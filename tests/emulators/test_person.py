import numpy as np
import pytest

from glucopulse.emulators.faults import FaultScript
from glucopulse.emulators.person import VirtualPerson
from glucopulse.emulators.waveform import Waveform
from glucopulse.sdk import InputError

DAY = np.arange(0, 86400, 60.0)


def test_a_signal_is_the_same_however_it_is_cut():
    person, seconds = VirtualPerson(3), 500 + np.arange(3000) / 100
    waveform = Waveform(lambda t: person.ppg(t, [660, 940]), 100, 480)
    pieces = [waveform.rows(first, first + 750) for first in range(2000, 5000, 750)]
    np.testing.assert_allclose(np.concatenate(pieces), person.ppg(seconds, [660, 940]), atol=1e-9)


def test_three_meals_drive_glucose_and_the_cgm_trails_it():
    person = VirtualPerson(1)
    glucose, cgm = person.glucose(DAY), person.cgm(DAY)
    assert np.count_nonzero(np.diff((glucose > 140).astype(int)) == 1) == 3
    errors = [np.abs(cgm[lag:] - glucose[: len(DAY) - lag]).mean() for lag in range(30)]
    assert np.argmin(errors) == pytest.approx(10, abs=3)


@pytest.mark.parametrize(("effect", "changes"), [(0, False), (1, True)])
def test_without_an_effect_the_signals_carry_nothing_about_glucose(effect, changes, monkeypatch):
    person, seconds = VirtualPerson(2, effect), np.arange(500) / 100
    before = person.ppg(seconds, [940]), person.ecg(seconds)
    monkeypatch.setattr(person, "glucose", lambda t: np.full(len(t), 250.0))
    after = person.ppg(seconds, [940]), person.ecg(seconds)
    assert [not np.array_equal(a, b) for a, b in zip(before, after, strict=True)] == [changes] * 2


def test_faults_fire_once_or_last_their_time():
    script = FaultScript({"drop-link", "finger-off"}, "drop-link@12,finger-off@20+5")
    assert [script.fires("drop-link", t) for t in (11, 12, 13)] == [False, True, False]
    assert [script.active("finger-off", t) for t in (19, 20, 24.9, 25)] == [0, 1, 1, 0]
    with pytest.raises(InputError, match="drop-link, finger-off"):
        script.add("explode")
