"""The driver against literal text in the forms that public sketches print."""

import asyncio
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from serial.tools import list_ports

from glucopulse.drivers.numbering import Row
from glucopulse.drivers.printing_board import PrintingBoardDriver, driver
from glucopulse.drivers.printing_board.layout import find_layout
from glucopulse.drivers.printing_board.lines import LineReader
from glucopulse.drivers.printing_board.no_samples import is_garbled
from glucopulse.emulators.serial_port import Terminal
from glucopulse.sdk import DeviceError, InputError, open_device

pytest.importorskip("termios")
RED = [51000 + round(300 * np.sin(n / 6)) for n in range(200)]
IR = [value + 10000 for value in RED]
BOTH = np.column_stack([RED, IR]).astype(float)


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(driver, "_LISTEN_S", 0)
    monkeypatch.setattr(driver, "_FEWEST_ROWS", 100)


def lines(form):
    return [form.format(r=RED[n], i=IR[n], n=n, ms=5000 + 10 * n) + "\r\n" for n in range(200)]


async def record(printed, options="rate=100", seconds=1.9):
    heard = []
    terminal = Terminal(heard.append, lambda: terminal.send("".join(printed).encode("latin-1")))
    terminal.plug_in()
    try:
        async with open_device(f"serial://{terminal.path}?{options}") as device:
            recording = await device.record(seconds)
        await asyncio.sleep(0)
        assert not heard
        return recording
    finally:
        terminal.close()


@pytest.mark.parametrize(
    ("banner", "form", "options", "names"),
    [
        ("", "{r},{i}", "rate=100", "ppg1 ppg2"),
        ("", "{r}\t{i}", "rate=100&channels=660,880nm", "660nm 880nm"),
        ("Timestamp,Red,IR", "{ms},{r},{i}", "", "red ir"),
        ("", "{r} {i} {ms}000", "channels=red,ir", "red ir"),
        ("", "{n},{r},{i},7", "rate=100&channels=n,red,ir,-", "red ir"),
        ("Initializing...", " R[{r}] IR[{i}]", "rate=100", "R ir"),
        ("rst:0x1 (POWERON_RESET),boot:0x13", "red: {r};IR: {i};ML: {ms}", "", "red ir"),
        ("\xff\x00\xe0", "PPG,{ms},{r},{i}", "channels=time_ms,red,ir", "red ir"),
        ("", "PPG,{ms},{r},{i}", "", "ppg 2 ppg 3"),
        ("", '{{"t": {ms}, "red": {r}, "ir": {i}}}', "", "red ir"),
        ("", "red={r:,}, ir={i:,}", "rate=100", "red ir"),
        ("", "\x1b[0;32mI ({ms}) MAX30102: red={r} ir={i}\x1b[0m", "", "red ir"),
        ("", ">red:{r}\n>ir:{i}", "rate=100", "red ir"),
    ],
)
async def test_what_sketches_print(banner, form, options, names):
    recording = await record([banner + "\n", *lines(form)], options)
    assert " ".join(channel.name for channel in recording.channels) == names
    assert (recording.rate_hz, recording.values.tolist()) == (100, BOTH[:190].tolist())


@pytest.mark.parametrize(
    ("form", "damaged", "lost"),
    [
        ("{r},{i}", "51020,610\r\n", 1),
        ("{r},{i}", "020,61020\r\n", 1),
        ("{r},{i}", "51020,6", 2),
        ("{r},{i}", "51020,61\xe020\r\n", 1),
        ("{r}", "51020", 2),
        ("{r}", "5102\r\n", 1),
        ("red={r}, ir={i}", "red=51020, ir=61", 2),
        ("red={r}, ir={i}", "red=51020, ir=61020", 2),
        ("R[{r}] IR[{i}]", "R[51020] IR[61020]", 2),
        ("R[{r}] IR[{i}]", "R[51020] IR[6102\r\n", 1),
        ("{ms},{r},{i}", "00,51020,61020\r\n", 1),
        ("{ms},{r},{i}", "65", 2),
    ],
)
async def test_a_damaged_line_is_a_gap_and_never_a_value(form, damaged, lost):
    printed = lines(form)
    printed[150] = damaged
    values = (await record(printed)).values
    expected = BOTH[:190, : values.shape[1]].copy()
    expected[150 : 150 + lost] = np.nan
    np.testing.assert_array_equal(values, expected)


@pytest.mark.parametrize("start", ["1020,61020\n", ",61020\n"])
async def test_opening_in_mid_line(start):
    assert (await record([start, *lines("{r},{i}")])).values.tolist() == BOTH[:190].tolist()


@pytest.mark.parametrize("start", ["90,51020,61020\n", "77000,1,2\n77010,1,2\n770\xff\nReady!\n"])
async def test_opening_in_mid_time_or_on_lines_from_before_the_reset(start):
    recording = await record([start, *lines("{ms},{r},{i}")], "")
    assert recording.values.tolist() == BOTH[:190].tolist()


async def test_messages_extra_fields_and_a_lifted_finger_lose_nothing():
    printed, expected = lines("red={r}, ir={i}"), BOTH[:190].copy()
    printed[120] += "Temperature: 31.5 C\r\n"
    printed[130] = printed[130].strip() + ", BPM=72\r\n"
    printed[160:], expected[160:] = ["red=812, ir=905 No finger?\r\n"] * 40, (812, 905)
    assert (await record(printed)).values.tolist() == expected.tolist()


@pytest.mark.parametrize(
    ("first", "later"),
    [
        ("red={r}, ir={i} No finger?", "red={r}, ir={i}"),
        ("R[{r}] IR[{i}] Something is there!", "R[{r}] IR[{i}]"),
        ("red={r}, state=WAIT, ir={i}", "red={r}, state=MEASURING, ir={i}"),
        ('{{"red": {r}, "ir": {i}, "on": false}}', '{{"red": {r}, "ir": {i}, "on": true}}'),
        ("red={r}, ir={i}", "red={r}, ir={i}\nT=31.5"),
    ],
)
async def test_words_that_come_and_go_lose_nothing(first, later):
    recording = await record(lines(first)[:120] + lines(later)[120:])
    assert recording.values.tolist() == BOTH[:190].tolist()


@pytest.mark.parametrize("kept", [16, 30])
async def test_lines_with_further_fields_that_run_together_are_both_lost(kept):
    printed = lines("red={r}, ir={i}")[:100] + lines("red={r}, ir={i}, HR=72, HRvalid=1")[100:]
    printed[150] = printed[150][:kept]
    assert np.flatnonzero(np.isnan((await record(printed)).values[:, 0])).tolist() == [150, 151]


async def test_a_sketch_that_waits_for_a_key_gets_one():
    terminal = Terminal(
        lambda _: terminal.send("".join(lines("red={r}, ir={i}")).encode()),
        lambda: terminal.send(b"\x1b[2JArduino\r\nPress any key to start conversion\r\n"),
    )
    terminal.plug_in()
    try:
        async with open_device(f"serial://{terminal.path}?rate=100") as device:
            assert (await device.record(1.9)).values.tolist() == BOTH[:190].tolist()
    finally:
        terminal.close()


@pytest.mark.parametrize(
    ("name", "rising", "is_clock"),
    [
        ("", lambda n: round(91000 - 30000 * np.exp(-n / 200)), False),
        ("Hz", lambda n: round((n + 1) / (n / 100 + 1.5), 2), False),
        ("temp", lambda n: 25 + n / 100, False),
        ("", lambda n: 40 * (n // 4), True),
    ],
)
def test_not_all_that_rises_is_a_clock(name, rising, is_clock):
    rows = [Row((rising(n), IR[n]), n / 100) for n in range(100)]
    layout = find_layout([name, name and "ir"], [], rows, 100)
    assert (layout.rate_hz, len(layout.channels)) == (100, 2 - is_clock)


@pytest.mark.parametrize(("given", "notices"), [("660nm,880nm", 2), ("880nm,660nm", 0)])
def test_names_that_contradict_the_boards_are_pointed_out(given, notices):
    rows = [Row((IR[n], RED[n]), n / 100) for n in range(100)]
    notes = find_layout(["IR", "Red"], given.split(","), rows, 100).notes
    assert sum("Check the order" in note for note in notes) == notices


def test_boot_noise_is_no_wrong_baud_rate_but_letters_without_lines_are():
    assert not is_garbled(b"r\0l\x9c\x9e\xe0" * 30 + b"\r\nMAX30105 was not found.\r\n")
    assert is_garbled(b"ZJZ\t\xfd}Zj+\xfd~ZJK" * 18)


async def test_times_taken_when_the_fifo_is_emptied_are_no_loss():
    printed = [f"{40 * (n // 4)},{RED[n]}\n" for n in range(200) if not 120 <= n < 140]
    recording = await record(printed, "", 1.6)
    assert recording.rate_hz == 100
    assert np.flatnonzero(np.isnan(recording.values)).tolist() == list(range(120, 140))


async def test_milliseconds_at_800_hz_are_no_counter():
    recording = await record([f"{n * 5 // 4},{RED[n]}\n" for n in range(200)], "", 0.2)
    assert (recording.rate_hz, recording.lost_samples) == (800, 0)


@pytest.mark.parametrize(("first", "cut"), [(850, "000"), (13310, "3460"), (13310, "113460")])
async def test_a_tick_that_lost_or_gained_its_first_digit_is_no_wrap(first, cut):
    printed = [f"{cut if n == 150 else first + n},{RED[n]}\n" for n in range(200)]
    assert np.flatnonzero(np.isnan((await record(printed)).values)).tolist() == [150]


async def test_a_counter_of_one_byte():
    printed = [f"{(n + 100) % 256},{RED[n]}\n" for n in range(200) if n not in (155, 156)]
    assert np.flatnonzero(np.isnan((await record(printed)).values)).tolist() == [155, 156]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "needs rate=HZ"),
        ("rate=9&channels=a,b,c", "2 numbers"),
        ("rate=9&channels=a,a", "same"),
    ],
)
async def test_what_the_address_must_say(options, message):
    with pytest.raises(InputError, match=message):
        await record(lines("{r},{i}"), options)


@pytest.mark.parametrize(
    ("printed", "message"),
    [("", "Nothing arrives"), ("MAX30105 was not found.\n", "'MAX30105 was not found.'")],
)
async def test_a_board_without_samples(monkeypatch, printed, message):
    monkeypatch.setattr(driver, "_PATIENCE_S", 0.5)
    with pytest.raises(DeviceError, match=message):
        await record([printed])


async def test_scan_lists_usb_ports(monkeypatch):
    port = SimpleNamespace(device="/no/ttyACM0", description="Uno", vid=0x2341)
    monkeypatch.setattr(list_ports, "comports", lambda: [port])
    [found] = await PrintingBoardDriver.scan(0, network=False)
    assert found.address == "serial:///no/ttyACM0"
    assert "an Arduino" in found.description


@given(st.binary(max_size=60), st.integers(1, 50))
def test_neither_noise_nor_the_size_of_reads_changes_the_samples(noise, size):
    data = b"\xff" + noise.replace(b"=", b"") + b"\n" + "".join(lines("r={r}")[:40]).encode()
    reader = LineReader()
    rows = [row for at in range(0, len(data), size) for row in reader.feed(data[at : at + size], 0)]
    assert [row.values[0] for row in rows] == RED[:40]
