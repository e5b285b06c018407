"""DCC-Net's preprocessing, classes and settings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from glucopulse.sdk.methods.base import Example, GlucoseClass, Method
from glucopulse.sdk.methods.networks.classifier import NetworkClassifier, classes_between
from glucopulse.sdk.methods.networks.network import Rows
from glucopulse.sdk.values.arrays import Arrays
from glucopulse.sdk.values.recording import Recording
from glucopulse.sdk.values.units import MG_DL_PER_MMOL_L

if TYPE_CHECKING:
    from torch import nn

_RATE_HZ = 200
_BAND_HZ = (0.5, 8.0)
_MIN_SECONDS = 2.0
_PAPER_WINDOW_S = 5.0
_STEP_S = 1.0
# A segment this short would be a single window, which the network learns by heart. It is read
# through a window under `_MIN_SECONDS` that slides in small steps.
_SEGMENT_S, _SEGMENT_WINDOW_S, _SEGMENT_STEP_S = 3.0, 1.5, 0.05
_SHAPE_OFFSETS_S = np.linspace(-0.2, 0.45, 14)


@dataclass(frozen=True)
class DccNet(NetworkClassifier):
    """Yang et al., IEEE Sensors Journal, doi:10.1109/JSEN.2024.3373048.

    Departures: layer widths, the filter's band and the scaling of each window are ours, as our
    copy of the paper lacks them; `width=16` gives about its size. The best epoch is chosen on a
    validation split, never the test set. Training is shorter and its steps larger. Classes are
    balanced by drawing, and their true shares restored in the scores. The lowest class takes in
    values under 3.9 mmol/L, and is named so. Windows shrink to fit a study of shorter recordings,
    and a recording's windows are pooled.
    """

    name: ClassVar[str] = "dcc-net"
    # 126 mg/dL is the clinical edge, a hair under the paper's 7.0 mmol/L.
    paper_classes: ClassVar[tuple[GlucoseClass, ...]] = classes_between(
        ("normal-or-low", "raised", "high"), (6.1 * MG_DL_PER_MMOL_L, 126.0)
    )

    window_s: float = _PAPER_WINDOW_S
    width: int = 16
    encoders: str = "both"
    attention: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self.check_ranges(window_s=(_MIN_SECONDS, 30), width=(2, 64))
        self.check_choices(encoders=("both", "residual", "causal"))

    def ablations(self) -> Mapping[str, Method]:
        """The paper's table VII."""
        plain = replace(self, attention=False)
        return {
            "residual encoder alone": replace(plain, encoders="residual"),
            "causal encoder alone": replace(plain, encoders="causal"),
            "no attention": plain,
        }

    def extract(self, recording: Recording) -> Arrays:
        """Up to a minute of pulse at 200 Hz, and the shape of its typical beat."""
        # Any long stretch of noise has two seconds that pass for a pulse, so it must show more.
        needed_s = min(max(0.8 * recording.duration_s, _MIN_SECONDS), _PAPER_WINDOW_S)
        wave = self.clean_wave(recording, _BAND_HZ, needed_s)
        pulse = wave.at(np.arange(round(wave.duration_s * _RATE_HZ)) / _RATE_HZ)
        beat = np.median(wave.around_beats(_SHAPE_OFFSETS_S), axis=0)
        return {"pulse": pulse.astype(np.float32), "shape": (beat - beat.mean()) / beat.std()}

    def input_length(self, examples: Sequence[Example]) -> int:
        """`window_s`, or less where over a tenth of the recordings are shorter than that."""
        lengths = [len(example.features["pulse"]) for example in examples]
        short = int(np.quantile(lengths, 0.1, method="lower"))
        window_s = _SEGMENT_WINDOW_S if short < _SEGMENT_S * _RATE_HZ else self.window_s
        return min(round(window_s * _RATE_HZ), short)

    def rows(self, example: Example, length: int) -> Rows:
        """Overlapping windows, at mean 0 and standard deviation 1. A short pulse is repeated."""
        pulse = example.features["pulse"]
        pulse = np.resize(pulse, max(len(pulse), length))
        step_s = _SEGMENT_STEP_S if length <= _SEGMENT_WINDOW_S * _RATE_HZ else _STEP_S
        windows = sliding_window_view(pulse, length)[:: round(step_s * _RATE_HZ)]
        scaled: Rows = (windows - windows.mean(1, keepdims=True)) / windows.std(1, keepdims=True)
        return scaled

    def falls_short(self, example: Example, length: int) -> bool:
        """Whether the recording is shorter than the windows that the network was trained on."""
        return len(example.features["pulse"]) < length

    def layers(self, classes: int) -> "nn.Module":
        """The untrained network."""
        from glucopulse.sdk.methods.dcc_net.layers import DccLayers

        return DccLayers(classes, self.width, self.encoders, self.attention)
