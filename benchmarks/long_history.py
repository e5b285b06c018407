"""What daily use costs after 90 days at one measurement in five minutes, as ratios to day 2.

First through the wizard's routes, with an emulated meter, and then for the store alone.
"""

import asyncio
import json
import sqlite3
import tempfile
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable
from contextlib import closing
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from statistics import median

import httpx
from websockets.asyncio.client import connect
from websockets.typing import Subprotocol

from glucopulse.app.wizard.environment import Environment
from glucopulse.app.wizard.household import Household
from glucopulse.app.wizard.server import Server
from glucopulse.calibration import Calibration, Store
from glucopulse.emulators.study import FIRST_MORNING, StudyPlan
from glucopulse.sdk import Clock, Recording, Reference, ReferenceKind

_STEP = timedelta(minutes=5)
_A_DAY = 288
_TURNS, _REPEATS = 5, 2
_COPY = """
    INSERT INTO measurements (round, fit, digest, facts, shown, unscreened, samples)
    SELECT round, fit, randomblob(32), json_set(facts, '$.about.time', json(:at)),
        json_set(shown, '$.time', json(:at)), json_set(unscreened, '$.time', json(:at)), x'00'
    FROM measurements WHERE id = :id
"""


def used_for(days: int, path: Path) -> tuple[Calibration, Recording, list[Reference]]:
    """A profile whose history is one estimate again and again, beside a CGM that agrees.

    The copies have no samples, which would take gigabytes and which no query here reads.
    """
    me = Calibration("me", Store(path))
    me.begin(valid_days=365)
    for recording, example in StudyPlan(days=1, per_day=29, seconds=20).measurements():
        me.add_measurement(recording, replace(example, time=None))
    me.fit()
    value = me.estimate(replace(recording, start=FIRST_MORNING + timedelta(hours=15))).glucose_mg_dl
    times = [FIRST_MORNING + timedelta(days=1) + n * _STEP for n in range((days - 1) * _A_DAY)]
    first = me.history()[0].id
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.executemany(
            _COPY, [{"at": json.dumps(t.isoformat()), "id": first} for t in times]
        )
    trace = [Reference(at, value, ReferenceKind.SENSOR, source="cgm") for at in times]
    me.add_references(trace)
    me.review()
    return me, recording, trace


async def wizard_costs(
    me: Calibration, trace: list[Reference], *, looks_back: bool
) -> list[tuple[str, float]]:
    """The processor time, server and client together, of what a page asks for."""
    clock = Clock(trace[-1].time, speed=0)
    me.set_preferences(opened=clock.now(), sensor="emu://meter", step="daily")
    me.set_preferences(reference={"source": "typed"})
    server = Server(Household(Environment(Store(me.store.path), clock)))
    serving = asyncio.create_task(server.serve())
    origin, token = server.address.split("/#token=")
    headers = {"Authorization": f"Bearer {token}"}
    http = httpx.AsyncClient(base_url=origin, headers=headers, timeout=None, trust_env=False)
    address = f"ws://127.0.0.1:{server.port}/api/live"
    live = partial(connect, address, subprotocols=list(map(Subprotocol, ["glucopulse", token])))
    taken: list[tuple[str, float]] = []

    async def get(path: str) -> None:
        (await http.get(path)).raise_for_status()

    async def open_page() -> None:
        await get("/")
        await get("/api/state")
        async with live(proxy=None) as socket:
            assert len(json.loads(await socket.recv())["state"]["daily"]["history"]) >= _A_DAY

    async def measure() -> None:
        async with live(proxy=None) as socket:
            last = json.loads(await socket.recv())["state"]["daily"]["history"][-1]["id"]
            (await http.post("/api/measure")).raise_for_status()
            async for message in socket:
                state = json.loads(message).get("state")
                if state and not state["activity"] and state["daily"]["history"][-1]["id"] > last:
                    assert state["daily"]["current"]["digits"]
                    return

    async def timed(name: str, step: Callable[[], Awaitable[None]]) -> None:
        start = time.process_time()
        await step()
        taken.append((name, time.process_time() - start))

    await timed("wizard: start and open the page", open_page)
    for _ in range(_REPEATS):
        clock.skip((trace[-1].time + _STEP - clock.now()).total_seconds())
        trace.append(replace(trace[-1], time=trace[-1].time + _STEP))
        me.add_references(trace[-1:])
        await timed("wizard: take a measurement", measure)
        await timed("wizard: open the page", open_page)
    if looks_back:
        await timed("wizard: chart 14 days", partial(get, "/api/timeline?days=14"))
        await timed("wizard: the report", partial(get, "/api/report"))
    await http.aclose()
    server.stop()
    await serving
    return taken


def store_costs(
    me: Calibration, recording: Recording, trace: list[Reference]
) -> list[tuple[str, float]]:
    """The processor time of each step of daily use."""
    taken: list[tuple[str, float]] = []

    def reopened() -> None:
        Calibration("me", Store(me.store.path)).review()

    for _ in range(_REPEATS):
        now: datetime = trace[-1].time + _STEP
        trace.append(replace(trace[-1], time=now))
        steps: dict[str, Callable[[], object]] = {
            "estimate": partial(me.estimate, replace(recording, start=now)),
            "fetch 12 hours again": partial(me.add_references, trace[-_A_DAY // 2 :]),
            "review": me.review,
            "what to show": partial(me.showing, now),
            "a day's history": partial(me.history, now - timedelta(days=1)),
            "open and review": reopened,
        }
        for name, step in steps.items():
            start = time.process_time()
            step()
            taken.append((name, time.process_time() - start))
    assert me.history(now)[-1].unscreened is not None
    assert me.review().withdrawn is None
    return taken


def main() -> None:
    """Print each step's cost on both days. They take turns, so that a busy machine slows both."""
    taken: dict[str, dict[int, list[float]]] = defaultdict(lambda: defaultdict(list))
    with tempfile.TemporaryDirectory() as folder:
        used = {days: used_for(days, Path(folder) / f"{days}.sqlite") for days in (2, 90)}
        for turn in range(_TURNS):
            for days, (me, recording, trace) in used.items():
                costs = asyncio.run(wizard_costs(me, trace, looks_back=turn == 0))
                for name, seconds in [*costs, *store_costs(me, recording, trace)]:
                    taken[name][days].append(seconds)
    for name, by_day in taken.items():
        early, late = median(by_day[2]), median(by_day[90])
        print(f"{name}: {1000 * early:.0f} ms on day 2; times {late / early:.2f} on day 90")


if __name__ == "__main__":
    main()
