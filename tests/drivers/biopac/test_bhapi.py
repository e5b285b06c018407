"""The ctypes driver against a shared library built from C, and against `emu://bhapi`."""

import ctypes
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from glucopulse.sdk import Address, DeviceError, Gap, InputError, Status, open_device
from glucopulse.sdk.devices.opening import create_emulator, serve_emulator


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    if (compiler := shutil.which("gcc") or shutil.which("cc")) is None:
        pytest.skip("there is no C compiler")
    path = tmp_path_factory.mktemp("mpdev") / "mpdev.so"
    source = Path(__file__).with_name("mpdev_stand_in.c")
    flags = ["-shared", "-fPIC", "-std=c99", "-Wall", "-Wextra", "-Werror"]
    subprocess.run([compiler, *flags, "-o", path, source], check=True)
    return path


@pytest.fixture
def library(built, tmp_path):
    """A copy, so that each test has the library's variables to itself."""
    return str(shutil.copy(built, tmp_path))


def variable(library, name, kind=ctypes.c_int):
    return kind.in_dll(ctypes.CDLL(library), name).value


async def record(address, seconds=0.1, on_event=None):
    async with open_device(address) as device:
        return await device.record(seconds, on_event)


async def test_rows_are_put_together_from_receives_that_end_anywhere(library):
    address = f"bhapi://mp150?library={library}&rate=200&channels=16:ppg,A2:ecg,5:ppg"
    async with open_device(address) as device:
        for _ in range(2):
            recording = await device.record(0.25)
            assert recording.values.tolist() == [[2000 + n, 5000 + n, 16000 + n] for n in range(50)]
    assert [(c.name, c.kind) for c in recording.channels] == [
        ("ecg", "ecg"),
        ("ppg A5", "ppg"),
        ("ppg A16", "ppg"),
    ]
    assert variable(library, "period_ms", ctypes.c_double) == 5.0
    assert (variable(library, "acquiring"), variable(library, "connected")) == (0, 0)


@pytest.mark.parametrize(
    ("target", "codes"),
    [
        ("mp150?", (101, 11)),
        ("MP160?", (103, 11)),
        ("mp36?", (102, 10)),
        ("mp36?type=103", (103, 10)),
    ],
)
async def test_each_unit_connects_with_its_codes(library, monkeypatch, target, codes):
    monkeypatch.setenv("GLUCOPULSE_MPDEV", library)
    await record(f"bhapi://{target}")
    assert (variable(library, "unit_type"), variable(library, "link_type")) == codes


@pytest.mark.parametrize(
    ("option", "reason", "advice"),
    [
        ("serial=held", "mpdllbusy", "Another program"),
        ("serial=absent", "mpnotinnet", "switched on"),
        ("rate=200000", "mpinvpara", "rate="),
        ("serial=overstates", "protocol", "version"),
    ],
)
async def test_failures_are_explained_and_release_the_unit(library, option, reason, advice):
    with pytest.raises(DeviceError, match=advice) as raised:
        await record(f"bhapi://mp150?library={library}&{option}")
    assert raised.value.reason == reason
    assert variable(library, "connected") == 0


async def test_an_overrun_is_a_gap(library):
    events = []
    await record(f"bhapi://mp150?library={library}&serial=overrun", on_event=events.append)
    assert "MPSMPLDLERR" in next(event for event in events if isinstance(event, Status)).detail
    assert [(event.index, event.exact) for event in events if isinstance(event, Gap)] == [
        (70, False)
    ]


async def test_a_file_that_is_no_library(tmp_path):
    (tmp_path / "mpdev.dll").write_text("text")
    with pytest.raises(DeviceError, match=r"-bit mpdev\.dll"):
        await record(f"bhapi://mp150?library={tmp_path / 'mpdev.dll'}")


@pytest.mark.parametrize("target", ["mp100", "mp36?channels=5:ppg", "mp150?channels=1:eeg"])
async def test_bad_addresses_are_refused_before_any_library_is_loaded(target):
    with pytest.raises(InputError):
        await record(f"bhapi://{target}")


async def test_the_emulator_gives_what_the_other_route_gives():
    direct = await record("emu://bhapi?speed=0&seed=2", 3)
    assert [channel.kind for channel in direct.channels] == ["ecg", "ppg"]
    np.testing.assert_array_equal(
        direct.values, (await record("emu://biopac?speed=0&seed=2", 3)).values
    )


@pytest.mark.parametrize(("fault", "lost"), [("drop-link@2", 100), ("silent@1+2", 0)])
async def test_emulated_faults_move_no_sample(fault, lost):
    recording = await record(f"emu://bhapi?speed=0&faults={fault}", 5)
    kept = ~np.isnan(recording.values)
    assert recording.lost_samples == lost
    expected = (await record("emu://bhapi?speed=0", 5)).values
    np.testing.assert_array_equal(recording.values[kept], expected[kept])


async def test_the_shared_address_replays_from_any_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("a.csv").write_text("ppg,ecg\n1.5,-2\n2.5,-3\n")
    emulator = create_emulator(Address.parse("emu://bhapi?replay=a.csv&rate=250&speed=0"))
    async with serve_emulator(emulator) as address:
        monkeypatch.chdir(tmp_path.parent)
        recording = await record(address, 5)
    assert (recording.values.tolist(), recording.rate_hz) == ([[1.5, -2], [2.5, -3]], 250)
