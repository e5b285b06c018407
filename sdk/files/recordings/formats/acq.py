"""BIOPAC AcqKnowledge files."""

import zlib
from typing import Any, BinaryIO

import numpy as np
from bioread.data_reader import DataReader
from bioread.file_revisions import V_400B
from bioread.reader import Reader

from glucopulse.sdk.files.access import damaged, reading_as
from glucopulse.sdk.files.recordings.signals import Request, Signals, on_one_grid
from glucopulse.sdk.support import limits
from glucopulse.sdk.support.logs import quieted

_KIND = "an AcqKnowledge file"
# bioread lays out one period of the interleaving in memory.
_LONGEST_PATTERN = 2**20


def read(request: Request) -> Signals:
    """Read every channel, scaled to its unit."""
    path = request.path
    with reading_as(path, _KIND), quieted("bioread"), path.open("rb") as stream:
        reader = Reader.read_headers(stream)
        file, channels = reader.datafile, reader.datafile.channels
        dividers = [channel.frequency_divider for channel in channels]
        end = reader.data_start_offset + reader.data_length
        if end > path.stat().st_size or not 0 < np.lcm.reduce(dividers) <= _LONGEST_PATTERN:
            raise damaged(path, _KIND)
        length = max(c.point_count * c.frequency_divider for c in channels) // min(dividers)
        rates = [file.samples_per_second / divider for divider in dividers]
        limits.check_recording(length, len(channels), max(rates), str(path))
        if file.is_compressed:
            _unpack(file, stream)
        else:
            DataReader(stream, file, reader.data_start_offset).read_data()
        labels = [(channel.name, channel.units) for channel in channels]
        signals = on_one_grid(labels, [channel.data for channel in channels], rates)
        if reader.file_revision < V_400B and not file.is_compressed:
            _drop_ragged_end(signals, channels, path.name)
        # AcqKnowledge marks the start of each segment; later markers may have been added by hand.
        markers = file.event_markers or []
        starts = [m for m in markers if m.type_code == "apnd"]
        signals.start = next((m.date_created_utc for m in starts if m.sample_index == 0), None)
        if len(starts) > 1:
            signals.start = None
            signals.notes.append(
                f"{path.name} joins {len(starts)} segments that were recorded apart, so it has no "
                "one start time."
            )
    return signals


def _drop_ragged_end(signals: Signals, channels: list[Any], name: str) -> None:
    """Where a slow channel lacks its last sample, version 3 puts the others out of step."""
    dividers = [channel.frequency_divider for channel in channels]
    whole = min(c.point_count * c.frequency_divider for c in channels) // min(dividers)
    ragged = len(signals.values) - whole
    if 1 < ragged <= max(dividers) // min(dividers):
        signals.values[whole:] = np.nan
        signals.notes.append(
            f"The last {ragged} samples of {name} count as lost, because AcqKnowledge 3 stores "
            "the end of channels with mixed rates unreliably."
        )


def _unpack(file: Any, stream: BinaryIO) -> None:
    """As bioread would, but never to more than the header promises."""
    for channel, header in zip(file.channels, file.channel_compression_headers, strict=True):
        stream.seek(header.compressed_data_offset)
        packed = stream.read(header.compressed_data_len)
        data = zlib.decompressobj().decompress(packed, channel.data_length + 1)
        channel.raw_data = np.frombuffer(data, channel.dtype, channel.point_count)
