import pytest

from glucopulse.firmware_bridge.update import sample_image

METER = "emu://meter?speed=0"
SOUND = sample_image("2.0.0", 100)


@pytest.fixture
def image(tmp_path, cli):
    path = tmp_path / "new.bin"
    assert cli("firmware", "sample", path, "--version", "2.1.0+4", "--size", 100).status == 0
    return path


def test_an_update_reports_its_checks(cli, image):
    result = cli("firmware", "update", METER, image, "--json")
    assert (result.status, result.json["passed"], result.json["firmware"]) == (0, True, "2.1.0+4")
    assert [check["name"] for check in result.json["checks"] if check["passed"]] == [
        *("image", "slots", "upload", "test-boot", "answers", "confirm", "profiles")
    ]


def test_a_failed_update_exits_with_1_and_names_what_runs(cli, image):
    result = cli("firmware", "update", f"{METER}&new_firmware=crashes", image)
    assert result.status == 1
    assert "The update failed. The emulated meter runs 1.0.0." in result.out


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (b"", "empty-file"),
        (b":020000040000FA\n", "bad-image"),
        (SOUND[:-1], "bad-image"),
        (SOUND[:50] + b"X" + SOUND[51:], "bad-image"),
    ],
    ids=["empty", "hex", "cut", "corrupt"],
)
def test_a_bad_image_is_refused_before_the_meter_is_opened(cli, image, content, reason):
    image.write_bytes(content)
    result = cli("firmware", "update", "emu://no-such-meter", image, "--json")
    assert (result.status, result.json["error"]["reason"]) == (2, reason)
    assert image.name in result.err


def test_a_huge_file_is_refused_unread(cli, image):
    with image.open("ab") as file:
        file.truncate(17 * 2**20)
    result = cli("firmware", "update", METER, image, "--json")
    assert (result.status, result.json["error"]["reason"]) == (2, "too-large")


@pytest.mark.parametrize(
    ("address", "status", "words"),
    [(f"{METER}&smp=none", 3, "no MCUmgr service"), ("emu://cgm", 2, "not a meter")],
)
def test_other_devices_are_refused(cli, image, address, status, words):
    result = cli("firmware", "update", address, image)
    assert result.status == status
    assert words in result.err


def test_a_sample_does_not_overwrite_a_real_image(cli, image):
    before = image.read_bytes()
    assert cli("firmware", "sample", image).status == 2
    assert image.read_bytes() == before
