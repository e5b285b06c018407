import re
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from glucopulse.emulators.meter.c_firmware import PROGRAM_VARIABLE, CFirmware
from glucopulse.emulators.meter.firmware import PythonFirmware
from glucopulse.protocols import meter
from glucopulse.protocols.meter.serial_frames import Deframer, enframe
from glucopulse.sdk import (
    DeviceError,
    Display,
    Estimate,
    EstimateStatus,
    GlucoseUnit,
    InputError,
    open_device,
)
from tests.firmware_bridge.c_build import SANITIZERS, c_meter, compile_c  # noqa: F401
from tests.protocols.meter_examples import DESCRIPTION, SESSION

HERE = Path(__file__).parent
CORTEX_M4 = ["-mcpu=cortex-m4", "-mthumb", "-Os", "-ffreestanding", "-c"]


class Board:
    def __init__(self):
        self.calls = []

    def __getattr__(self, name):
        return lambda *arguments: self.calls.append((name, *arguments))


def boot(core, description, first_index):
    board = Board()
    if core == "python":
        return PythonFirmware(description, board, first_index), board
    return CFirmware(description, board, first_index, lambda error: pytest.fail(str(error))), board


@pytest.mark.usefixtures("c_meter")
@pytest.mark.parametrize("core", ["python", "c"])
def test_the_documented_session_is_what_a_meter_says(core):
    firmware, _ = boot(core, DESCRIPTION, 2**32 - 1)
    with closing(firmware):
        firmware.set_sensors(True, 87)
        firmware.packets(20)
        session = []
        for way, step in SESSION:
            if way == ">":
                firmware.receive(step)
            elif way == "" and "button" in step:
                firmware.press_button()
            elif way == "":
                values = np.array(re.findall(r"\d+", step), float)
                firmware.add_samples(DESCRIPTION.encode_values(values))
            if way != "<":
                session += [(way, step), *(("<", packet) for packet in firmware.packets(20))]
    assert session == SESSION


def integers(bits, usual):
    return st.integers(0, usual) | st.integers(0, 2**bits - 1) | st.just(2**bits - 1)


TEXT = st.text(st.characters(codec="utf-8", min_codepoint=1), max_size=12)
INDEX = st.integers(-40, 60).map(meter.wrap_index) | st.integers(0, 2**32 - 1)
COMMANDS = st.one_of(
    st.builds(meter.Describe, integers(16, 120)),
    st.builds(meter.Start, integers(32, 2)),
    st.builds(meter.Stop),
    st.builds(meter.Poll, INDEX),
    st.builds(meter.Resend, INDEX, integers(16, 30)),
    st.builds(meter.SetLed, integers(8, 3), integers(16, 600)),
    st.builds(meter.SetGain, integers(8, 3), integers(8, 9)),
    st.builds(meter.SetClock, integers(32, 9), st.integers(-(2**15), 2**15 - 1)),
    st.builds(meter.Label, integers(8, 30), st.binary(max_size=17)),
    st.builds(
        meter.Show,
        *(integers(8, 2), st.integers(0, 2), *[integers(16, 400)] * 3, st.integers(-128, 127)),
        *(integers(32, 9), integers(16, 3), st.just(0) | st.integers(0, 31)),
    ),
    st.builds(
        meter.Warn,
        *(integers(8, 2), st.integers(0, 2), *[integers(16, 400)] * 3, st.integers(0, 3)),
        *(integers(32, 9), integers(16, 3), st.just(0) | st.integers(0, 31)),
    ),
)
PACKETS = st.one_of(
    st.builds(meter.encode_command, COMMANDS, st.integers(0, 255)),
    st.builds(lambda op, rest: meter.seal(bytes([op]) + rest), integers(8, 11), st.binary()),
    st.binary(max_size=30),
)
CALLS = st.one_of(
    st.tuples(st.just("receive"), PACKETS),
    st.tuples(st.just("skip_samples"), st.integers(0, 5)),
    st.tuples(st.just("set_sensors"), st.booleans(), integers(8, 2)),
    st.tuples(st.just("tick"), integers(32, 2000)),
    st.tuples(st.sampled_from(["press_button", "clock_lost", "link_changed", "announce"])),
)
# A round: samples, some calls, more samples, and then whatever waits is sent in packets of a size.
ROUNDS = st.tuples(
    st.integers(0, 12),
    st.lists(CALLS, max_size=2),
    st.builds(meter.encode_command, COMMANDS, st.just(7)),
    st.integers(0, 6),
    st.integers(20, 30) | st.integers(20, 512),
)


@st.composite
def descriptions(draw):
    kind, width = draw(st.sampled_from([(0, 1), (1, 2), (0, 3), (1, 4), (2, 4), (2, 8)]))
    channel = st.builds(meter.ChannelDescription, integers(8, 2), integers(32, 0), TEXT, TEXT)
    return replace(
        DESCRIPTION,
        format=kind,
        value_bytes=width,
        converter_bits=8,
        model=draw(TEXT),
        version=draw(st.sampled_from([1, 2])),
        buffer_samples=draw(st.integers(1, 40)),
        gain_levels=draw(st.sampled_from([0, 8])),
        largest_led_current=draw(st.sampled_from([0, 500])),
        channels=tuple(draw(st.lists(channel, min_size=1, max_size=5))),
    )


@pytest.mark.usefixtures("c_meter")
@settings(max_examples=80)
@given(descriptions(), st.integers(-20, 5), st.lists(ROUNDS, min_size=12, max_size=20))
def test_c_and_python_agree_byte_for_byte(description, first_index, rounds):
    def transcript(core):
        firmware, board = boot(core, description, meter.wrap_index(first_index))
        samples = np.random.default_rng(0)
        with closing(firmware):
            firmware.receive(meter.encode_command(meter.Start(1), 0))
            for before, calls, command, after, size in rounds:
                firmware.add_samples(samples.bytes(before * description.sample_bytes))
                for name, *arguments in calls:
                    getattr(firmware, name)(*arguments)
                if before % 2:
                    board.calls.append(firmware.packets(size))
                firmware.receive(command)
                firmware.add_samples(samples.bytes(after * description.sample_bytes))
                board.calls.append(firmware.packets(size))
        return board.calls

    assert transcript("c") == transcript("python")


@pytest.mark.usefixtures("c_meter")
@pytest.mark.parametrize("version", [1, 2])
def test_c_and_python_agree_byte_for_byte_at_every_limit(version):
    commands = [
        *(meter.Describe(offset) for offset in range(57)),
        *(meter.Label(offset, b"x" * size) for offset in range(32) for size in (0, 1, 15, 16)),
        *(meter.SetGain(channel, level) for channel in (1, 2) for level in (7, 8)),
        *(meter.SetLed(channel, current) for channel in (1, 2) for current in (500, 501)),
        *(meter.Show(0, 1, valid_for_s=1, label_length=length) for length in (0, 1, 30, 31)),
        *(meter.Warn(0, 0, warning=warning, valid_for_s=1) for warning in range(4)),
    ]
    packets = [meter.encode_command(command, 0) for command in commands]
    packets += [meter.seal(bytes([op]) + b"\1" * size) for op in range(13) for size in range(20)]

    def transcript(core):
        firmware, board = boot(core, replace(DESCRIPTION, version=version), 0)
        with closing(firmware):
            for packet in packets:
                firmware.receive(packet)
                board.calls.append(firmware.packets(20))
        return board.calls

    assert transcript("c") == transcript("python")


def test_arbitrary_bytes_never_trip_the_sanitizers(tmp_path):
    compile_c(tmp_path, *SANITIZERS, "gp_meter.c", HERE / "fuzz_meter.c", "-o", "fuzz")
    run = subprocess.run(
        [tmp_path / "fuzz"], capture_output=True, text=True, env={"ASAN_OPTIONS": "detect_leaks=0"}
    )
    assert run.returncode == 0, run.stderr
    frames, shown = map(int, run.stdout.split())
    assert frames > 10_000
    assert shown > 100


def test_it_fits_4_kb_of_a_cortex_m4_and_needs_no_heap_or_system(tmp_path):
    compile_c(tmp_path, *CORTEX_M4, "gp_meter.c", compiler="arm-none-eabi-gcc")

    def tool(*command):
        return subprocess.check_output([*command, "gp_meter.o"], cwd=tmp_path, text=True).split()

    flash, data, zeroed = map(int, tool("arm-none-eabi-size")[6:9])
    assert flash < 4096
    assert data == zeroed == 0
    assert set(tool("arm-none-eabi-nm", "--undefined-only")) <= {"U", "memset"}


@pytest.mark.parametrize(
    ("compiler", "target"), [("gcc", []), ("avr-gcc", ["-mmcu=atmega2560", "-Os"])]
)
def test_the_porting_guides_example_compiles(tmp_path, compiler, target):
    guide = (HERE.parents[1] / "docs" / "porting.md").read_text(encoding="utf-8")
    (tmp_path / "port.c").write_text(re.search(r"```c\n(.*?)```", guide, re.DOTALL)[1])
    compile_c(tmp_path, *target, "-c", "port.c", "gp_meter.c", compiler=compiler)
    assert (tmp_path / "port.o").exists()


@pytest.mark.usefixtures("c_meter")
async def test_the_real_driver_talks_to_real_c():
    faults = "mtu=23&drop=0.05&duplicate=0.05&corrupt=0.01&disconnect_every=2"
    async with open_device("emu://meter?speed=0") as device:
        expected = await device.record(5)
    address = f"emu://meter?core=c&speed=0&first_index={2**32 - 99}&{faults}"
    async with open_device(address) as device:
        np.testing.assert_array_equal((await device.record(5)).values, expected.values)
        estimate = Estimate(EstimateStatus.UNVERIFIED, label="high", low_mg_dl=180)
        await device.call(lambda: device.ability(Display).show(estimate, GlucoseUnit.MG_DL, 60))
        assert device.emulator.display.text == "high (from 180 mg/dL) ! unverified"
        device.clock.skip(60)
        assert device.emulator.display.text == ""


@pytest.mark.skipif(sys.platform == "win32", reason="the stand-in programs are shell scripts")
@pytest.mark.parametrize("script", ["exit 1", "echo a line of debugging", "exec sleep 60"])
async def test_a_program_that_crashes_chatters_or_hangs_is_named(script, tmp_path, monkeypatch):
    program = tmp_path / "meter"
    program.write_text(f"#!/bin/sh\n{script}\n")
    program.chmod(0o700)
    monkeypatch.setenv(PROGRAM_VARIABLE, str(program))
    monkeypatch.setattr(CFirmware, "answer_limit_s", 0.1)
    with pytest.raises(DeviceError, match="crashed, hung"):
        async with open_device("emu://meter?core=c"):
            pass


async def test_core_c_without_a_program_says_how_to_get_one(monkeypatch):
    monkeypatch.delenv(PROGRAM_VARIABLE, raising=False)
    with pytest.raises(InputError, match="firmware library"):
        async with open_device("emu://meter?core=c"):
            pass


def test_copying_the_library_keeps_a_makers_changes(cli, tmp_path):
    folder = tmp_path / "new" / "lib"
    assert len(cli("firmware", "library", folder, "--json").json["files"]) == 3
    assert cli("firmware", "library", folder).status == 0
    (folder / "gp_meter.c").write_text("mine")
    assert cli("firmware", "library", folder).status == 2
    assert (folder / "gp_meter.c").read_text() == "mine"
    assert cli("firmware", "library", folder, "--force").status == 0
    assert "gp_meter_init" in (folder / "gp_meter.c").read_text()


def test_the_arduino_library_has_the_layout_that_the_ide_wants(cli, tmp_path):
    assert cli("firmware", "library", "--arduino", tmp_path).status == 0
    assert "name=Glucopulse\n" in (tmp_path / "library.properties").read_text()
    sketch = tmp_path / "examples" / "ReferenceMeter" / "ReferenceMeter.ino"
    sources = [sketch, *(tmp_path / "src").iterdir()]
    included = {
        name for path in sources for name in re.findall(r'#include "(.*)"', path.read_text())
    }
    assert included <= {path.name for path in sources}
    assert not list(tmp_path.rglob("gp_emulator_port.c"))
    sketch.write_text("mine")
    assert cli("firmware", "library", "--arduino", tmp_path).status == 2
    assert sketch.read_text() == "mine"


def test_c_frames_a_serial_line_as_python_does_and_recovers_from_any_noise(tmp_path):
    compile_c(tmp_path, *SANITIZERS, "gp_meter.c", HERE / "serial_meter.c", "-o", "meter")
    noise = np.random.default_rng(0)
    line = b""
    for token in range(256):
        frame = enframe(meter.encode_command(meter.Label(0, bytes(token % 16)), token))
        line += noise.bytes(token * 3) + frame[: token % (len(frame) - 1)] + frame
    line += enframe(meter.encode_command(meter.Start(1), 0))
    answer = subprocess.check_output(
        [tmp_path / "meter"], input=line, env={"ASAN_OPTIONS": "detect_leaks=0"}
    )
    sent = Deframer().feed(answer)
    assert b"".join(map(enframe, sent)) == answer
    assert max(map(len, sent)) == 253
    packets = [meter.decode_packet(packet) for packet in sent]
    assert packets[:256] == [meter.Reply(token, 0) for token in range(256)]
    assert b"".join(frame.values for frame in packets[258:]) == (bytes(range(256)) * 3)[:600]
