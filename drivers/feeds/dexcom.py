"""Dexcom Share: the last 24 hours, read with the wearer's own login."""

import re
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from typing import Any, ClassVar

from glucopulse.drivers.feeds.account import AccountDriver
from glucopulse.drivers.feeds.client import Reply, number_at, text_at
from glucopulse.drivers.readings import Outcome, collect, judge
from glucopulse.sdk.errors import DeviceError
from glucopulse.sdk.values.events import ReferenceKind, ReferenceLog
from glucopulse.sdk.values.sensor_traces import source_label

_SERVICES = "ShareWebServices/Services/"
_APPLICATION_ID = "d89443d2-327c-4a6f-89e5-496bbb0317db"
_APPLICATION_ID_JAPAN = "d8665ade-9673-4e27-9ff6-92db4ce13d13"
_UUID = re.compile(r"[0-9a-fA-F]{8}(-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}")
_NO_ID = "00000000-0000-0000-0000-000000000000"
_DATE = re.compile(r"Date\((\d{12,13})(?:[+-]\d{4})?\)")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_REACH = timedelta(hours=24)
# Always the whole day: it is small, and a shorter span would trust this computer's clock.
_EVERYTHING: dict[str, str | int] = {"minutes": 1440, "maxCount": 288}
_LARGEST_ERROR_CODE = 12
_SENSOR_RANGE_MG_DL = (40, 400)


class DexcomDriver(AccountDriver):
    """Opens `dexcom://REGION`."""

    title = "Dexcom Share"
    regions: ClassVar[Mapping[str, str]] = {
        "us": "https://share2.dexcom.com",
        "ous": "https://shareous1.dexcom.com",
        "jp": "https://share.dexcom.jp",
    }
    _source = ""

    async def history(self, since: datetime | None) -> ReferenceLog:
        reply = await self._read("Publisher/ReadPublisherLatestGlucoseValues")
        if reply.status != 200 or not isinstance(reply.body, list):
            raise self._client.failure(reply)
        notes = []
        if not reply.body:
            notes.append(
                "Dexcom Share has no readings from the last 24 hours. Log in as the wearer, and "
                "check that Share is on with at least one follower."
            )
        elif since is not None and since < self.clock.now() - _REACH:
            notes.append("Dexcom Share keeps 24 hours. For older readings, use a Clarity export.")
        outcomes = (_reading(record, self._source) for record in reply.body)
        return self._vetted(collect(outcomes, since, notes))

    async def _log_in(self, username: str, password: str) -> Mapping[str, str]:
        application = _APPLICATION_ID_JAPAN if self._region == "jp" else _APPLICATION_ID
        common = {"password": password, "applicationId": application}
        account = username
        if not _UUID.fullmatch(username):
            step = "AuthenticatePublisherAccount"
            account = await self._identify(step, common, accountName=username)
        self._source = source_label("dexcom", account.lower())
        session = await self._identify("LoginPublisherAccountById", common, accountId=account)
        return {"sessionId": session}

    async def _identify(self, step: str, common: dict[str, str], **who: str) -> str:
        reply = await self._client.request(f"{_SERVICES}General/{step}", body=who | common)
        if error := _account_error(reply):
            raise error
        if not (
            reply.status == 200 and isinstance(reply.body, str) and _UUID.fullmatch(reply.body)
        ):
            raise self._client.failure(reply)
        return reply.body

    async def _request(self, path: str, session: Mapping[str, str]) -> Reply | None:
        query = {**session, **_EVERYTHING}
        reply = await self._client.request(_SERVICES + path, query=query, body={})
        expired = text_at(reply.body, "Code") in ("SessionIdNotFound", "SessionNotValid")
        return None if expired else reply


def _account_error(reply: Reply) -> DeviceError | None:
    """The service's own message is never passed on, since it can quote the login."""
    code, message = text_at(reply.body, "Code"), text_at(reply.body, "Message")
    if code == "SSO_AuthenticateMaxAttemptsExceeded":
        return DeviceError(
            "Dexcom has locked the account after too many failed logins. Wait, then check the "
            "password in the Dexcom app before trying again.",
            reason="locked-out",
        )
    if code == "InvalidArgument":
        return DeviceError(
            "Dexcom does not accept the form of the username or password. Check both; a phone "
            "number needs + and the country code.",
            reason="malformed-login",
        )
    unknown = code == "SSO_InternalError" and "Cannot Authenticate by" in message
    if unknown or code == "AccountPasswordInvalid" or reply.body == _NO_ID:
        return DeviceError(
            "Dexcom refused the username or password. Use the wearer's login, not a follower's, "
            "and check the region: us, ous (outside the US) or jp. The account ID can stand in "
            "for the username.",
            reason="wrong-password",
        )
    if code not in ("", "SSO_InternalError") and reply.status != 429:
        # It may be a new name for a wrong password, and retrying that would lock the account.
        return DeviceError(
            "Dexcom refused the login for a reason that glucopulse does not know. Check that the "
            "Dexcom app can log in, then try again.",
            reason="refused",
        )
    return None


def _reading(record: Any, source: str) -> Outcome:
    stamps = (_DATE.search(text_at(record, name)) for name in ("WT", "ST", "DT"))
    stamp, value = next(filter(None, stamps), None), number_at(record, "Value")
    if stamp is None or value is None:
        return "unreadable"
    if value <= _LARGEST_ERROR_CODE:
        return "error-code"
    time = _EPOCH + timedelta(milliseconds=int(stamp[1]))
    lowest, highest = _SENSOR_RANGE_MG_DL
    low, high = value < lowest, value > highest
    return judge(time, value, ReferenceKind.SENSOR, low=low, high=high, source=source)
