"""`ips://PORT?model=...`: the driver for all three pulse sensors."""

from collections.abc import AsyncGenerator, Callable

import numpy as np
from serial.tools import list_ports

from glucopulse.drivers.ips.dialects import BareDialect, Dialect, FramedDialect
from glucopulse.drivers.serial_link import SerialLink, unplugged
from glucopulse.protocols import hk
from glucopulse.sdk.devices.address import Address
from glucopulse.sdk.devices.clock import Clock
from glucopulse.sdk.devices.driver import Block, DeviceInfo, Driver, DriverEvent, Found
from glucopulse.sdk.errors import DeviceError, InputError, LinkLostError
from glucopulse.sdk.values.channels import Channel, ChannelKind
from glucopulse.sdk.values.events import Status, StatusKind

_CP210X = (0x10C4, 0xEA60)
_START_ATTEMPTS = 3
_START_WAIT_S = 1.5
_SILENCE_S = 5.0
_GRACE_S = 0.25
_LONGEST_HOLE_S = 1.5


class PulseSensorDriver(Driver):
    """Streams one pulse channel. The wire has no counter, so the true rate is measured.

    `on_wait` is told how many bytes of a stream have been taken, whenever more are wanted.
    """

    options = frozenset({"model", "gain", "rate"})
    patience_s = 10.0

    def __init__(
        self, address: Address, clock: Clock, *, on_wait: Callable[[int], None] = lambda _: None
    ) -> None:
        super().__init__(address, clock)
        if not address.target:
            raise InputError("Name the port, as in ips:///dev/ttyUSB0, ips://COM3 or ips://auto.")
        self._model = hk.MODELS[address.choice("model", hk.MODELS, hk.DEFAULT_MODEL)]
        self._rate_hz = address.number("rate", hk.NOMINAL_RATE_HZ, at_least=1, at_most=10_000)
        self._gain: int | None = None
        if "gain" in address.options:
            self._gain = address.integer("gain", 0, at_most=self._model.gain_levels[-1])
        self._on_wait = on_wait
        self._dialect: Dialect | None = None
        self._info: DeviceInfo | None = None
        self._streaming = False

    @classmethod
    async def scan(cls, seconds: float, *, network: bool) -> list[Found]:
        """List USB serial ports without opening them, which could upset another device."""
        return [
            Found(
                f"ips://{port.device}",
                f"{port.description}: "
                + (
                    "may be a pulse sensor; add ?model= for an HKG-07C or HK-2000C"
                    if (port.vid, port.pid) == _CP210X
                    else "a serial port, but not the pulse sensors' usual chip"
                ),
            )
            for port in sorted(list_ports.comports())
            if port.vid is not None
        ]

    async def connect(self) -> DeviceInfo:
        try:
            info = await self._identify()
        except DeviceError as error:
            if self._info is None or isinstance(error, LinkLostError):
                raise
            # A port that is coming back is first absent, then briefly not ours to open.
            if error.reason == "no-port":
                raise unplugged(self.address.target) from error
            raise LinkLostError(str(error), reason=error.reason) from error
        self._info = info
        return info

    async def stream(self, resume_at: int | None) -> AsyncGenerator[DriverEvent, None]:
        dialect = self._connected()
        if self._streaming:
            raise LinkLostError(
                f"The {self._model.name} did not stop when told to. Plug it in anew."
            )
        self._streaming = True
        taken, last_arrived, attempts = 0, None, 1
        dialect.start()
        while True:
            self._on_wait(taken)
            wait_s = _START_WAIT_S if last_arrived is None else _SILENCE_S
            # On a host that was frozen, the wait runs out before the backlog has been fetched.
            arrival = await dialect.link.read(wait_s) or await dialect.link.read(_GRACE_S)
            if arrival is None:
                if last_arrived is None and attempts < _START_ATTEMPTS:
                    attempts += 1
                    dialect.start()
                    continue
                raise dialect.no_answer() if not (taken or resume_at) else self._fell_silent()
            taken += len(arrival.data)
            items = [item for item in dialect.decode(arrival.data) if item]
            count = sum(item.frames if isinstance(item, hk.Damage) else len(item) for item in items)
            if not count:
                continue
            # Nothing on the wire marks a loss; a pause that no backlog makes up for is the sign.
            pause_s = 0.0 if last_arrived is None else arrival.elapsed - last_arrived
            if pause_s - count / self._rate_hz > _LONGEST_HOLE_S:
                raise self._fell_silent()
            last_arrived = arrival.elapsed
            for item in items:
                if isinstance(item, hk.Damage):
                    yield Status(StatusKind.REJECTED_DATA, "A frame was damaged.", item.frames)
                else:
                    yield Block(np.array(item, np.float64)[:, None], arrived=arrival.elapsed)

    async def stop(self) -> None:
        if self._dialect is not None and self._streaming:
            await self._dialect.halt()
            self._streaming = False

    async def disconnect(self) -> None:
        dialect, self._dialect, self._streaming = self._dialect, None, False
        if dialect is not None:
            dialect.link.close()

    def gain_levels(self) -> range:
        """The levels on offer, weakest first."""
        return self._model.gain_levels

    async def set_gain(self, channel: int, level: int) -> None:
        """Set the amplifier, now and after every reconnect."""
        levels = self.gain_levels()
        if channel != 0 or level not in levels:
            raise InputError(
                f"The {self._model.name} has channel 0 and gain levels 0 to {levels[-1]}, "
                f"not level {level} on channel {channel}."
            )
        self._gain = level
        await self._connected().set_gain(level, streaming=self._streaming)

    async def _identify(self) -> DeviceInfo:
        model = self._model
        port = _only_likely_port() if self.address.target == "auto" else self.address.target
        link = SerialLink(port, model.baud, self.clock)
        self._dialect = (BareDialect if model.device is None else FramedDialect)(link, model)
        number = await self._dialect.identify()
        if number is None and self._info is not None and self._info.serial is not None:
            raise self._dialect.no_answer()
        if self._gain is not None:
            await self._dialect.set_gain(self._gain, streaming=False)
        channel = Channel("ppg", ChannelKind.PPG, limits=(0, model.largest_sample))
        serial = number.hex().upper() if number else None
        return DeviceInfo(model.name, serial, None, (channel,), self._rate_hz, rate_is_exact=False)

    def _connected(self) -> Dialect:
        if self._dialect is None:
            raise unplugged(self.address.target)
        return self._dialect

    def _fell_silent(self) -> LinkLostError:
        return LinkLostError(
            f"The {self._model.name} has stopped sending. Check its cable.", reason="silent"
        )


def _only_likely_port() -> str:
    ports: list[str] = sorted(p.device for p in list_ports.comports() if (p.vid, p.pid) == _CP210X)
    if not ports:
        raise DeviceError(
            "No port has the pulse sensors' usual USB chip. Plug the sensor in, or name its port; "
            "glucopulse scan lists them.",
            reason="no-port",
        )
    if len(ports) > 1:
        raise InputError(f"Several ports could be the sensor. Name one of: {', '.join(ports)}.")
    return ports[0]
