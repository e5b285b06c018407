"""`emu://biopac`: AcqKnowledge's Network Data Transfer server, on loopback."""

import asyncio
import xmlrpc.client
from contextlib import suppress
from typing import Any

from glucopulse.emulators.biopac.data_connection import VOLTS_PER_COUNT, DataConnection
from glucopulse.emulators.biopac.unit import UnitEmulator
from glucopulse.emulators.http_server import HttpServer, Request, Response
from glucopulse.emulators.playback import Lockstep
from glucopulse.protocols import ndt
from glucopulse.sdk.devices.address import Address
from glucopulse.sdk.devices.clock import Clock
from glucopulse.sdk.errors import ProtocolError
from glucopulse.sdk.values.channels import ChannelKind, recognise_channel

_HOST = "127.0.0.1"
_FORMATS = ("double", "float", "short")
_SETTINGS = {
    "TransportType": "tcp",
    "DataConnectionMethod": "multiple",
    "DataConnectionHostname": "",
    "SingleConnectionModePort": ndt.DATA_PORT,
}
_CHOICES = {"TransportType": ("tcp",), "DataConnectionMethod": ndt.MODES}
_CHANNEL_SETTINGS = ("DataDeliveryEnabled", "DataType", "DataConnectionPort")
_METHODS = (
    "getMPUnitType",
    "getSamplingRate",
    "getEnabledChannels",
    "getAcquisitionInProgress",
    "setDataConnectionTimeoutSec",
    "toggleAcquisition",
    "getChannelLabel",
    "getDownsamplingDivider",
    "getChannelScaling",
    *(verb + name for name in (*_SETTINGS, *_CHANNEL_SETTINGS) for verb in ("get", "change")),
)


class NdtEmulator(UnitEmulator):
    """An MP150 behind AcqKnowledge. It sends data to loopback only, whatever host it is given.

    `acquiring` and `toggle` are the operator's view and button. `settings` are the server's, and
    `channel_settings` each channel's.
    """

    options = UnitEmulator.options | {"mode", "divider", "format"}
    fault_kinds = UnitEmulator.fault_kinds | {"operator-stop", "dialog", "firewall"}

    def __init__(self, address: Address, clock: Clock) -> None:
        super().__init__(address, clock)
        self.acquiring = self.faults.active("busy", 0)
        only_format = address.choice("format", ("any", *_FORMATS), "any")
        self._formats = _FORMATS if only_format == "any" else (only_format,)
        pulse_divider = address.integer("divider", 1, at_least=1, at_most=512)
        self._dividers = [
            round(self.rate_hz / (channel.native_rate_hz or self.rate_hz))
            * (pulse_divider if channel.kind is ChannelKind.PPG else 1)
            for channel in self.channels
        ]
        self.settings: dict[str, Any] = dict(_SETTINGS)
        self.channel_settings: list[dict[str, Any]] = [
            {
                "DataDeliveryEnabled": False,
                "DataType": {"type": self._formats[-1], "endian": "big"},
                "DataConnectionPort": ndt.DATA_PORT + 1 + index,
            }
            for index in range(len(self.channels))
        ]
        self._http = HttpServer(self._serve)
        self._lockstep = Lockstep()
        self._sending: asyncio.Task[None] | None = None

    async def start(self, *, shared: bool) -> Address:
        self._lockstep.enabled = not shared and self.clock.speed != 1
        # NDT carries labels alone, so a kind that a replayed file knew by other means is stated.
        kinds = [
            f"A{number}:{channel.kind}"
            for number, channel in enumerate(self.channels, start=1)
            if channel.kind is not recognise_channel(channel.name).kind
        ]
        return Address("biopac", await self._http.start()).with_options(
            data_port=0,
            mode=self.address.options.get("mode"),
            channels=self.address.options.get("channels") or ",".join(kinds) or None,
        )

    async def stop(self) -> None:
        await self._http.stop()
        await self._stop_sending()

    def driver_arguments(self) -> dict[str, Any]:
        return {"on_wait": self._lockstep.note_taken}

    async def toggle(self) -> None:
        """Start if idle, and stop if acquiring."""
        self.acquiring = not self.acquiring
        await self._stop_sending()
        if self.acquiring and not self.faults.active("firewall", self._playback.second):
            self._lockstep.restart()
            self._playback.start()
            self._sending = asyncio.create_task(self._send(await self._connect()))

    async def _stop_sending(self) -> None:
        sending, self._sending = self._sending, None
        if sending is not None:
            sending.cancel()
            await asyncio.wait([sending])

    async def _serve(self, request: Request) -> Response:
        if (request.method, request.path) != ("POST", ndt.CONTROL_PATH):
            return Response(b"", status=404)
        result: tuple[Any] | xmlrpc.client.Fault
        try:
            arguments, method = ndt.decode_message(request.content)
            result = (await self._answer(method or "", arguments),)
        except (ProtocolError, LookupError, TypeError, ValueError) as error:
            result = xmlrpc.client.Fault(1, f"{type(error).__name__}: {error}")
        reply = xmlrpc.client.dumps(result, methodresponse=True)
        return Response(reply.encode(), headers={"Content-Type": "text/xml"})

    async def _answer(self, method: str, arguments: tuple[Any, ...]) -> Any:
        if method == "system.listMethods":
            return [method, *(f"acq.{name}" for name in _METHODS)]
        match method.removeprefix("acq.") if method.startswith("acq.") else "", arguments:
            case "getMPUnitType", ():
                return 150
            case "getSamplingRate", ():
                return float(self.rate_hz)
            case "getEnabledChannels", (kind,) if kind in ndt.CHANNEL_TYPES:
                return list(range(len(self.channels))) if kind == "analog" else []
            case "getAcquisitionInProgress", ():
                return self.acquiring
            case "setDataConnectionTimeoutSec", (int(),):
                return 0
            case "toggleAcquisition", ():
                if self.faults.active("dialog", self._playback.second):
                    await asyncio.Event().wait()
                await self.toggle()
                return 0
            case name, ({"type": "analog", "index": int(index)}, *value) if index >= 0:
                return self._answer_for_channel(name, index, value)
            case name, value:
                return _get_or_change(self.settings, name, list(value))

    def _answer_for_channel(self, name: str, index: int, value: list[Any]) -> Any:
        match name, value:
            case "getChannelLabel", []:
                return self.channels[index].name
            case "getDownsamplingDivider", []:
                return self._dividers[index]
            case "getChannelScaling", []:
                return {"scale": VOLTS_PER_COUNT, "offset": 0.0}
            case "changeDataType", [dict(wanted)] if wanted["type"] not in self._formats or wanted[
                "endian"
            ] not in ("little", "big"):
                raise ValueError("this channel cannot be sent in that format")
        return _get_or_change(self.channel_settings[index], name, value)

    async def _connect(self) -> list[DataConnection]:
        delivered = {
            index: ndt.ChannelFormat(self._dividers[index], kind["type"], kind["endian"])
            for index, each in enumerate(self.channel_settings)
            if each["DataDeliveryEnabled"] and (kind := each["DataType"])
        }
        plan = [
            (self.channel_settings[index]["DataConnectionPort"], {index: sent_as})
            for index, sent_as in delivered.items()
        ]
        if delivered and self.settings["DataConnectionMethod"] == "single":
            plan = [(self.settings["SingleConnectionModePort"], delivered)]
        connections = []
        for port, formats in plan:
            with suppress(OSError, OverflowError):  # AcqKnowledge acquires with nobody listening.
                _, writer = await asyncio.open_connection(_HOST, port)
                connections.append(DataConnection(writer, formats))
        return connections

    async def _send(self, connections: list[DataConnection]) -> None:
        playback = self._playback
        try:
            while connections:
                await self._lockstep.wait()
                if self.faults.fires("operator-stop", playback.second):
                    self.acquiring = False
                    return
                if playback.link_drops():
                    await asyncio.gather(*(connection.reset() for connection in connections))
                    return
                rows = await self._next_rows()
                for connection in connections:
                    self._lockstep.note_sent(connection.send(rows))
                for connection in connections:
                    await connection.writer.drain()
        except OSError:
            return  # The client has gone; the acquisition goes on without it.
        finally:
            for connection in connections:
                connection.writer.close()


def _get_or_change(settings: dict[str, Any], method: str, value: list[Any]) -> Any:
    if method.startswith("get") and not value:
        return settings[method.removeprefix("get")]
    name = method.removeprefix("change")
    (new,) = value
    if type(new) is not type(settings[name]) or new not in _CHOICES.get(name, [new]):
        raise ValueError(f"{name} cannot be {new!r}")
    settings[name] = new
    return 0
