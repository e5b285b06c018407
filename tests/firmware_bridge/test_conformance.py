import re
from pathlib import Path
from xml.etree import ElementTree

import pytest

from glucopulse.drivers import ble_link
from glucopulse.emulators.meter import MeterEmulator, SerialMeterEmulator
from glucopulse.emulators.meter.defects import DEFECTS
from glucopulse.firmware_bridge.conformance import Outcome, check_conformance, probe, stream_checks
from glucopulse.protocols.meter import Poll, Resend, decode_command
from glucopulse.sdk import Address
from glucopulse.sdk.devices.opening import create_emulator, serve_emulator
from tests.firmware_bridge.c_build import c_meter  # noqa: F401
from tests.protocols.meter_examples import DOCUMENT

GUIDE = (Path(__file__).parents[2] / "docs" / "porting.md").read_text(encoding="utf-8")
TABLE = re.findall(r"^\| `([\w-]+)` \| ([A-Z]\d) \| (.*) \|$", GUIDE, re.MULTILINE)
MEANT_FOR = {name: check for check, _, names in TABLE for name in re.findall(r"[\w-]+", names)}
# These break what other checks rest on, so those fail too.
FAR_REACHING = {"swaps-crc", "forgets-stream"}


def having(report, status):
    return {check.name for check in report.checks if check.status is status}


@pytest.mark.usefixtures("c_meter")
@pytest.mark.parametrize(
    "options", ["core=python", "protocol=1", f"core=c&first_index={2**32 - 200}"]
)
async def test_the_python_and_c_meters_pass_every_documented_check(options):
    report = await check_conformance(f"emu://meter?speed=0&{options}", seconds=3)
    assert [(c.name, c.rule, c.status) for c in report.checks] == [
        (name, rule, Outcome.PASSED) for name, rule, _ in TABLE if rule[0] != "U"
    ]
    assert all(f"**{check.rule}**" in DOCUMENT for check in report.checks)


@pytest.mark.parametrize("defect", [*DEFECTS, *MeterEmulator.link_defects])
async def test_a_broken_meter_fails_the_check_meant_for_it(defect, monkeypatch):
    if defect == "swaps-crc":
        monkeypatch.setattr(probe, "_STARVED_S", 0.1)
    report = await check_conformance(f"emu://meter?speed=0&defect={defect}", seconds=5)
    failed = having(report, Outcome.FAILED)
    assert not report.passed
    assert MEANT_FOR[defect] in failed
    assert len(failed) == 1 or defect in FAR_REACHING


async def test_a_serial_meter_passes_every_check_that_is_not_about_bluetooth():
    report = await check_conformance("emu://meter+serial?speed=0", seconds=3)
    assert [(c.name, c.rule, c.status) for c in report.checks] == [
        (name, rule, Outcome.PASSED) for name, rule, _ in TABLE if rule[0] != "L"
    ]


@pytest.mark.parametrize("defect", SerialMeterEmulator.link_defects)
async def test_a_broken_serial_meter_fails_the_check_meant_for_it(defect):
    report = await check_conformance(f"emu://meter+serial?speed=0&defect={defect}", seconds=3)
    assert having(report, Outcome.FAILED) == {MEANT_FOR[defect]}


async def test_a_meter_in_another_process_that_runs_flat_out_has_no_rate_to_measure():
    async with serve_emulator(create_emulator(Address.parse("emu://meter?speed=0"))) as address:
        report = await check_conformance(address, seconds=3)
    assert report.passed
    assert report.emulated
    assert having(report, Outcome.SKIPPED) == {"true-rate"}


async def test_the_advice_on_a_large_mtu_leaves_the_systems_settings_alone(monkeypatch):
    monkeypatch.setattr(stream_checks, "SMALLEST_PACKET", 19)
    report = await check_conformance("emu://meter?speed=0", seconds=3)
    (skipped,) = [check for check in report.checks if check.status is Outcome.SKIPPED]
    assert "build of the firmware" in skipped.detail
    assert "ExchangeMTU" not in skipped.detail


def test_a_failure_comes_with_its_bytes_in_json_junit_and_a_capture(cli, tmp_path):
    junit, capture = tmp_path / "junit.xml", tmp_path / "link.jsonl"
    address = "emu://meter?speed=0&defect=resends-other-values&serial=<A%01>"
    result = cli("conformance", address, "--json", "--junit", junit, "--capture", capture)
    assert (result.status, result.json["passed"], result.json["emulated"]) == (1, False, True)
    (failure,) = [check for check in result.json["checks"] if not check["passed"]]
    assert (failure["name"], failure["rule"], len(failure["evidence"])) == ("resend", "S7", 2)

    suite = ElementTree.parse(junit).find("testsuite")
    assert (suite.get("tests"), suite.get("failures")) == ("22", "1")
    assert suite.find("testcase[@name='resend']/failure").text.splitlines() == failure["evidence"]

    entries = cli("decode", capture, "--json").json["entries"]
    assert {f"< {entry['bytes'].upper()}" for entry in entries} >= set(failure["evidence"])
    sent = [e for e in entries if e["happening"] == "sent" and e["meaning"].startswith("#")]
    assert {type(decode_command(bytes.fromhex(e["bytes"]))[0]) for e in sent} >= {Poll, Resend}


def test_people_see_the_rule_and_the_bytes(cli):
    result = cli("conformance", "emu://meter?speed=0&defect=accepts-unknown", "--seconds", 3)
    assert re.search(r"C2 unknown-command.*\n  > 00 .*\n  < 03 ", result.out)
    assert "21 passed, 1 failed, 0 skipped" in result.out


@pytest.mark.parametrize(
    "arguments",
    [
        ["emu://ips"],
        ["pulse.csv"],
        ["emu://meter", "--seconds", "nan"],
        ["emu://meter", "--junit", "no/such/folder.xml"],
        ["emu://meter?defect=none-such"],
    ],
)
def test_bad_input_is_refused_at_once(cli, arguments):
    assert cli("conformance", *arguments).status == 2


async def test_a_meter_that_goes_away_still_gets_a_report(monkeypatch):
    monkeypatch.setattr(ble_link, "_SEARCH_S", 1)
    report = await check_conformance("emu://meter?speed=0&faults=out-of-range@2", seconds=3)
    assert having(report, Outcome.FAILED) >= {"checksums"}
    assert having(report, Outcome.SKIPPED) >= {"resend", "pairing"}
