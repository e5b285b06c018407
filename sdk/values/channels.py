"""What a channel is, and recognising one from its name."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any


class ChannelKind(StrEnum):
    """What a channel measures.

    Attributes:
        PPG: The pulse, as light.
        ECG: The heart's electrical signal.
        OTHER: Anything else.
    """

    PPG = "ppg"
    ECG = "ecg"
    OTHER = "other"


@dataclass(frozen=True)
class Channel:
    """One signal of a device or recording.

    Attributes:
        name: Such as `660nm` or `ecg`.
        kind: Pulse, ECG or something else.
        unit: That of its values, if known.
        wavelength_nm: That of its light, if known.
        native_rate_hz: Set only if it is sampled more slowly than its neighbours; each of its
            values is then repeated until the next.
        limits: The lowest and highest value, at which the converter clips.
    """

    name: str
    kind: ChannelKind
    unit: str = ""
    wavelength_nm: float | None = None
    native_rate_hz: float | None = None
    limits: tuple[float, float] | None = None


def channel_from_json(fields: dict[str, Any]) -> Channel:
    """A channel from its fields as JSON gives them back."""
    channel = Channel(**fields)
    limits = channel.limits and (channel.limits[0], channel.limits[1])
    return replace(channel, kind=ChannelKind(channel.kind), limits=limits)


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-z])(?:{pattern})(?![a-z])", re.IGNORECASE)


_WAVELENGTH = re.compile(r"(?<![\d.])(\d{3,4}(?:\.\d+)?)[\s_-]*nm(?![a-z])", re.IGNORECASE)
_LIGHT_NUMBER = re.compile(r"(?:ppg|led|red|n?ir)[\s_-]*([4-9]\d\d|1\d{3})", re.IGNORECASE)
# Checked first: amplifiers are named after several signals ("EDA, X, PPGED-R"), and derived
# channels after their source ("Pulse rate").
_OTHER = _words(
    r"eda|gsr|sc[lr]|skin|rsp|resp\w*|pzt|emg|eeg|eog|temp\w*|acc(el\w*|[xyz])?|gyro\w*"
    r"|rate|bpm|hr|spo2|trigger|ibi|ppi|intervals?|peaks?|quality|sqi|led.?current|leads?.?off"
    r"|^ambient(?![ _-]*(corr|sub|cancel|comp|remov))"
)
_OTHER_UNIT = re.compile(r"siemens|mho|^[uµμ]s$|bpm", re.IGNORECASE)
_ECG = _words(r"ecg|ekg|ml ?i{1,3}|lead ?i{1,3}|av[rlf]")
_ECG_LEAD = re.compile(r"i{1,3}|v[1-6]?", re.IGNORECASE)
_PPG = _words(r"ppg|pleth\w*|photopleth\w*|puls[eo]?|bvp|n?ir|infrared|red|green")


def recognise_channel(name: str, unit: str = "") -> Channel:
    """Work out a channel's kind and wavelength from a name such as `660nm`, `Pleth` or `MLII`."""
    if _OTHER.search(name) or _OTHER_UNIT.search(unit):
        return Channel(name, ChannelKind.OTHER, unit)
    if wavelength := _WAVELENGTH.search(name) or _LIGHT_NUMBER.fullmatch(name.strip()):
        return Channel(name, ChannelKind.PPG, unit, float(wavelength[1]))
    if _ECG.search(name) or _ECG_LEAD.fullmatch(name.strip()):
        return Channel(name, ChannelKind.ECG, unit)
    return Channel(name, ChannelKind.PPG if _PPG.search(name) else ChannelKind.OTHER, unit)


def spelled_like(channels: Sequence[Channel], usual: Sequence[Channel]) -> tuple[Channel, ...]:
    """The channels, spelled as in `usual` where only case or punctuation differs."""

    def key(channel: Channel) -> str:
        return re.sub(r"[\W_]", "", channel.name.casefold())

    spellings = {key(channel): channel.name for channel in usual}
    renamed = tuple(replace(c, name=spellings.get(key(c), c.name)) for c in channels)
    return renamed if len({c.name for c in renamed}) == len(renamed) else tuple(channels)
