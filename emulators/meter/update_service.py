"""The emulated meter's MCUmgr service. It shares no message classes with smpclient."""

import asyncio
import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, TypeAlias

import cbor2
from bumble.gatt import Service

from glucopulse.emulators.ble import BleEmulator, characteristic
from glucopulse.emulators.meter.bootloader import Bootloader, Slot
from glucopulse.protocols import mcuboot, smp

_Map: TypeAlias = dict[str, Any]

_BUFFER_BYTES = 1024
_OS, _IMAGE = 0, 1
_INVALID, _TOO_LONG, _UNSUPPORTED, _CORRUPT = 3, 7, 8, 9


class _Refusal(Enum):
    """The image group's error codes in SMP v2, each with the general code that v1 sends."""

    HASH_NOT_FOUND = 8, 5
    NO_FREE_SLOT = 9, 6
    BAD_HEADER = 22, _INVALID
    TOO_LARGE = 30, _INVALID
    OVERRUN = 31, _INVALID
    ALREADY_ACTIVE = 33, 6


@dataclass
class _Upload:
    length: int
    sha: bytes | None
    data: bytearray = field(default_factory=bytearray)


class UpdateService:
    """`received` counts the image bytes sent to it. Half an upload outlasts a link, not a boot."""

    options = Bootloader.options | {"smp", "restart_at_request"}

    def __init__(self, meter: BleEmulator, firmware: str, reboot: Callable[[], None]) -> None:
        self.bootloader = Bootloader(meter.address, firmware)
        self.received = 0
        self._meter, self._reboot = meter, reboot
        self._level = meter.address.choice("smp", ("full", "basic", "none"), "full")
        self._requests_to_restart = meter.address.integer("restart_at_request", 0)
        self._upload: _Upload | None = None
        self._connection: object = None
        self._messages = smp.Reassembler()
        self._characteristic = characteristic(
            smp.CHARACTERISTIC_UUID,
            write=self._on_packet,
            properties="NOTIFY,WRITE_WITHOUT_RESPONSE",
        )
        self._handlers: dict[tuple[int, int, int], Callable[[_Map], _Map | _Refusal]] = {
            (_OS, 0, smp.WRITE): lambda request: {"r": request["d"]},
            (_OS, 5, smp.WRITE): self._reset,
            (_IMAGE, 0, smp.READ): self._state,
            (_IMAGE, 0, smp.WRITE): self._set_state,
            (_IMAGE, 1, smp.WRITE): self._take_chunk,
            (_IMAGE, 5, smp.WRITE): self._erase,
        }
        if self._level == "full":
            self._handlers[_OS, 6, smp.READ] = lambda _: {"buf_size": _BUFFER_BYTES, "buf_count": 1}
            self._handlers[_IMAGE, 6, smp.READ] = self._slot_info

    def services(self) -> list[Service]:
        """What it adds to the GATT table."""
        return [] if self._level == "none" else [Service(smp.SERVICE_UUID, [self._characteristic])]

    def boot(self, flashed: str | None) -> str:
        """Start up, after flashing a version if one is given. Returns the version that runs."""
        self._upload = None
        if flashed:
            self.bootloader.flash(flashed)
        return self.bootloader.boot()

    def _on_packet(self, packet: bytes) -> None:
        peripheral = self._meter.peripheral
        if peripheral.connection is not self._connection:
            self._connection, self._messages = peripheral.connection, smp.Reassembler()
        for request in self._messages.feed(packet):
            self._requests_to_restart -= 1
            if self._requests_to_restart == 0:
                self._reboot()
                return
            reply = bytes(request.reply(cbor2.dumps(self._answer(request))))
            size = peripheral.packet_size
            for first in range(0, len(reply), size):
                peripheral.notify(self._characteristic, reply[first : first + size])

    def _answer(self, request: smp.Message) -> _Map:
        handler = self._handlers.get((request.group, request.command, request.operation))
        if handler is None:
            return {"rc": _UNSUPPORTED}
        if smp.HEADER_BYTES + len(request.payload) > _BUFFER_BYTES:
            return {"rc": _TOO_LONG}
        try:
            answer = handler(dict(cbor2.loads(request.payload)))
        except cbor2.CBORDecodeError:
            return {"rc": _CORRUPT}
        except (KeyError, TypeError, ValueError):
            return {"rc": _INVALID}
        if not isinstance(answer, _Refusal):
            return answer
        own_code, general_code = answer.value
        if request.version and self._level == "full":
            return {"err": {"group": _IMAGE, "rc": own_code}}
        return {"rc": general_code}

    def _reset(self, request: _Map) -> _Map:
        asyncio.get_running_loop().call_soon(self._reboot)  # After the reply has left.
        return {}

    def _slot_info(self, request: _Map) -> _Map:
        slots = [{"slot": slot, "size": self.bootloader.slot_bytes} for slot in (0, 1)]
        return {"images": [{"image": 0, "slots": slots}]}

    def _state(self, request: _Map) -> _Map:
        loader = self.bootloader
        images = [_listed(0, loader.running, active=True, confirmed=loader.confirmed)]
        if loader.spare:
            flags = {"pending": loader.pending, "permanent": loader.permanent}
            images.append(_listed(1, loader.spare, confirmed=not loader.confirmed, **flags))
        return {"images": images, "splitStatus": 0}

    def _set_state(self, request: _Map) -> _Map | _Refusal:
        loader, confirm = self.bootloader, bool(request.get("confirm"))
        wanted = request.get("hash", loader.running.hash)
        if wanted == loader.running.hash:
            if not confirm:
                return _Refusal.ALREADY_ACTIVE
            loader.confirmed = True
        elif loader.spare is None or wanted != loader.spare.hash:
            return _Refusal.HASH_NOT_FOUND
        elif loader.confirmed:
            loader.pending, loader.permanent = True, confirm
        return self._state(request)

    def _erase(self, request: _Map) -> _Map | _Refusal:
        if self.bootloader.pending or not self.bootloader.confirmed:
            return _Refusal.NO_FREE_SLOT
        self.bootloader.spare = self._upload = None
        return {}

    def _take_chunk(self, request: _Map) -> _Map | _Refusal:
        offset, data, sha = request["off"], b"" + request["data"], request.get("sha")
        self.received += len(data)
        if offset == 0 and not (sha and self._upload and sha == self._upload.sha):
            if len(data) < mcuboot.HEADER_BYTES or not data.startswith(mcuboot.MAGIC):
                return _Refusal.BAD_HEADER
            if request["len"] > self.bootloader.slot_bytes:
                return _Refusal.TOO_LARGE
            if refusal := self._erase(request):
                return refusal
            self._upload = _Upload(request["len"], sha)
        upload = self._upload
        if upload is None or offset != len(upload.data):
            return {"off": len(upload.data) if upload else 0}
        if offset + len(data) > upload.length:
            return _Refusal.OVERRUN
        upload.data += data
        if len(upload.data) < upload.length:
            return {"off": len(upload.data)}
        self._upload = None
        self.bootloader.store(bytes(upload.data))
        match = {"match": hashlib.sha256(upload.data).digest() == upload.sha} if upload.sha else {}
        return {"off": upload.length, **match}


def _listed(number: int, slot: Slot, **flags: bool) -> _Map:
    unset = dict.fromkeys(("pending", "confirmed", "active", "permanent"), False)
    identity = {"slot": number, "version": slot.version, "hash": slot.hash, "bootable": True}
    return identity | unset | flags
