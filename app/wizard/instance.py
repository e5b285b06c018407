"""One wizard for each data folder, on the port that it had last time."""

import secrets
import socket
import time
from contextlib import suppress
from pathlib import Path

from filelock import FileLock, Timeout

from glucopulse.app.wizard.admission import LOOPBACK, Admission, Invitations, last_port
from glucopulse.sdk import InputError

# Below the ports that systems lend to outgoing connections, so that it is free again next time.
_STEADY_PORTS = range(20_000, 32_000)
_PORTS_TRIED = 20
_PATIENCE_S = 30.0


class Instance:
    """The right to run, with a socket that listens already. The system frees both after a kill."""

    def __init__(self, lock: FileLock, folder: Path, port: int, forget: bool) -> None:
        earlier = last_port(folder)
        self._lock = lock
        self.socket = _listen(port, earlier, avoid_earlier=forget)
        self.admission = Admission(folder, self.socket.getsockname()[1], forget=forget)
        self.moved = earlier not in (None, self.admission.port)

    def close(self) -> None:
        """Make way for the next start."""
        if self._lock.is_locked:
            self.socket.close()
            self.admission.end_invitations()
            self._lock.release()


def start_or_find(data: Path, port: int = 0, *, forget: bool = False) -> Instance | Invitations:
    """The right to run on a data folder, or else the ways into the wizard that has it."""
    folder = data / "wizard"
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        folder.chmod(0o700)
        # Held while the port is chosen and written down, so that two starts at once agree.
        with FileLock(folder / "starting.lock", timeout=2 * _PATIENCE_S, mode=0o600):
            return _start_or_find(folder, port, forget)
    except Timeout as error:
        raise InputError(
            "Another wizard has this data folder but does not answer. Stop it, and start again.",
            reason="wizard-stuck",
        ) from error
    except OSError as error:
        raise InputError(
            f"Cannot use {folder} ({error.strerror}). Set GLUCOPULSE_HOME to a folder of your own."
        ) from error


def _start_or_find(folder: Path, port: int, forget: bool) -> Instance | Invitations:
    lock = FileLock(folder / "running.lock", mode=0o600, thread_local=False)
    deadline = time.monotonic() + _PATIENCE_S
    while True:
        try:
            lock.acquire(timeout=0.1)
            break
        except Timeout:
            if (running := last_port(folder)) and _is_listening(running):
                return Invitations(folder, running)
            if time.monotonic() > deadline:  # Until then, it may just be stopping.
                raise
    try:
        return Instance(lock, folder, port, forget)
    except BaseException:
        lock.release()
        raise


def _is_listening(port: int) -> bool:
    with suppress(OSError), socket.create_connection((LOOPBACK, port), timeout=2):
        return True
    return False


def _listen(wanted: int, earlier: int | None, *, avoid_earlier: bool) -> socket.socket:
    drawn = (secrets.choice(_STEADY_PORTS) for _ in range(_PORTS_TRIED))
    again = [earlier] if earlier and not avoid_earlier else []
    for port in [wanted] if wanted else [*again, *(p for p in drawn if p != earlier), 0]:
        with suppress(OSError):
            return socket.create_server((LOOPBACK, port))
    raise InputError(
        f"Port {wanted} is in use or not allowed. Choose another, or leave out --port.",
        reason="port-in-use",
    )
