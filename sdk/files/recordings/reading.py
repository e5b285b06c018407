"""One way in for every recording layout."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.files.access import PathLike, readable_file
from glucopulse.sdk.files.archives import Contents, unpacked
from glucopulse.sdk.files.recordings import formats
from glucopulse.sdk.files.recordings.sidecar import read_sidecar
from glucopulse.sdk.files.recordings.signals import Request, Signals, check_rate
from glucopulse.sdk.files.tables.text import words
from glucopulse.sdk.files.tables.time_zones import TimeReader, Zone
from glucopulse.sdk.support import limits
from glucopulse.sdk.values.channels import Channel, ChannelKind, recognise_channel
from glucopulse.sdk.values.recording import Recording

_FORMATS = {
    ".acq": "acq",
    ".bdf": "edf",
    ".bin": "raw_bytes",
    ".edf": "edf",
    ".hea": "physionet",
    ".mat": "mat",
    ".npy": "npy",
    ".xdf": "xdf",
}
_TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".log", ".xlsx")


def read_recording(
    path: PathLike,
    *,
    rate_hz: float | None = None,
    channels: Mapping[str, str] | None = None,
    tz: Zone = None,
    date_order: str | None = None,
) -> Recording:
    """Read CSV or other text, xlsx, MAT, `.npy`, WFDB, EDF, BDF, XDF, `.acq` or a `.bin` of bytes.

    Args:
        path: The file, which may be in a gzip or zip file.
        rate_hz: Samples a second, for a file that stores none.
        channels: Kinds (`ppg`, `ecg`, `other`) by channel name, in place of those recognised.
        tz: The zone of times that name none, such as `Europe/Berlin`. None is the computer's.
        date_order: `dmy` or `mdy`, for dates that could be either.

    Returns:
        The recording. Its `notes` say what was skipped or assumed.

    Raises:
        InputError: The file cannot be read or is past the limits, or the rate is unknown or
            contradicts the file's.

    Examples:
        >>> from glucopulse.sdk.files import read_recording
        >>> recording = read_recording("pulse.csv")
        >>> recording.rate_hz, recording.values.shape
        (100.0, (2000, 4))
    """
    source = readable_file(path)
    rate_hz = None if rate_hz is None else check_rate(rate_hz)
    with unpacked(source, _size_limit) as contents:
        file = _the_recording(contents)
        request = Request(file, rate_hz, TimeReader(file.name, tz, date_order), [*(channels or ())])
        recording = _read(request, channels, source.parent)
    notes = [f"Of the files in {source.name}, {file.name} was read."] * (len(contents.files) > 2)
    return replace(recording, notes=(*notes, *map(contents.named, recording.notes)))


def binary_format(path: Path) -> str | None:
    """The module in `formats` that a file's name stands for; None for text and workbooks."""
    is_wfdb = path.suffix.lower() == ".dat" and path.with_suffix(".hea").is_file()
    return _FORMATS.get(".hea" if is_wfdb else path.suffix.lower())


def with_kinds(channels: Sequence[Channel], kinds: Mapping[str, str] | None) -> tuple[Channel, ...]:
    """The channels, with the kinds that the user gave by name."""
    changed = list(channels)
    for name, kind in (kinds or {}).items():
        places = [n for n, channel in enumerate(channels) if channel.name == name] or [
            n for n, channel in enumerate(channels) if words(channel.name) == words(name)
        ]
        if not places:
            names = ", ".join(repr(channel.name) for channel in channels)
            raise InputError(f"No channel is named {name!r}. The channels are {names}.")
        if kind.lower() not in list(ChannelKind):
            raise InputError(f"{kind!r} is not a kind of channel. Use {', '.join(ChannelKind)}.")
        for place in places:
            changed[place] = replace(channels[place], kind=ChannelKind(kind.lower()))
    return tuple(changed)


def _size_limit(name: str) -> int:
    is_of_use = name.lower().endswith((*_FORMATS, *_TABLE_ENDINGS, ".dat", ".json"))
    return limits.MAX_UNPACKED_BYTES if is_of_use else 0


def _the_recording(contents: Contents) -> Path:
    """The only recording in an archive, or the only one that is named as a pulse."""
    files = [
        file
        for file in contents.files
        if file.suffix.lower() != ".json" and not (file.suffix == ".dat" and binary_format(file))
    ]
    pulses = [file for file in files if recognise_channel(file.stem).kind is ChannelKind.PPG]
    for choice in (contents.files, files, pulses):
        if len(choice) == 1:
            return choice[0]
    names = ", ".join(file.name for file in contents.files[:5])
    raise InputError(
        f"{contents.path} holds several files ({names}). Unpack it, and name the one to read.",
        reason="several-files",
    )


def _read(request: Request, channels: Mapping[str, str] | None, folder: Path) -> Recording:
    file, rate_hz, times = request.path, request.rate_hz, request.times
    # Each format's library is imported only when needed: some take a second.
    reader = import_module(f"{formats.__name__}.{binary_format(file) or 'text'}")
    signals: Signals = reader.read(request)
    notes = signals.notes
    known = read_sidecar(file, notes, folder)
    if known and len(known.channels) == len(signals.channels):
        signals.rate_hz = known.rate_hz
        recording = replace(known, values=signals.values, rate_hz=_rate(signals, rate_hz, file))
    else:
        found = _distinct(_with_lone_pulse(signals.channels, channels, notes))
        recording = Recording(found, signals.values, _rate(signals, rate_hz, file), signals.start)
        notes += times.notes
    limits.check_recording(len(signals.values), len(signals.channels), recording.rate_hz, str(file))
    recording.values[np.isinf(recording.values)] = np.nan
    return replace(recording, channels=with_kinds(recording.channels, channels), notes=tuple(notes))


def _rate(signals: Signals, given_hz: float | None, path: Path) -> float:
    stored_hz = signals.rate_hz
    if stored_hz is None:
        if given_hz is not None:
            return float(given_hz)
        if len(signals.values) < 2:
            raise InputError(
                f"{path} is too short: it has fewer than two samples. Record for at least 10 s.",
                reason="no-samples",
            )
        raise InputError(
            f"{path} has no time column and stores no sample rate. Give the rate with --rate, or "
            "in a study's column rate_hz.",
            reason="no-rate",
        )
    if not 0 < stored_hz <= limits.MAX_RATE_HZ:
        raise InputError(
            f"By its own account, {path} was sampled at {stored_hz:g} Hz, which cannot be. Check "
            "its times and their unit.",
            reason="bad-times",
        )
    if given_hz is not None and abs(given_hz / stored_hz - 1) > signals.rate_tolerance:
        raise InputError(
            f"{path} was sampled at {stored_hz:g} Hz by its own account, not at {given_hz:g} Hz. "
            "Leave out --rate (or the study's rate_hz), or correct the file.",
            reason="rate-conflict",
        )
    return stored_hz


def _with_lone_pulse(
    channels: list[Channel], given: Mapping[str, str] | None, notes: list[str]
) -> list[Channel]:
    if given or not all(map(_is_unrecognised, channels)):
        return channels
    if len(channels) > 1:
        notes.append("No channel is named as PPG or ECG. Rename one, or give --channel NAME=ppg.")
        return channels
    notes.append(f"The only channel, {channels[0].name}, was taken for PPG.")
    return [replace(channels[0], kind=ChannelKind.PPG)]


def _distinct(channels: list[Channel]) -> tuple[Channel, ...]:
    """Number the channels that share a name, since features are named after them."""
    seen: Counter[str] = Counter()
    distinct = []
    for channel in channels:
        seen[channel.name] += 1
        number = seen[channel.name]
        distinct.append(
            replace(channel, name=f"{channel.name} ({number})") if number > 1 else channel
        )
    return tuple(distinct)


def _is_unrecognised(channel: Channel) -> bool:
    """Whether a name says nothing, unlike `EDA`, which stays what it is even beside `PPG`."""
    return (
        channel.kind is ChannelKind.OTHER
        and recognise_channel(f"{channel.name} ppg", channel.unit).kind is ChannelKind.PPG
    )
