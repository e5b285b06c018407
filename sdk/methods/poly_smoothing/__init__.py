"""Polynomial smoothing of features under three norms, fused by glucose region (Wei 2023)."""

from glucopulse.sdk.methods.poly_smoothing.method import PolySmoothing

__all__ = ["PolySmoothing"]
