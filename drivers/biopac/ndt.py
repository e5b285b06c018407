"""`biopac://HOST[:PORT]`: live data from AcqKnowledge through Network Data Transfer."""

import asyncio
import re
import time
from collections.abc import AsyncGenerator, Callable, Mapping
from contextlib import suppress

from glucopulse.drivers.biopac.control import Control
from glucopulse.drivers.biopac.discovery import discover
from glucopulse.drivers.biopac.graph import Graph
from glucopulse.drivers.biopac.kinds import stated_kinds
from glucopulse.drivers.biopac.receiver import Receiver
from glucopulse.protocols import ndt
from glucopulse.sdk.devices.address import Address
from glucopulse.sdk.devices.clock import Clock
from glucopulse.sdk.devices.driver import Block, DeviceInfo, Driver, DriverEvent, Found
from glucopulse.sdk.errors import DeviceError, InputError, LinkLostError, ProtocolError

_TARGET = re.compile(r"([\w.-]+)(?::(\d{1,5}))?/?")
_LINGER_S = 1
_SILENCE_S = 8.0
_STOPPING_S = 3.0
_STOPPING_POLL_S = 0.02


class NdtDriver(Driver):
    """Starts an acquisition of every enabled channel, and stops none but its own.

    `channels` overrides kinds by name. `on_wait` is told how many bytes of a stream have been
    taken, whenever more are wanted.
    """

    options = frozenset({"mode", "data_port", "channels"})
    silence_limit_s = 60.0  # Each step has a shorter limit of its own, with a better message.

    def __init__(
        self,
        address: Address,
        clock: Clock,
        *,
        channels: Mapping[str, str] | None = None,
        on_wait: Callable[[int], None] = lambda _: None,
    ) -> None:
        super().__init__(address, clock)
        target = _TARGET.fullmatch(address.target)
        if target is None or not 0 < int(target[2] or ndt.CONTROL_PORT) < 2**16:
            raise InputError(
                "Name the computer that runs AcqKnowledge, as in biopac://lab-pc or "
                f"biopac://192.168.1.20:{ndt.CONTROL_PORT}."
            )
        self._host, self._port = target[1], int(target[2] or ndt.CONTROL_PORT)
        self._mode = address.choice("mode", ndt.MODES, "single")
        self._data_port = address.integer("data_port", ndt.DATA_PORT, at_most=65535)
        self._kinds = stated_kinds(address, channels)
        self._on_wait = on_wait
        self._control: Control | None = None
        self._graph: Graph | None = None
        self._receiver: Receiver | None = None
        self._started_by_us = False

    @classmethod
    async def scan(cls, seconds: float, *, network: bool) -> list[Found]:
        """List the servers that answer a broadcast."""
        servers = await discover(seconds) if network else []
        return [Found(f"biopac://{host}:{port}", "BIOPAC AcqKnowledge") for host, port in servers]

    async def connect(self) -> DeviceInfo:
        try:
            control = self._control = await Control.resolve(self._host, self._port)
            unit = await control.get(int, "MPUnitType")
            graph = await Graph.read(control)
        except LinkLostError as error:
            if self._graph is None:  # It was never there, so waiting for it is unlikely to help.
                raise DeviceError(str(error), reason=error.reason) from error
            raise
        self._graph = graph
        model = f"BIOPAC MP{unit}" if unit else "BIOPAC AcqKnowledge without a unit"
        return DeviceInfo(model, channels=graph.channels(self._kinds), rate_hz=graph.rate_hz)

    async def stream(self, resume_at: int | None) -> AsyncGenerator[DriverEvent, None]:
        control = self._control
        if control is None:
            raise LinkLostError("The link to AcqKnowledge is closed. Open it again.")
        await self._require_idle(control)
        receiver = self._receiver = Receiver(control.host, self.clock)
        decoder = await self._prepare(control, receiver)
        await self._start(control)
        taken = 0
        while True:
            self._on_wait(taken)
            unread = await receiver.take(_SILENCE_S)
            if not unread:
                raise self._why_no_data(receiver)
            for connection, data in unread.items():
                control.capture.note("received", data, f"data {connection}")
                decoder.feed(connection, data)
                taken += len(data)
            if len(rows := decoder.rows()):
                yield Block(rows, arrived=receiver.arrived)

    async def stop(self) -> None:
        control, receiver, ours = self._control, self._receiver, self._started_by_us
        # Whatever happens next, a later acquisition could be anyone's.
        self._receiver, self._started_by_us = None, False
        if control is None or receiver is None:
            return
        try:
            if ours and await _is_acquiring(control) and not receiver.finished:
                await control.call("toggleAcquisition")
                deadline = time.monotonic() + _STOPPING_S
                while await _is_acquiring(control) and time.monotonic() < deadline:
                    await asyncio.sleep(_STOPPING_POLL_S)
        finally:
            receiver.close()

    async def disconnect(self) -> None:
        control = self._control
        if control is None:
            return
        try:
            with suppress(DeviceError):
                await self.stop()
                await control.restore()
        finally:
            self._control = None
            await control.close()

    async def _require_idle(self, control: Control) -> None:
        if await _is_acquiring(control):
            raise DeviceError(
                "AcqKnowledge is already recording. Data cannot be taken from a recording in "
                "progress, and it may be someone else's. Stop it there, then try again.",
                reason="already-recording",
            )

    async def _prepare(self, control: Control, receiver: Receiver) -> ndt.StreamDecoder:
        graph = await Graph.read(control)
        if graph != self._graph:
            raise DeviceError(
                "The channels or the rate were changed in AcqKnowledge. Open it again.",
                reason="device-changed",
            )
        await control.change("TransportType", to="tcp")
        await control.change("DataConnectionMethod", to=self._mode)
        await control.change("DataConnectionHostname", to="")
        with suppress(ProtocolError):  # Without it, only an ending recording's last samples suffer.
            await control.call("setDataConnectionTimeoutSec", _LINGER_S)
        decoder = ndt.StreamDecoder(await graph.deliver(control), self._mode)
        here, or_any = control.local_address(), "data_port" not in self.address.options
        if self._mode == "single":
            port = await receiver.listen(here, self._data_port, or_any=or_any)
            await control.change("SingleConnectionModePort", to=port)
            return decoder
        for number, each in enumerate(graph.inputs):
            wanted = self._data_port and self._data_port + number
            port = await receiver.listen(here, wanted, or_any=or_any)
            await control.change("DataConnectionPort", each.key, to=port)
        return decoder

    async def _start(self, control: Control) -> None:
        # The only command is a toggle, so look once more just before using it.
        await self._require_idle(control)
        self._started_by_us = True
        try:
            await control.call("toggleAcquisition")
        except DeviceError as error:
            # Trying again would queue a second toggle behind the dialog that holds the first.
            self._started_by_us = False
            raise DeviceError(str(error), reason=error.reason) from error

    def _why_no_data(self, receiver: Receiver) -> DeviceError:
        if receiver.finished:
            return DeviceError(
                "The acquisition was stopped in AcqKnowledge, or reached its set length. Set a "
                "longer one there, then try again.",
                reason="acquisition-stopped",
            )
        if receiver.connected or receiver.broken:
            return LinkLostError("The data from AcqKnowledge broke off. Check the network.")
        refused = ", ".join(sorted(receiver.strangers))
        return DeviceError(
            f"Data came from {refused}, not from {receiver.host}, and was refused. If that is the "
            "same computer, name it by that address."
            if refused
            else "AcqKnowledge started but could not connect back to this computer. Allow "
            f"incoming TCP from {receiver.host} in the firewall (data_port= sets the port).",
            reason="no-data-connection",
        )


async def _is_acquiring(control: Control) -> bool:
    return await control.get(bool, "AcquisitionInProgress")
