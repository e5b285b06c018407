import asyncio

import numpy as np

from glucopulse.emulators.person import VirtualPerson
from glucopulse.sdk import open_device


def test_a_planted_effect_shows_at_its_wavelength_alone():
    seconds, wavelengths = np.arange(500) / 100, [660, 730, 850, 940]
    usual, high = (
        VirtualPerson(effect_nm=730, glucose=level).ppg(seconds, wavelengths)
        for level in (100, 200)
    )
    assert (usual != high).any(axis=0).tolist() == [False, True, False, False]


def test_units_of_the_meter_differ_only_when_asked_to():
    async def samples(options):
        async with open_device(f"emu://meter?speed=0&{options}") as device:
            return (await device.record(1)).values.tobytes()

    options = "serial=A", "serial=B", "serial=A&unit_spread=0.1", "serial=B&unit_spread=0.1"
    plain, other_plain, *units = (asyncio.run(samples(each)) for each in options)
    assert plain == other_plain
    assert len({plain, *units}) == 3
