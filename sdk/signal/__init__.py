"""Decomposition, denoising, quality and beats."""
