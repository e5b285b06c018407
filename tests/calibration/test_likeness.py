"""Telling the people of a household apart, by name and by pulse."""

import pytest

from glucopulse.calibration import Calibration, enrol
from glucopulse.calibration.likeness import Likeness, is_unlike, traits_of
from glucopulse.calibration.names import namesake
from glucopulse.emulators.person import VirtualPerson
from tests.calibration.day_one import measured


@pytest.mark.parametrize(
    ("name", "known"),
    [
        ("pat", "Pat"),
        ("P a t", "Pat"),
        ("JOSE", "José"),
        ("Pat", None),
        ("Patty", None),
        ("रमा", None),
    ],
)
def test_a_name_is_taken_for_one_that_only_its_spelling_differs_from(name, known):
    assert namesake(name, ["Pat", "José", "राम"]) == known


def test_a_pulse_is_doubted_once_someone_nearer_is_known():
    def pulses(seed, hours):
        return [traits_of(measured(each, VirtualPerson(seed))) for each in hours]

    own, other = (pulses(seed, range(0, 14, 2)) for seed in (1, 3))
    (later,), (others_later,) = (pulses(seed, [50]) for seed in (1, 3))
    assert not is_unlike(later, own, other)
    assert not is_unlike(others_later, own)
    assert is_unlike(others_later, own, other)


def test_a_participant_of_a_study_is_never_doubted():
    doubted, strange = [], measured(9, VirtualPerson(7, glucose=400))
    for person in (Calibration("Ada"), enrol("P01")):
        for minutes in range(6):
            person.add_measurement(measured(minutes / 60))
        doubted.append(bool(Likeness(person).doubt(person.add_measurement(strange), strange)))
    assert doubted == [True, False]
