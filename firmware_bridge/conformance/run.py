"""Running the checks, in an order that lets each stand alone."""

from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

from glucopulse.drivers.meter import MeterDriver, SerialMeterDriver
from glucopulse.firmware_bridge.conformance import command_checks, serial_checks, stream_checks
from glucopulse.firmware_bridge.conformance.probe import BrokenRuleError, Probe, UndecidedError
from glucopulse.firmware_bridge.conformance.report import CheckResult, Outcome, Report
from glucopulse.protocols.meter import Stop
from glucopulse.sdk.devices.address import Address
from glucopulse.sdk.devices.clock import Clock
from glucopulse.sdk.devices.emulator import LENGTH_MARK, SPEED_MARK
from glucopulse.sdk.devices.opening import create_emulator
from glucopulse.sdk.errors import DeviceError, InputError, LinkLostError
from glucopulse.sdk.support.progress import Progress, no_progress

Check: TypeAlias = Callable[[Probe], Awaitable[str]]

_RULES: dict[Check, str] = {
    command_checks.service: "L1",
    command_checks.description: "D1",
    command_checks.standard_services: "L3",
    command_checks.damaged_command: "P2",
    command_checks.unknown_command: "C2",
    command_checks.command_length: "C3",
    command_checks.command_values: "C4",
    command_checks.clock: "T2",
    command_checks.display: "V2",
    command_checks.warning: "V6",
    stream_checks.checksums: "P1",
    stream_checks.whole_values: "S4",
    stream_checks.continuity: "S2",
    stream_checks.true_rate: "S3",
    stream_checks.repeated_start: "S1",
    stream_checks.poll: "S6",
    stream_checks.resend: "S7",
    stream_checks.reconnect: "S8",
    stream_checks.state: "T1",
    stream_checks.stop: "S5",
    command_checks.pairing: "L2",
    stream_checks.small_mtu: "L4",
    serial_checks.recovery: "U2",
    serial_checks.presence: "U3",
}
_DRIVERS: dict[str, type[MeterDriver | SerialMeterDriver]] = {
    "meter": MeterDriver,
    "meter+serial": SerialMeterDriver,
}
_OTHER_LINKS_RULES = {"meter": "U", "meter+serial": "L"}
_NEED_NO_DESCRIPTION = (command_checks.service, command_checks.description, command_checks.pairing)
_SECONDS = (3, 600)


async def check_conformance(
    address: str,
    *,
    seconds: float = 10,
    capture: Path | None = None,
    progress: Progress = no_progress,
) -> Report:
    """Check a meter's firmware against the protocol. A broken rule is a failed check, no error.

    Args:
        address: `meter://ID`, `meter+serial://PORT`, or their emulators.
        seconds: How long to watch its samples, from 3 to 600.
        capture: A file to append the link's traffic to.
        progress: Called with a task's name, the steps done and the steps in all.

    Raises:
        InputError: The address is not a meter's, or `seconds` is out of range.
        DeviceError: The meter cannot be reached.

    Examples:
        >>> import asyncio
        >>> from glucopulse.firmware_bridge.conformance import check_conformance
        >>> broken = "emu://meter?speed=0&defect=accepts-unknown"
        >>> report = asyncio.run(check_conformance(broken, seconds=3))
        >>> [check.name for check in report.checks if check.passed is False]
        ['unknown-command']
    """
    parsed = Address.parse(address)
    emulated = parsed.scheme == "emu"
    kind = parsed.target.lower() if emulated else parsed.scheme
    if kind not in _DRIVERS:
        raise InputError(
            f"{address} is not a meter. Give meter://ID, meter+serial://PORT or emu://meter."
        )
    if not _SECONDS[0] <= seconds <= _SECONDS[1]:
        raise InputError(f"Cannot watch for {seconds:g} seconds. Give 3 to 600.")
    checks = [check for check, rule in _RULES.items() if rule[0] != _OTHER_LINKS_RULES[kind]]
    results: list[CheckResult] = []
    async with _probing(parsed, seconds, capture) as probe:
        for check in checks:
            progress("Checking the meter", len(results), len(checks))
            if not (emulated and check is stream_checks.small_mtu):
                results.append(await _run(check, probe))
    if emulated and stream_checks.small_mtu in checks:
        # Only an emulated computer lets us choose the MTU.
        async with _probing(parsed.with_options(mtu=23), seconds, capture) as probe:
            await _run(command_checks.description, probe)
            results.append(await _run(stream_checks.small_mtu, probe))
    progress("Checking the meter", len(checks), len(checks))
    return Report(address, emulated or SPEED_MARK in parsed.options, tuple(results))


@asynccontextmanager
async def _probing(address: Address, seconds: float, capture: Path | None) -> AsyncIterator[Probe]:
    """As `open_device`, but with none of the handshake, which a broken meter might not survive."""
    timed = address.number(SPEED_MARK, 1) == 1
    address = address.with_options(**{SPEED_MARK: None, LENGTH_MARK: None})
    clock, arguments = Clock(), dict[str, Any](capture=capture)
    async with AsyncExitStack() as stack:
        if address.scheme == "emu":
            emulator = create_emulator(address)
            stack.push_async_callback(emulator.stop)
            address, clock = await emulator.start(shared=False), emulator.clock
            arguments |= emulator.driver_arguments()
        link = _DRIVERS[address.scheme](address, clock, **arguments).packets
        stack.push_async_callback(link.disconnect)
        await link.connect()
        probe = Probe(link, clock, seconds, timed=timed)
        with suppress(DeviceError):  # The first check says what is missing.
            await probe.open()
        yield probe
        with suppress(DeviceError):
            await probe.request(Stop())


async def _run(check: Check, probe: Probe) -> CheckResult:
    name, rule = check.__name__.replace("_", "-"), _RULES[check]
    if check not in _NEED_NO_DESCRIPTION and not hasattr(probe, "description"):
        return CheckResult(name, rule, Outcome.SKIPPED, "It needs a readable description.")
    if not probe.link.connected:
        return CheckResult(name, rule, Outcome.SKIPPED, "The meter could not be reached again.")
    result = await _judge(check, probe, name, rule)
    if not probe.link.connected:
        try:
            await probe.connect()
        except DeviceError as error:
            detail = f"After this check the meter was gone. {error}"
            return CheckResult(name, rule, Outcome.FAILED, detail, result.evidence)
    return result


async def _judge(check: Check, probe: Probe, name: str, rule: str) -> CheckResult:
    began = len(probe.log)
    try:
        return CheckResult(name, rule, Outcome.PASSED, await check(probe))
    except UndecidedError as reason:
        return CheckResult(name, rule, Outcome.SKIPPED, str(reason))
    except (BrokenRuleError, DeviceError) as error:
        shown = error.evidence if isinstance(error, BrokenRuleError) else ()
        exchange = [seen for seen in probe.last_exchange() if seen in probe.log[began:]]
        unanswered = isinstance(error, LinkLostError) and error.reason == "silent"
        detail = "A command got no reply within a second (C1)." if unanswered else str(error)
        return CheckResult(name, rule, Outcome.FAILED, detail, tuple(map(str, shown or exchange)))
