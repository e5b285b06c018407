"""Spatiotemporal ECG and PPG feature fusion with a weight-based Choquet integral (Li 2023)."""

from glucopulse.sdk.methods.sff_wcim.method import SffWcim

__all__ = ["SffWcim"]
