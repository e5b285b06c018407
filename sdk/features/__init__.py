"""Numbers that describe a recording."""

from glucopulse.sdk.features.analysis import Analysis, ChannelAnalysis, analyze_recording
from glucopulse.sdk.features.pulse import pulse_features

__all__ = ["Analysis", "ChannelAnalysis", "analyze_recording", "pulse_features"]
