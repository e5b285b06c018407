"""XDF, as LabRecorder writes Lab Streaming Layer streams."""

from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np
import pyxdf  # type: ignore[import-untyped]

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.files.access import reading_as
from glucopulse.sdk.files.recordings.sample_grid import apply_times
from glucopulse.sdk.files.recordings.signals import Request, Signals
from glucopulse.sdk.files.tables.text import words
from glucopulse.sdk.support import limits
from glucopulse.sdk.support.logs import quieted
from glucopulse.sdk.values.channels import Channel, ChannelKind, recognise_channel


def read(request: Request) -> Signals:
    """Read the streams with a PPG, an ECG or a channel that the caller named; else the longest."""
    path = request.path
    with reading_as(path, "an XDF file"), quieted("pyxdf"):
        listed = pyxdf.resolve_streams(path)
        numeric = [
            stream["stream_id"]
            for stream in listed
            if stream["channel_format"] != "string"
            and 0 < stream["channel_count"] <= limits.MAX_CHANNELS
        ]
        # pyxdf's own smoothing of the times would spread a gap of up to 500 samples over the rest.
        loaded, header = (
            pyxdf.load_xdf(path, numeric, dejitter_timestamps=False) if numeric else ([], None)
        )
        streams = [stream for stream in loaded if len(stream["time_stamps"]) > 1]
        if not streams:
            raise InputError(
                f"{path} holds no stream of samples with up to {limits.MAX_CHANNELS} channels. "
                "Record again with the sensor's stream ticked.",
                reason="no-samples",
            )
        chosen = [s for s in streams if any(_is_wanted(c, request) for c in _channels(s))]
        chosen = chosen or [max(streams, key=lambda stream: len(stream["time_stamps"]))]
        signals, begin = _together(chosen, path.name)
        if began := _text((header or {}).get("info"), "datetime"):
            # The header is written as the recorder starts, about when the first sample comes.
            waited = timedelta(seconds=begin - min(s["time_stamps"][0] for s in streams))
            start = request.times.start(began, signals.notes)
            signals.start = start and start + waited
    taken = [stream["info"]["stream_id"] for stream in chosen]
    if others := [str(stream["name"]) for stream in listed if stream["stream_id"] not in taken]:
        signals.notes.append(f"Ignored the other streams in {path.name}: {', '.join(others)}.")
    if any("footer" not in stream for stream in chosen):
        signals.notes.append(f"{path.name} lacks its ending; it may be cut short.")
    return signals


def _together(streams: list[Any], name: str) -> tuple[Signals, float]:
    """The time that all streams cover, on the fastest one's grid, and when it begins."""
    parts, clocks = [], []
    for stream in streams:
        part = Signals(_channels(stream), stream["time_series"].astype(np.float64))
        apply_times(part, stream["time_stamps"], name)
        parts.append(part)
        clocks.append(
            stream["time_stamps"].min() + np.arange(len(part.values)) / (part.rate_hz or 1)
        )
    fastest = max(parts, key=lambda part: part.rate_hz or 0)
    grid = clocks[parts.index(fastest)]
    grid = grid[(grid >= max(c[0] for c in clocks)) & (grid <= min(c[-1] for c in clocks))]
    if len(grid) == 0:
        raise InputError(
            f"The pulse streams in {name} do not overlap in time. Record them together.",
            reason="bad-times",
        )
    limits.check_recording(len(grid), sum(len(p.channels) for p in parts), fastest.rate_hz, name)
    columns = [
        np.interp(grid, c, v) for p, c in zip(parts, clocks, strict=True) for v in p.values.T
    ]
    return replace(
        fastest,
        channels=[channel for part in parts for channel in part.channels],
        values=np.column_stack(columns),
        notes=list(dict.fromkeys(note for part in parts for note in part.notes)),
    ), float(grid[0])


def _channels(stream: Any) -> list[Channel]:
    """Labels are optional, and one such as `Ch1` takes its kind from the stream's type."""
    info, count = stream["info"], stream["time_series"].shape[1]
    described = (_child(_child(info, "desc"), "channels") or {}).get("channel", [])
    channels = []
    for number, fields in enumerate(described if len(described) == count else [None] * count, 1):
        usual = _text(info, "name") + (f" {number}" if count > 1 else "")
        name, unit = _text(fields, "label") or usual, _text(fields, "unit")
        channel = recognise_channel(name, unit)
        if channel.kind is ChannelKind.OTHER:
            typed = f"{name} {_text(fields, 'type') or _text(info, 'type')}"
            channel = replace(recognise_channel(typed, unit), name=name)
        channels.append(channel)
    return channels


def _is_wanted(channel: Channel, request: Request) -> bool:
    is_named = words(channel.name) in map(words, request.channel_names)
    return is_named or channel.kind is not ChannelKind.OTHER


def _child(element: Any, name: str) -> Any:
    return element[name][0] if isinstance(element, dict) and element.get(name) else None


def _text(element: Any, name: str) -> str:
    return text.strip() if isinstance(text := _child(element, name), str) else ""
