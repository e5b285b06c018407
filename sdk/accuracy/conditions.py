"""Temperature, pressure and motion during a measurement, which the verdict takes for rivals."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from glucopulse.sdk.values.channels import Channel, ChannelKind
from glucopulse.sdk.values.recording import Recording

_NAMES = {
    "temperature": r"(?<!\bat)temp(?!late|o\b|oral)|therm"
    r"|\b(tmp|ntc|skt|tskin|tamb|t skin|t amb\w*)\b",
    "pressure": r"(?<!com|sup)(?<!de|ex|im)press|force|\b(fsr|contact|load)\b",
    "motion": r"accel|gyr|motion|movement|activity|\b(acc[xyz]?|imu|[ag] ?[xyz])\b",
}
_UNITS = {
    "temperature": r"(°|deg(rees)?) ?[cf]|celsius|fahrenheit|kelvin|℃",
    "pressure": r"[hk]?pa|mmhg|m?bar|psi|newtons?|n",
    "motion": r"m?g|m/s(\^?2|²)|(deg|°|rad)/s|dps",
}
KINDS = tuple(_NAMES)


def kind_of(name: str, unit: str = "") -> str | None:
    """Which of `KINDS` a name such as `skin_temp`, `FSR1` or `AccX` stands for, if any."""
    words = re.sub(r"[\W\d_]+", " ", name).casefold()
    by_name = (kind for kind in KINDS if re.search(_NAMES[kind], words))
    by_unit = (kind for kind in KINDS if re.fullmatch(_UNITS[kind], unit.casefold()))
    return next(by_name, None) or next(by_unit, None)


def has_conditions(channels: Sequence[Channel]) -> bool:
    """Whether `conditions_of` can find anything in a recording with these channels."""
    return any(map(_channel_kind, channels))


def conditions_of(recording: Recording) -> dict[str, float]:
    """Each such channel's level as `KIND/name`, and how much each motion sensor moved."""
    found: dict[str, float] = {}
    variances: defaultdict[str, float] = defaultdict(float)
    for channel, column in zip(recording.channels, recording.values.T, strict=True):
        kind = _channel_kind(channel)
        if not kind or not len(values := column[np.isfinite(column)]):
            continue
        name = re.sub(r"[\W_]", "", channel.name.casefold())
        turns = bool(re.search(r"gyr|^g[xyz]$", name))
        if not turns:  # A gyroscope's level is only its bias. An accelerometer's is posture.
            found[f"{kind}/{name}"] = float(values.mean())
        if kind == "motion":
            variances["turning" if turns else "shaking"] += float(values.var())
    found |= {f"motion/all {name}": math.sqrt(total) for name, total in variances.items()}
    return {name: value for name, value in found.items() if math.isfinite(value)}


def noted_conditions(covariates: Mapping[str, float | str]) -> dict[str, float]:
    """The same from a study's columns of numbers, such as `room_temperature`."""
    return {
        f"{kind}/column {name}": value
        for name, value in covariates.items()
        if not isinstance(value, str) and (kind := kind_of(name))
    }


def _channel_kind(channel: Channel) -> str | None:
    return kind_of(channel.name, channel.unit) if channel.kind is ChannelKind.OTHER else None
