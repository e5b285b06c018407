"""A seeded virtual person: meals, glucose, pulse and ECG, each a pure function of time."""

from glucopulse.emulators.person.body import CGM_INTERVAL_S, CGM_LAG_S, VirtualPerson
from glucopulse.emulators.person.days import DAY_S, HOUR_S
from glucopulse.emulators.person.options import PERSON_OPTIONS, PersonOptions
from glucopulse.emulators.person.rhythms import RHYTHMS

__all__ = [
    "CGM_INTERVAL_S",
    "CGM_LAG_S",
    "DAY_S",
    "HOUR_S",
    "PERSON_OPTIONS",
    "RHYTHMS",
    "PersonOptions",
    "VirtualPerson",
]
