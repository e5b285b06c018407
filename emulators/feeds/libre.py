"""LibreLinkUp, with one follower account. Each region is a path on the same server."""

import hashlib
import re
from datetime import UTC, datetime, timedelta
from typing import Any, ClassVar

from glucopulse.emulators.feeds.base import NOT_FOUND, FeedEmulator, wire_value
from glucopulse.emulators.http_server import Request, Response
from glucopulse.sdk.devices.address import Address
from glucopulse.sdk.devices.clock import Clock
from glucopulse.sdk.values.events import Reference, ReferenceRange
from glucopulse.sdk.values.units import MG_DL_PER_MMOL_L

_USER_ID = "7c1f4b52-9f0e-4a57-8d55-0d6c2f1a9e31"
_TOKEN_LIFE = timedelta(days=180)
_LOCAL_OFFSET = timedelta(hours=2)
_LOCKED = {"code": 60, "data": {"failures": 3, "interval": 60, "lockout": 300}, "message": "locked"}
_STEPS = {"new-terms": "tou", "new-privacy-policy": "pp", "unverified-email": "verifyEmail"}
_LOGIN_FAULTS = {"wrong-password", "locked-out", "redirect", "redirect-loop", *_STEPS}
_READ_FAULTS = {"session-expired", "session-refused", "version-too-old", "missing-header"}
_OTHER_FAULTS = {"unknown-patient", "http-430", "no-sensor"}


class LibreEmulator(FeedEmulator):
    """Opens `emu://libre`. The first of its `patients` is the virtual person."""

    options = FeedEmulator.options | {"patients", "patient", "version"}
    fault_kinds = FeedEmulator.fault_kinds | _LOGIN_FAULTS | _READ_FAULTS | _OTHER_FAULTS
    login: ClassVar[dict[str, str]] = {
        "username": "follower@example.com",
        "password": "emulated-libre-password",
    }

    def __init__(self, address: Address, clock: Clock) -> None:
        super().__init__(address, clock)
        self._generation = 0
        self._patients = [
            {"patientId": f"patient-{number}", "firstName": "Wearer", "lastName": str(number)}
            for number in range(1, address.integer("patients", 1, at_most=20) + 1)
        ]

    @property
    def token(self) -> str:
        """The token that is valid now."""
        return f"emulated.ticket.{self._generation}"

    def driver_address(self, host: str) -> Address:
        address = Address("libre", "eu", {"server": f"http://{host}"})
        return address.with_options(**self._driver_options())

    def shared_address(self, host: str) -> Address:
        return super().shared_address(host).with_options(**self._driver_options())

    def answer(self, request: Request) -> Response:
        region, _, path = request.path.removeprefix("/").partition("/")
        if self.failing("http-430"):
            return Response(b"", 430)
        if not request.headers.get("product", "").startswith("llu."):
            return Response({"message": "RequiredHeaderMissing"}, 400)
        if (request.method, path) == ("POST", "llu/auth/login"):
            return Response(self._log_in(region, request))
        if refusal := self._check_session(region, request):
            return refusal
        if path == "llu/connections":
            return Response({"status": 0, "data": self._patients})
        if match := re.fullmatch("llu/connections/([^/]+)/graph", path):
            return Response(self._graph(match[1]))
        return NOT_FOUND

    def _driver_options(self) -> dict[str, str | None]:
        return {name: self.address.options.get(name) for name in ("patient", "version")}

    def _home(self) -> str:
        return "eu2" if self.failing("redirect") else "eu"

    def _log_in(self, region: str, request: Request) -> dict[str, Any]:
        if self.failing("locked-out"):
            return {"status": 429, "data": _LOCKED}
        given = {"username": request.body.get("email"), "password": request.body.get("password")}
        if given != self.login or self.failing("wrong-password"):
            return {"status": 2, "error": {"message": "notAuthenticated"}}
        if region != self._home() or self.failing("redirect-loop"):
            target = self._home() if region != self._home() else "us"
            return {"status": 0, "data": {"redirect": True, "region": target}}
        ticket = {
            "token": self.token,
            "expires": int((self.clock.now() + _TOKEN_LIFE).timestamp()),
            "duration": _TOKEN_LIFE // timedelta(milliseconds=1),
        }
        data = {"user": {"id": _USER_ID}, "authTicket": ticket}
        for kind, step in _STEPS.items():
            if self.failing(kind):
                return {"status": 4, "data": {**data, "step": {"type": step}}}
        return {"status": 0, "data": data}

    def _check_session(self, region: str, request: Request) -> Response | None:
        if self.faults.fires("session-expired", self.clock.elapsed()):
            self._generation += 1
        valid = region == self._home() and not self.failing("session-refused")
        if not valid or request.headers.get("authorization") != f"Bearer {self.token}":
            return Response({"message": "invalid or expired jwt"}, 401)
        account = hashlib.sha256(_USER_ID.encode()).hexdigest()
        if request.headers.get("account-id") != account or self.failing("missing-header"):
            return Response({"message": "RequiredHeaderMissing"}, 400)
        minimum = "5.0.0" if self.failing("version-too-old") else "4.16.0"
        if _version(request.headers.get("version", "")) < _version(minimum):
            return Response({"status": 920, "data": {"minimumVersion": minimum}}, 403)
        return None

    def _graph(self, patient_id: str) -> dict[str, Any]:
        patient = next((p for p in self._patients if p["patientId"] == patient_id), None)
        if patient is None or self.failing("unknown-patient"):
            return {"status": 4, "error": {"message": "couldNotLoadPatient"}}
        wears_sensor = patient is self._patients[0] and not self.failing("no-sensor")
        points = [_point(r) for r in self.readings(12 * 3600)] if wears_sensor else []
        latest = {**points.pop(), "type": 1, **self.trend("TrendArrow", 2, 3)} if points else None
        connection = {**patient, "sensor": None, "glucoseMeasurement": latest}
        return {"status": 0, "data": {"connection": connection, "graphData": points}}


def _version(text: str) -> list[int]:
    return [int(part) for part in re.findall("[0-9]{1,9}", text)]


def _point(reading: Reference) -> dict[str, Any]:
    """The account shows mmol/L and a local time, so a client that takes either is found out."""
    value, utc = round(wire_value(reading, 40, 500)), reading.time.astimezone(UTC)
    return {
        "FactoryTimestamp": _timestamp(utc),
        "Timestamp": _timestamp(utc + _LOCAL_OFFSET),
        "type": 0,
        "ValueInMgPerDl": value,
        "MeasurementColor": 1,
        "GlucoseUnits": 0,
        "Value": round(value / MG_DL_PER_MMOL_L, 1),
        "isHigh": reading.range is ReferenceRange.HIGH,
        "isLow": reading.range is ReferenceRange.LOW,
    }


def _timestamp(time: datetime) -> str:
    half = "PM" if time.hour >= 12 else "AM"
    return f"{time.month}/{time.day}/{time.year} {time.hour % 12 or 12}:{time:%M:%S} {half}"
