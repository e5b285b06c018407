"""The main method: AOT-VMD features, sub-models on different views, and Choquet fusion."""

from glucopulse.sdk.methods.aot_vmd_fuzzy.method import AotVmdFuzzy

__all__ = ["AotVmdFuzzy"]
