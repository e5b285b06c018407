import asyncio
import gzip
import json
import logging
import traceback
from contextlib import nullcontext, suppress
from datetime import timedelta
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from glucopulse.drivers.backfill import BackfillingDriver
from glucopulse.drivers.feeds import client
from glucopulse.emulators.http_server import Response
from glucopulse.sdk import Address, DeviceError, LinkLostError, Reference, Status, open_device
from glucopulse.sdk.devices.opening import create_emulator, serve_emulator
from tests.drivers.feeds.services import GOOD_REPLIES, read, serving

pytestmark = pytest.mark.parametrize("feed", ["dexcom", "libre", "nightscout"])
FIVE_MINUTES = timedelta(minutes=5)


async def test_readings_are_the_persons_up_to_now(feed):
    async with open_device(f"emu://{feed}?speed=0&seed=4") as device:
        log = await device.references()
        assert len(log.readings) >= 144
        assert {b.time - a.time for a, b in pairwise(log.readings)} == {FIVE_MINUTES}
        assert (log.skipped, log.notes) == ({}, ())
        since = log.readings[-1].time
        device.clock.skip(1000)
        later = (await device.references(since)).readings
        expected = device.emulator.person.cgm(np.array([0.0, 300, 600, 900]))
        assert [(r.time, r.glucose_mg_dl) for r in later] == [
            (since + step * FIVE_MINUTES, value) for step, value in enumerate(expected)
        ]


async def test_an_odd_trend_keeps_the_value(feed):
    async with open_device(f"emu://{feed}?speed=0") as device:
        usual = await device.references()
        device.emulator.faults.add("odd-trends")
        assert await device.references() == usual


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ("http-429", "rate-limited"),
        ("http-500", "server-error"),
        ("http-403", "blocked"),
        ("http-430", "blocked"),
        ("outage", "unreachable"),
        ("garbage", "bad-reply"),
    ],
)
async def test_one_question_to_a_failing_service_ends_soon(feed, fault, reason):
    async with open_device(f"emu://{feed}?speed=0&faults={fault}@1") as device:
        device.clock.skip(1)
        device.emulator.requests.clear()
        with pytest.raises(LinkLostError) as caught:
            await device.references()
        assert caught.value.reason == reason
        assert device.clock.elapsed() < 20
        assert 2 <= len(device.emulator.requests) <= 7


async def test_a_silent_service_times_out(feed, monkeypatch):
    monkeypatch.setattr(client, "TIMEOUT_S", 0.02)
    with pytest.raises(LinkLostError, match="did not answer"):
        async with open_device(f"emu://{feed}?speed=0&faults=silent"):
            pass


async def test_a_request_ends_though_its_cancellation_is_lost(feed, monkeypatch):
    monkeypatch.setattr(client, "TIMEOUT_S", 0.02)
    monkeypatch.setattr(client, "asyncio", SimpleNamespace(timeout=nullcontext))
    with pytest.raises(LinkLostError, match="did not answer"):
        async with open_device(f"emu://{feed}?speed=0&faults=silent"):
            pass


async def test_the_pause_that_a_service_asks_for_is_kept(feed):
    async with open_device(f"emu://{feed}?speed=0&faults=http-429+1&retry_after=9") as device:
        assert device.clock.elapsed() == 9
        assert (await device.references()).readings


@pytest.mark.parametrize("fault", ["outage", "http-429"])
async def test_a_stream_rides_out_five_hours_and_backfills(feed, fault):
    async with open_device(f"emu://{feed}?speed=0&faults={fault}@400+18000") as device:
        events = []
        async for event in device.events():
            events.append(event)
            if (
                isinstance(event, Reference)
                and event.time > device.clock.started + 62 * FIVE_MINUTES
            ):
                break
        times = [event.time for event in events if isinstance(event, Reference)]
        assert {b - a for a, b in pairwise(times)} == {FIVE_MINUTES}
        assert {e.kind for e in events if isinstance(e, Status)} == {"link-lost", "reconnected"}
        requests = device.emulator.requests
        assert len(requests) < 150
        assert sum("password" in request.body for request in requests) <= 2


async def test_a_stream_finds_a_backlog_that_comes_after_newer_readings(feed):
    async with open_device(f"emu://{feed}?speed=0&faults=late-upload@100+14400") as device:
        device.driver.poll_interval_s = 600
        times = []
        async for event in device.events():
            if isinstance(event, Reference):
                times.append(event.time)
                if event.time > device.clock.started + timedelta(hours=6):
                    break
    assert times != sorted(times)
    assert {b - a for a, b in pairwise(sorted(times))} == {FIVE_MINUTES}


async def test_a_revised_value_keeps_its_identity_and_a_stream_says_so(feed):
    async with open_device(f"emu://{feed}?speed=0&faults=revised@30") as device:
        before = (await device.references()).readings[-1]
        notice = await anext(event async for event in device.events() if isinstance(event, Status))
        after = (await device.references()).readings[-1]
    assert "revised" in notice.detail
    assert after.same_record(before)
    assert after.glucose_mg_dl == before.glucose_mg_dl + 20


async def test_a_future_entry_stays_out_even_when_its_time_has_come(feed):
    async with open_device(f"emu://{feed}?speed=0&faults=future-entry") as device:
        for _ in range(2):
            log = await device.references()
            assert log.skipped == {"future-time": 1}
            assert "clock" in log.notes[0]
            assert {b.time - a.time for a, b in pairwise(log.readings)} == {FIVE_MINUTES}
            device.clock.skip(3600)


async def test_a_shared_emulator_may_be_ahead_of_this_computer(feed):
    emulator = create_emulator(Address.parse(f"emu://{feed}?speed=0"))
    emulator.clock.skip(7200)
    async with serve_emulator(emulator) as address, open_device(address) as device:
        assert (await device.references()).skipped == {}


async def test_patience_ends_with_the_stream(feed):
    async with open_device(f"emu://{feed}?speed=0") as device:
        stream = device.events()
        await anext(stream)
        await stream.aclose()
        device.emulator.faults.add("outage")
        with pytest.raises(LinkLostError):
            await device.references()
        assert device.clock.elapsed() < 20


async def test_no_secret_is_logged_or_raised(feed, caplog):
    caplog.set_level(logging.DEBUG)
    async with open_device(f"emu://{feed}?speed=0") as device:
        emulator = device.emulator
        await device.references()
        shown = [repr(device.driver), str(device.driver.address), repr(device.info)]
        for fault in (
            "outage",
            "http-500",
            "wrong-token" if feed == "nightscout" else "session-refused",
        ):
            emulator.faults.clear()
            emulator.faults.add(fault)
            with pytest.raises(DeviceError) as caught:
                await device.references()
            error = caught.value
            while error is not None:
                assert isinstance(error, DeviceError)
                shown += traceback.format_exception(error)
                error = error.__cause__ or error.__context__
    secrets = [value for name, value in emulator.login.items() if name != "username"]
    secrets += [
        getattr(emulator, name) for name in ("session_id", "token") if hasattr(emulator, name)
    ]
    assert "HTTP 200" in caplog.text
    assert [secret for secret in secrets if secret in caplog.text + "".join(shown)] == []


async def test_loopback_bypasses_a_proxy(feed, monkeypatch):
    async with serving({"": Response(b"", 502)}) as (proxy, proxied):
        for name in ("http_proxy", "HTTP_PROXY", "ALL_PROXY"):
            monkeypatch.setenv(name, f"http://{proxy}")
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        async with open_device(f"emu://{feed}?speed=0") as device:
            assert (await device.references()).readings
    assert proxied == []


async def test_no_login_follows_a_redirect_to_another_server(feed):
    async with serving({"": []}) as (other, received):
        away = Response(b"", 307, {"Location": f"http://{other}/"})
        login = {"token": "an-api-secret"} if feed == "nightscout" else {}
        with pytest.raises(DeviceError) as caught:
            await read(feed, dict.fromkeys(GOOD_REPLIES[feed], away), **login)
    assert caught.value.reason == "redirected"
    assert received == []


@pytest.mark.parametrize(
    "reply",
    [
        Response(b" " * 5000 + b"[]"),
        Response(gzip.compress(b" " * 10**6 + b"[]"), 200, {"Content-Encoding": "gzip"}),
        Response(gzip.compress(gzip.compress(b"[]")), 200, {"Content-Encoding": "gzip, gzip"}),
        Response(b"[" * 4000),
        Response(b"\xff\xfe\x00"),
    ],
    ids=["large", "expanding", "packed-twice", "deep", "not-text"],
)
async def test_an_oversized_or_unreadable_reply_is_refused(feed, reply, monkeypatch):
    monkeypatch.setattr(client, "MAX_REPLY_BYTES", 4096)
    with pytest.raises(LinkLostError) as caught:
        await read(feed, {list(GOOD_REPLIES[feed])[-1]: reply})
    assert caught.value.reason == "bad-reply"


KEYS = "Code WT Value status data user id authTicket token step type redirect region error message "
KEYS += "patientId graphData connection glucoseMeasurement FactoryTimestamp ValueInMgPerDl date sgv"
ANY_JSON = st.recursive(
    st.sampled_from([None, 0, 429, 920, 10**400, "sgv", "eu", "Date(1745081013817)"])
    | st.floats()
    | st.text(max_size=4),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(KEYS.split()), inner, max_size=4)
    ),
    max_leaves=8,
)


@settings(max_examples=30)
@given(body=ANY_JSON, step=st.integers(0, 2), status=st.sampled_from([200, 200, 401, 500]))
def test_any_reply_gives_readings_or_our_error(feed, monkeypatch, body, step, status):
    monkeypatch.setattr(BackfillingDriver, "patience_s", 0)
    paths = list(GOOD_REPLIES[feed])
    graph = {"graphData": [body], "connection": {"glucoseMeasurement": body}}
    wrapped = [{"status": 0, "data": data} for data in (body, [body], graph)]
    for shaped in (body, *(wrapped if feed == "libre" else [[body]])):
        with suppress(DeviceError):
            reply = Response(json.dumps(shaped).encode(), status)
            log, _ = asyncio.run(read(feed, {paths[step % len(paths)]: reply}))
            assert all(r.glucose_mg_dl is None or r.glucose_mg_dl >= 10 for r in log.readings)


async def test_a_shared_emulator_needs_no_set_up(feed):
    emulator = create_emulator(Address.parse(f"emu://{feed}"))
    async with serve_emulator(emulator) as address, open_device(address) as device:
        assert device.emulated
        assert (await device.references()).readings[-1] in emulator.cgm_readings(3600)


async def test_an_export_is_replayed(feed, tmp_path):
    entries = [
        {"type": "sgv", "sgv": 100 + n, "date": 1745081000000 + n * 300_000} for n in range(9)
    ]
    (tmp_path / "entries.json").write_text(json.dumps(entries))
    options = {"replay": str(tmp_path / "entries.json"), "start": "2026-01-01T00:00Z"}
    async with open_device(Address("emu", feed, options)) as device:
        readings = (await device.references()).readings
    assert [(r.time.timestamp() * 1000, r.glucose_mg_dl) for r in readings] == [
        (entry["date"], entry["sgv"]) for entry in entries
    ]
