"""From raw samples to clean pulses: VMD, denoising, beats and quality."""

from glucopulse.sdk.signal.beats import Beats, find_beats, pair_beats
from glucopulse.sdk.signal.decomposition import Decomposition, vmd
from glucopulse.sdk.signal.denoising import aot_vmd, denoise_recording, plain_vmd
from glucopulse.sdk.signal.placement import Advice, placement_advice
from glucopulse.sdk.signal.quality import Quality, check_quality
from glucopulse.sdk.signal.stretch import Stretch, usable_stretch

__all__ = [
    "Advice",
    "Beats",
    "Decomposition",
    "Quality",
    "Stretch",
    "aot_vmd",
    "check_quality",
    "denoise_recording",
    "find_beats",
    "pair_beats",
    "placement_advice",
    "plain_vmd",
    "usable_stretch",
    "vmd",
]
