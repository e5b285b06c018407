"""Accuracy figures, always beside sensor-free baselines."""
