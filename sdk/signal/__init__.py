"""From raw samples to clean pulses: VMD, denoising, beats and quality."""

from glucopulse.sdk.signal.beats import Beats, find_beats, pair_beats
from glucopulse.sdk.signal.decomposition import Decomposition, vmd
from glucopulse.sdk.signal.denoising import aot_vmd
from glucopulse.sdk.signal.quality import Quality, check_quality
from glucopulse.sdk.signal.stretch import Stretch, usable_stretch

__all__ = [
    "Beats",
    "Decomposition",
    "Quality",
    "Stretch",
    "aot_vmd",
    "check_quality",
    "find_beats",
    "pair_beats",
    "usable_stretch",
    "vmd",
]
