"""A seeded virtual person: meals, glucose, pulse and ECG, each a pure function of time."""

from glucopulse.emulators.person.body import CGM_INTERVAL_S as CGM_INTERVAL_S
from glucopulse.emulators.person.body import CGM_LAG_S as CGM_LAG_S
from glucopulse.emulators.person.body import VirtualPerson
from glucopulse.emulators.person.days import DAY_S as DAY_S
from glucopulse.emulators.person.days import HOUR_S as HOUR_S
from glucopulse.emulators.person.options import PERSON_OPTIONS as PERSON_OPTIONS
from glucopulse.emulators.person.options import PersonOptions as PersonOptions
from glucopulse.emulators.person.rhythms import RHYTHMS as RHYTHMS

__all__ = ["VirtualPerson"]  # The other names are for our own emulators, and are not promised.
