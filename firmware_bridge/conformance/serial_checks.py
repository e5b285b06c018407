"""Checks of a serial line. Each returns what it saw, or raises."""

import asyncio

from glucopulse.drivers.meter.links import SerialPackets
from glucopulse.firmware_bridge.conformance.probe import QUIET_S, BrokenRuleError, Probe
from glucopulse.protocols.meter import Poll, Stop, encode_command
from glucopulse.protocols.meter.serial_frames import enframe

_ANSWER_S = 1.0


async def recovery(probe: Probe) -> str:
    assert isinstance(probe.link, SerialPackets)
    token = ((await probe.request(Stop())).token + 128) % 256
    framed = enframe(encode_command(Poll(0), token))
    for damage in (framed[:5], framed[3:], b"\xff" * 300):
        probe.link.write(damage)
        await asyncio.sleep(QUIET_S / 3)
        # Once only, since a repeat would hide that the damage took this command with it.
        if not await probe.answers(encode_command(Poll(0), token), _ANSWER_S):
            raise BrokenRuleError(f"A sound command after {len(damage)} stray bytes got no reply.")
    return "A command is understood straight after cut packets and noise."


async def presence(probe: Probe) -> str:
    await probe.request(Stop())
    # The first packet may be Stop's own change of state.
    wanted = len(probe.log) + 4
    if not await probe.until(lambda: len(probe.log) >= wanted, 3 * _ANSWER_S):
        raise BrokenRuleError("An idle meter does not send its State twice a second.")
    return "An idle meter keeps sending its State."
