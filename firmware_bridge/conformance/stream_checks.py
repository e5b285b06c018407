"""Checks of the samples. Each returns what it saw, or raises."""

from collections.abc import Sequence
from itertools import pairwise

from glucopulse.drivers.meter.links import SerialPackets
from glucopulse.firmware_bridge.conformance.probe import (
    QUIET_S,
    BrokenRuleError,
    Placed,
    Probe,
    Take,
    UndecidedError,
)
from glucopulse.protocols.meter import SMALLEST_PACKET, Resend, Start, State, Stop, index_distance
from glucopulse.protocols.meter.commands import LARGEST_RESEND

_SHORT_S = 1.0
_ANSWER_S = 1.0
_RATE_TOLERANCE = 0.01
# One connection interval, by which even the promptest arrival may be late.
_JITTER_S = 0.05
_SMALLEST_BUFFER_S = 10


async def checksums(probe: Probe) -> str:
    seen = (await probe.long_take()).seen
    if damaged := [packet for packet in seen if packet.damaged]:
        raise BrokenRuleError(
            f"{len(damaged)} of {len(seen)} packets fail their CRC or are cut short.", damaged[0]
        )
    return f"All {len(seen)} packets pass their CRC."


async def whole_values(probe: Probe) -> str:
    meter = probe.description
    for placed in _frames(await probe.long_take()):
        size, channel = len(placed.frame.values), placed.frame.channel
        if size == 0 or size % meter.value_bytes or channel >= len(meter.channels):
            raise BrokenRuleError(
                f"A frame has {size} bytes of {meter.value_bytes}-byte values, "
                f"from channel {channel}.",
                placed.seen,
            )
    return "Frames hold whole values."


async def continuity(probe: Probe) -> str:
    take = await probe.long_take()
    frames = _frames(take)
    if frames[0].start != 0:
        raise BrokenRuleError(
            f"Start named index {take.first_index}, but the first frame is elsewhere.",
            frames[0].seen,
        )
    for before, after in pairwise(frames):
        if jump := after.start - before.stop:
            raise BrokenRuleError(
                f"The frame at index {after.frame.index} is {jump:+} values off the end of the "
                "one before.",
                before.seen,
                after.seen,
            )
    if index_distance(take.index(take.rows), (await probe.start(0)).first_index) < 0:
        raise BrokenRuleError("The index went back between two streams.")
    return f"{take.rows} samples came in order, with none left out."


async def true_rate(probe: Probe) -> str:
    if not probe.timed:
        raise UndecidedError("The emulator in the other process does not run in real time.")
    frames, meter = _frames(await probe.long_take()), probe.description
    values_hz = meter.rate_hz * len(meter.channels)
    # A frame can be late but never early, so the promptest at each end give the truest rate.
    third = max(len(frames) // 3, 1)
    early, late = (
        min(part, key=lambda placed: placed.seen.time - placed.stop / values_hz)
        for part in (frames[:third], frames[-third:])
    )
    span_s = late.seen.time - early.seen.time
    if span_s <= 0:
        raise BrokenRuleError("The samples stopped after one burst.", late.seen)
    share = (late.stop - early.stop) / span_s / values_hz
    finding = f"{meter.rate_hz * share:.2f} Hz measured, {meter.rate_hz:g} Hz described."
    if abs(share - 1) > _RATE_TOLERANCE + _JITTER_S / span_s:
        raise BrokenRuleError(finding, early.seen, late.seen)
    return finding


async def repeated_start(probe: Probe) -> str:
    take = await probe.start(_SHORT_S)
    again = (await probe.request(Start(take.stream))).index()
    if again != take.first_index:
        raise BrokenRuleError(
            f"The stream began at index {take.first_index}; the same Start again gave {again}."
        )
    return "A repeated Start changes nothing."


async def poll(probe: Probe) -> str:
    take = await probe.start(_SHORT_S)
    rows, progress = take.rows, await probe.poll()
    if progress.stream != take.stream or not progress.state.streaming:
        raise BrokenRuleError(f"Poll does not report stream {take.stream} as running.")
    if index_distance(take.index(rows), progress.sent) < 0:
        raise BrokenRuleError(f"Poll's sent is {progress.sent}, but later samples have come.")
    if index_distance(take.first_index, progress.oldest) < 0:
        raise BrokenRuleError("Poll's oldest lies before the stream's first sample.")
    return "Poll agrees with the stream."


async def resend(probe: Probe) -> str:
    meter = probe.description
    if (held_s := meter.buffer_samples / meter.rate_hz) < _SMALLEST_BUFFER_S:
        raise BrokenRuleError(f"The buffer holds {held_s:.3g} s, not {_SMALLEST_BUFFER_S} or more.")
    take = await probe.start(_SHORT_S)
    for _ in range(2):
        await _compare_resent(probe, take)
    await probe.request(Resend(take.index(-1_000_000), 10))
    return "Samples are resent unchanged, also twice."


async def reconnect(probe: Probe) -> str:
    take = await probe.start(_SHORT_S)
    _frames(take)
    await probe.connect()
    progress = await probe.poll()
    if progress.stream == 0 and isinstance(probe.link, SerialPackets):
        raise UndecidedError("Opening the port restarts this meter, which U4 allows.")
    if progress.stream != take.stream or not progress.state.streaming:
        raise BrokenRuleError("The stream did not outlast the connection.")
    if index_distance(take.index(take.rows), progress.oldest) > 0:
        raise UndecidedError("Reconnecting took longer than the buffer lasts.")
    # What was sent while we were away is no sign of life, and need not be waited for.
    rows = take.rows = max(take.rows, index_distance(take.first_index, progress.sent))
    await probe.poll()
    if (await probe.listen(_SHORT_S)).rows == rows:
        raise BrokenRuleError("No new samples came on the new connection.")
    return "The stream and its buffer outlast a lost link."


async def stop(probe: Probe) -> str:
    take = await probe.start(_SHORT_S)
    for _ in range(2):
        await probe.request(Stop())
    count = len(take.frames)
    if (await probe.poll()).state.streaming:
        raise BrokenRuleError("After Stop, Poll still reports streaming.")
    if await probe.until(lambda: len(take.frames) > count, QUIET_S):
        raise BrokenRuleError("A frame came after Stop.", take.frames[count].seen)
    return "Stop ends the stream, and may be repeated."


async def state(probe: Probe) -> str:
    await probe.request(Stop())
    if (await probe.poll()).state.streaming:
        raise UndecidedError("The meter does not stop, so its state cannot be made to change.")
    since = len(probe.log)
    await probe.request(Start(1))

    def announced() -> bool:
        return any(isinstance(s.packet, State) and s.packet.streaming for s in probe.log[since:])

    if not await probe.until(announced, _ANSWER_S):
        raise BrokenRuleError("Streaming began, but no State said so.")
    return "A change of state is announced."


async def small_mtu(probe: Probe) -> str:
    take = await probe.start(_SHORT_S)
    if damaged := [seen for seen in take.seen if seen.damaged]:
        raise BrokenRuleError("A packet is cut short or fails its CRC.", damaged[0])
    _frames(take)
    if max(len(seen.data) for seen in probe.log if seen.way == "<") > SMALLEST_PACKET:
        raise UndecidedError(
            "The system chose a larger MTU, and a program cannot lower it. Run again with a "
            "build of the firmware whose own largest ATT MTU is 23."
        )
    return "Describing and streaming work in packets of 20 bytes."


def _frames(take: Take) -> list[Placed]:
    if not take.frames:
        raise BrokenRuleError("No readable frame came after Start.", *take.seen[-1:])
    return take.frames


def _values(frames: Sequence[Placed], width: int) -> dict[int, tuple[bytes, Placed]]:
    return {
        place: (placed.frame.values[at * width : (at + 1) * width], placed)
        for placed in frames
        for at, place in enumerate(range(placed.start, placed.stop))
    }


async def _compare_resent(probe: Probe, take: Take) -> None:
    width, channels = probe.description.value_bytes, len(probe.description.channels)
    originals, since = _values(_frames(take), width), len(take.frames)
    rows = range(1, min(take.rows, round(probe.description.rate_hz / 2) + 2, LARGEST_RESEND))
    wanted = range(rows.start * channels, rows.stop * channels)
    await probe.request(Resend(take.index(rows.start), len(rows)))
    asked = probe.last_exchange()

    def resent() -> list[Placed]:
        return [placed for placed in take.frames[since:] if placed.start < wanted.stop]

    await probe.until(lambda: any(p.stop >= wanted.stop for p in resent()), 2 * _ANSWER_S)
    copies = _values(resent(), width)
    for place in wanted:
        index = take.index(place // channels)
        if place not in copies:
            raise BrokenRuleError(f"Index {index} was asked for and did not come.", *asked)
        (copy, again), (value, first) = copies[place], originals.get(place, copies[place])
        if copy != value:
            raise BrokenRuleError(f"Index {index} came with other values.", first.seen, again.seen)
