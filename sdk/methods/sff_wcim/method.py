"""The method and its fitted model."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.methods.base import Example, Method, Model, Predictions
from glucopulse.sdk.methods.folds import is_population, references_of
from glucopulse.sdk.methods.networks import Network, NetworkModel, Schedule
from glucopulse.sdk.methods.novelty import Novelty
from glucopulse.sdk.methods.sff_wcim.fusion import OUTPUTS, Fusion, recent_outputs
from glucopulse.sdk.methods.sff_wcim.panel import MODEL_NAMES, Panel, Shapes
from glucopulse.sdk.methods.sff_wcim.sizes import SIZES
from glucopulse.sdk.methods.stacking import inner_splits
from glucopulse.sdk.methods.strays import without_strays
from glucopulse.sdk.support.progress import Progress, no_progress
from glucopulse.sdk.values.arrays import Arrays, Floats, nest, unnest
from glucopulse.sdk.values.channels import Channel, ChannelKind
from glucopulse.sdk.values.recording import Recording

if TYPE_CHECKING:
    from torch import nn

_KINDS = {
    "both": (ChannelKind.ECG, ChannelKind.PPG),
    "ecg": (ChannelKind.ECG,),
    "ppg": (ChannelKind.PPG,),
}
_PREFERRED_NM = 940.0
_TASK = "Fitting sff-wcim"


@dataclass(frozen=True)
class SffWcim(Method):
    """Li et al., IEEE Trans. Neural Netw. Learn. Syst. 2023, doi:10.1109/TNNLS.2023.3279383.

    Statistics and learnt shapes of 20-beat windows of ECG and PPG feed nine models, which are
    integrated over time and then weighted by their errors. Departures:

    - The default network is small and sees a window's mean cycle. `size="paper"` is the paper's.
    - Fuzzy measures and weights are fitted to out-of-fold estimates, not to training error. Below
      250 recordings a measure has two parameters, not a value for every subset.
    - The paper only names its statistics. Ours are the textbook ones; several in the authors' code
      (github.com/SIATCAS/SFF-WCIM) are not, so the values differ.
    - Stray values are drawn in before statistics are selected.
    - At least five statistics are kept, and their significance counts recordings, not windows.
    - A recording of under 20 beats makes one shorter window.
    """

    name: ClassVar[str] = "sff-wcim"
    needs: ClassVar[tuple[tuple[ChannelKind, ...], ...]] = (_KINDS["ecg"], _KINDS["ppg"])
    remembers: ClassVar[int] = OUTPUTS - 1

    signals: str = "auto"
    ecg_channel: str = ""
    ppg_channel: str = ""
    size: str = "small"
    epochs: int = 12
    memory_s: float = 300.0

    def __post_init__(self) -> None:
        self.check_choices(signals=("auto", *_KINDS), size=SIZES)
        self.check_ranges(epochs=(1, 1000), memory_s=(0, 3600))

    def check_channels(self, channels: Sequence[Channel]) -> None:
        """Refuse channels that lack a signal which the settings ask for."""
        self._columns(channels)

    def extract(self, recording: Recording) -> Arrays:
        """The statistics and cycles of up to seven windows, and the signals that they are of."""
        from glucopulse.sdk.methods.sff_wcim.windows import window_features

        columns = self._columns(recording.channels)
        sources = np.array([_source(recording.channels[column]) for column in columns])
        return {"sources": sources} | window_features(recording, columns, SIZES[self.size], OUTPUTS)

    def fit(
        self,
        examples: Sequence[Example],
        *,
        seed: int = 0,
        start_from: Model | None = None,
        progress: Progress = no_progress,
    ) -> "SffWcimModel":
        """Fit the nine models in each inner fold for the fusion's sake, then on all examples.

        A population model's network is where training starts.
        """
        glucose, splits = references_of(examples), inner_splits(examples)
        if start_from is not None and not isinstance(start_from, SffWcimModel):
            raise InputError(f"{self.name} can only start from a model of its own method.")
        sources = start_from.sources if start_from else examples[0].features["sources"].tolist()
        _check_sources(examples, sources)
        build = partial(_layers, len(sources), self.size)
        schedule = Schedule(self.epochs, batch_size=16, learning_rate=5e-3, rows_per_recording=1)
        start = start_from.panel.shapes if start_from else None

        def fit_panel(known: Sequence[Example]) -> Panel:
            return Panel.fit(known, Shapes.fit(build, known, schedule, seed, start), seed)

        recent = []
        for done, (train, held_out) in enumerate(splits):
            progress(_TASK, done, len(splits) + 1)
            asked = [examples[position] for position in held_out]
            outputs = fit_panel([examples[position] for position in train]).predict(asked)
            recent.append(recent_outputs(asked, outputs, np.full(len(asked), True), self.memory_s))
        asked_glucose = np.concatenate([glucose[held_out] for _, held_out in splits])
        progress(_TASK, len(splits), len(splits) + 1)
        panel, typical = fit_panel(examples), without_strays(_typical_statistics(examples))
        progress(_TASK, len(splits) + 1, len(splits) + 1)
        return SffWcimModel(
            sources,
            panel,
            Fusion.fit(np.concatenate(recent), asked_glucose),
            Novelty.fit(typical, margin=1.0, share=0.2),
            Novelty.fit(typical[:, panel.selected], margin=0.3, share=0.25),
            is_population(examples),
            self.memory_s,
        )

    def restore(self, state: Arrays) -> "SffWcimModel":
        """Rebuild a model from its state."""
        sources = state["sources"].tolist()
        return SffWcimModel(
            sources,
            Panel.restore(unnest("panel", state), partial(_layers, len(sources), self.size)),
            Fusion(state["measures"], state["weights"]),
            Novelty.restore(unnest("all", state)),
            Novelty.restore(unnest("used", state)),
            bool(state["population"]),
            self.memory_s,
        )

    def _columns(self, channels: Sequence[Channel]) -> list[int]:
        """One column of each kind in use, ECG first."""
        super().check_channels(channels)
        present = {channel.kind for channel in channels}
        kinds = _KINDS.get(self.signals) or [kind for kind in _KINDS["both"] if kind in present]
        columns = []
        for kind in kinds:
            name = self.ecg_channel if kind is ChannelKind.ECG else self.ppg_channel
            fitting = [c for c in channels if c.kind is kind and name in ("", c.name)]
            if not fitting:
                raise InputError(
                    f"{self.name} is set to use {kind.upper()}{name and f' from {name}'}, but the "
                    f"channels are: {', '.join(f'{c.name} ({c.kind})' for c in channels)}. "
                    f"Record that channel, or change the setting signals or {kind}_channel.",
                    reason="wrong-channels",
                )
            columns.append(channels.index(min(fitting, key=_preference)))
        return columns


@dataclass(frozen=True, eq=False)
class SffWcimModel(NetworkModel):
    """A fitted `SffWcim`."""

    sources: list[str]
    panel: Panel
    fusion: Fusion
    all_statistics: Novelty
    used_statistics: Novelty
    population: bool
    memory_s: float

    def predict(self, examples: Sequence[Example]) -> Predictions:
        """Each example draws on the same person's familiar recordings just before it."""
        if not examples:
            return Predictions(np.empty(0, bool), np.empty(0))
        _check_sources(examples, self.sources)
        typical = _typical_statistics(examples)
        unfamiliar = self.all_statistics.unfamiliar(typical)
        unfamiliar |= self.used_statistics.unfamiliar(typical[:, self.panel.selected])
        # To a population model, two recordings that name nobody may be of two people.
        identified = np.array([bool(e.subject) or not self.population for e in examples])
        outputs = self.panel.predict(examples)
        recent = recent_outputs(examples, outputs, identified & ~unfamiliar, self.memory_s)
        glucose, integrals = self.fusion.fuse(recent)
        parts = dict(zip(MODEL_NAMES, integrals.T, strict=True))
        parts["without Choquet integral"] = recent[:, 0] @ self.fusion.weights
        return Predictions(unfamiliar, glucose, parts=parts)

    def networks(self) -> Mapping[str, Network]:
        """The one network, which holds both ResNets and the DNN."""
        return {"panel/network": self.panel.shapes.network}

    def state(self) -> Arrays:
        """Everything that `SffWcim.restore` needs."""
        return (
            {"sources": np.array(self.sources), "population": np.array(self.population)}
            | dataclasses.asdict(self.fusion)
            | nest("panel", self.panel.state())
            | nest("all", self.all_statistics.state())
            | nest("used", self.used_statistics.state())
        )


def _layers(signals: int, size: str) -> "nn.Module":
    from glucopulse.sdk.methods.sff_wcim.layers import Morphology

    return Morphology(signals, SIZES[size])


def _preference(channel: Channel) -> tuple[float, str]:
    """Near infrared, as in the paper; then by name, so that the order of columns is no matter."""
    return abs((channel.wavelength_nm or _PREFERRED_NM) - _PREFERRED_NM), channel.name


def _source(channel: Channel) -> str:
    wavelength = f" at {channel.wavelength_nm:g} nm" if channel.wavelength_nm else ""
    return channel.kind.upper() + wavelength


def _check_sources(examples: Sequence[Example], sources: list[str]) -> None:
    for example in examples:
        if (found := example.features["sources"].tolist()) != sources:
            raise InputError(
                f"The model works from {' and '.join(sources)}, but a recording gives "
                f"{' and '.join(found)}. Use one kind of sensor throughout, or fit with the "
                "setting signals=ecg or signals=ppg to use only what they share.",
                reason="wrong-channels",
            )


def _typical_statistics(examples: Sequence[Example]) -> Floats:
    return np.array([np.median(example.features["statistics"], axis=0) for example in examples])
