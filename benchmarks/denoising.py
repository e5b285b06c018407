"""Output SNR of AOT-VMD, shrinkage alone, plain VMD and a filter on real PPG with noise added.

The truth is 30 s of Hb-PPG, filtered and scaled to unit SD. Breathing of amplitude 1.5, a ramp of 2
and white noise are added. Two seconds at each end are not scored, which favours the filter.
"""

from collections.abc import Callable

import numpy as np
from scipy import signal

from benchmarks.measure import real_data
from glucopulse.app.output import print_table
from glucopulse.sdk.files import read_recording
from glucopulse.sdk.signal import aot_vmd, plain_vmd
from glucopulse.sdk.signal.denoising import shrinkage
from glucopulse.sdk.values.arrays import Floats

RATE_HZ = 200
_NOISE_SDS = (0.0, 0.03, 0.1, 0.3, 0.6, 1.0)
_TRUTHS = {"0.5-8 Hz": (0.5, 8.0, 4), "0.4-20 Hz": (0.4, 20.0, 2)}
_SCORED = slice(2 * RATE_HZ, -2 * RATE_HZ)


def butterworth(x: Floats, low_hz: float = 0.5, high_hz: float = 8.0, order: int = 4) -> Floats:
    sections = signal.butter(order, (low_hz, high_hz), "bandpass", fs=RATE_HZ, output="sos")
    filtered: Floats = signal.sosfiltfilt(sections, x)
    return filtered


def spoil(truth: Floats, noise_sd: float, seed: int) -> Floats:
    random, seconds = np.random.default_rng(seed), np.arange(len(truth)) / RATE_HZ
    breathing = np.sin(2 * np.pi * (random.uniform(0.18, 0.33) * seconds + random.uniform()))
    ramp = np.linspace(0, 2, len(truth))
    spoilt: Floats = truth + 1.5 * breathing + ramp + noise_sd * random.normal(size=len(truth))
    return spoilt


def snr_db(truth: Floats, output: Floats) -> float:
    return float(10 * np.log10(truth[_SCORED].var() / np.mean((output - truth)[_SCORED] ** 2)))


def main() -> None:
    files = sorted((real_data() / "hb-ppg").glob("[0-9]*.csv"))[3::6]
    raws = [read_recording(f, rate_hz=RATE_HZ).values[:, n % 4] for n, f in enumerate(files)]
    raws = [raw for raw in raws if len(raw) >= 40 * RATE_HZ]
    denoisers: list[Callable[[Floats], Floats]] = [
        lambda x: aot_vmd(x, RATE_HZ),
        lambda x: shrinkage(x, RATE_HZ),
        lambda x: plain_vmd(x, RATE_HZ),
        butterworth,
    ]
    rows = []
    for name, band in _TRUTHS.items():
        truths = [butterworth(raw, *band)[5 * RATE_HZ : 35 * RATE_HZ] for raw in raws]
        truths = [truth / truth.std() for truth in truths]
        for noise_sd in _NOISE_SDS:
            scores = [
                [snr_db(truth, denoise(spoil(truth, noise_sd, seed))) for denoise in denoisers]
                for seed, truth in enumerate(truths)
            ]
            rows.append((name, noise_sd, *(f"{db:.1f}" for db in np.median(scores, axis=0))))
    columns = ("Truth", "Noise SD", "AOT-VMD", "Shrinkage", "Plain VMD", "Butterworth")
    print_table(columns, rows, f"Median SNR in dB over {len(raws)} recordings")


if __name__ == "__main__":
    main()
