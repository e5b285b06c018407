"""Planting an effect in a recording, and measuring what that does to a method's features."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from glucopulse.sdk.errors import InputError, UnusableSignalError
from glucopulse.sdk.methods.base import Example, Method
from glucopulse.sdk.methods.feature_table import feature_table
from glucopulse.sdk.support.parallel import map_jobs
from glucopulse.sdk.values.arrays import Floats, Mask
from glucopulse.sdk.values.channels import ChannelKind
from glucopulse.sdk.values.recording import Recording

SHAPE = "shape"
_STEP = 0.1
_AGREEING = 0.8


def planted(recording: Recording, where: str, amount: float) -> Recording:
    """With the pulse of the channel `where` deeper by the factor exp(`amount`).

    For `SHAPE`, every pulse gains its own square instead, with `amount` times the pulse's SD.
    """
    from glucopulse.sdk.signal.filters import band_pass

    values = recording.values.copy()
    for column in recording.columns(ChannelKind.PPG):
        wave = np.nan_to_num(values[:, column] - np.nanmean(values[:, column]))
        if where == SHAPE:
            pulse = band_pass(wave, recording.rate_hz, 0.5, 8)
            square = pulse**2 - np.mean(pulse**2)
            values[:, column] += amount * pulse.std() * square / (square.std() or 1.0)
        elif where == recording.channels[column].name:
            values[:, column] += np.expm1(amount) * wave
    return replace(recording, values=values)


def are_ratios(names: Sequence[str]) -> Mask:
    """The features that scale with a pulse's depth, and so are worked on as logarithms."""
    return np.array([name.startswith(("r/", "ac/")) for name in names])


def additive_table(examples: Sequence[Example], names: Sequence[str]) -> Floats:
    """The features on the scale on which effects and noise add up."""
    table, ratios = feature_table(examples, names), are_ratios(names)
    table[:, ratios] = np.log(np.maximum(table[:, ratios], 1e-12))
    return table


def response(
    recordings: Iterable[Recording], method: Method, names: Sequence[str], where: str, **work: Any
) -> Floats:
    """How each feature moves with the amount planted, measured on these recordings."""
    probe = partial(_slopes, method=method, names=names, where=where)
    found = map_jobs(probe, recordings, task="Planting an effect", **work)
    slopes = np.array([own for own in found if own is not None]).reshape(-1, len(names))
    # A feature that moves either way is only jittering, and must not pass for a response.
    steady = np.abs(np.sign(slopes).sum(axis=0)) > (2 * _AGREEING - 1) * len(slopes)
    if not steady.any():
        raise InputError(
            f"An effect in {where} moves no feature of {method.name}, so no study would find it. "
            "Plant it elsewhere, or choose another method."
        )
    return np.where(steady, np.median(slopes, axis=0), 0.0)


def _slopes(
    recording: Recording, *, method: Method, names: Sequence[str], where: str
) -> Floats | None:
    try:
        sides = [Example(method.extract(planted(recording, where, s))) for s in (-_STEP, _STEP)]
        less, more = additive_table(sides, names)
    except (InputError, UnusableSignalError):
        return None
    slopes: Floats = (more - less) / (2 * _STEP)
    return slopes
