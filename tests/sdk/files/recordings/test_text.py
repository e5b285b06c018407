from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from glucopulse.sdk import InputError
from glucopulse.sdk.files import read_recording
from glucopulse.sdk.files.recordings.compiled_rows import compiled_parser
from tests.sdk.files.resaving import RESAVINGS

PULSE = np.round(1500 + 700 * np.sin(np.arange(600) / 20), 2)
HEART = np.round(np.sin(np.arange(600) / 7), 3)


def table(header, *columns, delimiter=","):
    rows = (delimiter.join(map(str, row)) for row in zip(*columns, strict=True))
    return "\n".join([header, *rows] if header else rows) + "\n"


def names(recording):
    return [channel.name for channel in recording.channels]


CLEAN = table("time_s,660nm,ecg", np.arange(600) / 200, PULSE, HEART)


@pytest.mark.parametrize("resaving", RESAVINGS)
def test_a_resaved_recording_equals_the_clean_one(write, resaving):
    recording = read_recording(write(RESAVINGS[resaving](CLEAN)))
    assert (names(recording), recording.rate_hz) == (["660nm", "ecg"], 200)
    np.testing.assert_array_equal(recording.values, np.column_stack([PULSE, HEART]))


@pytest.mark.parametrize(
    "text",
    [
        table("", PULSE),
        table("", PULSE).replace(".", ","),
        table("Signal", PULSE),
        table("ppg", PULSE).replace(".", ","),
        table("My finger\n", PULSE),
        table(",ppg", range(600), PULSE),
        table("ppg", range(1, 601), PULSE),
        table("", range(600), PULSE),
        table("# time (s)   PPG (V)", np.arange(600) / 200, PULSE, delimiter="   "),
        table("time,ppg\ns,mV", np.arange(600) / 200, PULSE),
        table("who,ppg", ["Ada"] * 600, PULSE),
        "\t".join(map(str, PULSE)) + "\t",
        ",".join(map(str, PULSE)),
        str(PULSE.tolist()),
        " ".join(map(str, PULSE)).replace(".", ","),
        "ppg;" + ";".join(map(str, PULSE)).replace(".", ","),
    ],
    ids=lambda text: repr(text[:18]),
)
def test_layouts_of_one_channel(write, text):
    recording = read_recording(write(text), rate_hz=200)
    assert [channel.kind for channel in recording.channels] == ["ppg"]
    np.testing.assert_array_equal(recording.values[:, 0], PULSE)


@pytest.mark.parametrize("header", ["", "Signal"])
def test_taking_a_channel_for_ppg_is_noted(write, header):
    assert "taken for PPG" in read_recording(write(table(header, PULSE)), rate_hz=200).notes[-1]


def test_a_lone_channel_that_is_known_not_to_be_ppg_stays_so(write):
    assert read_recording(write(table("EDA", PULSE)), rate_hz=200).channels[0].kind == "other"


def test_bare_wavelengths_are_a_header(write):
    recording = read_recording(write(table("660,940", PULSE + 9000, PULSE + 5000)), rate_hz=200)
    assert (names(recording), len(recording.values)) == (["660nm", "940nm"], 600)


def test_one_number_or_two_is_not_guessed(write):
    with pytest.raises(InputError, match="two numbers or one"):
        read_recording(write(table("", PULSE.round(1)).replace(".", ",")), rate_hz=200)


def test_a_rate_stated_above_the_table_is_used(write):
    assert read_recording(write("# Sampling rate: 2 kHz\n" + table("ppg", PULSE))).rate_hz == 2000


def test_no_rate_is_never_assumed(write):
    with pytest.raises(InputError, match="--rate"):
        read_recording(write(table("ppg", PULSE)))


def test_a_rate_that_contradicts_the_file_is_refused(write):
    with pytest.raises(InputError, match=r"200 Hz.*not at 100 Hz"):
        read_recording(write(CLEAN), rate_hz=100)


def test_kinds_can_be_overridden_by_name(write):
    recording = read_recording(write(CLEAN), channels={"ECG": "other", "660nm": "ECG"})
    assert [channel.kind for channel in recording.channels] == ["ecg", "other"]
    with pytest.raises(InputError, match="'660nm', 'ecg'"):
        read_recording(write(CLEAN), channels={"red": "ppg"})


@pytest.mark.parametrize("stray", ["Battery low, 12%", "reset,1,2", "0.5,1,2,3,4", "OK"])
def test_a_stray_line_is_skipped_and_named(write, stray):
    lines = CLEAN.splitlines()
    recording = read_recording(write("\n".join([*lines[:300], stray, *lines[300:]])))
    np.testing.assert_array_equal(recording.values[:, 0], PULSE)
    assert "line 301" in recording.notes[0]


def test_line_numbers_and_the_decimal_mark_hold_across_blocks(write):
    lines = ["red;ir", *["998;20"] * 100_000, "1.002;20", "log", "998;20"]
    recording = read_recording(write("\n".join(lines)), rate_hz=200)
    assert recording.values[-2:, 0].tolist() == [1002, 998]
    assert "line 100003" in recording.notes[0]


def test_empty_and_unreadable_cells_are_lost_samples(write):
    text = "time_s,red,ir\n0,1,2\n0.1,,\n0.2,3,n/a\n0.3,oops,4\n0.4,inf,5\n"
    lost = np.isnan(read_recording(write(text)).values)
    assert lost.tolist() == [[0, 0], [1, 1], [0, 1], [1, 0], [1, 0]]


def test_a_run_of_empty_rows_keeps_its_place_in_time(write):
    recording = read_recording(write("red,ir\n1,2\n" + ",\n" * 50 + "3,4\n"), rate_hz=100)
    assert (len(recording.values), recording.lost_samples) == (52, 50)


def test_a_header_alone_is_a_recording_without_samples(write):
    assert read_recording(write("ppg\n"), rate_hz=100).values.shape == (0, 1)


@pytest.mark.parametrize("text", ["time_s,ppg\n", "time_s,ppg\n0,512\n"])
def test_too_few_samples_for_a_rate_states_the_length_needed(write, text):
    with pytest.raises(InputError, match="at least 10 s"):
        read_recording(write(text))


COUNT = np.arange(600)
START = datetime(2024, 3, 14, 23, 59, 59, tzinfo=UTC)


def clock_times(form, rate_hz=200, start=START):
    return [(start + timedelta(seconds=n / rate_hz)).strftime(form) for n in range(600)]


@pytest.mark.parametrize(
    ("name", "times", "rate_hz"),
    [
        ("time_ms", COUNT * 5, 200),
        ("Time (ms)", COUNT, 1000),
        ("time", COUNT * 5, 200),
        ("t", COUNT / 25, 25),
        ("micros", 2_000_000_000 + COUNT * 5000, 200),
        ("time_s", np.round(COUNT / 360, 3), 360),
        ("time_s", np.round(COUNT / 800, 3), 800),
        ("time_s", np.round(COUNT / 2175, 3), 2175),
        ("time_s", COUNT / 202.3, 202.3),
        ("time_s", COUNT / 100 + np.random.default_rng(0).uniform(0, 0.004, 600), 100),
        ("time_s", COUNT // 50 / 2 + COUNT % 50 * 1e-5, 100),
        ("time_ms", (COUNT * 10 // 15.625 * 15.625).astype(int), 100),
        ("time", clock_times("%H:%M:%S.%f"), 200),
        ("time", clock_times("%Y-%m-%d %H:%M:%S", 50), 50),
    ],
    ids=lambda value: str(value)[:12],
)
def test_time_columns_that_stand_for_even_spacing(write, name, times, rate_hz):
    recording = read_recording(write(table(f"{name},ppg", times, PULSE)), tz="UTC")
    assert recording.rate_hz == pytest.approx(rate_hz, rel=3e-3)
    np.testing.assert_array_equal(recording.values[:, 0], PULSE)


@pytest.mark.parametrize(
    "times",
    [
        clock_times("%Y-%m-%dT%H:%M:%S.%fZ"),
        clock_times("%d.%m.%Y %H:%M:%S.%f"),
        START.timestamp() + COUNT / 200,
        int(START.timestamp() * 1000) + COUNT * 5,
    ],
    ids=["iso", "dots", "unix", "unix-ms"],
)
def test_dates_give_the_start(write, times):
    recording = read_recording(write(table("timestamp,ppg", times, PULSE)), tz="UTC")
    assert (recording.start, recording.rate_hz, len(recording.values)) == (START, 200, 600)


def test_an_unclear_date_leaves_only_the_start_unknown(write):
    times = clock_times("%m/%d/%Y %H:%M:%S.%f", start=START.replace(day=4))
    recording = read_recording(write(table("time,ppg", times, PULSE)), tz="UTC")
    assert (recording.start, recording.rate_hz) == (None, 200)
    assert "--date-order" in recording.notes[0]


def test_a_recording_runs_on_through_a_change_of_the_clocks(write):

    start = datetime(2024, 3, 31, 0, 59, 59, tzinfo=UTC)
    instants = (start + timedelta(seconds=n / 200) for n in range(600))
    times = [f"{t.astimezone(ZoneInfo('Europe/Berlin')):%Y-%m-%d %H:%M:%S.%f}" for t in instants]
    recording = read_recording(write(table("time,ppg", times, PULSE)), tz="Europe/Berlin")
    assert (recording.start, len(recording.values)) == (start, 600)


def test_spreadsheet_days_give_a_rate_but_no_start(write):
    recording = read_recording(write(table("time,ppg", 45365.5 + COUNT / 200 / 86400, PULSE)))
    assert (recording.rate_hz, recording.start) == (200, None)


def test_a_time_that_could_be_a_counter_asks(write):
    path = write(table("time,ppg", COUNT, PULSE))
    with pytest.raises(InputError, match="samples or milliseconds"):
        read_recording(path)
    assert read_recording(path, rate_hz=125).rate_hz == 125


def test_missing_rows_do_not_shift_later_samples(write):
    kept = np.setdiff1d(COUNT, [50, *range(200, 300)])
    recording = read_recording(write(table("time_s,ppg", kept / 200, PULSE[kept])))
    assert (recording.rate_hz, recording.lost_samples) == (200, 100)
    np.testing.assert_array_equal(recording.values[kept, 0], PULSE[kept])
    assert len(recording.notes) == 2


def test_a_repeated_row_counts_once(write):
    rows = np.sort([*COUNT, 5])
    recording = read_recording(write(table("time_s,ppg", rows / 200, PULSE[rows])))
    np.testing.assert_array_equal(recording.values[:, 0], PULSE)


def test_uneven_samples_are_interpolated(write):
    times = np.cumsum(np.random.default_rng(1).uniform(0.004, 0.016, 2000))
    recording = read_recording(write(table("time_s,ppg", times, np.sin(7 * times))))
    grid = times[0] + np.arange(len(recording.values)) / recording.rate_hz
    np.testing.assert_allclose(recording.values[:, 0], np.sin(7 * grid), atol=0.005)
    assert "unevenly spaced" in recording.notes[-1]


def test_time_that_starts_again_is_refused(write):
    with pytest.raises(InputError, match="after sample 300"):
        read_recording(write(table("time_s,ppg", COUNT % 300 / 100, PULSE)))


@given(
    st.text('0123456789,,;\t\n\n\n.-e :"ptime_s', max_size=120), st.sampled_from(["", "t,ppg\n"])
)
def test_any_text_is_read_or_refused_with_our_error(write, text, header):
    try:
        recording = read_recording(write(header + text), tz="UTC", rate_hz=None if header else 100)
    except InputError:
        return
    assert not np.isinf(recording.values).any()


@pytest.mark.parametrize(
    "text",
    [
        table("time_ms,red,ir", COUNT * 5, PULSE, HEART, [""] * 600),
        table("red,ir", COUNT * 5, PULSE, HEART, [""] * 600),
        table("time_ms,red,ir", COUNT * 5, PULSE, HEART, [0] * 600),
        table("board_time_ms,red,ir\nFormat: Time(ms),RED1,IR1", COUNT * 5, PULSE, HEART),
        table("Starting\nFormat: millis,red,ir", COUNT * 5, PULSE, HEART),
    ],
    ids=lambda text: repr(text[:40]),
)
def test_names_stay_with_their_columns(write, text):
    recording = read_recording(write(text))
    assert (names(recording)[:2], recording.rate_hz) == (["red", "ir"], 200)
    np.testing.assert_array_equal(recording.values[:, :2], np.c_[PULSE, HEART])


def test_a_time_that_is_a_measurement_stays_a_channel(write):
    recording = read_recording(write(table("ppg,transit time (ms)", PULSE, PULSE)), rate_hz=200)
    assert len(recording.channels) == 2


@pytest.mark.parametrize("header", ["time_ms,ppg", "board,ppg", ""])
@pytest.mark.parametrize("row", [0, 1, 300, 598, 599])
@pytest.mark.parametrize("cell", [7, 776_000_776_020])
def test_one_damaged_time_costs_nothing(write, header, row, cell):
    times = 776_000 + COUNT * 5
    times[row] = cell
    recording = read_recording(write(table(header, times, PULSE)))
    assert (recording.rate_hz, recording.values.tolist()) == (200, PULSE[:, None].tolist())
    assert f"damaged times, the first at sample {row + 1}." in " ".join(recording.notes)


@pytest.mark.parametrize("cell", ["59:59.000", "2042-03-14 23:59:59.000", "-14 23:59:59.000"])
def test_a_damaged_first_date_does_not_move_the_start(write, cell):
    times = [cell, *clock_times("%Y-%m-%d %H:%M:%S.%f")[1:]]
    recording = read_recording(write(table("time,ppg", times, PULSE)), tz="UTC")
    assert (recording.rate_hz, recording.lost_samples) == (200, 0)
    assert abs(recording.start - START) <= timedelta(milliseconds=5)


def test_a_counter_that_overflows_runs_on(write):
    recording = read_recording(write(table("micros,ppg", (COUNT - 300) * 5000 % 2**32, PULSE)))
    assert (recording.rate_hz, len(recording.values)) == (200, 600)


def test_rows_from_before_a_reset_are_left_out(write):
    recording = read_recording(
        write(table("time_ms,ppg", np.r_[COUNT[:9] + 9000, COUNT[9:]] * 5, PULSE))
    )
    np.testing.assert_array_equal(recording.values[:, 0], PULSE[9:])


def test_a_jump_that_would_fill_the_memory_is_refused(write):
    with pytest.raises(InputError, match="after sample 300"):
        read_recording(write(table("time_ms,ppg", COUNT + (COUNT >= 300) * 10**8, PULSE)))


def test_a_monitors_uneven_stamps_leave_the_values_as_they_are(write):
    arrivals = np.ceil(COUNT / 25 / 0.047) * 0.047
    stamps = [f"{START + timedelta(seconds=s):%H:%M:%S.%f}"[:-3] for s in arrivals]
    lines = [
        f"{stamp} ->  R[{a}] IR[{b}]" for stamp, a, b in zip(stamps, PULSE, HEART, strict=True)
    ]
    recording = read_recording(write("\r\n".join([f"{stamps[0]} -> Starting", *lines])))
    assert recording.rate_hz == pytest.approx(25, rel=3e-3)
    assert [channel.kind for channel in recording.channels] == ["ppg", "ppg"]
    np.testing.assert_array_equal(recording.values, np.c_[PULSE, HEART])


def test_json_lines_with_a_time_and_a_cut_end(write):
    lines = [f'{{"t_ms":{5 * n},"ir":{9000 + n % 7}}}' for n in range(50)]
    recording = read_recording(write("\n".join(lines)[:-3]))
    assert (names(recording), recording.rate_hz, len(recording.values)) == (["ir"], 200, 49)


@pytest.fixture
def compiled(monkeypatch):
    monkeypatch.setattr("glucopulse.sdk.files.recordings.text_rows._COMPILED_FROM_BYTES", 0)


@pytest.mark.parametrize("resaving", ["crlf", "decimal commas", "all quoted", "closing separator"])
def test_large_files_give_the_same_values(write, compiled, resaving):
    test_a_resaved_recording_equals_the_clean_one(write, resaving)
    test_empty_and_unreadable_cells_are_lost_samples(write)


@pytest.mark.parametrize("form", ["{!r}", "{:.4f}", "{:.18e}", "{:.0f}"])
def test_the_compiled_loop_rounds_as_python_does(form):
    rng = np.random.default_rng(0)
    cells = list(
        map(form.format, (rng.normal(size=5000) * 10.0 ** rng.integers(-30, 15, 5000)).tolist())
    )
    data, out = np.frombuffer(("\n".join(cells) + "\n").encode(), np.uint8), np.empty((1, 5000))
    assert compiled_parser()(data, ord(","), ord("."), np.array([0]), out) == 5000
    assert out[0].tolist() == list(map(float, cells))


@given(st.text('0123456789,.-+e \r\n"', max_size=12))
def test_the_compiled_loop_takes_nothing_that_python_reads_otherwise(text):
    data, out = np.frombuffer(f"{text}\n".encode(), np.uint8), np.empty((2, 13))
    if compiled_parser()(data, ord(","), ord("."), np.array([0, 1]), out) > 0:
        cells = text.split("\n")[0].split(",")
        np.testing.assert_array_equal(out[:, 0], [float(cell.strip() or "nan") for cell in cells])


def test_a_rate_stated_between_the_names_and_the_samples_is_used(write):
    assert read_recording(write(table("# ECG\n# Sampling Rate (Hz):= 250", PULSE))).rate_hz == 250
