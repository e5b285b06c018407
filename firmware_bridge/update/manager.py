"""The MCUmgr operations that an update is made of. Each survives a lost link."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import TypeVar

import cbor2
from smp.error import ErrorV1, ErrorV2
from smp.exceptions import SMPException
from smp.image_management import IMG_MGMT_ERR, ImageState
from smpclient import SMPClient
from smpclient.exceptions import SMPClientException, SMPUploadError
from smpclient.generics import SMPRequest, TEr1, TEr2, TRep, success
from smpclient.requests.image_management import (
    ImageSlotInfoRead,
    ImageStatesRead,
    ImageStatesWrite,
)
from smpclient.requests.os_management import ResetWrite

from glucopulse.drivers.ble import BleLink
from glucopulse.firmware_bridge.update.transport import LinkTransport
from glucopulse.protocols.mcuboot import Image
from glucopulse.sdk.errors import DeviceError, InputError, LinkLostError
from glucopulse.sdk.support.progress import Progress

T = TypeVar("T")

_REPLY_S = 2.5
_ERASE_S = 40.0
_RESET_S = 10.0
# A bootloader may need a minute to swap the slots.
_AWAY_S = 120.0
_PAUSE_S = 0.1
_MOST_FRUITLESS_TRIES = 24
_UNREADABLE = (SMPClientException, SMPException, cbor2.CBORError, TypeError, ValueError)


class RefusedError(DeviceError):
    """The meter understood a request and said no."""

    reason = "update-refused"


@dataclass(frozen=True)
class Slots:
    """The firmware that runs, and the one beside it."""

    running: ImageState
    spare: ImageState | None

    @property
    def pending(self) -> ImageState | None:
        """The image that the next restart will try."""
        return self.spare if self.spare and self.spare.pending else None


class Manager:
    """Needs only the link, so it still works when a new firmware ignores the meter protocol."""

    def __init__(self, link: BleLink) -> None:
        self._link = link
        self._client = SMPClient(LinkTransport(link), link.target, timeout_s=_REPLY_S)
        self._listening = False
        self._fruitless = 0

    async def release(self) -> None:
        """Close the link, so that the driver starts afresh on it."""
        self._listening = False
        await self._client.disconnect()

    async def slots(self) -> Slots:
        """What the slots hold."""
        return await self._persist(self._slots)

    async def room(self) -> int | None:
        """The largest image that fits, if the meter says."""
        reply = await self._persist(lambda: self._client.request(ImageSlotInfoRead()))
        info = next((i for i in reply.images if i.image == 0), None) if success(reply) else None
        if info is None:
            return None
        return info.max_image_size or min((slot.size for slot in info.slots), default=None)

    async def upload(self, image: Image, progress: Progress) -> None:
        """Fill the spare slot, going on from whatever the meter already has."""
        size, furthest = len(image.data), 0

        async def send() -> None:
            nonlocal furthest
            last, stalls = 0, 0
            first_s = _REPLY_S if furthest else _ERASE_S
            async for offset in self._client.upload(image.data, first_timeout_s=first_s):
                last, stalls = offset, stalls + (offset <= last)
                if not 0 <= offset <= size or stalls > _MOST_FRUITLESS_TRIES:
                    raise ValueError(f"The upload is stuck at {offset}.")
                if offset > furthest:
                    furthest, self._fruitless = offset, 0
                progress("Uploading", offset, size)

        await self._persist(send)

    async def mark_for_test(self, image: Image) -> None:
        """Have the next restart try the uploaded image, once."""

        async def mark() -> None:
            slots = await self._slots()
            if slots.running.hash != image.hash and not slots.pending:
                await self._request(ImageStatesWrite(hash=image.hash, confirm=False))

        await self._persist(mark)

    async def restart_if(self, needed: Callable[[Slots], bool]) -> Slots:
        """Restart the meter, and read its slots once it is back.

        A reset is never simply repeated after a lost link: a second one would end a test boot.
        """

        async def restart() -> Slots:
            if needed(slots := await self._slots()):
                await self._request(ResetWrite())
                async with self._link.watch(_RESET_S):
                    await asyncio.Event().wait()
            return slots

        return await self._persist(restart)

    async def confirm(self, image: Image) -> Slots:
        """Keep the image for good, if it is still the one that runs."""

        async def confirm() -> Slots:
            running = (await self._slots()).running
            if running.hash == image.hash and not running.confirmed:
                # With a hash, a meter that had just rolled back would install the image untested.
                await self._request(ImageStatesWrite(confirm=True))
            return await self._slots()

        return await self._persist(confirm)

    async def _slots(self) -> Slots:
        listed = [s for s in (await self._request(ImageStatesRead())).images if not s.image]
        running = next((slot for slot in listed if slot.active), None)
        if running is None:
            raise ValueError("No slot is active.")
        return Slots(running, next((slot for slot in listed if not slot.active), None))

    async def _request(self, request: SMPRequest[TRep, TEr1, TEr2]) -> TRep:
        reply = await self._client.request(request)
        if success(reply):
            return reply
        raise _refusal(reply)

    async def _persist(self, action: Callable[[], Awaitable[T]]) -> T:
        self._fruitless = 0
        while True:
            await self._reach()
            try:
                if not self._listening:
                    await self._client.connect()
                    self._listening = True
                return await action()
            except SMPUploadError as error:
                raise _refusal(error.args[0]) from None
            except (LinkLostError, TimeoutError, *_UNREADABLE) as error:
                await self.release()
                self._fruitless += 1
                if self._fruitless >= _MOST_FRUITLESS_TRIES:
                    raise DeviceError(
                        "The meter's update service gives no usable answer. Restart the meter and "
                        "bring it nearer.",
                        reason="update-unanswered",
                    ) from error

    async def _reach(self) -> None:
        deadline = time.monotonic() + _AWAY_S
        while not self._link.connected:
            self._listening = False
            try:
                await self._link.connect()
            except LinkLostError:
                if time.monotonic() > deadline:
                    raise
                await asyncio.sleep(_PAUSE_S)


def _refusal(reply: object) -> RefusedError | InputError:
    """`reply` is an error message from the meter, or smpclient's words for a failed upload."""
    if isinstance(reply, ErrorV2) and reply.err.rc is IMG_MGMT_ERR.INVALID_IMAGE_TOO_LARGE:
        return InputError(
            "The image is too large for the meter's slot. Check that it is for this model.",
            reason="too-large",
        )
    if isinstance(reply, ErrorV1 | ErrorV2):
        code = reply.rc if isinstance(reply, ErrorV1) else reply.err.rc
        return RefusedError(f"The meter refused with {code.name}. Restart it and try again.")
    if "SHA256" in str(reply):
        return RefusedError("The image arrived damaged. Run the update again.")
    return RefusedError("The meter refused the image. Check that it is for this model, and fits.")
