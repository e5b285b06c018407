"""A bounded, clean part of a recording, at the rate that a method's features assume."""

from collections.abc import Sequence
from fractions import Fraction

from scipy import signal

from glucopulse.sdk.signal import Stretch, usable_stretch
from glucopulse.sdk.values.arrays import Floats
from glucopulse.sdk.values.recording import Recording

_SEARCHED_S = 900.0


def middle_stretch(recording: Recording, columns: Sequence[int], max_seconds: float) -> Stretch:
    """`usable_stretch` of the middle 15 minutes, which a long recording's time stands for."""
    searched = round(_SEARCHED_S * recording.rate_hz)
    first = max((len(recording.values) - searched) // 2, 0)
    return usable_stretch(recording.cut(first, first + searched), columns, max_seconds=max_seconds)


def resampled(x: Floats, rate_hz: float, wanted_hz: float) -> tuple[Floats, float]:
    """The signal and its new rate, which is `wanted_hz` or within a hundredth of it."""
    ratio = Fraction(wanted_hz / rate_hz).limit_denominator(round(100 + rate_hz / wanted_hz * 100))
    # Raw light's level is far above its pulse, and the filter's ripple would turn it into a tone.
    level = x.mean()
    wave = signal.resample_poly(
        x - level, ratio.numerator, ratio.denominator, window=("kaiser", 10.0), padtype="edge"
    )
    return level + wave, rate_hz * float(ratio)
