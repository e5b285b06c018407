"""Each check of the contract can fail: a sound driver passes all, a broken one fails its own."""

import asyncio
import itertools
import socket
import threading
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from glucopulse import sdk
from glucopulse.emulators.testing import ReferenceContract, SensorContract
from glucopulse.sdk.support import registry

PPG = sdk.Channel("ppg", sdk.ChannelKind.PPG, limits=(0, 10_000))


class Sensor(sdk.Driver):
    info = sdk.DeviceInfo("Toy", "T1", channels=(PPG,), rate_hz=100)
    block_s = 0.1
    measured = 0

    async def connect(self):
        if self.address.target == "absent":
            raise sdk.DeviceError("It is absent.")
        return self.info

    async def disconnect(self):
        pass

    async def stream(self, resume_at):
        for index in itertools.count(resume_at or 0, 10):
            await self.clock.sleep(self.block_s)
            self.measured += 10
            yield self.block(self.measured + np.arange(10.0)[:, None], index)

    def block(self, values, index):
        return sdk.Block(values, index)


class Source(sdk.ReferenceDriver):
    info = sdk.DeviceInfo("Toy")
    connect, disconnect = Sensor.connect, Sensor.disconnect

    async def history(self, since):
        times = (self.clock.started - timedelta(minutes=5 * ago) for ago in range(6, 0, -1))
        readings = [sdk.Reference(time, 100, sdk.ReferenceKind.SENSOR) for time in times]
        return sdk.ReferenceLog(tuple(self.spoil(r for r in readings if self.wanted(r, since))))

    def wanted(self, reading, since):
        return since is None or reading.time >= since

    def spoil(self, readings):
        return readings


def variant(base, **members):
    return type("Broken", (base,), members)


def blocks(make):
    return variant(Sensor, block=lambda self, values, index: sdk.Block(*make(self, values, index)))


def readings(change):
    return variant(Source, spoil=lambda self, sound: change(list(sound)))


def each_reading(change):
    return readings(lambda sound: [replace(reading, **change(reading)) for reading in sound])


def leaking(make):
    class Leaks(Sensor):
        async def connect(self):
            LEAKED.append(make())
            return await super().connect()

    return Leaks


LEAKED, OVER = [], threading.Event()


class ReusesItsBuffer(Sensor):
    buffer = np.zeros((10, 1))

    def block(self, values, index):
        self.buffer[:] = values
        return sdk.Block(self.buffer, index)


class RestartsItsCounter(Sensor):
    def stream(self, resume_at):
        return super().stream(None)


class NewSerialEachTime(Sensor):
    async def connect(self):
        self.info = replace(self.info, serial=f"{self.info.serial}1")
        return self.info


class ClosesOnlyOnce(Sensor):
    async def connect(self):
        self.port = "open"
        return self.info

    async def disconnect(self):
        del self.port


class RaisesOsError(Sensor):
    async def connect(self):
        raise ConnectionRefusedError


class SwallowsCancellation(Sensor):
    async def stream(self, resume_at):
        with suppress(asyncio.CancelledError):
            await asyncio.sleep(0.01)
        yield sdk.Block(np.zeros((10, 1)), 0)


class Hangs(Sensor):
    async def connect(self):
        await asyncio.Event().wait()


class TakesAnyGain(Sensor):
    def gain_levels(self):
        return range(4)

    async def set_gain(self, channel, level):
        pass


class TakesAnyOption(Sensor):
    def __init__(self, address, clock):
        self.address, self.clock = address, clock


class RepeatsAfterAnOutage(Source):
    def stream(self, resume_at):
        return super().stream(None)


def waiting_thread():
    threading.Thread(target=OVER.wait).start()


BROKEN = {
    "no rate": (variant(Sensor, info=replace(Sensor.info, rate_hz=None)), "describes", "together"),
    "twins": (
        variant(Sensor, info=replace(Sensor.info, channels=(PPG, PPG))),
        "describes",
        "share",
    ),
    "hangs": (Hangs, "describes", "hung"),
    "any option": (TakesAnyOption, "unknown_option", "DID NOT RAISE"),
    "new serial": (NewSerialEachTime, "lets_go", "another identity"),
    "closes once": (ClosesOnlyOnce, "lets_go", "port"),
    "uncancellable": (SwallowsCancellation, "cancelled", "swallowed"),
    "leaks a task": (
        leaking(lambda: asyncio.create_task(asyncio.sleep(99))),
        "nothing_behind",
        "task",
    ),
    "leaks a thread": (leaking(waiting_thread), "nothing_behind", "still open"),
    "leaks a socket": (leaking(socket.socket), "nothing_behind", "still open"),
    "raw error": (RaisesOsError, "our_error", "ConnectionRefusedError"),
    "transposed": (blocks(lambda _, v, i: (v.T, i)), "blocks_are", "column per channel"),
    "past limits": (blocks(lambda _, v, i: (-v, i)), "blocks_are", "limits"),
    "reused buffer": (ReusesItsBuffer, "blocks_are", "reused"),
    "skips": (blocks(lambda _, v, i: (v[1:], i)), "loses_nothing", "lost"),
    "counts on": (blocks(lambda s, v, i: (v, s.measured - 10)), "loses_nothing", "lost"),
    "slow": (variant(Sensor, block_s=0.2), "rate_is_true", "delivers 50"),
    "unpaced": (variant(Sensor, block_s=0), "rate_is_true", "before their time"),
    "counter restarts": (RestartsItsCounter, "goes_on", "changed its value"),
    "any gain": (TakesAnyGain, "offers", "DID NOT RAISE"),
    "newest first": (readings(lambda r: r[::-1]), "readings_are", "oldest first"),
    "doubles": (readings(lambda r: [r[0], *r]), "readings_are", "twice"),
    "mmol/L": (each_reading(lambda r: {"glucose_mg_dl": 5.6}), "readings_are", "mg/dL"),
    "high mmol/L": (each_reading(lambda r: {"glucose_mg_dl": 12}), "readings_are", "mmol/L"),
    "no zone": (
        each_reading(lambda r: {"time": r.time.replace(tzinfo=None)}),
        "readings_are",
        "zone",
    ),
    "ahead": (
        each_reading(lambda r: {"time": r.time + timedelta(hours=1)}),
        "readings_are",
        "to come",
    ),
    "ignores since": (variant(Source, wanted=lambda *_: True), "since", "since"),
    "repeats": (RepeatsAfterAnOutage, "each_reading_once", "twice"),
}


def checks_on(driver, monkeypatch, limit_s):
    monkeypatch.setattr(registry, "load", lambda group, name: driver)

    class Suite(SensorContract if issubclass(driver, Sensor) else ReferenceContract):
        failing_address = "toy://absent"

        def open(self, address):
            return sdk.open_device(address, clock=sdk.Clock(speed=0))

    Suite.limit_s = limit_s
    return {name: getattr(Suite(), name) for name in dir(Suite) if name.startswith("test_")}


@pytest.fixture(autouse=True)
def clean_up():
    OVER.clear()
    yield
    OVER.set()
    while LEAKED:
        getattr(LEAKED.pop(), "close", lambda: None)()


@pytest.mark.parametrize("driver", [Sensor, Source])
def test_a_sound_driver_passes_and_every_check_has_a_broken_one(driver, monkeypatch):
    for name, check in checks_on(driver, monkeypatch, 60).items():
        check("toy://")
        assert any(part in name for _, part, _ in BROKEN.values()), name


@pytest.mark.parametrize("flaw", BROKEN)
def test_a_broken_driver_fails_the_check_meant_for_it(flaw, monkeypatch):
    driver, part, words = BROKEN[flaw]
    limit_s = 0.1 if driver is Hangs else 60
    monkeypatch.setattr("glucopulse.emulators.testing.common_contract._WIND_DOWN_S", 0.05)
    (check,) = (c for name, c in checks_on(driver, monkeypatch, limit_s).items() if part in name)
    with pytest.raises((Exception, pytest.fail.Exception)) as failure:
        check("toy://")
    assert words in f"{failure.typename} {failure.value}"
