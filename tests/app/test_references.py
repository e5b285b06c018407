import subprocess
import sys

import pytest


@pytest.fixture
def diary(tmp_path):
    path = tmp_path / "diary.csv"
    path.write_text(
        "time,glucose_mg_dl\n03/04/2025 09:00,LO\n03/04/2025 08:00,99\n03/04/2025 10:00,?\n"
    )
    return path


SETTLED = ("--tz", "Europe/Berlin", "--date-order", "dmy")


def test_json(cli, diary):
    result = cli("references", diary, *SETTLED, "--json")
    keys = ("time", "glucose_mg_dl", "kind", "range")
    assert [{key: reading[key] for key in keys} for reading in result.json["readings"]] == [
        {"time": "2025-04-03T08:00:00+02:00", "glucose_mg_dl": 99, "kind": "blood", "range": "in"},
        {
            "time": "2025-04-03T09:00:00+02:00",
            "glucose_mg_dl": None,
            "kind": "blood",
            "range": "low",
        },
    ]
    assert result.json["skipped"] == {"unreadable": 1}
    assert "line 4" in result.err


def test_the_table_is_in_the_users_unit(cli, diary):
    assert " 5.5 " in cli("references", diary, *SETTLED, "--unit", "mmol/L").out


def test_columns_and_kind_can_be_named_by_option_or_in_the_address(cli, tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("kiedy,cukier\n2025-04-03T08:00Z,99\n")
    options = ("--time-column", "kiedy", "--glucose-column", "cukier", "--kind", "sensor")
    for source in [(path, *options), (f"{path}?time_column=1&glucose_column=2&kind=sensor",)]:
        [reading] = cli("references", *source, "--json").json["readings"]
        assert (reading["glucose_mg_dl"], reading["kind"]) == (99, "sensor")


def test_since(cli, diary):
    result = cli("references", diary, *SETTLED, "--since", "2025-04-03 08:30", "--json")
    assert [reading["range"] for reading in result.json["readings"]] == ["low"]


def test_an_unclear_date_is_a_refusal_that_names_the_option(cli, diary):
    result = cli("references", diary, "--json")
    assert (result.status, result.json["error"]["reason"]) == (2, "ambiguous-date")
    assert "--date-order" in result.err


def test_a_feed_is_not_handed_options_for_files(cli):
    result = cli("references", "emu://nightscout?speed=0", *SETTLED, "--unit", "mmol", "--json")
    assert result.json["readings"]
    assert result.json["emulated"]


def test_no_heavy_package_is_imported(diary):
    script = (
        "import sys; from glucopulse.app.main import run; assert run(sys.argv[1:]) == 0; "
        "assert not {'numba', 'sklearn', 'torch', 'scipy', 'pandas'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, "references", diary, *SETTLED], check=True)
