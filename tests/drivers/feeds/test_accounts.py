import hashlib
from datetime import UTC, datetime, timedelta

import pytest

from glucopulse.drivers.feeds.dexcom import DexcomDriver
from glucopulse.drivers.feeds.libre import LibreDriver
from glucopulse.emulators.http_server import Response
from glucopulse.sdk import Address, Clock, DeviceError, InputError, LinkLostError, open_device
from glucopulse.sdk.devices.opening import create_emulator
from tests.drivers.feeds.services import LIBRE_LOGIN, LOGIN, UUID, read

FAILURES = [
    ("dexcom", "wrong-password", "wrong-password", "wearer's login"),
    ("dexcom", "unknown-account", "wrong-password", "check the region"),
    ("dexcom", "zero-id", "wrong-password", "wearer's login"),
    ("dexcom", "locked-out", "locked-out", "Wait"),
    ("dexcom", "malformed-login", "malformed-login", "country code"),
    ("dexcom", "unknown-error", "refused", "app can log in"),
    ("dexcom", "session-refused", "session-refused", "sharing is on"),
    ("libre", "wrong-password", "wrong-password", "follower"),
    ("libre", "locked-out", "locked-out", "Wait 300 seconds"),
    ("libre", "new-terms", "new-terms", "terms of use"),
    ("libre", "new-privacy-policy", "new-privacy-policy", "privacy policy"),
    ("libre", "unverified-email", "unverified-email", "verify the e-mail"),
    ("libre", "redirect-loop", "wrong-region", "country"),
    ("libre", "version-too-old", "version-too-old", "?version=5.0.0"),
    ("libre", "missing-header", "service-changed", "Update"),
    ("libre", "unknown-patient", "unknown-patient", "invitation"),
    ("libre", "status-911", "wrong-region", "country"),
    ("libre", "session-refused", "session-refused", "sharing is on"),
]


def logins(emulator):
    return sum(request.path.endswith(("Account", "login")) for request in emulator.requests)


@pytest.mark.parametrize(("feed", "fault", "reason", "instruction"), FAILURES)
async def test_an_account_failure_has_its_own_instruction_and_no_retry(
    feed, fault, reason, instruction
):
    emulator = create_emulator(Address.parse(f"emu://{feed}?speed=0&faults={fault}"))
    address = await emulator.start(shared=False)
    with pytest.raises(DeviceError) as caught:
        async with open_device(address, clock=emulator.clock, **emulator.login) as device:
            await device.references()
    await emulator.stop()
    assert not isinstance(caught.value, LinkLostError)
    assert caught.value.reason == reason
    assert instruction in str(caught.value)
    assert logins(emulator) == (2 if fault in ("session-refused", "redirect-loop") else 1)


@pytest.mark.parametrize("feed", ["dexcom", "libre"])
async def test_an_expired_session_is_renewed_and_a_refused_password_never_sent_again(feed):
    async with open_device(f"emu://{feed}?speed=0") as device:
        device.emulator.faults.add("session-expired")
        assert (await device.references()).readings
        assert logins(device.emulator) == 2
        device.emulator.faults.add("session-expired")
        device.emulator.faults.add("wrong-password")
        for _ in range(5):
            with pytest.raises(DeviceError, match="password"):
                await device.references()
        assert logins(device.emulator) == 3


@pytest.mark.parametrize("driver", [DexcomDriver, LibreDriver])
@pytest.mark.parametrize(
    "rest",
    [
        "us?server=https://elsewhere.invalid",
        "us?server=http://127.0.0.1.invalid",
        "us?server=http://127.0.0.1@elsewhere.invalid",
        "us?server=",
        "mars",
    ],
)
def test_another_server_must_be_on_loopback(driver, rest):
    with pytest.raises(InputError):
        driver(Address.parse(f"feed://{rest}"), Clock())


@pytest.mark.parametrize(("feed", "note"), [("dexcom", "Clarity"), ("libre", "LibreView")])
async def test_asking_further_back_than_a_service_keeps_is_noted(feed, note):
    async with open_device(f"emu://{feed}?speed=0") as device:
        log = await device.references(device.clock.now() - timedelta(days=2))
    assert note in log.notes[0]


@pytest.mark.parametrize("address", ["dexcom?faults=empty", "libre?faults=no-sensor"])
async def test_no_readings_comes_with_advice(address):
    async with open_device(f"emu://{address}") as device:
        log = await device.references()
    assert (log.readings, len(log.notes)) == ((), 1)


async def test_dexcom_transcript():
    recorded = {
        "WT": "Date(1745081013817)",
        "ST": "Date(1745081013817)",
        "DT": "Date(1745081013817-0400)",
        "Value": 224,
        "Trend": "Flat",
    }
    log, (account, session, values) = await read("dexcom", {"Values": [recorded]})
    [reading] = log.readings
    assert reading.time == datetime(2025, 4, 19, 16, 43, 33, 817_000, UTC)
    assert (reading.glucose_mg_dl, reading.kind, reading.range) == (224, "sensor", "in")
    common = {
        "password": LOGIN["password"],
        "applicationId": "d89443d2-327c-4a6f-89e5-496bbb0317db",
    }
    assert account.path == "/us/ShareWebServices/Services/General/AuthenticatePublisherAccount"
    assert account.body == {"accountName": "someone", **common}
    assert session.body == {"accountId": UUID, **common}
    assert values.method == "POST"
    assert values.query == {"sessionId": UUID, "minutes": "1440", "maxCount": "288"}


async def test_dexcom_takes_an_account_id_for_the_username():
    _, (session, _) = await read("dexcom", {}, username=UUID, password="a-private-password")
    assert session.path.endswith("/LoginPublisherAccountById")
    assert session.body["accountId"] == UUID


@pytest.mark.parametrize("step", ["login", "graph"])
@pytest.mark.parametrize(
    "refusal", [Response(b"<title>Cloudflare</title>", 403), Response(b"", 430)]
)
async def test_one_refusal_by_libres_firewall_is_ridden_out(step, refusal):
    point = {"FactoryTimestamp": "5/21/2022 1:38:50 PM", "ValueInMgPerDl": 91}
    good = {"login": LIBRE_LOGIN, "graph": {"status": 0, "data": {"graphData": [point]}}}
    replies = iter([refusal, good[step]])
    log, _ = await read("libre", good | {step: lambda _: next(replies)})
    assert [reading.glucose_mg_dl for reading in log.readings] == [91]


@pytest.mark.parametrize("reply", [{"status": 911}, Response(b"", 911)])
@pytest.mark.parametrize(("step", "retried"), [("login", False), ("graph", True)])
async def test_libres_911_is_final_only_where_the_region_has_never_worked(reply, step, retried):
    with pytest.raises(DeviceError) as caught:
        await read("libre", {step: reply})
    assert (caught.value.reason, isinstance(caught.value, LinkLostError)) == (
        "wrong-region",
        retried,
    )


async def test_dexcom_values_at_the_edges():
    values = [39, 40, "135.5", 400, 401, 5, None]
    records = [{"WT": f"/Date({1745081000000 + n})/", "Value": v} for n, v in enumerate(values)]
    log, _ = await read("dexcom", {"Values": [*records[::-1], records[1], {"Value": 100}]})
    assert [(r.glucose_mg_dl, r.range) for r in log.readings] == [
        (None, "low"), (40, "in"), (135.5, "in"), (400, "in"), (None, "high"),
    ]  # fmt: skip
    assert log.skipped == {"error-code": 1, "unreadable": 2, "duplicate": 1}


async def test_libre_transcript():
    latest = {
        "FactoryTimestamp": "5/21/2022 1:38:50 PM",
        "Timestamp": "5/21/2022 3:38:50 PM",
        "ValueInMgPerDl": 91,
        "Value": 5.1,
        "TrendArrow": "odd",
        "isHigh": False,
        "isLow": False,
    }
    points = [
        {"FactoryTimestamp": "5/21/2022 12:05:00 AM", "ValueInMgPerDl": 40, "isLow": True},
        {"FactoryTimestamp": "5/21/2022 12:05:00 PM", "ValueInMgPerDl": 500},
        {"FactoryTimestamp": "21/5/2022 1:00:00 PM", "ValueInMgPerDl": 100},
    ]
    connection = {"glucoseMeasurement": latest, "glucoseAlarm": {}, "sensor": None}
    graph = {"status": 0, "data": {"connection": connection, "graphData": points}}
    log, (login, _, request) = await read("libre", {"graph": graph})
    assert [(r.time.isoformat(), r.glucose_mg_dl, r.range) for r in log.readings] == [
        ("2022-05-21T00:05:00+00:00", None, "low"),
        ("2022-05-21T12:05:00+00:00", None, "high"),
        ("2022-05-21T13:38:50+00:00", 91, "in"),
    ]
    assert log.skipped == {"unreadable": 1}
    assert login.body == {"email": "someone", "password": LOGIN["password"]}
    assert request.path == "/us/llu/connections/p/graph"
    assert request.headers.items() >= {
        ("product", "llu.android"),
        ("version", "4.16.0"),
        ("authorization", "Bearer t.t.t"),
        ("account-id", hashlib.sha256(b"abc").hexdigest()),
    }


async def test_libre_moves_to_the_accounts_region_on_the_same_test_server():
    async with open_device("emu://libre?faults=redirect") as device:
        log = await device.references()
        assert [r.path.split("/")[1] for r in device.emulator.requests] == ["eu", *["eu2"] * 3]
    assert log.readings
    assert "libre://eu2" in log.notes[0]


async def test_libre_never_makes_a_host_out_of_a_region():
    redirect = {"status": 0, "data": {"redirect": True, "region": "elsewhere.invalid/"}}
    with pytest.raises(DeviceError) as caught:
        await read("libre", {"login": redirect})
    assert caught.value.reason == "wrong-region"


async def test_the_version_that_libre_asks_for_can_be_set():
    async with open_device("emu://libre?faults=version-too-old&version=5.0.0") as device:
        assert (await device.references()).readings


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ("patients=0", "no-patient"),
        ("patients=2", "several-patients"),
        ("patients=1&patient=patient-2", "unknown-patient"),
    ],
)
async def test_libre_never_guesses_whose_glucose_is_meant(options, reason):
    with pytest.raises(DeviceError) as caught:
        async with open_device(f"emu://libre?{options}"):
            pass
    assert caught.value.reason == reason


@pytest.mark.parametrize("patient", ["patient-2", "wearer 2"])
async def test_libre_takes_a_patient_by_id_or_name(patient):
    async with open_device(f"emu://libre?patients=3&patient={patient}") as device:
        await device.references()
        assert device.emulator.requests[-1].path.endswith("-000000000002/graph")
