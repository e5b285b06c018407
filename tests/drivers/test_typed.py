import asyncio
import io
import os
from contextlib import suppress
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from glucopulse.drivers import terminal
from glucopulse.drivers.typed import parse_typed_value
from glucopulse.sdk import Clock, InputError, open_device

NOW = datetime(2026, 11, 2, 10, 0, tzinfo=UTC)


def parse(text, unit="mg/dL"):
    return parse_typed_value(text, now=NOW, unit=unit, tz="Europe/Berlin")


@pytest.mark.parametrize(
    ("text", "unit", "mg_dl", "utc"),
    [
        ("104", "mg/dL", 104, "11-02 10:00"),
        ("5,6", "mmol/L", 100.8896, "11-02 10:00"),
        (" 5.6mmol/L ", "mg/dL", 100.8896, "11-02 10:00"),
        ("104 MG/DL at 8:15", "mmol/L", 104, "11-02 07:15"),
        ("104,08:15", "mg/dL", 104, "11-02 07:15"),
        ("23:30 650", "mg/dL", 650, "11-01 22:30"),
        ("104 12:30 am", "mg/dL", 104, "11-01 23:30"),
        ("104 11:02", "mg/dL", 104, "11-02 10:02"),
        ("2026-07-01 08:15;104", "mg/dL", 104, "07-01 06:15"),
        ("104 2026-10-25T02:30:00+01:00", "mg/dL", 104, "10-25 01:30"),
        ("15 mg/dL 09:00Z", "mg/dL", 15, "11-02 09:00"),
    ],
)
def test_entries(text, unit, mg_dl, utc):
    reading = parse(text, unit).reading
    assert reading.glucose_mg_dl == pytest.approx(mg_dl)
    assert f"{reading.time.astimezone(UTC):%m-%d %H:%M}" == utc
    assert reading.kind == "blood"


def test_33_is_accepted_unclipped_with_a_warning():
    value = parse("33")
    assert (value.reading.glucose_mg_dl, value.reading.range) == (33, "in")
    assert "low glucose" in value.warning
    assert parse("70").warning is None


@pytest.mark.parametrize(("text", "side"), [("LO", "low"), ("hi 08:00", "high")])
def test_a_meters_words_have_no_number(text, side):
    value = parse(text)
    assert (value.reading.glucose_mg_dl, value.reading.range) == (None, side)
    assert side in value.warning


@pytest.mark.parametrize(
    ("text", "unit", "reason"),
    [
        ("5.6", "mg/dL", "wrong-unit"),
        ("5.6 mg/dL", "mg/dL", "wrong-unit"),
        ("12", "mg/dL", "wrong-unit"),
        ("22,5", "mg/dL", "wrong-unit"),
        ("45", "mmol/L", "wrong-unit"),
        ("0", "mg/dL", "impossible-value"),
        ("5000", "mg/dL", "impossible-value"),
        ("-100", "mg/dL", "unreadable"),
        ("1,040", "mg/dL", "unreadable"),
        ("104 105", "mg/dL", "unreadable"),
        ("nan", "mg/dL", "unreadable"),
        ("104 25:00", "mg/dL", "bad-time"),
        ("104 2026-10-25 02:30", "mg/dL", "ambiguous-time"),
        ("104 2026-03-29 02:30", "mg/dL", "ambiguous-time"),
        ("104 2026-11-03 08:00", "mg/dL", "future-time"),
    ],
)
def test_doubtful_entries_are_questioned(text, unit, reason):
    with pytest.raises(InputError) as caught:
        parse(text, unit)
    assert caught.value.reason == reason


@given(st.text() | st.from_regex(r"\A\d{1,3}[.,]?\d? (2\d{3}-\d\d-\d\d )?\d\d:\d\d([+-]\d{4})?\Z"))
def test_any_text_is_a_possible_value_or_our_error(text):
    with suppress(InputError):
        glucose = parse(text).reading.glucose_mg_dl
        assert glucose is None or 10 <= glucose <= 1000


async def test_piped_input_is_read_to_its_end(monkeypatch):
    lines = f"120 09:00\n\n5.6\n33 08:00\n{'x' * 4096}99\n140\n"
    monkeypatch.setattr("sys.stdin", io.StringIO(lines))
    async with open_device("typed://?tz=UTC", clock=Clock(NOW, 0)) as device:
        log = await device.references()
    assert [reading.glucose_mg_dl for reading in log.readings] == [33, 120, 140]
    assert log.skipped == {"wrong-unit": 1, "unreadable": 1}
    assert "Is the unit mmol/L?" in log.notes[0]
    assert "low glucose" in log.notes[1]


async def test_a_calibration_takes_one_piped_line_per_measurement(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("5,0\n\n6,0\n"))
    answers = []
    async with open_device("typed://", clock=Clock(NOW, 0), unit="mmol") as device:
        for _ in range(4):
            device.clock.skip(600)
            log = await device.references(device.clock.now())
            answers.append([round(reading.glucose_mg_dl) for reading in log.readings])
    assert answers == [[90], [], [108], []]


async def test_a_value_from_before_the_time_asked_for_is_not_dropped_silently(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("120 09:00Z\n"))
    async with open_device("typed://", clock=Clock(NOW, 0)) as device:
        log = await device.references(NOW)
    assert (log.readings, log.skipped, len(log.notes)) == ((), {"too-early": 1}, 1)


async def test_a_stream_ends_with_its_input(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("what\n50\n"))
    async with open_device("typed://") as device:
        kinds = [event.kind async for event in device.events()]
    assert kinds == ["rejected-data", "blood", "notice"]


async def test_bytes_that_are_not_text_are_refused(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(b"\xff\xfe1\x00"), "utf-8"))
    async with open_device("typed://") as device:
        with pytest.raises(InputError, match="not text"):
            await device.references()


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
async def test_a_terminal_is_asked_until_one_value_is_good(monkeypatch, capsys):
    keyboard, terminal = os.openpty()
    with open(keyboard, "wb", buffering=0) as keys, open(terminal) as stdin:  # noqa: PTH123
        monkeypatch.setattr("sys.stdin", stdin)
        async with open_device("typed://") as device:
            asking = asyncio.create_task(device.references())
            await asyncio.sleep(0.1)
            assert not asking.done()
            keys.write(b"5.6\n5.6 mmol\n120\n")
            assert [round(r.glucose_mg_dl) for r in (await asking).readings] == [101]
            assert len((await device.references()).readings) == 2
    printed = capsys.readouterr()
    assert printed.out == ""
    assert printed.err.count("Finger-stick value in mg/dL") == 3
    assert "Is the unit mmol/L?" in printed.err


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
@pytest.mark.parametrize(("answers", "kept"), [(b"\nn\n94\n", [94]), (b"y\n", [274])])
async def test_a_doubtful_value_goes_only_on_a_plain_no(monkeypatch, capsys, answers, kept):
    keyboard, line = os.openpty()
    with open(keyboard, "wb", buffering=0) as keys, open(line) as stdin:  # noqa: PTH123
        monkeypatch.setattr("sys.stdin", stdin)
        async with open_device("typed://") as device:
            device.driver.question = lambda r: "Really?" if r.glucose_mg_dl > 200 else None
            keys.write(b"274\n" + answers)
            assert [r.glucose_mg_dl for r in (await device.references()).readings] == kept
    assert "Really?" in capsys.readouterr().err


async def test_piped_values_are_kept_whether_doubtful_or_in_one_minute(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("274 09:00\n94 09:00\n"))
    async with open_device("typed://?tz=UTC", clock=Clock(NOW, 0)) as device:
        device.driver.question = lambda r: "Really?" if r.glucose_mg_dl > 200 else None
        log = await device.references()
    assert [reading.glucose_mg_dl for reading in log.readings] == [274, 94]
    assert "Really? It is kept" in log.notes[0]


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
async def test_a_listener_hears_at_once_and_leaves_the_other_lines(monkeypatch):
    keyboard, line = os.openpty()
    heard = asyncio.Event()
    with open(keyboard, "wb", buffering=0) as keys, open(line) as stdin:  # noqa: PTH123
        monkeypatch.setattr("sys.stdin", stdin)
        async with terminal.listening(lambda text: text == "meal" and not heard.set()):
            keys.write(b"104\nmeal\n")
            await asyncio.wait_for(heard.wait(), 60)
            assert await terminal.read_line() == "104"
