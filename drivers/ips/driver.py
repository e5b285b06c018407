"""`ips://PORT?model=...`: the driver for all three pulse sensors."""

from collections.abc import AsyncGenerator, Callable

import numpy as np
from serial.tools import list_ports

from glucopulse.drivers.ips.dialects import BareDialect, Dialect, FramedDialect
from glucopulse.drivers.serial_link import SerialDriver, unplugged
from glucopulse.protocols import hk
from glucopulse.sdk.devices.address import Address
from glucopulse.sdk.devices.clock import Clock
from glucopulse.sdk.devices.driver import Block, DeviceInfo, DriverEvent, Found
from glucopulse.sdk.errors import DeviceError, InputError, LinkLostError
from glucopulse.sdk.values.channels import Channel, ChannelKind
from glucopulse.sdk.values.events import Status, StatusKind

_CP210X = (0x10C4, 0xEA60)
_START_ATTEMPTS = 3
_START_WAIT_S = 1.5
_SILENCE_S = 5.0
_LONGEST_HOLE_S = 1.5


class PulseSensorDriver(SerialDriver):
    """Streams one pulse channel. The wire has no counter, so the true rate is measured."""

    options = frozenset({"model", "gain", "rate"})

    def __init__(
        self, address: Address, clock: Clock, *, on_wait: Callable[[int], None] = lambda _: None
    ) -> None:
        super().__init__(address, clock, on_wait=on_wait)
        self._model = hk.MODELS[address.choice("model", hk.MODELS, hk.DEFAULT_MODEL)]
        self.baud = self._model.baud
        self._rate_hz = address.number("rate", hk.NOMINAL_RATE_HZ, at_least=1, at_most=10_000)
        self._gain: int | None = None
        if "gain" in address.options:
            self._gain = address.integer("gain", 0, at_most=self._model.gain_levels[-1])
        self._dialect: Dialect | None = None
        self._tells_number = False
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

    def port_name(self) -> str:
        return _only_likely_port() if self.address.target == "auto" else self.address.target

    async def identify(self) -> DeviceInfo:
        model = self._model
        self._dialect = (BareDialect if model.device is None else FramedDialect)(self.link, model)
        number = await self._dialect.identify()
        if number is None and self._tells_number:
            raise self._dialect.no_answer()
        self._tells_number = number is not None
        if self._gain is not None:
            await self._dialect.set_gain(self._gain, streaming=False)
        channel = Channel("ppg", ChannelKind.PPG, limits=(0, model.largest_sample))
        serial = number.hex().upper() if number else None
        return DeviceInfo(model.name, serial, None, (channel,), self._rate_hz, rate_is_exact=False)

    async def stream(self, resume_at: int | None) -> AsyncGenerator[DriverEvent, None]:
        dialect = self._connected()
        if self._streaming:
            raise LinkLostError(
                f"The {self._model.name} did not stop when told to. Plug it in anew."
            )
        self._streaming = True
        last_arrived, attempts = None, 1
        dialect.start()
        while True:
            arrival = await self.receive(_START_WAIT_S if last_arrived is None else _SILENCE_S)
            if arrival is None:
                if last_arrived is None and attempts < _START_ATTEMPTS:
                    attempts += 1
                    dialect.start()
                    continue
                raise self._fell_silent() if self.link.taken or resume_at else dialect.no_answer()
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
        self._dialect, self._streaming = None, False
        await super().disconnect()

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
