"""The 160 statistics of one window of real ECG and PPG, beside antropy, NeuroKit2 and SciPy."""

from collections.abc import Callable
from functools import partial

import antropy
import neurokit2
import numpy as np
from scipy import fft, stats

from benchmarks.measure import best_seconds, real_data
from glucopulse.sdk.features.excerpt import resampled
from glucopulse.sdk.files import read_recording
from glucopulse.sdk.methods.sff_wcim import windows
from glucopulse.sdk.values.arrays import Floats
from glucopulse.sdk.values.channels import ChannelKind

TARGET_RATIO = 10
WINDOW = 16_000


def _c0_complexity(x: Floats) -> float:
    """No library has it, so this is the definition, through the inverse transform."""
    spectrum = fft.fft(x - x.mean())
    power = np.abs(spectrum) ** 2
    regular = fft.ifft(np.where(power > power.mean(), spectrum, 0)).real
    return float(np.sum((x - x.mean() - regular) ** 2) / np.sum((x - x.mean()) ** 2))


PEERS: dict[str, Callable[[Floats], object]] = {
    "kurtosis (SciPy)": lambda x: stats.kurtosis(x, fisher=False),
    "skewness (SciPy)": stats.skew,
    "mobility and complexity (antropy)": antropy.hjorth_params,
    "fractal dimension (antropy)": lambda x: antropy.higuchi_fd(np.array(x), kmax=8),
    "correlation dimension (NeuroKit2)": lambda x: neurokit2.fractal_correlation(
        x[:: windows.THINNING], radius="nolds"
    )[0],
    "C0 complexity (SciPy's FFT)": _c0_complexity,
    "spectral entropy (antropy)": lambda x: antropy.spectral_entropy(x, 1000, normalize=True),
    "Kolmogorov entropy (NeuroKit2)": lambda x: neurokit2.entropy_kolmogorov(
        x[:: windows.THINNING]
    )[0],
    "Shannon entropy (NeuroKit2)": lambda x: neurokit2.entropy_shannon(freq=np.histogram(x, 64)[0])[
        0
    ],
}


def library_statistics(x: Floats) -> Floats:
    """What `windows.signal_statistics` gives, in its order, from the libraries."""
    return np.hstack([np.asarray(peer(x)) for peer in PEERS.values()])


def _on_each(measure: Callable[[Floats], object], bands: list[Floats]) -> Floats:
    return np.array([measure(band) for band in bands])


def main() -> None:
    """Print both times and the largest difference; fail if the ratio is under the target."""
    recording = read_recording(real_data() / "biopac" / "ecg-ppg.acq")
    bands = []
    for kind in (ChannelKind.ECG, ChannelKind.PPG):
        raw = recording.values[:, recording.columns(kind)[0]]
        wave = windows.fir_filtered(resampled(raw, recording.rate_hz, windows.RATE_HZ)[0])
        bands += windows.wavelet_bands(wave, 1000, WINDOW)
    ours = partial(_on_each, windows.signal_statistics, bands)
    peer_seconds = {
        name: best_seconds(partial(_on_each, peer, bands), 3) for name, peer in PEERS.items()
    }
    for name, seconds in peer_seconds.items():
        print(f"{name:36}{1000 * seconds:8.1f} ms")
    theirs_s, ours_s = sum(peer_seconds.values()), best_seconds(ours, 3)
    difference = np.abs(ours() - _on_each(library_statistics, bands)).max(axis=0)
    print(f"Libraries {1000 * theirs_s:.0f} ms, glucopulse {1000 * ours_s:.0f} ms")
    print(f"{theirs_s / ours_s:.1f} times faster for {ours().size} values; target {TARGET_RATIO}")
    for name, largest in zip(windows.STATISTICS, difference, strict=True):
        print(f"Largest difference in {name}: {largest:.1e}")
    if theirs_s / ours_s < TARGET_RATIO:
        raise SystemExit(1)


if __name__ == "__main__":
    main()
