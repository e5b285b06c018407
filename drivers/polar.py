"""Polar's Verity Sense (raw PPG) and H10 (ECG)."""

import asyncio
import logging
from collections.abc import AsyncGenerator
from contextlib import aclosing
from itertools import pairwise
from typing import Any

import numpy as np

from glucopulse.drivers.ble import BleDriver
from glucopulse.protocols import polar
from glucopulse.protocols.polar import Command, Frame, Kind, Result, Setting
from glucopulse.sdk.devices.driver import Block, DeviceInfo, DriverEvent, Found
from glucopulse.sdk.errors import DeviceError, LinkLostError, ProtocolError
from glucopulse.sdk.values.channels import Channel, ChannelKind
from glucopulse.sdk.values.events import Status, StatusKind

_log = logging.getLogger(__name__)
_WAIT_S = 10.0
_FRAMES_TO_TIME = 4
_RATE_TOLERANCE = 0.01
_LONGEST_DELAY_S = 5.0
_CHANNELS = {
    Kind.ECG: (Channel("ecg", ChannelKind.ECG, "uV"),),
    Kind.PPG: (
        *(Channel(f"ppg{number}", ChannelKind.PPG) for number in range(3)),
        Channel("ambient", ChannelKind.OTHER),
    ),
}
_REMEDIES: dict[int, str] = {
    Result.IN_CHARGER: "Take it out of its charger.",
    Result.INVALID_MTU: "This Bluetooth link's packets are too small for it. Use another adapter.",
    Result.INVALID_STATE: "Stop any recording on it, and put a Verity Sense in heart-rate mode.",
}


class _ByAdvertisement(BleDriver):
    """For scanning alone: a sensor advertises Polar's own number, not the measurement service."""

    scheme = "polar"
    service = polar.ADVERTISED_UUID


class _Numbering:
    """Gives frames their place in a stream by the sensor's clock, since they have no counter."""

    def __init__(self, period_s: float) -> None:
        self._period_s = period_s
        self.restarted = False
        self._next = 0
        self._last: tuple[int, float] | None = None

    def place(self, frame: Frame, arrived: float) -> Block:
        rows, lost = len(frame.values), 0
        if self._last:
            span_s, waited_s = (frame.time_ns - self._last[0]) / 1e9, arrived - self._last[1]
            if not 0 < span_s < waited_s + _LONGEST_DELAY_S:  # Its clock was set, or restarted.
                span_s = max(waited_s, 2 * rows * self._period_s)
            lost = round(span_s / self._period_s) - rows
            if self.restarted:
                lost = max(lost, 1)
            elif lost < max(rows / 4, 2):  # Frames are lost whole, so this is the clock's jitter.
                lost = 0
        index, self._last = self._next + lost, (frame.time_ns, arrived)
        self._next, self.restarted = index + rows, False
        return Block(frame.values.astype(np.float64), index, arrived, exact=False)


class PolarDriver(BleDriver):
    """Opens `polar://ID`."""

    scheme = "polar"
    service = polar.SERVICE_UUID
    options = frozenset({"pair"})
    _period_s: float | None = None

    @classmethod
    async def scan(cls, seconds: float, **options: Any) -> list[Found]:
        """List the Polar devices in reach."""
        return await _ByAdvertisement.scan(seconds, **options)

    async def connect(self) -> DeviceInfo:
        """Ask what the sensor measures, and the first time, time a few of its frames."""
        await self.link.connect(pair=self.address.choice("pair", ("yes", "no"), "yes") == "yes")
        self._replies = asyncio.Queue[bytes]()
        self._arrivals = asyncio.Queue[tuple[bytes | None, float]]()
        await self.link.subscribe(polar.CONTROL_UUID, self._on_control)
        await self.link.subscribe(polar.DATA_UUID, self._on_data)
        self._kind = _kind_offered(await self.link.read(polar.CONTROL_UUID))
        self._settings = polar.decode_settings(await self._request(Command.GET_SETTINGS))
        self._period_s = self._period_s or await self._time_frames()
        # Some firmware announces 135 Hz and delivers 55.
        stated_hz = self._settings.get(Setting.RATE, 0)
        is_true = abs(stated_hz * self._period_s - 1) < _RATE_TOLERANCE
        return DeviceInfo(
            f"Polar {await self.link.read_text('2A24') or 'sensor'}",
            await self.link.read_text("2A25"),
            await self.link.read_text("2A28") or await self.link.read_text("2A26"),
            _CHANNELS[self._kind],
            stated_hz if is_true else round(1 / self._period_s, 1),
        )

    async def stream(self, resume_at: int | None) -> AsyncGenerator[DriverEvent, None]:
        """The sensor keeps nothing, so what it measured during a lost link is a gap."""
        assert self._period_s
        if resume_at is None:
            self._numbering = _Numbering(self._period_s)
        self._numbering.restarted = True
        async with aclosing(self._frames()) as frames:
            async for frame, arrived in frames:
                if frame is None:
                    yield Status(StatusKind.REJECTED_DATA, "A frame was cut short.", 1)
                else:
                    yield self._numbering.place(frame, arrived)

    async def stop(self) -> None:
        """Tell the sensor, which would otherwise measure until its battery is flat."""
        await self._request(Command.STOP)

    async def _time_frames(self) -> float:
        """The seconds between samples. A lost frame only lengthens a span, so the least is true."""
        seen: list[Frame] = []
        async with aclosing(self._frames()) as frames, self.link.watch(2 * _WAIT_S):
            while len(seen) < _FRAMES_TO_TIME:
                if frame := (await anext(frames))[0]:
                    seen.append(frame)
        await self.stop()
        periods = [(b.time_ns - a.time_ns) / len(b.values) / 1e9 for a, b in pairwise(seen)]
        if not 1e-4 < min(periods) < 1:
            raise LinkLostError(
                "The sensor's clock makes no sense. Restart it.", reason="bad-reply"
            )
        return min(periods)

    async def _frames(self) -> AsyncGenerator[tuple[Frame | None, float], None]:
        """Start measuring, and give each frame once with its arrival; None for a damaged one."""
        await self.stop()  # A program that was killed leaves it measuring.
        while not self._arrivals.empty():
            self._arrivals.get_nowait()
        reply = await self._request(Command.START, polar.encode_settings(self._settings))
        factor, previous = polar.scale_factor(reply), None
        while True:
            async with self.link.watch():
                data, arrived = await self._arrivals.get()
            if data is None:
                raise LinkLostError("The sensor stopped measuring. Put it back on.")
            if data == previous:
                continue
            previous = data
            try:
                if frame := polar.decode_frame(data, self._kind, factor):
                    yield frame, arrived
            except ProtocolError as error:
                if error.reason == "unknown-frame":
                    raise
                yield None, arrived

    async def _request(self, command: Command, parameters: bytes = b"") -> bytes:
        """The parameters of the reply, which may come in parts."""
        head, answer = bytes([command, self._kind]), b""
        await self.link.write(polar.CONTROL_UUID, head + parameters)
        while True:
            async with self.link.watch(_WAIT_S):
                reply = await self._replies.get()
            if reply[1:3] != head or len(reply) < 4:
                continue
            _log.debug("%s: result %d", command.name, reply[3])
            if reply[3] != Result.OK and command is not Command.STOP:
                remedy = _REMEDIES.get(reply[3], "Close other apps that use it, and restart it.")
                raise DeviceError(
                    f"The sensor will not measure {self._kind.name} (error {reply[3]}). {remedy}",
                    reason="command-refused",
                )
            answer += reply[5:]
            if reply[3] != Result.OK or not any(reply[4:5]):
                return answer

    def _on_control(self, data: bytes) -> None:
        if data[:1] == bytes([polar.REPLY]):
            self._replies.put_nowait(data)
        elif data[:1] == bytes([polar.STOPPED_BY_SENSOR]):
            self._arrivals.put_nowait((None, self.clock.elapsed()))

    def _on_data(self, data: bytes) -> None:
        self._arrivals.put_nowait((data, self.clock.elapsed()))


def _kind_offered(features: bytes) -> Kind:
    for kind in (Kind.PPG, Kind.ECG):
        if len(features) > 1 and features[1] >> kind & 1:
            return kind
    raise DeviceError(
        "This Polar device offers neither raw PPG nor ECG. Use a Verity Sense or an H10.",
        reason="wrong-device",
    )
