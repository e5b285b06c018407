import pytest
from hypothesis import given
from hypothesis import strategies as st

from glucopulse.sdk import Address, InputError


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("meter://AA:BB:CC:DD:EE:FF", Address("meter", "AA:BB:CC:DD:EE:FF")),
        (
            "ips:///dev/ttyUSB0?model=hkg-07c+",
            Address("ips", "/dev/ttyUSB0", {"model": "hkg-07c+"}),
        ),
        ("nightscout+https://example.test", Address("nightscout+https", "example.test")),
        ("EMU://meter?replay=a%20b.csv", Address("emu", "meter", {"replay": "a b.csv"})),
        (r"C:\data\what?.csv", Address("file", r"C:\data\what?.csv")),
    ],
)
def test_parses(text, expected):
    assert Address.parse(text) == expected


@pytest.mark.parametrize(
    "text", ["nightscout+https://me:hunter2@example.test", "dexcom://us?password=hunter2"]
)
def test_a_secret_is_refused_and_not_repeated(text):
    with pytest.raises(InputError) as caught:
        Address.parse(text)
    assert caught.value.reason == "secret-in-address"
    assert "hunter2" not in str(caught.value)


@given(st.text())
def test_any_option_value_survives_printing(value):
    address = Address("emu", "meter", {"replay": value})
    assert Address.parse(str(address)) == address


@pytest.mark.parametrize("value", ["many", "nan", "-1", "2"])
def test_a_bad_number_is_refused_with_its_limits(value):
    with pytest.raises(InputError, match="from 0 to 1"):
        Address("emu", "meter", {"drop": value}).number("drop", 0, at_most=1)


def test_a_mistyped_option_lists_the_real_ones():
    with pytest.raises(InputError, match=r"'sede'.*seed"):
        Address.parse("emu://meter?sede=1").allow_only({"seed"})
