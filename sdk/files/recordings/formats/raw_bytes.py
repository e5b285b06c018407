"""A `.bin` file of one PPG channel, a byte a sample, as infrared pulse sensors send it."""

import numpy as np

from glucopulse.sdk.files.recordings.signals import Request, Signals
from glucopulse.sdk.support import limits
from glucopulse.sdk.values.channels import Channel, ChannelKind


def read(request: Request) -> Signals:
    path = request.path
    limits.check_recording(path.stat().st_size, 1, request.rate_hz, str(path))
    return Signals(
        [Channel("ppg", ChannelKind.PPG, limits=(0.0, 255.0))],
        np.fromfile(path, np.uint8).astype(np.float64)[:, None],
        notes=[f"{path.name} was read as one PPG channel with a byte for each sample."],
    )
