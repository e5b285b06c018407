"""R peaks of an ECG: bursts of steep slope, judged by size, shape, background and rhythm."""

import numpy as np
from scipy import ndimage, signal

from glucopulse.sdk.signal import detection
from glucopulse.sdk.signal.detection import NO_DETECTIONS, Detections
from glucopulse.sdk.signal.filters import band_pass
from glucopulse.sdk.signal.samples import excerpts, span, unit_rows
from glucopulse.sdk.values.arrays import Floats, Indices, Mask

_QRS_BAND_HZ = (6.0, 22.0)
_WAVE_BAND_HZ = (1.0, 40.0)
_EDGE_BAND_HZ = (18.0, 40.0)
_BURST_S = 0.16
_SHORTEST_BEAT_S = 0.2
_T_WAVE_S = 0.36
_LATEST_T_WAVE_S = 0.45
_P_WAVE_S = 0.28
# Sizes as a share of the usual beat's.
_LARGE, _CLEAR, _FAINT = 0.7, 0.28, 0.15


def qrs_band(x: Floats, rate_hz: float) -> Floats:
    """The `qrs` that `uprightness` and `detect` take."""
    return band_pass(x, rate_hz, *_QRS_BAND_HZ)


def uprightness(x: Floats, rate_hz: float, qrs: Floats) -> float:
    """Positive if most QRS complexes reach further up than down."""
    bursts, envelope = _bursts(x, qrs, rate_hz)
    if not len(bursts):
        return 0.0
    sizes = envelope[bursts]
    beats = bursts[sizes >= 0.5 * detection.usual_size(bursts / rate_hz, sizes)]
    complexes = excerpts(band_pass(x, rate_hz, *_WAVE_BAND_HZ), beats, span(rate_hz, 0.08, 0.08))
    up, down = complexes.max(axis=1), -complexes.min(axis=1)
    return float(np.median(up - down) / (np.median(up + down) or 1)) if len(beats) else 0.0


def detect(x: Floats, rate_hz: float, qrs: Floats) -> Detections:
    """The beats of an ECG. Each is placed on its R peak, or on its trough if it has no R wave."""
    bursts, envelope = _bursts(x, qrs, rate_hz)
    if not len(bursts):
        return NO_DETECTIONS
    times_s, sizes = bursts / rate_hz, envelope[bursts]
    shares = sizes / detection.usual_size(times_s, sizes)
    surroundings = np.sort(excerpts(envelope, bursts, span(rate_hz, 0.5, 0.5)[::4]))
    background = surroundings[:, surroundings.shape[1] // 3] / sizes
    chosen = _choose(
        times_s, sizes, shares, background, _resemblance(qrs, rate_hz, bursts, shares > _LARGE)
    )

    wave = band_pass(x, rate_hz, *_WAVE_BAND_HZ)
    near = span(rate_hz, 0.07, 0.07)
    complexes = excerpts(wave, bursts[chosen], near)
    downward = complexes.max(axis=1) < -0.4 * complexes.min(axis=1)
    offsets = near[np.argmax(np.where(downward[:, None], -complexes, complexes), axis=1)]
    peaks = np.clip(bursts[chosen] + offsets, 0, len(x) - 1)
    places = detection.between_samples(np.abs(wave), peaks)
    return Detections(places / rate_hz, sizes[chosen], np.maximum(1 - background[chosen], 0))


def _choose(
    times_s: Floats, sizes: Floats, shares: Floats, background: Floats, resemblance: Floats
) -> Mask:
    if detection.too_fast(times_s, shares):
        return shares > _CLEAR
    eligible = ~detection.follows_larger(times_s, sizes, _T_WAVE_S, 0.6)
    eligible &= ~detection.precedes_larger(times_s, sizes, _P_WAVE_S, 0.6)
    # In a fast rhythm that alternates, the small beats are where T and P waves would be.
    eligible |= (resemblance > 0.95) & (shares > _CLEAR)
    familiar = resemblance > 0.9
    credible = eligible & (familiar | (background < 0.35) | (shares > _LARGE))
    # An odd shape on a quiet background is an ectopic beat; amid noise it is more likely noise.
    doubtful = (~familiar | (shares < 0.5)) & (background > 0.2)
    merit = resemblance * np.sqrt(np.minimum(shares, 1))
    chosen = detection.drop_intruders(times_s, merit, credible & (shares > _CLEAR), doubtful)
    faint = (credible & (shares > _FAINT)) | (eligible & (shares > 0.5))
    return detection.fill_pauses(times_s, merit, chosen, faint)


def _bursts(x: Floats, qrs: Floats, rate_hz: float) -> tuple[Indices, Floats]:
    weights = signal.windows.hann(round(_BURST_S * rate_hz) | 1)
    envelope = np.sqrt(ndimage.convolve1d(qrs**2, weights / weights.sum()))
    bursts = signal.find_peaks(envelope, distance=round(_SHORTEST_BEAT_S * rate_hz))[0]
    return bursts[~_tall_t_waves(x, rate_hz, bursts, envelope[bursts])], envelope


def _tall_t_waves(x: Floats, rate_hz: float, bursts: Indices, sizes: Floats) -> Mask:
    """Large but blunt bursts that follow a sharp one beat after beat, as no ectopic beat does."""
    tall = np.zeros(len(bursts), bool)
    if len(bursts) < 6:
        return tall
    large = np.flatnonzero(sizes > _CLEAR * detection.usual_size(bursts / rate_hz, sizes))
    soon = np.diff(bursts[large]) < _LATEST_T_WAVE_S * rate_hz
    if soon.sum() < 3:
        return tall
    edges = excerpts(
        band_pass(x, rate_hz, *_EDGE_BAND_HZ), bursts[large], span(rate_hz, 0.06, 0.06)
    )
    sharpness = np.abs(edges).max(axis=1) / sizes[large]
    blunt = soon & (sharpness[1:] < 0.4 * sharpness[:-1])
    tall[large[1:]] = blunt & (ndimage.uniform_filter1d(blunt * 1.0, 21, mode="mirror") > 0.37)
    return tall


def _resemblance(qrs: Floats, rate_hz: float, bursts: Indices, large: Mask) -> Floats:
    """Each burst's correlation with the median large one, at their best alignment."""
    if not large.any():
        return np.zeros(len(bursts))
    around = span(rate_hz, 0.12, 0.12)
    template = unit_rows(np.median(unit_rows(excerpts(qrs, bursts[large], around)), axis=0))
    match = excerpts(ndimage.correlate1d(qrs, template), bursts, span(rate_hz, 0.03, 0.03))
    resemblance: Floats = match.max(axis=1) / np.linalg.norm(excerpts(qrs, bursts, around), axis=1)
    return np.clip(resemblance, 0, 1)
