"""The order of an update: check, upload, boot on trial, and only then confirm."""

import asyncio
from dataclasses import dataclass

from glucopulse.drivers.meter import MeterDriver
from glucopulse.firmware_bridge.update.images import is_sample
from glucopulse.firmware_bridge.update.manager import Manager, RefusedError, Slots
from glucopulse.protocols.mcuboot import Image
from glucopulse.sdk.devices.device import Device
from glucopulse.sdk.errors import DeviceError, InputError, LinkLostError
from glucopulse.sdk.support.logs import quieted
from glucopulse.sdk.support.progress import Progress, no_progress

# Long enough for a wrong sample rate to show.
_TRIAL_S = 8
_TRIAL_LIMIT_S = 90
_HANDSHAKES = 5


@dataclass(frozen=True)
class UpdateCheck:
    """One stage of an update.

    Attributes:
        name: Such as `test-boot`.
        passed: None if it could not be decided, which counts neither way.
        detail: What was seen, in a sentence.
    """

    name: str
    passed: bool | None
    detail: str


@dataclass(frozen=True)
class UpdateReport:
    """How an update went.

    Attributes:
        passed: Whether the image runs and has been confirmed.
        checks: The stages that were reached.
        previous_firmware: The version before.
        firmware: What the meter now says it runs, if it answers.
        emulated: Whether it was an emulator.
    """

    passed: bool
    checks: tuple[UpdateCheck, ...]
    previous_firmware: str | None
    firmware: str | None
    emulated: bool


async def update_firmware(
    device: Device, image: Image, *, progress: Progress = no_progress
) -> UpdateReport:
    """Upload an image, boot it on trial, and confirm it only if it works.

    It is safe to run again at any point. An image that fails its trial is rolled back, which the
    report tells; that is no error.

    Args:
        device: An open Bluetooth meter that is not streaming.
        image: From `read_image`.
        progress: Called with a task's name, the steps done and the steps in all.

    Raises:
        InputError: The device is no Bluetooth meter, the image does not fit, or it is a sample
            image and the meter is real.
        DeviceError: The meter failed, or stayed away.

    Examples:
        >>> from pathlib import Path
        >>> from glucopulse.firmware_bridge.update import read_image, sample_image, update_firmware
        >>> from glucopulse.sdk import open_blocking
        >>> size = Path("new.bin").write_bytes(sample_image("2.0.0", body_bytes=1000))
        >>> with open_blocking("emu://meter?speed=0") as meter:
        ...     report = meter.run(update_firmware(meter.device, read_image("new.bin")))
        >>> report.passed, report.firmware
        (True, '2.0.0')
    """
    if not isinstance(device.driver, MeterDriver):
        raise InputError(
            f"{device.info.model} is not a meter on Bluetooth. Give meter://ID or emu://meter."
        )
    if is_sample(image) and not device.emulated:
        raise InputError("A sample image holds no program. Use it with emu://meter only.")
    manager = Manager(device.driver.link)
    try:
        # They log each timeout and odd reply as an error. Here those are retried or raised.
        with quieted("smp"), quieted("smpclient"):
            return await _Update(device, manager, image, progress).run()
    except BaseException as error:
        await manager.release()
        if isinstance(error, LinkLostError):
            raise LinkLostError(f"{error} Then run the update again to finish it.") from error
        raise


class _Update:
    def __init__(self, device: Device, manager: Manager, image: Image, progress: Progress) -> None:
        self._device = device
        self._manager = manager
        self._image = image
        self._progress = progress
        self._before = device.info
        self._checks: list[UpdateCheck] = []

    async def run(self) -> UpdateReport:
        slots = await self._manager.slots()
        is_new = slots.running.hash != self._image.hash
        self._check_image(await self._manager.room())
        passed = self._check_slots(slots)
        if passed and is_new:
            passed = await self._upload(slots)
        if passed:
            passed = (
                (not is_new or await self._test_boot())
                and await self._try_out()
                and await self._confirm()
            )
            if not passed:
                await self._roll_back()
        try:
            await self._handshake()
            firmware = self._device.info.firmware
        except DeviceError:
            firmware = None
        if passed and is_new:
            self._check_profiles()
        checks, emulated = tuple(self._checks), self._device.emulated
        return UpdateReport(passed, checks, self._before.firmware, firmware, emulated)

    def _note(self, name: str, passed: bool | None, detail: str) -> bool:
        self._checks.append(UpdateCheck(name, passed, detail))
        return passed is not False

    def _check_image(self, room: int | None) -> None:
        image, size = self._image, len(self._image.data)
        if room is not None and size > room:
            raise InputError(
                f"The image has {size:,} bytes and the meter has room for {room:,}. Nothing was "
                "uploaded. Check that it is for this model.",
                reason="too-large",
            )
        about = f"Version {image.version}, {size:,} bytes"
        if image.encrypted:
            self._note("image", None, f"{about}, encrypted: only the meter can check its hash.")
        else:
            self._note("image", True, f"{about}; its header and hash are sound.")

    def _check_slots(self, slots: Slots) -> bool:
        running, pending, ours = slots.running, slots.pending, self._image.hash
        if running.hash != ours and not running.confirmed:
            problem = (
                f"{running.version} runs on trial, and an upload would erase its way back. "
                "Restart the meter to go back, then update again."
            )
        elif pending and pending.hash != ours:
            problem = (
                f"{pending.version} waits for the next restart. Finish that update, or restart "
                "the meter twice to drop it, then update again."
            )
        elif running.hash == ours:
            return self._note("slots", True, "The meter already runs this image.")
        else:
            return self._note("slots", True, f"{running.version} stays as the way back.")
        return self._note("slots", False, problem)

    async def _upload(self, slots: Slots) -> bool:
        try:
            if not slots.pending:
                await self._manager.upload(self._image, self._progress)
                await self._manager.mark_for_test(self._image)
        except RefusedError as error:
            return self._note("upload", False, str(error))
        return self._note("upload", True, "The spare slot holds the image.")

    async def _test_boot(self) -> bool:
        self._progress("Restarting the meter", 0, 1)
        try:
            slots = await self._manager.restart_if(lambda slots: slots.pending is not None)
        except RefusedError as error:
            return self._note("test-boot", False, str(error))
        finally:
            self._progress("Restarting the meter", 1, 1)
        if slots.running.hash == self._image.hash:
            return self._note("test-boot", True, "The new firmware booted.")
        if slots.spare and slots.spare.hash == self._image.hash:
            problem = "The new firmware crashed, or the meter lost power. Try once more."
        else:
            problem = "The bootloader rejected the image. Check its model and signing key."
        return self._note("test-boot", False, problem)

    async def _try_out(self) -> bool:
        self._progress("Trying the new firmware", 0, 1)
        try:
            async with asyncio.timeout(_TRIAL_LIMIT_S):
                problem = await self._find_problem()
        except TimeoutError:
            problem = "Its samples do not arrive."
        except DeviceError as error:
            problem = str(error)
        await self._manager.release()
        self._progress("Trying the new firmware", 1, 1)
        if problem:
            return self._note("answers", False, f"The new firmware does not work. {problem}")
        return self._note("answers", True, "It describes itself and streams without loss.")

    async def _find_problem(self) -> str | None:
        await self._handshake()
        if (serial := self._device.info.serial) != self._before.serial:
            return f"Its serial number is {serial}, not {self._before.serial}."
        recording = await self._device.record(_TRIAL_S)
        if recording.lost_samples:
            return f"It lost {recording.lost_samples} samples."
        return recording.rate_fault

    async def _confirm(self) -> bool:
        try:
            running = (await self._manager.confirm(self._image)).running
        except RefusedError as error:
            return self._note("confirm", False, str(error))
        if running.hash == self._image.hash and running.confirmed:
            return self._note("confirm", True, "The meter keeps the new firmware.")
        return self._note("confirm", False, "The meter restarted during the trial. Try once more.")

    async def _roll_back(self) -> None:
        try:
            slots = await self._manager.restart_if(lambda slots: not slots.running.confirmed)
        except RefusedError:
            self._note("roll-back", False, "The meter refuses to restart. Switch it off and on.")
            return
        if slots.running.hash == self._image.hash:
            problem = "The meter has made this firmware permanent. Reinstall the earlier one."
            self._note("roll-back", False, problem)
        else:
            self._note("roll-back", True, f"The meter runs {slots.running.version}, as before.")

    def _check_profiles(self) -> None:
        firmware = self._device.info.firmware
        if firmware and firmware != self._before.firmware:
            self._note("profiles", True, "Profiles from earlier firmware now ask for a check.")
        else:
            self._note(
                "profiles",
                None,
                "The meter reports no new version, so profiles cannot notice the change. "
                "Calibrate again.",
            )

    async def _handshake(self) -> None:
        """Not `Device.call`, which refuses new channels and waits long for a silent meter."""
        await self._manager.release()
        for tries_left in reversed(range(_HANDSHAKES)):
            try:
                self._device.info = await self._device.driver.connect()
                return
            except LinkLostError as error:
                if error.reason == "silent" or not tries_left:
                    raise
