"""LibreLinkUp, with one follower account. Each region is a path on the same server.

A path without a region is in `eu`.
"""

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
_LOGIN_FAULTS = {"wrong-password", "locked-out", "redirect", "redirect-loop", "status-911", *_STEPS}
_READ_FAULTS = {"session-expired", "session-refused", "version-too-old", "missing-header"}
_OTHER_FAULTS = {"unknown-patient", "no-sensor"}
# Parts of the real replies that our driver ignores and stricter clients insist on.
_USER = {
    "id": _USER_ID,
    "emailDay": [1],
    "system": {"messages": {}},
    **dict.fromkeys(("created", "lastLogin", "dateOfBirth"), 946684800),
    **{name: {} for name in ("details", "programs", "practices", "devices", "consents")},
}
_INBOX = {"messages": {"unread": 0}, "notifications": {"unresolved": 0}, "invitations": []}
_SENSOR = {"deviceId": "", "sn": "0EMULATED0", "a": 946684800, "w": 60, "pt": 4}
_PHONE = {"did": _USER_ID, "fixedLowAlarmValues": {"mgdl": 55, "mmoll": 3.1}}
_ALARM_RULES: dict[str, Any] = {name: {} for name in ("h", "f", "l", "nd", "std")}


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
        self._patients = list(
            map(_patient, range(1, address.integer("patients", 1, at_most=20) + 1))
        )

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
        prefix, root, rest = request.path.partition("/llu/")
        region, path = prefix.removeprefix("/") or "eu", root.removeprefix("/") + rest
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
        patient = self.address.options.get("patient")
        if numbered := re.fullmatch("patient-([0-9]{1,9})", patient or ""):
            patient = _patient(int(numbered[1]))["patientId"]
        return {"patient": patient, "version": self.address.options.get("version")}

    def _home(self) -> str:
        return "eu2" if self.failing("redirect") else "eu"

    def _log_in(self, region: str, request: Request) -> dict[str, Any]:
        if self.failing("locked-out"):
            return {"status": 429, "data": _LOCKED}
        if self.failing("status-911"):
            return {"status": 911}
        given = {"username": request.body.get("email"), "password": request.body.get("password")}
        if given != self.login or self.failing("wrong-password"):
            return {"status": 2, "error": {"message": "notAuthenticated"}}
        if region != self._home() or self.failing("redirect-loop"):
            target = self._home() if region != self._home() else "us"
            return {"status": 0, "data": {"redirect": True, "region": target}}
        data = {"user": _USER, "authTicket": self._ticket(), **_INBOX}
        for kind, step in _STEPS.items():
            if self.failing(kind):
                return {"status": 4, "data": {**data, "step": {"type": step}}}
        return {"status": 0, "data": data}

    def _ticket(self) -> dict[str, Any]:
        return {
            "token": self.token,
            "expires": int((self.clock.now() + _TOKEN_LIFE).timestamp()),
            "duration": _TOKEN_LIFE // timedelta(milliseconds=1),
        }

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
        connection = {
            **patient,
            "sensor": _SENSOR if wears_sensor else None,
            "glucoseMeasurement": latest,
            "glucoseItem": latest,
            "glucoseAlarm": None,
            "alarmRules": _ALARM_RULES,
            "patientDevice": _PHONE,
        }
        active = [{"sensor": _SENSOR, "device": _PHONE}] if wears_sensor else []
        data = {"connection": connection, "activeSensors": active, "graphData": points}
        return {"status": 0, "data": data, "ticket": self._ticket()}


def _patient(number: int) -> dict[str, str]:
    uuid = f"00000000-0000-4000-8000-{number:012}"
    return {"id": uuid, "patientId": uuid, "firstName": "Wearer", "lastName": str(number)}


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
