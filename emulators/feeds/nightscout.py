"""A Nightscout site, as far as reading entries through API version 1 goes."""

import hashlib
import operator
import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, timedelta
from typing import Any, ClassVar

from glucopulse.emulators.feeds.base import NOT_FOUND, FeedEmulator, epoch_ms, wire_value
from glucopulse.emulators.http_server import Request, Response
from glucopulse.emulators.person import DAY_S
from glucopulse.sdk.devices.address import Address
from glucopulse.sdk.devices.clock import Clock
from glucopulse.sdk.values.events import Reference, ReferenceKind
from glucopulse.sdk.values.units import MG_DL_PER_MMOL_L

API_SECRET = "example-secret-123"
_FILTERS = {"$gte": operator.ge, "$gt": operator.gt, "$lte": operator.le, "$lt": operator.lt}
_UNFILTERED_REACH_S = 4 * DAY_S
_WHOLE_FILE_DAYS = 36500
_Entry = dict[str, Any]
# What becomes of one sensor entry in every hour.
_HOURLY_FAULTS: dict[str, _Entry] = {
    "deleted-entries": {"sgv": 310, "isValid": False},
    "noisy": {"sgv": 290, "noise": 4},
    "xdrip-error": {"sgv": 38},
    "xdrip-ceiling": {"sgv": 400},
}
# The values of finger sticks, all taken half an hour before the start.
_STICK_FAULTS = {"mistyped-stick": (410,), "two-sticks": (250, 104)}
_ENTRY_FAULTS = {"odd-entries", "two-sensors", "mmol-units", *_HOURLY_FAULTS, *_STICK_FAULTS}


class NightscoutEmulator(FeedEmulator):
    """Opens `emu://nightscout`. The site is public unless `auth=token`."""

    options = FeedEmulator.options | {"auth", "days", "page"}
    fault_kinds = FeedEmulator.fault_kinds | {"wrong-token", "redirect"} | _ENTRY_FAULTS
    login: ClassVar[dict[str, str]] = {"token": "reader-0123456789abcdef"}

    def __init__(self, address: Address, clock: Clock) -> None:
        super().__init__(address, clock)
        self._private = address.choice("auth", ("none", "token"), "none") == "token"
        days = _WHOLE_FILE_DAYS if "replay" in address.options else 1
        self._history_s = DAY_S * address.number("days", days, at_most=365)
        self._largest_page = address.integer("page", 10**9, at_least=1)

    def driver_address(self, host: str) -> Address:
        return Address("nightscout+http", host)

    def shared_address(self, host: str) -> Address:
        return super().shared_address(host) if self._private else self.driver_address(host)

    def answer(self, request: Request) -> Response:
        route = re.fullmatch(r"/api/v1/entries(?:/(sgv|mbg|cal))?(?:\.json)?", request.path)
        if request.method != "GET" or route is None:
            return NOT_FOUND
        if self.failing("redirect"):
            # Port 0 is another site to a client, and one that nothing can ever listen on.
            return Response(b"", 307, {"Location": f"https://127.0.0.1:0{request.path}"})
        if not self._authorized(request):
            return Response({"status": 401, "message": "Unauthorized"}, 401)
        entries = [e for e in self._entries(request) if route[1] in (None, e["type"])]
        count = _leading_integer(request.query.get("count", "")) or 10
        return Response(entries[: min(count, self._largest_page)])

    def _authorized(self, request: Request) -> bool:
        credential = request.headers.get("api-secret") or request.query.get("token")
        if self.failing("wrong-token"):
            return False
        if credential is None:
            return not self._private
        hashed = hashlib.sha1(API_SECRET.encode(), usedforsecurity=False).hexdigest()
        return credential in (self.login["token"], hashed)

    def _entries(self, request: Request) -> list[_Entry]:
        """The entries that pass the request's filters, newest first."""
        filters = [
            (compare, _leading_integer(request.query[key]))
            for name, compare in _FILTERS.items()
            if (key := f"find[date][{name}]") in request.query
        ]
        # The site keeps all that it has gained since the start.
        history_s = self._history_s + self.clock.elapsed()
        if not filters:
            history_s = min(history_s, _UNFILTERED_REACH_S)
        entries = [e for r in self.readings(history_s, blood=True) for e in self._uploaded(r)]
        time = self.clock.started.replace(microsecond=0) - timedelta(minutes=30)
        for values in (values for kind, values in _STICK_FAULTS.items() if self.failing(kind)):
            entries += [self._entry(Reference(time, v, ReferenceKind.BLOOD)) for v in values]
        passing = (
            e for e in entries if all(compare(e["date"], bound) for compare, bound in filters)
        )
        return sorted(passing, key=lambda entry: -entry["date"])

    def _uploaded(self, reading: Reference) -> Iterator[_Entry]:
        entry = self._entry(reading)
        kind, date = entry["type"], entry["date"]
        if self.failing("xdrip-error") or self.failing("xdrip-ceiling"):
            entry["device"] = "xDrip-DexcomG5"
        for slot, (fault, change) in enumerate(_HOURLY_FAULTS.items()):
            if self.failing(fault) and kind == "sgv" and date // 300_000 % 12 == slot:
                entry |= change
        if self.failing("mmol-units"):
            entry |= {kind: round(entry[kind] / MG_DL_PER_MMOL_L, 1), "units": "mmol/l"}
        if self.failing("two-sensors") and kind == "sgv" and reading.glucose_mg_dl:
            time = reading.time - timedelta(minutes=2)
            other = replace(reading, time=time, glucose_mg_dl=reading.glucose_mg_dl + 45)
            yield self._entry(other) | {"device": "second-sensor"}
        if self.failing("odd-entries"):
            yield {"_id": f"cal{date:x}", "type": "cal", "date": date, "slope": 850.0}
            yield {"_id": f"bad{date:x}", "type": "sgv", "date": date, "sgv": 10}
            entry[kind] = str(entry[kind])
        yield entry

    def _entry(self, reading: Reference) -> _Entry:
        kind, date = "sgv" if reading.kind is ReferenceKind.SENSOR else "mbg", epoch_ms(reading)
        value = wire_value(reading, 39, 401)
        text = reading.time.astimezone(UTC).isoformat(timespec="milliseconds")
        return {
            "_id": f"{kind}{date:x}{round(value * 100):x}",
            "type": kind,
            kind: int(value) if value == int(value) else value,
            "date": date,
            "dateString": text.replace("+00:00", "Z"),
            "device": "glucopulse-emulator",
            **self.trend("direction", date // 300_000, "Flat"),
        }


def _leading_integer(text: str) -> int:
    """As the server reads a number, which cuts an ISO date down to its year."""
    match = re.match("[0-9]{1,18}", text)
    return int(match[0]) if match else 0
