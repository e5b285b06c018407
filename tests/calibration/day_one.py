"""One virtual person's measurements, with no link in between."""

from dataclasses import replace
from datetime import timedelta

import numpy as np

from glucopulse.emulators.person import VirtualPerson
from glucopulse.emulators.sensors import SENSORS
from glucopulse.emulators.study import FIRST_MORNING
from glucopulse.sdk import Reference, ReferenceKind

PERSON = VirtualPerson(seed=0)


def measured(hours, person=PERSON, **changes):
    recording = SENSORS["meter"].recording(person, hours * 3600, 20, FIRST_MORNING)
    return replace(recording, **{"device_id": "M1", "firmware": "1.0"} | changes)


def at(hours):
    """The middle of the measurement that begins then."""
    return FIRST_MORNING + timedelta(hours=hours, seconds=10)


def true_glucose(hours):
    return PERSON.glucose(np.array([hours * 3600.0])).item()


def finger_stick(hours, times=1.0):
    return Reference(at(hours), times * true_glucose(hours), ReferenceKind.BLOOD)


def add_day(calibration, first_hour=0, count=29):
    for hours in first_hour + np.linspace(0, 14, count):
        calibration.add_measurement(measured(hours))
        calibration.add_references([finger_stick(hours)])


def spot_check(calibration, hours, times=1.0, **changes):
    estimate = calibration.estimate(measured(hours, **changes))
    calibration.add_references([finger_stick(hours, times)])
    return estimate
