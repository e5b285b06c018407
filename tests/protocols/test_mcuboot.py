from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from glucopulse.protocols.mcuboot import build_image, parse_image
from glucopulse.sdk import InputError

# Made by imgtool 2.5.0 from this body.
BODY = b"meter firmware!!"
PLAIN = bytes.fromhex(
    "3db8f396000000002000000010000000000000000201030007000000000000006d65746572206669726d7761"
    "726521210769280010002000e985f8c723823db41881287f215b79de965f470488f63ac9460695c0b279d667"
)
SIGNED_WITH_COUNTER = bytes.fromhex(
    "3db8f3960000000020000c0010000000000000000201030000000000000000006d65746572206669726d7761"
    "7265212108690c00500004000500000007699800100020003ba0a513a0cb3c73c5707e6a4e2ccdfda4d63ccb"
    "6d1b1c95fcf327f0089bab24010020004d04dcdb143ea750502cc295ce7fcda399b7f00bf20b5c43e3589d70"
    "ffc62245220048003046022100875387829c269b2659f58dfb2b01ebe0dfa3b0eecbbfa370fac84171a35391"
    "b9022100c9900a501c5c2b610a6184f8f8da33e79292f07dd3c03a950471e702e0191b7a"
)
ENCRYPTED = bytes.fromhex(
    "3db8f39600000000200000001000000004000000020103000000000000000000cd70eff99816c704455f1ee2"
    "6a3b534507699d0010002000dd0e6cb3e54ac01463312ac4f0073c64a6f42c527c5908c9694cbd1d371707b4"
    "32007100041467f255e832d7009aa3b1d227c5f55089032a8c0a2a6c3fe83491a56c46d2e84245fb9a943588"
    "6b65fa53d2c5fe30bbd9fbe0167fdc7935fe41860735ce7e482aa44dead09fc7d40e13cfc2e22ebc9475d048"
    "d76db1b8f592d293084c886cc699088fbba5ed604b973fa0017ed9af29"
)
SHA512 = bytes.fromhex(
    "3db8f396000000002000000010000000000000000201030000000000000000006d65746572206669726d7761"
    "72652121076948001200400091aa7951443abf3bbcc2a232761838f4e617347e5b3c592834b789ee294ac5ca"
    "d38fd54c46c234c7cea270d4b11f3035406f05bb39ea15f994bd6f27bcdd41ad"
)
CONFIRMED_TRAILER = bytes.fromhex("01ffffffffffffff77c295f360d2ef7f3552500f2cb67980")


def test_we_build_what_imgtool_builds():
    assert build_image("2.1.3+7", BODY) == PLAIN


@pytest.mark.parametrize(
    ("data", "version", "hash_begins", "encrypted"),
    [
        (PLAIN, "2.1.3+7", "e985f8c7", False),
        (SIGNED_WITH_COUNTER, "2.1.3", "3ba0a513", False),
        (ENCRYPTED, "2.1.3", "dd0e6cb3", True),
        (SHA512, "2.1.3", "91aa7951", False),
    ],
    ids=["plain", "signed", "encrypted", "sha512"],
)
def test_imgtools_images_are_read(data, version, hash_begins, encrypted):
    image = parse_image(data)
    assert (image.data, image.version, image.encrypted) == (data, version, encrypted)
    assert image.hash.hex().startswith(hash_begins)


def test_a_trailer_that_would_skip_the_test_boot_is_left_out():
    assert parse_image(PLAIN + b"\xff" * 100 + CONFIRMED_TRAILER).data == PLAIN


def test_every_flipped_bit_is_refused():
    number = int.from_bytes(PLAIN)
    for bit in range(8 * len(PLAIN)):
        with pytest.raises(InputError):
            parse_image((number ^ 1 << bit).to_bytes(len(PLAIN)))


def test_every_cut_is_refused():
    for length in range(len(SIGNED_WITH_COUNTER)):
        with pytest.raises(InputError):
            parse_image(SIGNED_WITH_COUNTER[:length])


@given(st.integers(0, len(SIGNED_WITH_COUNTER)), st.binary(min_size=1, max_size=8))
def test_damage_is_refused_or_spares_what_the_hash_covers(at, noise):
    damaged = SIGNED_WITH_COUNTER[:at] + noise + SIGNED_WITH_COUNTER[at + len(noise) :]
    with suppress(InputError):
        assert parse_image(damaged).data[:60] == SIGNED_WITH_COUNTER[:60]


@pytest.mark.parametrize("version", ["", "2", "v2.0.0", "256.0.0", "1.0.65536"])
def test_a_version_that_does_not_fit_the_header_is_refused(version):
    with pytest.raises(InputError, match="not an MCUboot version"):
        build_image(version, BODY)
