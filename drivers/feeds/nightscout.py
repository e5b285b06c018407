"""Nightscout, read only, through its version 1 API."""

import hashlib
import math
import re
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import Any

from glucopulse.drivers.feeds.client import FeedClient, Reply, number_at, parse_url, text_at
from glucopulse.drivers.feeds.feed import FeedDriver
from glucopulse.drivers.feeds.logins import Login
from glucopulse.sdk.devices.address import Address
from glucopulse.sdk.devices.clock import Clock
from glucopulse.sdk.devices.driver import DeviceInfo
from glucopulse.sdk.errors import DeviceError, InputError
from glucopulse.sdk.files.references.nightscout import device_label, entry_time, every_reading
from glucopulse.sdk.values.events import Inventory, ReferenceKind, ReferenceLog
from glucopulse.sdk.values.sensor_traces import MIXTURE_SHOWS_IN, mixed_keys, source_label, without

_TITLE = "Nightscout"
_ACCESS_TOKEN = re.compile(r"[\w-]*-[0-9a-f]{16}", re.ASCII)
_SENSOR = ReferenceKind.SENSOR
_NEVER = datetime.max.replace(tzinfo=UTC)
_PAGE = 1000
_DEFAULT_LIMIT = 30_000
_STREAM_START_LIMIT = 288


class NightscoutDriver(FeedDriver):
    """Opens `nightscout+https://HOST`. `token` is an access token or the API secret."""

    options = frozenset({"limit", "sensor"})

    def __init__(self, address: Address, clock: Clock, *, token: str | None = None) -> None:
        super().__init__(address, clock)
        scheme = address.scheme.partition("+")[2] or "https"
        if scheme not in ("http", "https") or not address.target:
            raise InputError("Write a Nightscout address as nightscout+https://HOST.")
        site = re.sub(r"/api/v1/?$", "", address.target)
        self._client = FeedClient(_TITLE, parse_url(f"{scheme}://{site}"))
        url = self._client.base_url
        self._site = source_label("nightscout", url.host, url.path)
        self._login = Login(address, _TITLE, token=token)
        self._limit = address.integer("limit", _DEFAULT_LIMIT, at_least=1, at_most=1_000_000)

    async def connect(self) -> DeviceInfo:
        await self._entries({"count": 1})
        return DeviceInfo(_TITLE)

    async def history(self, since: datetime | None) -> ReferenceLog:
        limit = _STREAM_START_LIMIT if self.streaming and since is None else self._limit
        # Without a filter on the date, the server looks only four days back.
        earliest = (since.timestamp() - MIXTURE_SHOWS_IN.total_seconds()) * 1000 if since else 1
        entries, earlier = list[Any](), list[Any]()
        for entry in await self._newest(max(math.floor(earliest), 1), limit + 1):
            (earlier if since and (entry_time(entry) or since) < since else entries).append(entry)
        log = self._of_chosen_sensor(every_reading(entries[:limit], self._site))
        oldest = min(filter(None, map(entry_time, entries[:limit])), default=None)
        if len(entries) > limit:
            # The limit may have fallen between two entries of one moment.
            oldest = oldest and oldest + timedelta(milliseconds=1)
            if limit == self._limit:
                note = f"Only the newest {limit:,} entries were read. Raise the option limit."
                log = replace(log, notes=(*log.notes, note))
        # A mixture's first readings went out before it showed, and its last may stand alone here.
        mixed = mixed_keys((*every_reading(earlier, self._site).readings, *log.readings))
        keys = frozenset(reading.key for reading in log.readings) - mixed
        # What is older than all that is left was cleared out to save space, not for being wrong.
        inventory = Inventory(self._site, oldest or _NEVER, keys)
        log = self._vetted(replace(log, inventory=inventory))
        log = without(log, lambda reading: reading.key in mixed, "mixed-sensors")
        if "other-sensor" in log.skipped:
            note = "To choose, add ?sensor=NAME to the address, with the device in its entries."
            log = replace(log, notes=(*log.notes, note))
        return log

    def _of_chosen_sensor(self, log: ReferenceLog) -> ReferenceLog:
        if (name := self.address.options.get("sensor")) is None:
            return log
        chosen = (name, device_label(self._site, name))
        others = {r.key for r in log.readings if r.kind is _SENSOR and r.source not in chosen}
        is_found = any(r.kind is _SENSOR and r.source in chosen for r in log.readings)
        note = "Only other sensors than the chosen one have readings. Check the option sensor."
        return without(log, lambda r: r.key in others, "not-chosen", "" if is_found else note)

    async def _newest(self, earliest: int, wanted: int) -> list[Any]:
        """Page backwards in time. A short page proves nothing, as a server may cap its size."""
        entries: dict[object, Any] = {}
        query = {"find[date][$gte]": earliest, "count": _PAGE}
        before = math.inf
        while len(entries) < wanted:
            page = await self._entries(query)
            known = len(entries)
            entries.update((_identity(entry), entry) for entry in page)
            dates = filter(None, (number_at(entry, "date") for entry in page))
            oldest = min(dates, default=math.inf)
            if oldest >= before or (len(entries) == known and len(page) < _PAGE):
                break
            # Ask for the oldest moment again, in case the page ended between two entries of it.
            before = min(math.floor(oldest) + 1, before - 1)
            query["find[date][$lt]"] = int(before)
        return list(entries.values())

    async def _entries(self, query: dict[str, int]) -> list[Any]:
        token = await self._login.find("token")
        reply = await self._get(query, token)
        if reply.status == 401 and not token:
            self._client.check_private()
            reply = await self._get(query, await self._login.require("token"))
        if reply.status == 401:
            raise DeviceError(
                "Nightscout refused the token. In the site's Admin Tools, make an access token "
                "with the role readable. A wrong token fails even on a public site.",
                reason="wrong-token",
            )
        if reply.status != 200 or not isinstance(reply.body, list):
            raise self._client.failure(reply)
        return reply.body

    async def _get(self, query: dict[str, int], token: str | None) -> Reply:
        headers = {}
        if token:
            self._client.check_private()
            headers["api-secret"] = _credential(token.strip())
        return await self._client.request("api/v1/entries.json", query=query, headers=headers)


def _identity(entry: Any) -> object:
    """What tells a repeat from the last page apart from another entry."""
    numbers = (number_at(entry, name) for name in ("date", "sgv", "mbg"))
    deleted = isinstance(entry, dict) and entry.get("isValid") is False
    return (
        *(text_at(entry, name) for name in ("_id", "type", "dateString", "device")),
        *numbers,
        deleted,
    )


def _credential(token: str) -> str:
    """An access token goes as it is, and the API secret as its SHA-1."""
    if _ACCESS_TOKEN.fullmatch(token):
        return token
    return hashlib.sha1(token.encode(errors="replace"), usedforsecurity=False).hexdigest()
