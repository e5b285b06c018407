"""Asking every registered driver what is in reach."""

import asyncio
from dataclasses import dataclass

from glucopulse.sdk.devices.driver import Found
from glucopulse.sdk.errors import DeviceError, GlucopulseError
from glucopulse.sdk.support import registry

_GRACE_S = 20.0


@dataclass(frozen=True)
class ScanProblem:
    """Why some drivers could not look. Those that share a transport share one problem."""

    drivers: tuple[str, ...]
    reason: str
    message: str


@dataclass(frozen=True)
class Scan:
    """What was found, and what could not be searched."""

    devices: tuple[Found, ...]
    problems: tuple[ScanProblem, ...]


async def scan_devices(seconds: float, *, network: bool = False) -> Scan:
    """Let all drivers scan at once. One that fails or hangs does not hide the others' finds."""
    names = registry.names("drivers")
    outcomes = await asyncio.gather(*(_scan_with(name, seconds, network) for name in names))
    devices: list[Found] = []
    failed: dict[tuple[str, str], list[str]] = {}
    for name, outcome in zip(names, outcomes, strict=True):
        if isinstance(outcome, GlucopulseError):
            failed.setdefault((outcome.reason, str(outcome)), []).append(name)
        else:
            devices += outcome
    problems = (ScanProblem(tuple(drivers), *why) for why, drivers in failed.items())
    return Scan(tuple(dict.fromkeys(devices)), tuple(problems))


async def _scan_with(name: str, seconds: float, network: bool) -> list[Found] | GlucopulseError:
    try:
        driver = registry.load("drivers", name)
        # Importing blocks the loop, so let every driver load before any starts to listen.
        await asyncio.sleep(0)
        async with asyncio.timeout(seconds + _GRACE_S):
            return list(await driver.scan(seconds, network=network))
    except GlucopulseError as error:
        return error
    except TimeoutError:
        return DeviceError("The scan did not finish. Check the adapter.", reason="no-answer")
    except Exception as error:  # A driver may be someone else's.
        return DeviceError(f"The scan failed ({error!r}). Report this to the driver's authors.")
