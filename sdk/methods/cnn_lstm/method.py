"""The CNN-LSTM's preprocessing, classes and settings."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from glucopulse.sdk.methods.base import Example, GlucoseClass
from glucopulse.sdk.methods.networks.classifier import NetworkClassifier, classes_between
from glucopulse.sdk.methods.networks.dataset import evenly
from glucopulse.sdk.methods.networks.network import Rows
from glucopulse.sdk.values.arrays import Arrays
from glucopulse.sdk.values.channels import ChannelKind
from glucopulse.sdk.values.recording import Recording
from glucopulse.sdk.values.units import MG_DL_PER_MMOL_L

if TYPE_CHECKING:
    from torch import nn

_BAND_HZ = (0.2, 30.0)
_MIN_SECONDS = 5.0
_BEAT_OFFSETS_S = np.arange(-250, 450) / 1000
_MOST_BEATS = 32
_SHAPE_POINTS = 20
_TOPS_MMOL_L = (5.6, 6.2, 6.6, 7.2, 7.8, 8.4, 9.1, 10.4, 14.9)


@dataclass(frozen=True)
class CnnLstm(NetworkClassifier):
    """Li et al., Chinese Journal of Engineering 43(9), doi:10.13374/j.issn2095-9389.2021.01.12.009.

    One person's study gives the paper's individual model, and several people's its group model.

    Departures: the R peak's place in the 700 samples is ours. Beats are levelled and scaled by the
    recording's typical beat, so units and gain do not matter. Pooled lengths are what the layers
    give, where table 3 is off by one. The dense layers read the mean of the LSTM's outputs; the
    paper does not say which it uses. Classes are balanced by drawing inside the training
    set, not by copying beats beforehand, and their true shares are restored in the scores.
    Training is shorter, with larger steps, and stops early on a validation split. A recording's
    beats are pooled.
    """

    name: ClassVar[str] = "cnn-lstm"
    needs: ClassVar[tuple[tuple[ChannelKind, ...], ...]] = ((ChannelKind.ECG,),)
    # The paper's classes include their tops and ours exclude theirs, so each edge is just above.
    paper_classes: ClassVar[tuple[GlucoseClass, ...]] = classes_between(
        [f"level {number}" for number in range(len(_TOPS_MMOL_L) + 1)],
        [math.floor(100 * top * MG_DL_PER_MMOL_L + 1) / 100 for top in _TOPS_MMOL_L],
    )

    learning_rate: float = 3e-3

    def extract(self, recording: Recording) -> Arrays:
        """Up to 32 beats of 700 samples at 1000 Hz, and the shape of the typical one."""
        wave = self.clean_wave(recording, _BAND_HZ, _MIN_SECONDS)
        beats = evenly(wave.around_beats(_BEAT_OFFSETS_S), _MOST_BEATS)
        beats -= np.median(beats, axis=1, keepdims=True)
        beats /= np.ptp(np.median(beats, axis=0))
        shape = np.median(beats, axis=0).reshape(_SHAPE_POINTS, -1).mean(axis=1)
        return {"beats": beats.astype(np.float32), "shape": shape}

    def input_length(self, examples: Sequence[Example]) -> int:
        """Always one beat."""
        return len(_BEAT_OFFSETS_S)

    def rows(self, example: Example, length: int) -> Rows:
        """The beats."""
        return example.features["beats"]

    def layers(self, classes: int) -> "nn.Module":
        """The untrained network."""
        from glucopulse.sdk.methods.cnn_lstm.layers import CnnLstmLayers

        return CnnLstmLayers(classes)
