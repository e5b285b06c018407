"""`may_be_low` and `may_be_high` on the screen, in both versions of the protocol."""

import ctypes
import shutil
from itertools import product
from pathlib import Path

import pytest

from glucopulse.drivers.meter.display import display_commands
from glucopulse.emulators.meter.c_firmware import PROGRAM_VARIABLE
from glucopulse.firmware_bridge.conformance import Outcome, check_conformance
from glucopulse.protocols.meter import Warn, decode_command, encode_command
from glucopulse.protocols.meter.wording import WARNING_WORDS, status_words
from glucopulse.sdk import Display, Estimate, EstimateStatus, GlucoseUnit, open_device
from tests.firmware_bridge.c_build import c_meter, compile_c  # noqa: F401
from tests.protocols.meter_examples import hex_examples

RELEASED = Path(__file__).parent / "c-0.1.0"
LOW, HIGH = "May be low: test now", "May be very high: test now"
OK = EstimateStatus.OK
BORDERLINE = Estimate(OK, None, 71, 62, 81, trend_mg_dl_min=0, may_be_low=True)
WARNED = [
    (Estimate(status, **result, may_be_low=low, may_be_high=high), LOW if low else HIGH)
    for status, result, (low, high) in product(
        (OK, EstimateStatus.UNFAMILIAR),
        ({}, {"glucose_mg_dl": 71, "low_mg_dl": 62}, {"label": "in range"}, {"glucose_mg_dl": -3}),
        ((True, False), (False, True), (True, True)),
    )
]


async def shown(device, estimate):
    await device.ability(Display).show(estimate, GlucoseUnit.MG_DL, 60)
    return device.emulator.display


@pytest.mark.usefixtures("c_meter")
@pytest.mark.parametrize("core", ["python", "c"])
async def test_a_warning_heads_the_screen_with_or_without_a_number(core):
    async with open_device(f"emu://meter?speed=0&core={core}") as device:
        for estimate, words in WARNED:
            screen = await shown(device, estimate)
            assert screen.lines[0] == screen.warning == words
            assert screen.glucose_mg_dl == (71 if estimate.glucose_mg_dl == 71 else None)
        screen = await shown(device, BORDERLINE)
        assert screen.lines == (LOW, "71 mg/dL (62-81)")
        assert (screen.text, screen.trend_mg_dl_min) == (f"71 mg/dL (62-81). {LOW}", None)
        device.clock.skip(60)
        assert device.emulator.display.lines == ()
        await shown(device, BORDERLINE)
        assert (await shown(device, Estimate(OK, glucose_mg_dl=110))).lines == ("110 mg/dL",)


async def test_people_read_words_and_programs_keep_their_codes():
    async with open_device("emu://meter?speed=0") as device:
        screen = await shown(device, Estimate(EstimateStatus.UNFAMILIAR))
        assert screen.lines == ("No value", "Unfamiliar signal")
        assert screen.text == "No value: unfamiliar-input"
        screen = await shown(device, Estimate(EstimateStatus.UNVERIFIED, glucose_mg_dl=99))
        assert screen.lines == ("99 mg/dL", "! Not verified")


@pytest.mark.parametrize("library", [RELEASED, Path()], ids=["released", "only-library-updated"])
async def test_firmware_from_release_0_1_0_conforms_and_warns_with_no_number(
    library, tmp_path, monkeypatch
):
    # Away from the released header, the old callbacks are built against today's library.
    board = RELEASED / "gp_emulator_port.c"
    board = board if library == RELEASED else shutil.copy(board, tmp_path / "board.c")
    compile_c(tmp_path, library / "gp_meter.c", board, "-o", "meter")
    monkeypatch.setenv(PROGRAM_VARIABLE, str(tmp_path / "meter"))
    async with open_device("emu://meter?speed=0&core=c") as device:
        assert device.driver.description.version == 1
        for estimate, words in WARNED:
            assert (await shown(device, Estimate(OK, glucose_mg_dl=110))).text == "110 mg/dL"
            screen = await shown(device, estimate)
            assert screen.lines[0] == words
            assert not any(map(str.isdigit, screen.text))
    report = await check_conformance("emu://meter?speed=0&core=c", seconds=3)
    assert {check.status for check in report.checks} == {Outcome.PASSED}


def test_the_bytes_for_a_version_1_meter():
    commands = display_commands(BORDERLINE, GlucoseUnit.MG_DL, 60, shows_warnings=False)
    assert [encode_command(command, 7)[:-2] for command in commands] == [
        b"\x09\x07\x00May be low: tes",
        b"\x09\x07\x0ft now",
        bytes.fromhex("0A 07 00 00 FFFF FFFF FFFF 80 00000000 3C00 14"),
    ]


def test_the_bytes_for_a_version_2_meter():
    (command,) = display_commands(BORDERLINE, GlucoseUnit.MG_DL, 60, shows_warnings=True)
    body = bytes.fromhex("0B 07 00 00 4700 3E00 5100 01 00000000 3C00 00")
    assert encode_command(command, 7)[:-2] == body
    assert [decode_command(data)[0] for way, data in hex_examples("Warnings") if way == ">"] == [
        Warn(0, 0, 71, 62, 81, 1, 1772348430, 900),
        Warn(2, 0, warning=2, valid_for_s=60),
    ]


def test_the_c_library_has_the_same_words(tmp_path):
    compile_c(tmp_path, "-shared", "-fPIC", "gp_meter.c", "-o", "words.so")
    library = ctypes.CDLL(tmp_path / "words.so")
    library.gp_status_words.restype = library.gp_warning_words.restype = ctypes.c_char_p
    for status in range(256):
        assert library.gp_status_words(status).decode() == status_words(status)
    assert {code: library.gp_warning_words(code).decode() for code in (1, 2)} == WARNING_WORDS
