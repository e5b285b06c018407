"""What the emulated feeds share: the server, the readings, and the failures of any web service."""

import asyncio
import re
from abc import abstractmethod
from collections import deque
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any, ClassVar

from glucopulse.emulators.base import PersonEmulator
from glucopulse.emulators.http_server import HttpServer, Request, Response
from glucopulse.sdk.devices.address import Address
from glucopulse.sdk.devices.clock import Clock
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.values.events import Reference, ReferenceKind, ReferenceRange

NOT_FOUND = Response(b"<html><body>Not found</body></html>", 404)
_PAGES = {
    "http-403": Response(b"<html><title>Attention Required!</title></html>", 403),
    "http-430": Response(b"", 430),
    "http-500": Response(b"<html><body>Internal server error</body></html>", 500),
    "garbage": Response(b"<html><body>Sign in to this network</body></html>"),
}
_UPLOAD_FAULTS = {"odd-trends", "future-entry", "revised", "late-upload"}
_BACKLOG_AFTER_S = 900
_TRENDS = ("Flat", 4, "Sideways", None)


class FeedEmulator(PersonEmulator):
    """A cloud service. `requests` holds the latest that it received."""

    options = frozenset({"attach", "replay", "tz", "date_order", "retry_after"})
    fault_kinds = frozenset({"http-429", "drop-link", "outage", "silent", *_PAGES, *_UPLOAD_FAULTS})
    login: ClassVar[dict[str, str]]
    """The one login that this service accepts."""

    def __init__(self, address: Address, clock: Clock) -> None:
        super().__init__(address, clock)
        self.requests: deque[Request] = deque(maxlen=1000)
        self._retry_after_s = address.integer("retry_after", 5)
        self._server = HttpServer(self._serve)
        self._replayed: tuple[Reference, ...] | None = None
        self._ticker: asyncio.Task[None] | None = None

    @abstractmethod
    def driver_address(self, host: str) -> Address:
        """The real driver's address for this service at HOST:PORT. It must lead nowhere else."""

    @abstractmethod
    def answer(self, request: Request) -> Response:
        """The service's own reply."""

    def shared_address(self, host: str) -> Address:
        """The address for another process, which brings the login with it."""
        return Address("emu", self.address.target, {"attach": host})

    def driver_arguments(self) -> dict[str, Any]:
        return dict(self.login)

    async def start(self, *, shared: bool) -> Address:
        if (host := self.address.options.get("attach")) is not None:
            if not re.fullmatch(r"127\.0\.0\.1:[0-9]{1,5}", host):
                raise InputError(
                    "The option attach must be 127.0.0.1:PORT, as `emulate` prints it."
                )
            return self.driver_address(host)
        self._replayed = self._read_export()
        host = await self._server.start()
        if shared and self.clock.speed not in (0, 1):
            self._ticker = asyncio.create_task(self._keep_time())
        return self.shared_address(host) if shared else self.driver_address(host)

    async def stop(self) -> None:
        if self._ticker is not None:
            self._ticker.cancel()
        await self._server.stop()

    def failing(self, kind: str) -> bool:
        """Whether a lasting fault holds now."""
        return self.faults.active(kind, self.clock.elapsed())

    def readings(self, history_s: float, *, blood: bool = False) -> list[Reference]:
        """What has been uploaded of this many seconds, oldest first."""
        readings = self._measured(history_s, blood)
        now = self.clock.elapsed()
        # A phone that is back in reach sends its newest readings well before its backlog.
        if self.failing("late-upload") or self.faults.active("late-upload", now - _BACKLOG_AFTER_S):
            readings = [
                r for r in readings if not self.faults.active("late-upload", self._second(r))
            ]
        if self.failing("revised"):
            readings = [
                replace(r, glucose_mg_dl=r.glucose_mg_dl and r.glucose_mg_dl + 20) for r in readings
            ]
        if self.failing("future-entry"):
            time = self.clock.started.replace(microsecond=0) + timedelta(minutes=42)
            readings = sorted([*readings, Reference(time, 250, ReferenceKind.SENSOR)], key=epoch_ms)
        return readings

    def _second(self, reading: Reference) -> float:
        return (reading.time - self.clock.started.replace(microsecond=0)).total_seconds()

    def _measured(self, history_s: float, blood: bool) -> list[Reference]:
        """A replay stops time at its last reading."""
        if self._replayed is None:
            return list(self.cgm_readings(history_s))
        now = self.clock.now()
        past = [r for r in self._replayed if blood or r.kind is ReferenceKind.SENSOR]
        end = min(now, past[-1].time) if past else now
        return [r for r in past if timedelta() <= end - r.time <= timedelta(seconds=history_s)]

    def trend(self, name: str, index: int, usual: object) -> dict[str, object]:
        """A reading's trend field: under `odd-trends`, in turn a word, number, new word or none."""
        value = _TRENDS[index % len(_TRENDS)] if self.failing("odd-trends") else usual
        return {} if value is None else {name: value}

    def _read_export(self) -> tuple[Reference, ...] | None:
        options = self.address.options
        if "replay" not in options:
            return None
        from glucopulse.sdk.files import read_references

        path = Path(options["replay"])
        log = read_references(path, tz=options.get("tz"), date_order=options.get("date_order"))
        return log.readings

    async def _keep_time(self) -> None:
        """A fast clock moves only while someone sleeps on it, and our readers are elsewhere."""
        while True:
            await self.clock.sleep(self.clock.speed / 20)

    async def _serve(self, request: Request) -> Response | None:
        self.requests.append(request)
        if self.failing("silent"):
            await asyncio.Event().wait()
        if self.failing("outage") or self.faults.fires("drop-link", self.clock.elapsed()):
            return None
        if self.failing("http-429"):
            pause = {"Retry-After": str(self._retry_after_s)} if self._retry_after_s else {}
            return Response(b"<html><body>Too many requests</body></html>", 429, pause)
        for kind, page in _PAGES.items():
            if self.failing(kind):
                return page
        response = self.answer(request)
        time = {"Emulated-Time": f"{self.clock.now().timestamp():.0f}"}
        return replace(response, headers={**response.headers, **time})


def wire_value(reading: Reference, low: int, high: int) -> float:
    """A reading's number, or the service's stand-in for one that is out of range."""
    if reading.glucose_mg_dl is not None:
        return reading.glucose_mg_dl
    return low if reading.range is ReferenceRange.LOW else high


def epoch_ms(reading: Reference) -> int:
    """A reading's time as these services count it."""
    return round(reading.time.timestamp() * 1000)
