import json
from datetime import UTC, datetime, timedelta

import pytest

from glucopulse.emulators.feeds.nightscout import API_SECRET
from glucopulse.emulators.http_server import Response
from glucopulse.sdk import Address, Clock, DeviceError, InputError, open_device
from glucopulse.sdk.files.references.nightscout import parse_entries
from tests.drivers.feeds.services import read, serving

DATE = 1745081013817


def site(entries, largest_page=10**6):
    def answer(request):
        before = int(request.query.get("find[date][$lt]", 10**15))
        newest = sorted((e for e in entries if e["date"] < before), key=lambda e: -e["date"])
        return newest[: min(int(request.query["count"]), largest_page)]

    return {"entries.json": answer}


async def test_values_error_codes_and_other_rows():
    rows = [{"type": "sgv", "sgv": value} for value in (104, 10, 135.4, 32)]
    rows += [{"type": "cal", "slope": 850}, {"type": "mbg", "mbg": 99}]
    log, _ = await read("nightscout", site([r | {"date": DATE + n} for n, r in enumerate(rows)]))
    assert [(r.glucose_mg_dl, r.kind, r.range) for r in log.readings] == [
        (104, "sensor", "in"),
        (135.4, "sensor", "in"),
        (32, "sensor", "low"),
        (99, "blood", "in"),
    ]
    assert log.skipped == {"error-code": 1, "not-glucose": 1}


@pytest.mark.parametrize(
    ("entry", "outcome"),
    [
        ('{"sgv": 38, "device": "xDrip-DexcomG5"}', "error-code"),
        ('{"sgv": 38, "device": "loop://iPhone"}', (38, "low")),
        ('{"sgv": 39, "device": "xDrip-DexcomG5"}', (39, "low")),
        ('{"sgv": 400, "device": "xDrip-LibreReceiver"}', (400, "high")),
        ('{"sgv": 400, "device": "share2"}', (400, "in")),
        ('{"mbg": 38, "device": "xDrip-DexcomG5"}', (38, "in")),
        ('{"mbg": 410, "isValid": false}', "deleted"),
        ('{"sgv": 120, "isValid": true, "noise": 2}', (120, "in")),
        ('{"sgv": 120, "noise": "3"}', "noisy"),
        ('{"sgv": 120, "noise": "Heavy"}', "noisy"),
        ('{"sgv": 120, "srvCreated": 1745080000000}', "future-time"),
        ('{"sgv": 120, "_id": "6803c8d5aaaaaaaaaaaaaaaa"}', "future-time"),
        ('{"sgv": 120, "_id": "6803d240aaaaaaaaaaaaaaaa"}', (120, "in")),
        ('{"sgv": 120, "_id": "1e913fce5a344d27a991b6cb"}', (120, "in")),
        ('{"sgv": 5, "units": "mmol/l"}', (90, "in")),
        ('{"mbg": 15.2, "units": "mmol"}', (274, "in")),
        ('{"sgv": 120, "units": "mmol"}', (120, "in")),
        ('{"sgv": 20, "units": "mg/dl"}', (20, "low")),
        ('{"sgv": 15.2}', "unknown-unit"),
        ('{"sgv": 120, "units": "g/L"}', "unknown-unit"),
    ],
)
def test_what_an_entry_says_about_itself(entry, outcome):
    log = parse_entries([json.loads(entry) | {"date": DATE}])
    assert [*log.skipped, *((round(r.glucose_mg_dl), r.range) for r in log.readings)] == [outcome]


def test_an_error_code_is_not_converted_where_mmol_is_only_the_display_unit():
    rows = [
        {"sgv": v, "units": "mmol", "date": DATE + n * 300_000} for n, v in enumerate([99, 5, 98])
    ]
    assert parse_entries(rows).skipped == {"error-code": 1}


@pytest.mark.parametrize(
    ("first", "second", "values", "skipped"),
    [
        ({"mbg": 250}, {"mbg": 104}, [250, 104], {}),
        ({"mbg": 104, "_id": "a"}, {"mbg": 104, "_id": "b"}, [104], {"duplicate": 1}),
        ({"sgv": 160}, {"sgv": 110}, [], {"conflicting": 2}),
        ({"sgv": 160, "srvModified": 1}, {"sgv": 110, "srvModified": 2}, [110], {"duplicate": 1}),
    ],
)
def test_two_entries_of_one_moment(first, second, values, skipped):
    log = parse_entries([first | {"date": DATE}, second | {"date": DATE}])
    assert ([r.glucose_mg_dl for r in log.readings], log.skipped) == (values, skipped)


def uploads(minutes, value, device):
    return [{"sgv": value, "date": DATE + m * 60_000, "device": device} for m in minutes]


async def test_of_two_sensors_the_same_one_is_used_from_call_to_call_and_no_name_shows():
    entries = uploads(range(0, 120, 5), 100, "Ada's phone") + uploads(range(62, 125, 5), 160, "b")
    async with serving(site(entries)) as (host, _):
        async with open_device(f"nightscout+http://{host}") as device:
            first = await device.references()
            del entries[:20]
            second = await device.references()
        async with open_device(f"nightscout+http://{host}?sensor=b") as device:
            chosen = await device.references()
    assert ({r.glucose_mg_dl for r in first.readings}, first.skipped) == (
        {100},
        {"other-sensor": 13},
    )
    assert first.readings[0].source in first.notes[0]
    assert "Ada" not in repr(first)
    assert second.readings[-4:] == first.readings[-4:]
    assert [r.glucose_mg_dl for r in chosen.readings] == [160] * 13


async def test_what_was_deleted_is_withdrawn_but_not_what_was_cleared_out_or_is_anothers():
    entries = [*uploads(range(0, 25, 5), 100, "a"), {"mbg": 410, "date": DATE + 700_000}]
    before, _ = await read("nightscout", site(entries))
    after, _ = await read("nightscout", site([*entries[1:4], entries[4] | {"isValid": False}]))
    assert [after.withdraws(r) for r in before.readings] == [False, False, False, True, False, True]
    assert not any(map(after.withdraws, parse_entries(entries).readings))
    emptied, _ = await read("nightscout", site([]))
    assert not any(map(emptied.withdraws, before.readings))


@pytest.mark.parametrize(
    ("fault", "skipped", "added"),
    [
        ("two-sensors", {"other-sensor": 36}, []),
        ("deleted-entries", {"deleted": 3}, []),
        ("noisy", {"noisy": 3}, []),
        ("xdrip-error", {"error-code": 3}, []),
        ("xdrip-ceiling", {}, [400] * 3),
        ("mmol-units", {}, []),
        ("mistyped-stick", {}, [410]),
        ("two-sticks", {}, [250, 104]),
    ],
)
async def test_the_emulators_faulty_uploads(fault, skipped, added):
    clock = Clock(datetime(2026, 1, 6, 8, 3, tzinfo=UTC), speed=0)
    async with open_device("emu://nightscout?days=0.124", clock=clock) as device:
        true = {r.time: r.glucose_mg_dl for r in (await device.references()).readings}
        device.emulator.faults.add(fault)
        log = await device.references()
    odd = [r for r in log.readings if r.kind == "blood" or abs(r.glucose_mg_dl - true[r.time]) > 1]
    assert (log.skipped, [r.glucose_mg_dl for r in odd]) == (skipped, added)


async def test_paging_keeps_entries_of_one_moment_that_straddle_a_page():
    entries = [
        {"_id": f"{kind}{n}", "type": kind, kind: 100, "date": DATE + n * 300_000}
        for n in range(20)
        for kind in ("sgv", "mbg")
    ]
    log, requests = await read("nightscout", site(entries, largest_page=5))
    assert (len(log.readings), log.skipped) == (40, {})
    assert {request.method for request in requests} == {"GET"}


async def test_a_server_that_ignores_the_filter_does_not_page_for_ever():
    page = [{"_id": str(n), "sgv": 100, "date": DATE - n * 300_000} for n in range(1000)]
    log, requests = await read("nightscout", {"entries.json": page})
    assert len(log.readings) == 1000
    assert len(requests) <= 4


async def test_history_reaches_past_the_servers_four_days():
    async with open_device("emu://nightscout?speed=0&days=9") as device:
        assert len((await device.references()).readings) == 9 * 288 + 1
        since = device.clock.now() - timedelta(days=5, seconds=100)
        assert len((await device.references(since)).readings) == 5 * 288 + 1


async def test_odd_entries_are_counted_once_whatever_the_paging():
    async with open_device("emu://nightscout?speed=0&faults=odd-entries&page=100") as device:
        log = await device.references()
    assert len(log.readings) == 289
    assert log.skipped == {"not-glucose": 289, "error-code": 289}


async def test_the_limit_keeps_the_newest_and_says_so():
    async with open_device("emu://nightscout?speed=0") as whole:
        everything = await whole.references()
        async with open_device(whole.driver.address.with_options(limit=10)) as device:
            log = await device.references()
    assert log.readings == everything.readings[-10:]
    assert "limit" in log.notes[0]


async def test_a_real_export_comes_through_whole(real_data):
    path = real_data / "cgm" / "nightscout.json"
    options = {"replay": str(path), "page": "300", "start": "2026-06-01T00:00Z"}
    async with open_device(Address("emu", "nightscout", options)) as device:
        assert (await device.references()).readings == parse_entries(
            json.loads(path.read_bytes())
        ).readings


@pytest.mark.parametrize(
    ("token", "header"),
    [
        (API_SECRET, "089053929e11d4c13d70914ebac1a5c666dfca45"),
        ("reader-0123456789abcdef", "reader-0123456789abcdef"),
    ],
)
async def test_a_secret_is_hashed_and_a_token_stays_out_of_the_url(token, header):
    async with open_device("emu://nightscout?auth=token", token=token) as device:
        [request] = device.emulator.requests
    assert (request.headers["api-secret"], request.query) == (header, {"count": "1"})


@pytest.mark.parametrize(("token", "reason"), [("", "no-login"), ("wrong", "wrong-token")])
async def test_a_private_site_says_what_it_needs(token, reason):
    with pytest.raises(DeviceError) as caught:
        async with open_device("emu://nightscout?auth=token", token=token):
            pass
    assert caught.value.reason == reason


async def test_a_token_never_goes_over_plain_http():
    with pytest.raises(InputError, match="plain HTTP"):
        async with open_device("nightscout+http://site.invalid", token="an-api-secret"):
            pass


async def test_a_redirect_is_followed_only_within_the_site():
    moved = Response(b"", 307, {"Location": "/moved"})
    log, _ = await read(
        "nightscout", {"entries.json": moved, "/moved": [{"sgv": 99, "date": DATE}]}
    )
    assert len(log.readings) == 1
    with pytest.raises(DeviceError, match="redirects elsewhere"):
        async with open_device("emu://nightscout?faults=redirect"):
            pass


@pytest.mark.parametrize(
    "address",
    ["nightscout+ftp://127.0.0.1", "nightscout+https://", "nightscout+http://127.0.0.1:99999"],
)
async def test_a_bad_address_is_refused(address):
    with pytest.raises(InputError):
        async with open_device(address):
            pass
