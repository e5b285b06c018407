"""Checks of the link, the description and the commands. Each returns what it saw, or raises."""

from dataclasses import replace
from functools import partial

from glucopulse.drivers.ble_errors import GattRefusedError
from glucopulse.drivers.meter.display import display_commands
from glucopulse.firmware_bridge.conformance.probe import (
    QUIET_S,
    BrokenRuleError,
    Probe,
    UndecidedError,
)
from glucopulse.protocols.meter import (
    COMMAND_UUID,
    DATA_UUID,
    SERVICE_UUID,
    Command,
    Describe,
    Description,
    DisplayStatus,
    DisplayWarning,
    Label,
    Poll,
    Reply,
    Result,
    SetClock,
    SetGain,
    SetLed,
    Show,
    Start,
    Stop,
    Warn,
    encode_command,
    seal,
)
from glucopulse.protocols.meter.commands import LABEL_BYTES
from glucopulse.protocols.meter.framing import CRC_BYTES
from glucopulse.sdk import Estimate, EstimateStatus, GlucoseUnit


async def service(probe: Probe) -> str:
    for uuid, needed in ((COMMAND_UUID, "write"), (DATA_UUID, "notify")):
        if needed not in probe.bluetooth.properties(uuid):
            raise BrokenRuleError(f"The characteristic {uuid} is absent or lacks {needed}.")
    if SERVICE_UUID not in probe.bluetooth.advertised:
        raise BrokenRuleError("The meter does not advertise the service, so no scan lists it.")
    return "The service is advertised and complete."


async def description(probe: Probe) -> str:
    data = await probe.describe()
    meter = probe.description = Description.from_bytes(data)
    if await probe.describe() != data:
        raise BrokenRuleError("The description differs when it is read again.")
    return f"{meter.model} {meter.serial}: {len(meter.channels)} channels at {meter.rate_hz:g} Hz."


async def standard_services(probe: Probe) -> str:
    meter, link = probe.description, probe.bluetooth
    for uuid, described in (
        ("2A24", meter.model),
        ("2A25", meter.serial),
        ("2A26", meter.firmware),
    ):
        if (text := await link.read_text(uuid) or "") != described.strip():
            raise BrokenRuleError(
                f"Device Information {uuid} says {text!r}; the description says {described!r}."
            )
    level = await link.read("2A19") if "read" in link.properties("2A19") else b""
    if len(level) != 1 or level[0] > 100:
        raise BrokenRuleError(f"Battery Level is absent or no percentage: {level.hex(' ')!r}.")
    return f"Device Information agrees with the description. Battery {level[0]}%."


async def damaged_command(probe: Probe) -> str:
    token = ((await probe.request(Stop())).token + 128) % 256
    packet = encode_command(Stop(), token)
    damaged = packet[:-1] + bytes([packet[-1] ^ 1])
    if await probe.answers(damaged, max(QUIET_S, probe.patience_s)):
        raise BrokenRuleError("A command with a wrong CRC was answered.")
    return "A command with a wrong CRC is ignored."


async def unknown_command(probe: Probe) -> str:
    for opcode in (0x00, 0x7F, 0xFF):
        reply = await probe.exchange(partial(_bare, opcode))
        _expect(reply, Result.UNKNOWN_COMMAND, f"Opcode {opcode:02X}")
    return "Unknown opcodes get result 1."


async def command_length(probe: Probe) -> str:
    for command, change in ((Describe(0), -1), (Poll(0), -4), (Stop(), 1), (Start(1), 1)):
        reply = await probe.exchange(partial(_resized, command, change))
        _expect(reply, Result.BAD_LENGTH, f"{type(command).__name__} with {change:+} bytes")
    return "Short and long commands get result 2."


async def command_values(probe: Probe) -> str:
    meter = probe.description
    channels = len(meter.channels)
    commands: list[Command] = [
        Describe(0xFFFF),
        Start(0),
        SetGain(channels, 0),
        SetGain(0, meter.gain_levels),
        SetLed(channels, 0),
        Label(LABEL_BYTES, b"x"),
        Show(DisplayStatus.OK, 0),
        Show(DisplayStatus.UNVERIFIED, 2, 100),
        Show(DisplayStatus.UNVERIFIED, 0, 100, label_length=1),
    ]
    # A current above the largest is never tried: a meter that obeyed could burn its LED.
    for command in commands:
        reply = await probe.exchange(partial(encode_command, command))
        _expect(reply, Result.BAD_VALUE, str(command))
    return "Values out of range get result 3."


async def clock(probe: Probe) -> str:
    await probe.request(SetClock.at(probe.clock.now()))
    if not (await probe.poll()).state.clock_set:
        raise BrokenRuleError("After SetClock, the flag for a set clock is clear.")
    return "SetClock sets the clock's flag."


async def display(probe: Probe) -> str:
    # Flagged and short-lived, so that no made-up number is left to be believed.
    number = Show(DisplayStatus.UNVERIFIED, 0, 888, 777, 999, valid_for_s=2)
    commands: list[Command] = [
        number,
        number,
        Label(0, b"test"),
        Show(DisplayStatus.UNVERIFIED, 1, low=39, valid_for_s=2, label_length=4),
        *(Show(status, 0, valid_for_s=2) for status in (*range(1, len(DisplayStatus)), 0xFF)),
        Show(DisplayStatus.NOT_CALIBRATED, 0, valid_for_s=0),
    ]
    for command in commands:
        await probe.request(command)
    return "A number, its repeat, a class and every reason are acknowledged."


async def warning(probe: Probe) -> str:
    knows_warn = probe.description.shows_warnings
    low = Estimate(EstimateStatus.UNVERIFIED, may_be_low=True)
    high = Estimate(EstimateStatus.UNVERIFIED, glucose_mg_dl=888, may_be_high=True)
    for estimate in (low, replace(low, status=EstimateStatus.OK), high):
        for command in display_commands(estimate, GlucoseUnit.MG_DL, 2, shows_warnings=knows_warn):
            await probe.request(command)
    await probe.request(Show(DisplayStatus.NOT_CALIBRATED, 0, valid_for_s=0))
    if not knows_warn:
        return "Version 1: both warnings are acknowledged as class names, with no number."
    for code in (0, max(DisplayWarning) + 1):
        unknown = Warn(DisplayStatus.UNVERIFIED, 0, warning=code)
        reply = await probe.exchange(partial(encode_command, unknown))
        _expect(reply, Result.BAD_VALUE, f"Warning {code}")
    return "Both warnings are acknowledged, with and without a number."


async def pairing(probe: Probe) -> str:
    await probe.bluetooth.connect(pair=False)
    try:
        await probe.link.send(probe.note_sent(encode_command(Stop(), 0)))
    except GattRefusedError as error:
        if error.reason != "not-paired":
            raise
        return "A command on an unpaired link is refused."
    finally:
        await probe.bluetooth.disconnect()
    if probe.bluetooth.system_pairs:
        raise UndecidedError(
            "A command went through, but the system may have encrypted the link on its own. "
            "Try a write from an unpaired phone with a GATT browser."
        )
    raise BrokenRuleError("A command was accepted on a link that is not encrypted.")


def _bare(opcode: int, token: int) -> bytes:
    return seal(bytes([opcode, token]))


def _resized(command: Command, change: int, token: int) -> bytes:
    body = encode_command(command, token)[:-CRC_BYTES]
    return seal(body[:change] if change < 0 else body + bytes(change))


def _expect(reply: Reply, result: Result, what: str) -> None:
    if reply.result != result:
        raise BrokenRuleError(
            f"{what} got result {reply.result} ({reply.outcome}) instead of {result:d}."
        )
