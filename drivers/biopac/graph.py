"""What AcqKnowledge's open graph acquires, and having it delivered."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from glucopulse.drivers.biopac.control import Control, unexpected
from glucopulse.protocols import ndt
from glucopulse.sdk.errors import DeviceError, InputError, ProtocolError
from glucopulse.sdk.support import limits
from glucopulse.sdk.values.channels import Channel, ChannelKind, recognise_channel

_FASTEST_RATE_HZ = 1e6
_MOST_INPUTS = 1024


@dataclass(frozen=True)
class Input:
    """One enabled channel."""

    type: str
    index: int
    label: str
    divider: int

    @property
    def key(self) -> dict[str, Any]:
        """How a method names it."""
        return {"type": self.type, "index": self.index}

    @property
    def short_name(self) -> str:
        """As AcqKnowledge shows it: A1 is the first analog channel, D0 and C0 the first others."""
        return f"{self.type[0].upper()}{self.index + (self.type == 'analog')}"


@dataclass(frozen=True)
class Graph:
    """The enabled channels, in the order of their values within a tick."""

    tick_rate_hz: float
    inputs: tuple[Input, ...]

    @classmethod
    async def read(cls, control: Control) -> "Graph":
        """Ask the server. This changes nothing."""
        rate_hz = await control.get(float, "SamplingRate")
        if not 0 < rate_hz <= _FASTEST_RATE_HZ:
            raise unexpected("SamplingRate", rate_hz)
        inputs: list[Input] = []
        for kind in ndt.CHANNEL_TYPES:
            indices = await control.get(list, "EnabledChannels", kind)
            if not all(type(index) is int and 0 <= index < _MOST_INPUTS for index in indices):
                raise unexpected("EnabledChannels", indices)
            limits.check_recording(0, len(inputs) + len(indices), rate_hz, "AcqKnowledge's graph")
            inputs += [await _read_input(control, kind, index) for index in indices]
        if not inputs:
            raise DeviceError(
                "AcqKnowledge has no channel enabled. Enable some under Set Up Data Acquisition.",
                reason="no-channels",
            )
        return cls(rate_hz, tuple(inputs))

    @property
    def rate_hz(self) -> float:
        """That of the fastest channel."""
        return self.tick_rate_hz / min(each.divider for each in self.inputs)

    def channels(self, kinds: Mapping[str, ChannelKind]) -> tuple[Channel, ...]:
        """The channels, recognised by label unless `kinds` has their label or short name."""
        unused = {name.casefold(): kind for name, kind in kinds.items()}
        labels = [each.label for each in self.inputs]
        channels = []
        for each in self.inputs:
            distinct = each.label and labels.count(each.label) == 1
            name = each.label if distinct else f"{each.label} {each.short_name}".strip()
            channel = recognise_channel(name)
            kind = channel.kind if each.type != "digital" else ChannelKind.OTHER
            for alias in (name, each.short_name):
                kind = unused.pop(alias.casefold(), kind)
            own_hz = self.tick_rate_hz / each.divider
            slower_hz = own_hz if own_hz < self.rate_hz else None
            channels.append(replace(channel, kind=kind, native_rate_hz=slower_hz))
        if unused:
            known = ", ".join(f"{each.short_name} ({each.label})" for each in self.inputs)
            raise InputError(f"AcqKnowledge has no channel {min(unused)!r}. It has: {known}.")
        return tuple(channels)

    async def deliver(self, control: Control) -> list[ndt.ChannelFormat]:
        """Switch delivery on for every channel, and learn how each will be sent."""
        await _silence_face_reader(control)
        return [await _deliver(control, each) for each in self.inputs]


async def _read_input(control: Control, kind: str, index: int) -> Input:
    key = {"type": kind, "index": index}
    divider = await control.get(int, "DownsamplingDivider", key)
    if divider < 1:
        raise unexpected("DownsamplingDivider", divider)
    label = ""
    with suppress(ProtocolError):  # Older versions may lack the method.
        label = await control.get(str, "ChannelLabel", key)
    return Input(kind, index, " ".join(label.split()), divider)


async def _silence_face_reader(control: Control) -> None:
    """Channels of this type, where a version has them, would be mixed into the stream."""
    with suppress(ProtocolError):
        for index in (await control.get(list, "EnabledChannels", "FaceReader"))[:_MOST_INPUTS]:
            key = {"type": "FaceReader", "index": index}
            await control.change("DataDeliveryEnabled", key, to=False)


async def _deliver(control: Control, each: Input) -> ndt.ChannelFormat:
    await control.change("DataDeliveryEnabled", each.key, to=True)
    with suppress(ProtocolError):  # A channel may refuse; it is then read in its own format.
        await control.change("DataType", each.key, to={"type": "double", "endian": "little"})
    stated = await control.get(dict, "DataType", each.key)
    sent_as = ndt.ChannelFormat(each.divider, str(stated.get("type")), str(stated.get("endian")))
    if sent_as.type != "short":
        return sent_as
    scaling = await control.get(dict, "ChannelScaling", each.key)
    scale, offset = scaling.get("scale"), scaling.get("offset")
    if not (
        isinstance(scale, int | float)
        and isinstance(offset, int | float)
        and math.isfinite(scale + offset)
    ):
        raise unexpected("ChannelScaling", scaling)
    return replace(sent_as, scale=scale, offset=offset)
