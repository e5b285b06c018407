import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from glucopulse.sdk.files.recordings.printed_lines import LineParser

PAIRS = [(89_000.0 + n, 109_000.0 - n) for n in range(30)]
BANNER = ["ets Jun  8 2016 00:22:57", "Initializing...", "Sample rate: 100 Hz", "Sensor found", ""]


def printed(form):
    return "\n".join(form.replace("A", f"{a:.0f}").replace("B", f"{b:.0f}") for a, b in PAIRS)


def parsed(lines):
    parser = LineParser()
    samples = [sample for line in lines for sample in parser.feed(line)] + parser.finish()
    return parser, samples


@pytest.mark.parametrize(
    ("form", "names"),
    [
        ("A,B", ("", "")),
        ("A\tB\t", ("", "")),
        ("[A, B]", ("", "")),
        ("red=A, ir=B", ("red", "ir")),
        ("red:A,ir:B", ("red", "ir")),
        ("Red: A IR value: B No finger?", ("Red", "IR value")),
        ("660nm:A 940nm:B", ("660nm", "940nm")),
        (" R[A] IR[B]", ("R", "IR")),
        ('{"id": "left", "red": A, "ir": B}', ("red", "ir")),
        ('{"ppg":[A,B]}', ("ppg 1", "ppg 2")),
        ("PPG,A,B", ("PPG 1", "PPG 2")),
        (">red:A\n>ir:B", ("red", "ir")),
        ("12:00:00.123 -> A B\r", ("", "")),
        ("[12:00:00:123] red=A ir=B", ("red", "ir")),
    ],
)
def test_forms_under_a_banner(form, names):
    parser, samples = parsed(BANNER + printed(form).split("\n"))
    assert (parser.names, [s.values for s in samples], parser.skipped) == (names, PAIRS, 4)
    assert samples[0].clock == ("12:00:00.123" if "12:" in form else "")


@pytest.mark.parametrize("header", ["red,ir", "red ir", "Columns: red, ir"])
def test_a_header_names_bare_numbers(header):
    parser, _ = parsed([header, "Sensor found", *printed("A,B").split("\n")])
    assert (parser.names, parser.skipped) == (("red", "ir"), 1)


@pytest.mark.parametrize(
    ("cut", "form"), [("9000,109000", "A,B"), ("000", "A,B"), ("ed:1,ir:2", "red:A,ir:B")]
)
def test_a_first_line_that_was_cut_is_no_sample(cut, form):
    parser, samples = parsed([cut, *printed(form).split("\n")])
    assert ([s.values for s in samples], parser.skipped) == (PAIRS, 1)


def test_thousands_separators_in_a_lights_value():
    parser, samples = parsed(f"red={a:,.0f}, ir={b:,.0f}" for a, b in PAIRS)
    assert (parser.names, [s.values for s in samples]) == (("red", "ir"), PAIRS)


def test_once_settled_each_line_is_answered_at_once():
    parser, _ = parsed(printed("red:A,ir:B").split("\n"))
    assert parser.feed("red:1,ir:2,bpm:70")[0].values == (1, 2)
    assert math.isnan(parser.feed("red:ovf,ir:2")[0].values[0])
    assert parser.feed("red:1,i") == parser.feed("Battery: 80") == []
    assert parser.feed("red:89000,ir:10 red:89001,ir:109001") == []


def test_channels_that_take_turns_stay_in_step_after_a_lost_line():
    lines = printed("red=A\nir=B").split("\n")
    del lines[41]
    assert [s.values for s in parsed(lines)[1]] == PAIRS[:20] + PAIRS[21:]


@given(st.lists(st.text('0123456789.,-e:=[] "rn>\xff\0', max_size=12), max_size=30))
def test_any_lines_give_samples_as_wide_as_the_names(lines):
    parser, samples = parsed(lines)
    assert all(len(sample.values) == len(parser.names) for sample in samples)
