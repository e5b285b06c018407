"""Heart rate and its variability, from the times of beats."""

import numpy as np
from scipy import signal
from scipy.interpolate import CubicSpline

from glucopulse.sdk.features.amplitude import kurtosis
from glucopulse.sdk.features.complexity import skewness
from glucopulse.sdk.values.arrays import Floats

_BANDS_HZ = {"vlf": (0.0, 0.04), "lf": (0.04, 0.15), "hf": (0.15, 0.4)}
_TACHOGRAM_HZ = 4.0
_LARGE_CHANGE_MS = 50.0
_LEAST_POWER_MS2 = 1e-6


def variability_features(beats_s: Floats) -> dict[str, float]:
    """Six figures of the intervals in ms, and seven of their spectrum in ms². Needs four beats.

    A band's power means little unless the beats span several of its cycles: minutes, for `vlf`.
    """
    intervals = 1000 * np.diff(beats_s)
    changes = np.diff(intervals)
    large = np.abs(changes) > _LARGE_CHANGE_MS
    power = _band_powers(beats_s[1:], intervals)
    low, high = (max(power[band], _LEAST_POWER_MS2) for band in ("lf", "hf"))
    return {
        "mean_interval": float(intervals.mean()),
        "sdnn": float(intervals.std(ddof=1)),
        "rmssd": float(np.sqrt(np.mean(changes**2))),
        "sdsd": float(changes.std(ddof=1)),
        "nn50": float(large.sum()),
        "pnn50": float(100 * large.sum() / len(intervals)),
        **power,
        "lf_to_hf": low / high,
        "lf_share": low / (low + high),
        "hf_share": high / (low + high),
    }


def heart_rate_features(beats_s: Floats) -> dict[str, float]:
    """Ten figures of the beat-to-beat rate in beats a minute. The mode is of whole numbers."""
    # Rounding keeps the arithmetic's own error from giving a steady pulse a skewness.
    rates = np.round(60 / np.diff(beats_s), 6)
    lower, median, upper = np.percentile(rates, [25, 50, 75])
    whole, counts = np.unique(np.round(rates), return_counts=True)
    return {
        "rate_mean": float(rates.mean()),
        "rate_median": float(median),
        "rate_mode": float(whole[counts.argmax()]),
        "rate_variance": float(rates.var(ddof=1)),
        "rate_sd": float(rates.std(ddof=1)),
        "rate_range": float(np.ptp(rates)),
        "rate_iqr": float(upper - lower),
        "rate_skewness": skewness(rates),
        "rate_kurtosis": kurtosis(rates),
        "rate_mad": float(np.median(np.abs(rates - median))),
    }


def _band_powers(times_s: Floats, intervals: Floats) -> dict[str, float]:
    even = CubicSpline(times_s, intervals)(np.arange(times_s[0], times_s[-1], 1 / _TACHOGRAM_HZ))
    hz, density = signal.periodogram(even, _TACHOGRAM_HZ, "hann", nfft=max(len(even), 1024))
    power = density * hz[1]
    return {"total_power": float(power.sum())} | {
        band: float(power[(hz >= low) & (hz < high)].sum())
        for band, (low, high) in _BANDS_HZ.items()
    }
