import asyncio
from dataclasses import replace

import pytest

from glucopulse.calibration import Calibration, Schedule, collect
from glucopulse.firmware_bridge.companion import measure
from glucopulse.firmware_bridge.update import manager, sample_image, update_firmware
from glucopulse.protocols import smp
from glucopulse.protocols.mcuboot import parse_image
from glucopulse.sdk import DeviceError, EstimateStatus, GlucoseUnit, InputError, open_device
from tests.protocols.test_smp import ECHO, READ_STATE, RESET

IMAGE = parse_image(sample_image("2.0.0", 1500))
LARGE = parse_image(sample_image("3.0.0", 20_000))
# What the meter is asked in an undisturbed update of IMAGE: (group, command, operation).
BUFFER, STATE, SET_STATE = (0, 6, 0), (1, 0, 0), (1, 0, 2)
UPLOAD, RESTART, SLOT_INFO = (1, 1, 2), (0, 5, 2), (1, 6, 0)
REQUESTS = [
    *(BUFFER, STATE, SLOT_INFO, UPLOAD, UPLOAD, STATE, SET_STATE, STATE, RESTART),
    *(BUFFER, STATE),
    *(BUFFER, STATE, SET_STATE, STATE),
]
STAGES = [number for number, request in enumerate(REQUESTS, 1) if request != BUFFER]


def meter_with(options=""):
    return open_device(f"emu://meter?speed=0&{options}")


def outcomes(report):
    return {check.name: check.passed for check in report.checks}


def after_each_request(meter, then):
    """Calls `then(number)` once the meter has acted on a request and before it replies."""
    service, seen = meter.emulator.updates, []
    answer = service._answer

    def answer_and_tell(request):
        reply = answer(request)
        seen.append((request.group, request.command, request.operation))
        then(len(seen))
        return reply

    service._answer = answer_and_tell
    return seen


async def version_after_a_power_cycle(meter):
    meter.emulator.reboot()
    assert (await meter.record(1)).lost_samples == 0
    assert meter.emulator.updates.bootloader.confirmed
    return meter.info.firmware


async def test_an_update_is_tried_and_then_kept():
    async with meter_with() as meter:
        seen, steps = after_each_request(meter, lambda _: None), []
        report = await update_firmware(meter, IMAGE, progress=lambda *step: steps.append(step))
        assert seen == REQUESTS
        assert set(outcomes(report).values()) == {True}
        assert (report.passed, report.previous_firmware, report.firmware) == (
            True,
            "1.0.0",
            "2.0.0",
        )
        assert ("Uploading", len(IMAGE.data), len(IMAGE.data)) in steps
        assert await version_after_a_power_cycle(meter) == "2.0.0"

        assert (await update_firmware(meter, IMAGE)).passed
        assert meter.emulator.updates.received == len(IMAGE.data)


@pytest.mark.parametrize(
    "options", ["mtu=23", "reported_mtu=23", "smp=basic", "smp=basic&mtu=23", "duplicate=0.3"]
)
async def test_small_packets_repeats_and_older_servers_work(options):
    async with meter_with(options) as meter:
        assert (await update_firmware(meter, IMAGE)).firmware == "2.0.0"


@pytest.mark.parametrize("stage", STAGES)
async def test_a_reply_lost_with_the_link_at_any_stage_does_not_stop_the_update(stage):
    async with meter_with() as meter:
        after_each_request(meter, lambda n: n == stage and meter.emulator.peripheral.drop_link())
        assert (await update_firmware(meter, IMAGE)).passed
        assert await version_after_a_power_cycle(meter) == "2.0.0"


@pytest.mark.parametrize("stage", STAGES)
async def test_a_host_that_dies_at_any_stage_leaves_a_meter_that_boots(stage):
    async with meter_with() as meter:
        updating = asyncio.ensure_future(update_firmware(meter, IMAGE))
        after_each_request(meter, lambda n: n == stage and updating.cancel())
        await asyncio.wait([updating])
        assert updating.cancelled()
        meter.emulator.reboot()  # This one may be the test boot.
        confirmed = stage >= len(REQUESTS) - 1
        assert await version_after_a_power_cycle(meter) == ("2.0.0" if confirmed else "1.0.0")


@pytest.mark.parametrize(("stage", "kept"), [(5, True), (8, True), (11, False), (14, False)])
async def test_a_power_cut_is_survived_and_never_installs_an_image_on_trial(stage, kept):
    async with meter_with(f"restart_at_request={stage}") as meter:
        report = await update_firmware(meter, IMAGE)
        assert report.passed == kept
        version = "2.0.0" if kept else "1.0.0"
        assert report.firmware == await version_after_a_power_cycle(meter) == version


async def test_an_upload_goes_on_from_where_the_link_was_lost():
    async with meter_with() as meter:
        after_each_request(meter, lambda n: n % 12 or meter.emulator.peripheral.drop_link())
        assert (await update_firmware(meter, LARGE)).passed
        assert len(LARGE.data) < meter.emulator.updates.received < 1.2 * len(LARGE.data)


@pytest.mark.parametrize("stage", [15, 26, 30], ids=["uploading", "pending", "on-trial"])
async def test_a_second_run_finishes_what_the_first_began(stage):
    async with meter_with() as meter:
        updating = asyncio.ensure_future(update_firmware(meter, LARGE))
        after_each_request(meter, lambda n: n == stage and updating.cancel())
        await asyncio.wait([updating])
        loader = meter.emulator.updates.bootloader
        assert (loader.pending, loader.confirmed) == (stage == 26, stage != 30)
        if stage != 15:
            assert outcomes(await update_firmware(meter, IMAGE))["slots"] is False
        assert (await update_firmware(meter, LARGE)).passed
        assert meter.emulator.updates.received < 1.1 * len(LARGE.data)
        assert await version_after_a_power_cycle(meter) == "3.0.0"


@pytest.mark.parametrize(
    ("flaw", "check", "words"),
    [
        ("rejected", "test-boot", "signing key"),
        ("crashes", "test-boot", "crashed"),
        ("silent", "answers", "does not answer"),
    ],
)
async def test_firmware_that_does_not_work_is_rolled_back(flaw, check, words):
    async with meter_with(f"new_firmware={flaw}") as meter:
        meter.driver.session.reply_limit_s = 0.2
        report = await update_firmware(meter, IMAGE)
        (failed,) = [each for each in report.checks if not each.passed]
        assert (report.passed, failed.name, report.firmware) == (False, check, "1.0.0")
        assert words in failed.detail
        assert outcomes(report)["roll-back"]
        assert await version_after_a_power_cycle(meter) == "1.0.0"


@pytest.mark.parametrize(
    ("options", "words"),
    [("true_rate=80", "delivers 80"), ("buffer=2&faults=out-of-range@2+4", "lost")],
)
async def test_firmware_that_streams_badly_is_rolled_back(options, words):
    async with meter_with(options) as meter:
        report = await update_firmware(meter, IMAGE)
        assert (outcomes(report)["answers"], report.firmware) == (False, "1.0.0")
        assert words in report.checks[-2].detail


async def test_broken_firmware_that_confirms_itself_is_reported_as_stuck():
    async with meter_with("new_firmware=silent-confirmed") as meter:
        meter.driver.session.reply_limit_s = 0.2
        report = await update_firmware(meter, IMAGE)
        assert (report.passed, outcomes(report)["roll-back"], report.firmware) == (
            False,
            False,
            None,
        )


async def test_an_image_damaged_on_the_way_is_never_booted():
    async with meter_with() as meter:
        service = meter.emulator.updates
        after_each_request(meter, lambda n: n == 4 and service._upload.data.reverse())
        report = await update_firmware(meter, IMAGE)
        assert report.checks[-1].detail.startswith("The image arrived damaged")
        assert await version_after_a_power_cycle(meter) == "1.0.0"


@pytest.mark.parametrize("answer", [{"off": 0}, {"off": 10**6}, {"off": "x"}, ["no map"]], ids=str)
async def test_nonsense_from_the_meter_ends_in_our_error(answer, monkeypatch, caplog):
    monkeypatch.setattr(manager, "_MOST_FRUITLESS_TRIES", 2)
    async with meter_with() as meter:
        service = meter.emulator.updates
        sound = service._answer
        service._answer = lambda request: answer if request.command == 1 else sound(request)
        with pytest.raises(DeviceError, match="no usable answer"):
            await update_firmware(meter, IMAGE)
        assert (await meter.record(1)).firmware == "1.0.0"
    assert not [record for record in caplog.records if record.name.startswith("smp")]


async def test_an_image_too_large_for_the_slot_is_not_uploaded():
    async with meter_with("slot=1000") as meter:
        with pytest.raises(InputError, match="room for 1,000"):
            await update_firmware(meter, IMAGE)
        assert meter.emulator.updates.received == 0
    async with meter_with("slot=1000&smp=basic") as meter:
        assert outcomes(await update_firmware(meter, IMAGE))["upload"] is False
        assert await version_after_a_power_cycle(meter) == "1.0.0"


async def test_a_sample_image_never_goes_to_real_hardware():
    async with meter_with() as meter:
        meter.emulated = False
        with pytest.raises(InputError, match="holds no program"):
            await update_firmware(meter, IMAGE)


async def test_what_cannot_be_checked_is_said():
    async with meter_with("firmware=2.0.0") as meter:
        report = await update_firmware(meter, replace(IMAGE, encrypted=True))
        assert report.passed
        assert [name for name, ok in outcomes(report).items() if not ok] == ["image", "profiles"]


async def test_a_profile_needs_a_check_after_an_update_and_three_good_ones_clear_it():
    me, unit = Calibration("me"), GlucoseUnit.MG_DL
    async with (
        meter_with("start=2026-03-01T07:00Z") as meter,
        open_device("emu://dexcom", clock=meter.clock) as cgm,
    ):

        async def status():
            await meter.clock.sleep(1800)
            return (await measure(meter, me.estimate, unit, 20)).estimate.status

        await collect(me, meter, cgm, Schedule(29, every_s=1800, seconds=20))
        assert me.fit().verified
        await meter.clock.sleep_until(25 * 3600)
        assert await status() is EstimateStatus.OK

        assert (await update_firmware(meter, IMAGE)).passed
        assert [await status() for _ in range(3)] == [EstimateStatus.NEEDS_CHECK] * 3
        assert meter.emulator.display.glucose_mg_dl is None

        await meter.clock.sleep(1800)
        me.add_references((await cgm.references()).readings)
        assert await status() is EstimateStatus.OK


async def test_the_emulator_answers_literal_requests():
    async with meter_with() as meter:
        link, replies = meter.driver.link, asyncio.Queue()
        await link.subscribe(smp.CHARACTERISTIC_UUID, replies.put_nowait)

        async def ask(request):
            await link.write(smp.CHARACTERISTIC_UUID, request, response=False)
            return await replies.get()

        assert await ask(ECHO) == bytes.fromhex("0B 00 00 06 00 00 00 00 A1 61 72 62 68 69")
        state = await ask(READ_STATE)
        assert state[:8] == bytes([9, 0, 0, len(state) - 8, 0, 1, 0, 0])
        assert b"gversione1.0.0" in state
        assert (await ask(ECHO[:8] + b"\xff" * 6))[8:] in (b"\xa1brc\x09", b"\xa1brc\x03")
        assert (await ask(ECHO[:7] + b"\x63" + ECHO[8:]))[8:] == b"\xa1brc\x08"
        assert await ask(RESET) == bytes.fromhex("0B 00 00 01 00 00 00 05 A0")
        with pytest.raises(DeviceError, match="dropped"):
            async with link.watch(60):
                await replies.get()
