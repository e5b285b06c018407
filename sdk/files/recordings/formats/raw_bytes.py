"""A `.bin` file of one PPG channel, a byte a sample, as infrared pulse sensors send it."""

import numpy as np
from numpy.typing import NDArray

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.files.recordings.signals import Request, Signals
from glucopulse.sdk.support import limits
from glucopulse.sdk.values.channels import Channel, ChannelKind

_NUMERALS = set(b"0123456789.,;-\t\r\n ")


def read(request: Request) -> Signals:
    path = request.path
    limits.check_recording(path.stat().st_size, 1, request.rate_hz, str(path))
    samples = np.fromfile(path, np.uint8)
    if not _is_a_byte_a_sample(samples[: 2**20].astype(np.int16)):
        raise InputError(
            f"{path} does not hold one wave with a byte for each sample: it may have wider "
            "samples, several channels or packets. Convert it to CSV or .npy with the program "
            "that wrote it.",
            reason="unknown-format",
        )
    return Signals(
        [Channel("ppg", ChannelKind.PPG, limits=(0.0, 255.0))],
        samples.astype(np.float64)[:, None],
        notes=[f"{path.name} was read as one PPG channel with a byte for each sample."],
    )


def _is_a_byte_a_sample(samples: NDArray[np.int16]) -> bool:
    """In a wave, a byte is more like its neighbour than like any other."""
    if len(samples) < 64:
        return True
    if ord("\n") in samples and _NUMERALS.issuperset(samples[-1000:].tolist()):
        return False
    near, *further = (np.abs(samples[lag:] - samples[:-lag]).mean() for lag in range(1, 5))
    any_two = np.abs(samples - np.random.default_rng(0).permutation(samples)).mean()
    is_interleaved = near > 1 + 1.5 * min(further)
    return not (is_interleaved or near > max(12, 0.7 * any_two))
