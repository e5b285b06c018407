"""A method that classifies pieces of one channel with a network, and pools them per recording."""

import bisect
import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from scipy.special import softmax

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.methods.base import Example, GlucoseClass, Method, Model, Predictions
from glucopulse.sdk.methods.networks.dataset import Schedule
from glucopulse.sdk.methods.networks.network import Network, NetworkModel, Rows
from glucopulse.sdk.methods.networks.training import train_network
from glucopulse.sdk.methods.networks.wave import Wave, clean_wave
from glucopulse.sdk.methods.novelty import Novelty
from glucopulse.sdk.methods.strays import without_strays
from glucopulse.sdk.support.progress import Progress, no_progress
from glucopulse.sdk.values.arrays import Arrays, Floats, nest, unnest
from glucopulse.sdk.values.channels import Channel
from glucopulse.sdk.values.recording import Recording

if TYPE_CHECKING:
    from torch import nn

_MOST_CLASSES = 100
_INFRARED_NM = 940
_ODD_SHAPE_SHARE = 0.15


def classes_between(
    labels: Sequence[str], edges_mg_dl: Sequence[float]
) -> tuple[GlucoseClass, ...]:
    """Adjoining classes, the first and last open-ended."""
    edges = [None, *edges_mg_dl, None]
    return tuple(map(GlucoseClass, labels, edges, edges[1:]))


@dataclass(frozen=True)
class NetworkClassifier(Method):
    """`extract` must give `shape`: numbers that describe the waveform, to tell unfamiliar input."""

    classifies: ClassVar[bool] = True
    paper_classes: ClassVar[tuple[GlucoseClass, ...]]

    channel: str = ""
    epochs: int = 20
    patience: int = 8
    batch_size: int = 32
    learning_rate: float = 1e-3
    balance: bool = True

    def __post_init__(self) -> None:
        self.check_ranges(
            epochs=(1, 10_000),
            patience=(1, 10_000),
            batch_size=(2, 1024),
            learning_rate=(1e-7, 0.1),
        )

    @abstractmethod
    def layers(self, classes: int) -> "nn.Module":
        """The untrained network."""

    @abstractmethod
    def input_length(self, examples: Sequence[Example]) -> int:
        """How many samples the network takes, when trained on these examples."""

    @abstractmethod
    def rows(self, example: Example, length: int) -> Rows:
        """The network's inputs from one recording."""

    def falls_short(self, example: Example, length: int) -> bool:
        """Whether `rows` has to pad this recording."""
        return False

    def check_channels(self, channels: Sequence[Channel]) -> None:
        """Refuse channels of the wrong kind, or without the one that `channel` names."""
        super().check_channels(channels)
        self._column(channels)

    def clean_wave(
        self, recording: Recording, band_hz: tuple[float, float], min_seconds: float
    ) -> Wave:
        """The channel that the network reads, or `UnusableSignalError`."""
        self.check_channels(recording.channels)
        return clean_wave(recording, self._column(recording.channels), band_hz, min_seconds)

    def label_of(self, example: Example) -> str:
        """The study's own class where it gives one, else the paper's class for its glucose."""
        if example.label is not None:
            return example.label
        if example.glucose_mg_dl is None:
            raise InputError(f"{self.name} needs a class or a glucose value for each recording.")
        edges = [c.low_mg_dl for c in self.paper_classes if c.low_mg_dl is not None]
        return self.paper_classes[bisect.bisect_right(edges, example.glucose_mg_dl)].label

    def fit(
        self,
        examples: Sequence[Example],
        *,
        seed: int = 0,
        start_from: Model | None = None,
        progress: Progress = no_progress,
    ) -> "ClassifierModel":
        """Train the network, from a population model's weights if one is given."""
        start = self._own(start_from)
        classes = self._classes(examples, start)
        labels = [glucose_class.label for glucose_class in classes]
        length = self.input_length(examples)
        network = train_network(
            partial(self.layers, len(classes)),
            examples,
            [self.rows(example, length) for example in examples],
            [labels.index(self.label_of(example)) for example in examples],
            classes=len(classes),
            schedule=Schedule(
                epochs=self.epochs,
                batch_size=self.batch_size,
                learning_rate=self.learning_rate,
                patience=self.patience,
                balance=self.balance,
            ),
            seed=seed,
            start_from=start.network if start else None,
            progress=progress,
            task=f"Training {self.name}",
        )
        novelty = Novelty.fit(without_strays(_shapes(examples)), share=_ODD_SHAPE_SHARE)
        return ClassifierModel(self, network, length, novelty, classes)

    def restore(self, state: Arrays) -> "ClassifierModel":
        """Rebuild a model from its state."""
        classes = tuple(
            GlucoseClass(str(label), *(None if math.isnan(e) else float(e) for e in edges))
            for label, edges in zip(state["labels"], state["edges_mg_dl"], strict=True)
        )
        network = Network.restore(unnest("network", state), partial(self.layers, len(classes)))
        novelty = Novelty.restore(unnest("novelty", state))
        return ClassifierModel(self, network, int(state["input_length"]), novelty, classes)

    def _column(self, channels: Sequence[Channel]) -> int:
        """The named channel, else the nearest to 940 nm, else the first by name."""
        fitting = [c for c in channels if c.kind is self.needs[0][0]]
        named = [c for c in fitting if self.channel.casefold() in ("", c.name.casefold())]
        if not named:
            raise InputError(
                f"{self.name} is set to read the channel {self.channel!r}, but it can read only: "
                f"{', '.join(c.name for c in fitting)}. Change the setting, or the recording.",
                reason="wrong-channels",
            )
        return channels.index(
            min(named, key=lambda c: (abs((c.wavelength_nm or math.inf) - _INFRARED_NM), c.name))
        )

    def _own(self, model: Model | None) -> "ClassifierModel | None":
        if model is None or (isinstance(model, ClassifierModel) and model.method.name == self.name):
            return model
        raise InputError(f"{self.name} can start only from a {self.name} model. Train one first.")

    def _classes(
        self, examples: Sequence[Example], start: "ClassifierModel | None"
    ) -> tuple[GlucoseClass, ...]:
        labels = sorted({self.label_of(example) for example in examples})
        labelled = {example.label is not None for example in examples}
        if len(labelled) > 1:
            raise InputError(
                "Some recordings have a class and others only a glucose value. "
                "Fill in the class column for all of them, or remove it."
            )
        if len(labels) < 2:
            found = f"all are in the class {labels[0]!r}" if labels else "there are none"
            raise InputError(
                f"{self.name} needs recordings of at least two classes to tell apart, but {found}. "
                "Add recordings of another class, such as some from an hour after a meal.",
                reason="single-class",
            )
        if len(labels) > _MOST_CLASSES:
            raise InputError(
                f"The study has {len(labels)} classes, and the limit is {_MOST_CLASSES}. If they "
                "are glucose values, name the column glucose_mg_dl or glucose_mmol_l."
            )
        if start is None:
            return tuple(map(GlucoseClass, labels)) if True in labelled else self.paper_classes
        known = [glucose_class.label for glucose_class in start.classes]
        if unknown := [label for label in labels if label not in known]:
            raise InputError(
                f"The population model has no class {unknown[0]!r}; it has: {', '.join(known)}. "
                "Start from a model with the same classes, or from none."
            )
        return start.classes


@dataclass(eq=False)
class ClassifierModel(NetworkModel):
    """A recording's probabilities are the mean of those of its windows or beats."""

    method: NetworkClassifier
    network: Network
    input_length: int
    novelty: Novelty
    classes: tuple[GlucoseClass, ...]

    def predict(self, examples: Sequence[Example]) -> Predictions:
        """Each recording's class probabilities."""
        probabilities = np.empty((len(examples), len(self.classes)))
        unfamiliar = np.empty(len(examples), dtype=bool)
        for index, example in enumerate(examples):
            scores = self.network.run(self.method.rows(example, self.input_length))
            probabilities[index] = softmax(scores, axis=1).mean(axis=0)
            strange = self.novelty.unfamiliar(_shapes([example]))[0]
            unfamiliar[index] = strange or self.method.falls_short(example, self.input_length)
        return Predictions(unfamiliar, probabilities=probabilities)

    def networks(self) -> Mapping[str, Network]:
        """The one network."""
        return {"network": self.network}

    def state(self) -> Arrays:
        """The classes, the input's length, the network and the range of familiar shapes."""
        edges = [(c.low_mg_dl, c.high_mg_dl) for c in self.classes]
        return {
            "labels": np.array([glucose_class.label for glucose_class in self.classes]),
            "edges_mg_dl": np.array(edges, dtype=np.float64),
            "input_length": np.array(self.input_length),
            **nest("network", self.network.state()),
            **nest("novelty", self.novelty.state()),
        }


def _shapes(examples: Sequence[Example]) -> Floats:
    return np.array([example.features["shape"] for example in examples], dtype=np.float64)
