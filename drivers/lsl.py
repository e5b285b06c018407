"""`lsl://NAME`: a Lab Streaming Layer stream as a sensor. Needs the extra `lsl`."""

import asyncio
import math
import re
import time
from collections.abc import AsyncGenerator, Callable
from contextlib import suppress
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

from glucopulse.drivers.numbering import Numbering, Row, Ticks
from glucopulse.sdk.devices.address import Address
from glucopulse.sdk.devices.clock import Clock
from glucopulse.sdk.devices.driver import DeviceInfo, Driver, DriverEvent, Found
from glucopulse.sdk.devices.lsl_scope import confine_lsl, is_lsl_confined
from glucopulse.sdk.errors import DeviceError, InputError, LinkLostError
from glucopulse.sdk.files.recordings.columns import channel_named
from glucopulse.sdk.files.recordings.time_column import is_time_name
from glucopulse.sdk.support import limits
from glucopulse.sdk.support.extras import import_extra
from glucopulse.sdk.values.channels import Channel, ChannelKind
from glucopulse.sdk.values.events import Status, StatusKind

_ANSWER_S = 5.0
_OTHERS_ANSWER_S = 1.0
_POLL_S = 0.01
_QUIET_S = 0.5
_STAMP_JITTER_S = 0.5
_TIMING_S, _TIMING_ROWS = 4.0, 20
_NO_SIGNAL = re.compile(
    r"seq|count|index|packet|ambient|dark|acc|gyr|magn|batt|marker|event|status|quality", re.I
)


class LslDriver(Driver):
    """Takes the channels and rate from the stream's description, and gaps from its time stamps.

    `on_wait` is told how many samples of a stream have been taken, whenever more are wanted.
    """

    options = frozenset({"source", "channels", "scope", "wait", "rate"})

    def __init__(
        self, address: Address, clock: Clock, *, on_wait: Callable[[int], None] = lambda _: None
    ) -> None:
        super().__init__(address, clock)
        if not address.target:
            raise InputError("Name the stream, as in lsl://NAME. See: glucopulse scan --network")
        self._wait_s = address.number("wait", _ANSWER_S, at_least=0.1, at_most=600)
        self._stated_hz = address.number("rate", 0, at_least=1, at_most=20_000)
        if address.choice("scope", ("machine", "network"), "network") == "machine":
            confine_lsl()
        self._lsl = import_extra("pylsl", "lsl")
        self._failures = (self._lsl.util.LostError, self._lsl.util.TimeoutError)
        self._on_wait = on_wait
        self._found: Any = None
        self._numbering: Numbering | None = None
        self._has_connected = False

    @classmethod
    async def scan(cls, seconds: float, *, network: bool) -> list[Found]:
        """Search only if asked, since liblsl's search is a multicast."""
        if not (network and find_spec("pylsl")):
            return []
        lsl = import_extra("pylsl", "lsl")
        streams = await asyncio.to_thread(lsl.resolve_streams, seconds)
        names = [stream.name() for stream in streams]
        found = []
        for stream in (s for s in streams if _refusal(lsl, s) is None):
            source = stream.source_id() if names.count(stream.name()) > 1 else None
            address = Address("lsl", stream.name()).with_options(source=source or None)
            what = f"{stream.channel_count()} channels at {stream.nominal_srate():g} Hz"
            found.append(Found(str(address), f"LSL stream {stream.type()}: {what}"))
        return found

    async def connect(self) -> DeviceInfo:
        found = await self._find()
        if refusal := _refusal(self._lsl, found):
            raise InputError(
                f"The LSL stream {found.name()!r} {refusal}, so it is no waveform. Name the "
                "device's PPG or ECG stream; glucopulse scan --network lists them.",
                reason="not-a-waveform",
            )
        rate_hz = self._stated_hz or found.nominal_srate()
        limits.check_recording(0, found.channel_count(), rate_hz, "The stream")
        try:
            inlet = self._lsl.StreamInlet(found, recover=False)
            channels = self._channels(await asyncio.to_thread(inlet.info, _ANSWER_S))
        except self._failures:
            raise self._lost() from None
        self._found, self._has_connected = found, True
        serial = found.source_id() or None
        return DeviceInfo(found.name(), serial, None, channels, rate_hz, rate_is_exact=False)

    async def stream(self, resume_at: int | None) -> AsyncGenerator[DriverEvent, None]:
        if self._found is None:
            raise self._lost()
        rate_hz = self._stated_hz or self._found.nominal_srate()
        if resume_at is None or self._numbering is None:
            self._numbering = Numbering(
                rate_hz, Ticks(1 / rate_hz, jitter=_STAMP_JITTER_S * rate_hz)
            )
        else:
            self._numbering.interrupt()
        numbering, taken, began = self._numbering, 0, math.inf
        inlet = self._lsl.StreamInlet(self._found, recover=False)
        try:
            await asyncio.to_thread(inlet.open_stream, _ANSWER_S)
            while True:
                self._on_wait(taken)
                while not (rows := await self._pull(inlet)):
                    for event in numbering.blocks([], final=True):
                        yield event
                began = began if taken else rows[0].tick
                taken += len(rows)
                if (span_s := rows[-1].tick - began) > _TIMING_S and taken > _TIMING_ROWS:
                    began = math.inf
                    if taken / span_s < 0.7 * rate_hz:
                        yield _too_few(taken / span_s, rate_hz)
                for event in numbering.blocks(rows):
                    yield event
        except self._failures:
            for event in numbering.blocks([], final=True):
                yield event
            raise self._lost() from None
        finally:
            inlet.close_stream()
            del inlet  # A traceback would keep it, and so its socket.

    async def disconnect(self) -> None:
        self._found = None

    async def _pull(self, inlet: Any) -> list[Row]:
        """The next samples, or none after a quiet spell."""
        deadline = time.monotonic() + _QUIET_S
        while time.monotonic() < deadline:
            await asyncio.sleep(0 if inlet.samples_available() else _POLL_S)
            values, stamps = inlet.pull_chunk()
            if stamps:
                now = self.clock.elapsed()
                return [Row(tuple(v), now, stamp) for v, stamp in zip(values, stamps, strict=True)]
        return []

    async def _find(self) -> Any:
        name, source = self.address.target, self.address.options.get("source")
        # It asks for every stream, so that a name with quotes in it needs no query.
        resolver, deadline = self._lsl.ContinuousResolver(), time.monotonic() + self._wait_s
        while True:
            await asyncio.sleep(5 * _POLL_S)
            seen = resolver.results()
            named = [s for s in seen if s.name() == name and source in (None, s.source_id())]
            if named:
                deadline = min(deadline, time.monotonic() + (0 if source else _OTHERS_ANSWER_S))
            if time.monotonic() > deadline:
                break
        del resolver
        if len(named) > 1:
            sources = ", ".join(sorted(repr(stream.source_id()) for stream in named))
            raise InputError(
                f"Several LSL streams are named {name!r}. Add ?source= with one of {sources}, or "
                "stop the others.",
                reason="ambiguous-stream",
            )
        if named:
            return named[0]
        if self._has_connected:
            raise self._lost()
        others = ", ".join(sorted({repr(stream.name()) for stream in seen})[:10])
        raise DeviceError(
            f"No LSL stream is named {name!r}{' on this computer' if is_lsl_confined() else ''}. "
            + (f"There are: {others}." if others else "Start its app, and check the firewall."),
            reason="not-found",
        )

    def _channels(self, stream: Any) -> tuple[Channel, ...]:
        count = stream.channel_count()
        if given := self.address.options.get("channels"):
            channels = [channel_named(name.strip()) for name in given.split(",")]
            if len({channel.name for channel in channels} - {""}) != count or len(channels) > count:
                raise InputError(f"channels= needs {count} different names, one for each channel.")
            return tuple(channels)
        channels, entry = [], stream.desc().child("channels").child("channel")
        for number in range(1, count + 1):
            channel = _described(entry, stream.type(), "" if count == 1 else str(number))
            while any(channel.name == earlier.name for earlier in channels):
                channel = replace(channel, name=f"{channel.name} {number}")
            channels.append(channel)
            entry = entry.next_sibling("channel")
        return tuple(channels)

    def _lost(self) -> LinkLostError:
        return LinkLostError(
            f"The LSL stream {self.address.target!r} has gone. Check its app and the network."
        )


def _too_few(stamped_hz: float, rate_hz: float) -> Status:
    """The stamps alone cannot tell a wrong nominal rate from steady loss."""
    return Status(
        StatusKind.NOTICE,
        f"The stream's time stamps show about {stamped_hz:.3g} samples a second, not {rate_hz:g}, "
        "and the rest count as lost. If the app announces a wrong rate, add ?rate= with the true "
        "one.",
    )


def _refusal(lsl: Any, stream: Any) -> str | None:
    if stream.channel_format() == lsl.cf_string:
        return "holds text, such as event markers"
    return None if stream.nominal_srate() > 0 else "has no regular rate"


def _described(entry: Any, stream_type: str, number: str) -> Channel:
    """A channel by its label or, where that says nothing, by its own type or the stream's."""
    label, kind = entry.child_value("label").strip(), entry.child_value("type") or stream_type
    channel = channel_named(label or f"{kind.lower() or 'channel'}{number}")
    if channel.kind is ChannelKind.OTHER and not (is_time_name(label) or _NO_SIGNAL.search(label)):
        channel = replace(channel, kind=channel_named(f"{label} {kind}").kind)
    with suppress(ValueError):
        if 0 < (wavelength_nm := float(entry.child_value("wavelen"))) < 1e5:
            channel = replace(channel, wavelength_nm=wavelength_nm)
    return replace(channel, unit=entry.child_value("unit") or channel.unit)
