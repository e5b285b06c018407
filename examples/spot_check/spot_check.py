"""A small app to test: it reports a heart rate, and the latest CGM reading."""

import numpy as np

from glucopulse.sdk import BlockingDevice, DeviceError
from glucopulse.sdk.signal import check_quality, find_beats


def heart_rate(sensor: BlockingDevice) -> str:
    recording = sensor.record(20)
    pulse, kind = recording.values[:, 0], recording.channels[0].kind
    if not check_quality(pulse, recording.rate_hz, kind).usable:
        return "No pulse. Put your finger on the sensor."
    beats = find_beats(pulse, recording.rate_hz, kind).peaks
    return f"{60 * recording.rate_hz / np.median(np.diff(beats)):.0f} bpm"


def latest_reading(feed: BlockingDevice) -> str:
    try:
        readings = feed.references().readings
    except DeviceError as error:
        return f"The CGM is unavailable ({error.reason})."
    if not readings:
        return "No reading yet."
    newest = readings[-1]
    return f"{newest.glucose_mg_dl:.0f} mg/dL" if newest.glucose_mg_dl else newest.range.upper()
