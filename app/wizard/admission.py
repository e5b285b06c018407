"""Who is let in: by a printed link, by a one-time ticket, or by a browser's own key.

A link is stored as its digest and a key as its public half, so neither can be replayed from the
disk. There is no cookie, because a browser sends that to every port of the host.
"""

import hashlib
import json
import secrets
import time
from contextlib import suppress
from pathlib import Path

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric import ec, utils
from cryptography.hazmat.primitives.hashes import SHA256

from glucopulse.sdk import InputError

LOOPBACK = "127.0.0.1"

_FORMAT = 1
_RECORD = "browsers.json"
_MOST_BROWSERS = 20
_TICKET_LASTS_S = 120
_TICKET_PAGE = """<!doctype html>
<html lang="en"><meta charset="utf-8"><title>glucopulse</title>
<meta http-equiv="refresh" content="0;url={address}"><a href="{address}">Open the wizard</a></html>
"""


class Invitations:
    """Ways into the wizard on `port`. Only who may write to its folder can make one."""

    def __init__(self, folder: Path, port: int) -> None:
        self.port = port
        self.origin = f"http://{LOOPBACK}" + ("" if port == 80 else f":{port}")
        self._folder = folder

    def link(self) -> str:
        """An address that works until the wizard stops. A browser never sends its fragment."""
        token = secrets.token_urlsafe(24)
        self._file(token, ".link").touch(mode=0o600)
        return f"http://{LOOPBACK}:{self.port}/#token={token}"

    def ticket_page(self) -> Path:
        """A page that leads in once, and soon. Its path is no secret, unlike an address."""
        ticket = secrets.token_urlsafe(24)
        page = self._file(ticket, ".html")
        page.touch(mode=0o600)
        page.write_text(_TICKET_PAGE.format(address=f"{self.origin}/#ticket={ticket}"), "utf-8")
        return page

    def _file(self, secret: str, suffix: str) -> Path:
        digest = hashlib.sha256(secret.encode(errors="replace")).hexdigest()
        return self._folder / (digest + suffix)


class Admission(Invitations):
    """The running wizard's side. Making one ends every earlier link and ticket."""

    def __init__(self, folder: Path, port: int, *, forget: bool = False) -> None:
        super().__init__(folder, port)
        self.challenge = secrets.token_urlsafe(24)
        self._token = secrets.token_urlsafe(24)
        self.end_invitations()
        # Another program may have the earlier port now, and could have those keys sign for it.
        last_port, keys = _read_record(folder)
        self._keys = keys if last_port == port and not forget else []
        self._save()

    def admits(self, token: str) -> bool:
        """Whether a request may go on."""
        is_own = secrets.compare_digest(token.encode(errors="replace"), self._token.encode())
        return is_own or self._file(token, ".link").exists()

    def redeem(self, ticket: str) -> str | None:
        """A token for a ticket that is fresh and unused."""
        page = self._file(ticket, ".html")
        try:
            age_s = time.time() - page.stat().st_mtime
            page.unlink()
        except FileNotFoundError:
            return None
        return self._token if age_s < _TICKET_LASTS_S else None

    def remember(self, key: str, replaces: str | None = None) -> None:
        """Let the browser with this public key, a P-256 point in hex, come back."""
        try:
            _public_key(key)
        except ValueError as error:
            raise InputError("That is not a browser's public key. Reload the page.") from error
        others = [known for known in self._keys if known not in (key, replaces)]
        self._keys = [*others, key][-_MOST_BROWSERS:]
        self._save()

    def recognise(self, key: str, signature: str) -> str | None:
        """A token for a remembered browser that has signed our origin and this run's challenge."""
        if key in self._keys:
            with suppress(ValueError, InvalidSignature):
                raw = bytes.fromhex(signature)
                halves = int.from_bytes(raw[:32]), int.from_bytes(raw[32:])
                message = f"{self.origin} {self.challenge}".encode()
                _public_key(key).verify(
                    utils.encode_dss_signature(*halves), message, ec.ECDSA(SHA256())
                )
                return self._token
        return None

    def end_invitations(self) -> None:
        """Have no link or ticket work any more."""
        for invitation in (*self._folder.glob("*.link"), *self._folder.glob("*.html")):
            invitation.unlink(missing_ok=True)

    def _save(self) -> None:
        draft = self._folder / f"{_RECORD}.new"
        draft.touch(mode=0o600)
        draft.write_text(json.dumps({"format": _FORMAT, "port": self.port, "keys": self._keys}))
        draft.replace(self._folder / _RECORD)


def last_port(folder: Path) -> int | None:
    """The port of the wizard that runs on this folder, or that ran last."""
    return _read_record(folder)[0]


def _read_record(folder: Path) -> tuple[int | None, list[str]]:
    """A damaged record or a later format only means that each browser needs a link once more."""
    with suppress(OSError, ValueError):
        match json.loads((folder / _RECORD).read_text()):
            case {"format": int(version), "port": int(port), "keys": list(keys)}:
                if version == _FORMAT and 0 < port < 2**16:
                    return port, keys
    return None, []


def _public_key(key: str) -> ec.EllipticCurvePublicKey:
    return ec.EllipticCurvePublicKey.from_encoded_point(ec.SECP256R1(), bytes.fromhex(key))
