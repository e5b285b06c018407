import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from glucopulse.sdk.files import read_recording

START = datetime(2025, 3, 14, 9, 30, 1, tzinfo=UTC)
UNIX = int(START.timestamp())
WAVE = np.round(1500 + 700 * np.sin(np.arange(100) / 5))
ACQ = "a.acq\nRecording on: 2025-03-14 09:30:01.000\n20 msec/sample\n2 channels\n"
ACQ += "PPGED-R\nmicrosiemens\nECG, X (1 - 35 Hz)\nmV\n"
PLUX = {
    "sensor": ["BVP", "ECGBIT"],
    "label": ["A1", "A2"],
    "column": ["nSeq", "I1", "A1", "A2"],
    "device": "bitalino_rev",
    "sampling rate": 50,
    "date": "2025-3-14",
    "time": "9:30:1.0",
}
OPENSIGNALS = f"# OpenSignals Text File Format\n# {json.dumps({'x': PLUX})}\n# EndOfHeader\n"


def rows(form, numbers=range(100)):
    return "".join(
        form.format(
            v=WAVE[n],
            min=n / 3000,
            seq=n % 16,
            ms=1000 * UNIX + 20 * n,
            ns=795 * 10**15 + 20_000_000 * n,
            clock=f"{START + timedelta(seconds=n // 10 / 5):%Y-%m-%dT%H:%M:%S.%f}",
        )
        + "\n"
        for n in numbers
    )


@pytest.mark.parametrize(
    ("text", "kinds", "rate_hz"),
    [
        (f"{UNIX}.00\n64.000000\n" + rows("{v}"), "ppg", 64),
        ("2025-03-14 09:30:01\n64.0\n" + rows("{v}"), "ppg", 64),
        (f"{UNIX}.000000\n4.000000\n" + rows("{v}"), "other", 4),
        (f"{UNIX}.0, {UNIX}.0, {UNIX}.0\n32.0, 32.0, 32.0\n" + rows("1,2,{v}"), "other " * 3, 32),
        (ACQ + "min\tCH1\tCH2\t\n\t100\t100\t\n" + rows("{min:.4f}\t1\t{v}\t"), "other ecg", 50),
        (ACQ + "CH1,CH2,\n100 samples,100 samples,\n" + rows("1,{v},"), "other ecg", 50),
        (ACQ + "CH1\tCH2\t\n100\t100\t\n" + rows("1\t{v}\t"), "other ecg", 50),
        (OPENSIGNALS + rows("{seq}\t0\t1\t{v}\t"), "ppg ecg", 50),
        (
            "# Simple Text Format\n# Sampling Rate (Hz):= 50.00\n# Date:= 2025-03-14T09:30:01\n"
            "# Labels:= EDA\tECG\n" + rows("1\t{v}"),
            "other ecg",
            50,
        ),
        (
            '"sep=\t"\nS_TimestampSync_Unix_CAL\tS_Accel_LN_X_CAL\tS_PPG_A13_CAL\t\n'
            "ms\tm/(s^2)\tmV\t\n" + rows("{ms}\t1\t{v}\t"),
            "other ppg",
            50,
        ),
        (
            "Phone timestamp;sensor timestamp [ns];timestamp [ms];ecg [uV]\n"
            + rows("{clock};{ns};{ms};{v};"),
            "ecg",
            50,
        ),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_a_programs_header_gives_kinds_rate_and_start(write, text, kinds, rate_hz):
    recording = read_recording(write(text.replace("\n", "\r\n")), tz="UTC")
    assert [channel.kind for channel in recording.channels] == kinds.split()
    assert (recording.rate_hz, recording.start) == (rate_hz, START)
    np.testing.assert_array_equal(recording.values[:, -1], WAVE)


def test_the_counter_of_opensignals_shows_lost_rows(write):
    text = OPENSIGNALS + rows("{seq}\t0\t1\t{v}\t", [*range(40), *range(50, 100)])
    recording = read_recording(write(text), tz="UTC")
    assert (len(recording.values), recording.lost_samples) == (100, 10)


def test_polars_own_clock_is_no_unix_time(write):
    assert read_recording(write("sensor timestamp [ns];ppg\n" + rows("{ns};{v}"))).start is None
