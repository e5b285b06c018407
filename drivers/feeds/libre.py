"""LibreLinkUp: about the last 12 hours, read with a follower's login."""

import hashlib
import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any, ClassVar

from glucopulse.drivers.feeds.account import AccountDriver
from glucopulse.drivers.feeds.client import Reply, dig, number_at, text_at
from glucopulse.drivers.readings import Outcome, collect, judge
from glucopulse.sdk.devices.driver import DeviceInfo
from glucopulse.sdk.errors import DeviceError, InputError, LinkLostError
from glucopulse.sdk.values.events import ReferenceKind, ReferenceLog
from glucopulse.sdk.values.sensor_traces import source_label

_APP_VERSION = "4.16.0"
_VERSION = re.compile(r"[0-9]{1,4}(\.[0-9]{1,4}){1,3}")
_ID = re.compile(r"[\w-]{1,100}", re.ASCII)
_TOKEN = re.compile(r"[!-~]{1,8000}")
# Not strptime: its AM and PM follow the computer's locale.
_TIME = re.compile(r"(\d\d?)/(\d\d?)/(2\d{3}) (0?[1-9]|1[0-2]):(\d\d):(\d\d)\s([AP])M")
_REACH = timedelta(hours=12)
_SENSOR_LIMITS_MG_DL = (40, 500)
_OTHER_REGION = 911
_STEPS = {
    "tou": ("new-terms", "accept the new terms of use"),
    "pp": ("new-privacy-policy", "accept the new privacy policy"),
    "verifyEmail": ("unverified-email", "verify the e-mail address"),
}


class LibreDriver(AccountDriver):
    """Opens `libre://REGION`, moving to the account's own region if that is another."""

    options = AccountDriver.options | {"patient", "version"}
    title = "LibreLinkUp"
    regions: ClassVar[Mapping[str, str]] = {
        region: f"https://api-{region}.libreview.io"
        for region in ("us", "eu", "eu2", "ae", "ap", "au", "ca", "de", "fr", "jp", "la")
    } | {"ru": "https://api.libreview.ru", "cn": "https://api-cn.myfreestyle.cn"}
    _patient_id: str | None = None
    _moved_note: str | None = None

    async def connect(self) -> DeviceInfo:
        if not _VERSION.fullmatch(self._app_headers()["version"]):
            raise InputError(f"The option version must look like {_APP_VERSION}.")
        if self._patient_id is None:
            followed = await self._data("llu/connections", list)
            self._patient_id = _choose_patient(followed, self.address.options.get("patient"))
        return await super().connect()

    async def history(self, since: datetime | None) -> ReferenceLog:
        graph = await self._data(f"llu/connections/{self._patient_id}/graph", dict)
        points = graph["graphData"] if isinstance(graph.get("graphData"), list) else []
        latest = dig(graph, "connection", "glucoseMeasurement")
        if latest and all(_time(point) != _time(latest) for point in points):
            points = [*points, latest]
        notes = [self._moved_note] if self._moved_note else []
        if not points:
            notes.append("LibreLinkUp has no recent readings. Check the wearer's sensor and phone.")
        elif since is not None and since < self.clock.now() - _REACH:
            notes.append("LibreLinkUp keeps 12 hours. For older readings, use a LibreView export.")
        # The graph spans changes of sensor without marking them, so the wearer is the source.
        source = source_label("libre", self._patient_id or "")
        return self._vetted(collect((_reading(point, source) for point in points), since, notes))

    async def _log_in(self, username: str, password: str) -> Mapping[str, str]:
        login = {"email": username, "password": password}
        for moved in (False, True):
            headers = self._app_headers()
            reply = await self._client.request("llu/auth/login", body=login, headers=headers)
            if not dig(reply.body, "data", "redirect"):
                break
            await self._move(text_at(reply.body, "data", "region").lower(), again=moved)
        if error := self._region_error(reply) or _service_error(reply) or _login_error(reply):
            raise error
        user = text_at(reply.body, "data", "user", "id")
        token = text_at(reply.body, "data", "authTicket", "token")
        if not (reply.status == 200 and _ID.fullmatch(user) and _TOKEN.fullmatch(token)):
            raise self._client.failure(reply)
        account = hashlib.sha256(user.encode()).hexdigest()
        return {"Authorization": f"Bearer {token}", "account-id": account}

    async def _move(self, region: str, *, again: bool) -> None:
        if again or region not in self.regions:
            raise DeviceError(
                "LibreLinkUp sends this account to a region that is unknown or does not take it. "
                f"Look up its country in the app, and use one of: {', '.join(self.regions)}.",
                reason="wrong-region",
            )
        await self._client.close()
        self._region = region
        self._client = self._client_for(self._region)
        self._moved_note = (
            f"This account is in the region {self._region}. Use libre://{self._region} to go "
            "there directly."
        )

    def _region_error(self, reply: Reply) -> DeviceError | None:
        if _OTHER_REGION not in (reply.status, dig(reply.body, "status")):
            return None
        # A region that has worked is not wrong, so then it is worth asking again.
        return (LinkLostError if self._patient_id else DeviceError)(
            f"LibreLinkUp does not serve this account in the region {self._region}. Look up its "
            f"country in the app, and use one of: {', '.join(self.regions)}.",
            reason="wrong-region",
        )

    async def _request(self, path: str, session: Mapping[str, str]) -> Reply | None:
        reply = await self._client.request(path, headers={**self._app_headers(), **session})
        return None if reply.status == 401 else reply

    async def _data(self, path: str, shape: type) -> Any:
        reply = await self._read(path)
        if error := self._region_error(reply) or _service_error(reply):
            raise error
        fine = reply.status == 200 and dig(reply.body, "status") == 0
        if not (fine and isinstance(reply.body.get("data"), shape)):
            raise self._client.failure(reply)
        return reply.body["data"]

    def _app_headers(self) -> dict[str, str]:
        version = self.address.options.get("version", _APP_VERSION)
        return {"product": "llu.android", "version": version}


def _login_error(reply: Reply) -> DeviceError | None:
    """Any refusal in a well-formed reply is final, because retrying it would lock the account."""
    refused = reply.status == 200 and dig(reply.body, "error")
    if refused or reply.status == 401 or dig(reply.body, "status") == 2:
        return DeviceError(
            "LibreLinkUp refused the e-mail address or password. Use the login of a follower "
            "account, as in the LibreLinkUp app, not the wearer's LibreLink login.",
            reason="wrong-password",
        )
    if reply.status == 200 and dig(reply.body, "status") not in (0, None):
        return DeviceError(
            "LibreLinkUp refused the login for a reason that glucopulse does not know. Check that "
            "the LibreLinkUp app can log in, then try again.",
            reason="refused",
        )
    return None


def _service_error(reply: Reply) -> DeviceError | None:
    body = reply.body
    if step := text_at(body, "data", "step", "type"):
        reason, task = _STEPS.get(step, ("account-step", "finish the step that it shows"))
        return DeviceError(
            f"LibreLinkUp needs the account holder to act. Log in to the LibreLinkUp app, {task}, "
            "and try again.",
            reason=reason,
        )
    # A plain rate limit comes as HTTP 429 too, but with no such message.
    if dig(body, "status") == 429 and (
        reply.status == 200 or dig(body, "data", "message") == "locked"
    ):
        seconds = number_at(body, "data", "data", "lockout") or 300
        return DeviceError(
            f"LibreLinkUp has locked the account after too many failed logins. Wait {seconds:.0f} "
            "seconds, then check the password in the app before trying again.",
            reason="locked-out",
        )
    if dig(body, "status") == 920:
        version = text_at(body, "data", "minimumVersion")
        return DeviceError(
            "LibreLinkUp now needs a newer app version. Add ?version="
            f"{version if _VERSION.fullmatch(version) else 'X.Y.Z'} to the address.",
            reason="version-too-old",
        )
    if dig(body, "message") == "RequiredHeaderMissing":
        return DeviceError(
            "LibreLinkUp now wants a header that glucopulse does not send. Update glucopulse, or "
            "use a LibreView export.",
            reason="service-changed",
        )
    if dig(body, "error", "message") == "couldNotLoadPatient":
        return DeviceError(
            "LibreLinkUp no longer shares this wearer's readings. Ask them for a new invitation.",
            reason="unknown-patient",
        )
    return None


def _choose_patient(followed: list[Any], wanted: str | None) -> str:
    """The id of the one wearer who is meant. Someone else's glucose would spoil a calibration."""
    names = {
        person["patientId"]: _name(person)
        for person in followed
        if _ID.fullmatch(text_at(person, "patientId"))
    }
    if not names:
        raise DeviceError(
            "This LibreLinkUp account follows nobody. Have the wearer invite it from their app, "
            "and accept in the LibreLinkUp app.",
            reason="no-patient",
        )
    chosen = [
        patient
        for patient, name in names.items()
        if wanted is None or wanted.casefold() in (patient.casefold(), name.casefold())
    ]
    if len(chosen) == 1 and (wanted is not None or len(followed) == 1):
        return str(chosen[0])
    choices = ", ".join(f"{patient} ({name})" for patient, name in names.items())
    problem = "more than one person" if chosen else f"nobody called {wanted!r}"
    raise DeviceError(
        f"This LibreLinkUp account follows {problem}. Add ?patient=ID to the address, with one "
        f"of: {choices}.",
        reason="several-patients" if chosen else "unknown-patient",
    )


def _name(person: dict[str, Any]) -> str:
    name = " ".join(text_at(person, part) for part in ("firstName", "lastName"))
    return "".join(filter(str.isprintable, name.strip()[:100]))


def _time(point: Any) -> datetime | None:
    """`FactoryTimestamp` is UTC; `Timestamp` is local and names no zone."""
    with suppress(ValueError):
        if match := _TIME.fullmatch(text_at(point, "FactoryTimestamp")):
            month, day, year, hour, minute, second = map(int, match.groups()[:6])
            hour = hour % 12 + (12 if match[7] == "P" else 0)
            return datetime(year, month, day, hour, minute, second, tzinfo=UTC)
    return None


def _reading(point: Any, source: str) -> Outcome:
    time, value = _time(point), number_at(point, "ValueInMgPerDl")
    if time is None or value is None:
        return "unreadable"
    if value <= 0:
        return "impossible-value"
    lowest, highest = _SENSOR_LIMITS_MG_DL
    low = point.get("isLow") is True or value <= lowest
    high = point.get("isHigh") is True or value >= highest
    return judge(time, value, ReferenceKind.SENSOR, low=low, high=high, source=source)
