"""The driver against sensors scripted in literal bytes, which share no code with it."""

import asyncio
import errno
import os
from types import SimpleNamespace

import pytest
import serial
from serial.tools import list_ports

from glucopulse.drivers.ips import dialects, driver
from glucopulse.sdk import DeviceError, Gain, InputError, open_device

termios = pytest.importorskip("termios")
tty = pytest.importorskip("tty")
H = bytes.fromhex
BARE = {"2033": "2033", "2031": "20 0A0B0C0D", "2032": "2032 B9B7B8B7", "203407": "2034"}
FRAMED = {
    "FFCB03ADAA": "FFCB035D5A",
    "FFCB03A4A1": "FFCB03A4A1",
    "FFCB03A5A2": "FFCB07BDA212345678",
    "FFCB04B2A40A": "FFCB03A7A4",
    "FFCB03A3A0": "FFCB05A5A00000 FFCB053AA00194 FFCB053BA00194 FFCB05A7A003FF FFCB05FFA0005A",
}


class Scripted:
    def __init__(self):
        self.fd, self.host_fd = os.openpty()
        tty.setraw(self.host_fd)
        self.path = os.ttyname(self.host_fd)
        self.replies = {}
        self.heard = []
        self._pending = b""

    def hear(self):
        for byte in os.read(self.fd, 100):
            self._pending += bytes([byte])
            for command, reply in self.replies.items():
                if self._pending.endswith(H(command)):
                    self.heard.append(command)
                    self._pending = b""
                    os.write(self.fd, H(reply))

    @property
    def baud(self):
        return termios.tcgetattr(self.host_fd)[4]


@pytest.fixture
async def sensor():
    scripted, loop = Scripted(), asyncio.get_running_loop()
    loop.add_reader(scripted.fd, scripted.hear)
    yield scripted
    loop.remove_reader(scripted.fd)
    os.close(scripted.fd)
    os.close(scripted.host_fd)


@pytest.fixture
def short_boot(monkeypatch):
    monkeypatch.setattr(dialects, "_BOOT_S", 0.1)


async def failure_of(address):
    with pytest.raises(DeviceError) as raised:
        async with open_device(address) as device:
            await device.record(1)
    return raised.value


async def test_the_bare_protocol(sensor):
    sensor.replies = BARE
    async with open_device(f"ips://{sensor.path}?model=hkg-07c-plus") as device:
        assert (device.info.model, device.info.serial) == ("HKG-07C+", "0A0B0C0D")
        assert sensor.baud == termios.B9600
        await device.ability(Gain).set_gain(0, 7)
        assert (await device.record(0.02)).values[:, 0].tolist() == [185, 183, 184, 183]
    assert sensor.heard[-6:] == ["203407", "2033", "2031", "2032", "2033", "2031"]


async def test_the_framed_protocol(sensor):
    sensor.replies = FRAMED
    async with open_device(f"ips://{sensor.path}?model=hkg-07c&gain=10") as device:
        assert (device.info.model, device.info.serial) == ("HKG-07C", "12345678")
        assert sensor.baud == termios.B115200
        recording = await device.record(0.025)
    assert str(recording.values[:, 0].tolist()) == "[0.0, 404.0, nan, 1023.0, 90.0]"
    assert sensor.heard[-3:] == ["FFCB04B2A40A", "FFCB03A3A0", "FFCB03A4A1"]


async def test_a_module_that_ignores_the_roll_call_is_found_by_its_number(sensor):
    sensor.replies = FRAMED | {"FFCB03ADAA": ""}
    async with open_device(f"ips://{sensor.path}?model=hkg-07c") as device:
        assert device.info.serial == "12345678"


async def test_a_sensor_that_never_replies_still_streams(sensor, short_boot):
    sensor.replies = {"2032": "B9B7B8B7"}
    async with open_device(f"ips://{sensor.path}") as device:
        assert device.info.serial is None
        for _ in range(2):
            assert (await device.record(0.02)).values[:, 0].tolist() == [185, 183, 184, 183]


async def test_a_sensor_that_streams_whatever_it_is_told(sensor, short_boot):
    async def stream():
        while True:
            os.write(sensor.fd, b"\x20\x70\x70\x70\x70\x70")
            await asyncio.sleep(0.02)

    streaming = asyncio.create_task(stream())
    async with open_device(f"ips://{sensor.path}") as device:
        recording = await device.record(0.3)
    streaming.cancel()
    assert device.info.serial is None
    assert set(recording.values[:, 0]) == {0x20, 0x70}


@pytest.mark.parametrize("model", ["hkg-07c-plus", "hk-2000c"])
async def test_the_wrong_model_is_named_as_a_cause(sensor, short_boot, monkeypatch, model):
    monkeypatch.setattr(driver, "_START_WAIT_S", 0.05)
    sensor.replies = FRAMED
    error = await failure_of(f"ips://{sensor.path}?model={model}")
    assert error.reason == "no-answer"
    assert "model=" in str(error)


async def test_a_port_held_by_another_program(sensor):
    with serial.Serial(sensor.path, exclusive=True):
        error = await failure_of(f"ips://{sensor.path}")
    assert error.reason == "port-busy"
    assert "another program" in str(error)


async def test_a_port_without_permission(sensor, monkeypatch):
    real_open = os.open

    def refuse(path, *arguments, **keywords):  # File modes would not hold back root.
        if path == sensor.path:
            raise PermissionError(errno.EACCES, "Permission denied")
        return real_open(path, *arguments, **keywords)

    monkeypatch.setattr(os, "open", refuse)
    error = await failure_of(f"ips://{sensor.path}")
    assert error.reason == "no-permission"
    assert "dialout" in str(error)


async def test_an_absent_port_and_a_plain_file(tmp_path):
    assert (await failure_of(f"ips://{tmp_path}/port")).reason == "no-port"
    (tmp_path / "port").write_text("notes")
    assert (await failure_of(f"ips://{tmp_path}/port")).reason == "not-a-port"
    assert (tmp_path / "port").read_text() == "notes"


async def test_auto_takes_the_only_likely_port_and_never_guesses(sensor, monkeypatch):
    sensor.replies = BARE
    ports = [SimpleNamespace(device="other", vid=0x0403, pid=0x6001)]
    monkeypatch.setattr(list_ports, "comports", lambda: ports)
    assert (await failure_of("ips://auto")).reason == "no-port"
    ports.append(SimpleNamespace(device=sensor.path, vid=0x10C4, pid=0xEA60))
    async with open_device("ips://auto") as device:
        assert device.info.serial == "0A0B0C0D"
    ports.append(SimpleNamespace(device="second", vid=0x10C4, pid=0xEA60))
    with pytest.raises(InputError, match="Several ports"):
        await failure_of("ips://auto")
