"""Dexcom Share, with one account in the region `us`."""

import uuid
from typing import ClassVar

from glucopulse.emulators.feeds.base import NOT_FOUND, FeedEmulator, epoch_ms, wire_value
from glucopulse.emulators.http_server import Request, Response
from glucopulse.sdk.devices.address import Address

_APPLICATION_ID = "d89443d2-327c-4a6f-89e5-496bbb0317db"
_ACCOUNT_ID = "1e913fce-5a34-4d27-a991-b6cb3a3bd3d8"
_LOGIN_FAULTS = {
    "wrong-password": ("AccountPasswordInvalid", "Publisher account password failed"),
    "unknown-account": ("SSO_InternalError", "Cannot Authenticate by AccountName"),
    "locked-out": ("SSO_AuthenticateMaxAttemptsExceeded", "Maximum attempts exceeded"),
    "malformed-login": ("InvalidArgument", "accountName is not valid"),
    "unknown-error": ("ApplicationNotAuthenticated", "Application is not authenticated"),
}
_SESSION_FAULTS = {"session-expired", "session-refused"}


class DexcomEmulator(FeedEmulator):
    """Opens `emu://dexcom`."""

    fault_kinds = FeedEmulator.fault_kinds | {*_LOGIN_FAULTS, *_SESSION_FAULTS, "zero-id", "empty"}
    login: ClassVar[dict[str, str]] = {"username": "wearer", "password": "emulated-dexcom-password"}
    _generation = 0

    @property
    def session_id(self) -> str:
        """The session id that is valid now."""
        return str(uuid.uuid5(uuid.UUID(_ACCOUNT_ID), str(self._generation)))

    def driver_address(self, host: str) -> Address:
        return Address("dexcom", "us", {"server": f"http://{host}"})

    def answer(self, request: Request) -> Response:
        region, _, service = request.path.partition("/ShareWebServices/Services/")
        if request.method != "POST":
            return NOT_FOUND
        if service == "General/AuthenticatePublisherAccount":
            known = (
                region in ("/us", "") and request.body.get("accountName") == self.login["username"]
            )
            return self._identify(request, known, _ACCOUNT_ID)
        if service == "General/LoginPublisherAccountById":
            known = request.body.get("accountId") == _ACCOUNT_ID
            return self._identify(request, known, self.session_id)
        if service == "Publisher/ReadPublisherLatestGlucoseValues":
            return self._glucose_values(request)
        return NOT_FOUND

    def _identify(self, request: Request, known: bool, identity: str) -> Response:
        for kind, error in _LOGIN_FAULTS.items():
            if self.failing(kind):
                return _error(*error)
        if request.body.get("applicationId") != _APPLICATION_ID:
            return _error(*_LOGIN_FAULTS["unknown-error"])
        if not known or request.body.get("password") != self.login["password"]:
            return _error(*_LOGIN_FAULTS["wrong-password"])
        return Response(str(uuid.UUID(int=0)) if self.failing("zero-id") else identity)

    def _glucose_values(self, request: Request) -> Response:
        session = request.query.get("sessionId")
        if self.faults.fires("session-expired", self.clock.elapsed()):
            self._generation += 1
            return _error("SessionNotValid", f"Session {session} is not active or timed out")
        if session != self.session_id or self.failing("session-refused"):
            return _error("SessionIdNotFound", f"Session {session} was not found")
        try:
            minutes, count = (int(request.query.get(key, "")) for key in ("minutes", "maxCount"))
        except ValueError:
            return _error("InvalidArgument", "minutes and maxCount must be numbers")
        readings = [] if self.failing("empty") else self.readings(60 * min(max(minutes, 0), 1440))
        return Response(
            [
                {
                    "WT": f"Date({epoch_ms(reading)})",
                    "ST": f"Date({epoch_ms(reading)})",
                    "DT": f"Date({epoch_ms(reading)}-0400)",
                    "Value": min(max(round(wire_value(reading, 39, 401)), 39), 401),
                    **self.trend("Trend", index, "Flat"),
                }
                for index, reading in enumerate(readings[::-1][: min(count, 288)])
            ]
        )


def _error(code: str, message: str) -> Response:
    return Response({"Code": code, "Message": message}, 500)
