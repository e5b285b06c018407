"""What a method implements: features from a recording, a model from examples."""

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum
from typing import Any, ClassVar

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.support import registry
from glucopulse.sdk.support.progress import Progress, no_progress
from glucopulse.sdk.values.arrays import Arrays, Floats, Mask
from glucopulse.sdk.values.channels import Channel, ChannelKind
from glucopulse.sdk.values.recording import Recording

DEFAULT_METHOD = "aot-vmd-fuzzy"
"""The name of the method that is used unless another is chosen."""


@dataclass(frozen=True, eq=False)
class Example:
    """One measurement as a model sees it. The references are absent when estimating.

    Attributes:
        features: What `Method.extract` gave.
        subject: Whose it is.
        time: When it was taken.
        glucose_mg_dl: Its reference value.
        label: Its reference class.
        meal_time: When the last meal began.
        sbp: Systolic blood pressure, in mmHg.
        dbp: Diastolic blood pressure, in mmHg.
        meter: Which meter took it.
        site: Where it was taken.
        pulse_rate_bpm: The pulse rate, which the verdict must rule out.
        conditions: What its temperature, pressure and motion channels read.
    """

    features: Arrays
    subject: str = ""
    time: datetime | None = None
    glucose_mg_dl: float | None = None
    label: str | None = None
    meal_time: datetime | None = None
    sbp: float | None = None
    dbp: float | None = None
    meter: str | None = None
    site: str | None = None
    pulse_rate_bpm: float | None = None
    conditions: Mapping[str, float] = field(default_factory=dict)
    """What its temperature, pressure and motion channels read. No model predicts from them."""

    def blinded(self) -> "Example":
        """A copy without its reference, which is all that `Model.predict` is ever given."""
        return dataclasses.replace(self, glucose_mg_dl=None, label=None)


@dataclass(frozen=True)
class GlucoseClass:
    """One of a classifier's answers.

    Attributes:
        label: Its name.
        low_mg_dl: Its lower edge, which is included. None is an open edge.
        high_mg_dl: Its upper edge, which is not included.
    """

    label: str
    low_mg_dl: float | None = None
    high_mg_dl: float | None = None


@dataclass(frozen=True, eq=False)
class Predictions:
    """A model's raw answers, a row per example. They are not screened, so show people none of them.

    Attributes:
        unfamiliar: True for input unlike what the model was fitted on.
        glucose_mg_dl: A regressor's values.
        probabilities: A classifier's, a column per class.
        parts: The values of each sub-model of a fusion, for ablations.
        index: What a regressor reads from the sensor, on any scale that rises with glucose, before
            it draws that towards the references that it has seen.
    """

    unfamiliar: Mask
    glucose_mg_dl: Floats | None = None
    probabilities: Floats | None = None
    parts: Mapping[str, Floats] = field(default_factory=dict)
    index: Floats | None = None


class Cue(StrEnum):
    """What a model can read from a pulse, in words that follow "It relies on"."""

    RATIOS = "the ratios between wavelengths"
    SHAPE = "the shape of the pulse"
    RHYTHM = "the rhythm of the pulse"
    RATE = "the pulse rate"


class Model(ABC):
    """A fitted method. `classes` is empty for a regressor."""

    classes: tuple[GlucoseClass, ...] = ()

    @abstractmethod
    def predict(self, examples: Sequence[Example]) -> Predictions:
        """Predict each example. One may draw on those before it in time, never on later ones.

        Args:
            examples: Without their references.
        """

    def missing_inputs(self, example: Example) -> list[str]:
        """The inputs, such as `meal_time`, that the model was fitted with and the example lacks.

        Args:
            example: The one to be predicted.
        """
        return []

    def relies_on(self) -> frozenset[Cue]:
        """What its answers depend on. Empty if it cannot tell, as a network cannot."""
        return frozenset()

    def resting_rate_bpm(self) -> float | None:
        """A pulse rate low among those that it was fitted on, if it kept any trace of them."""
        return None

    @abstractmethod
    def state(self) -> Arrays:
        """Everything that `Method.restore` needs."""


@dataclass(frozen=True)
class Method(ABC):
    """A way from recordings to glucose. Register it in the `glucopulse.methods` group.

    Subclasses are frozen dataclasses whose fields are their settings: text, numbers or booleans,
    each with a default.
    """

    name: ClassVar[str]
    needs: ClassVar[tuple[tuple[ChannelKind, ...], ...]] = ((ChannelKind.PPG,),)
    """The combinations of channel kinds that will do."""
    classifies: ClassVar[bool] = False
    inputs: ClassVar[tuple[str, ...]] = ()
    """Which of `meal_time`, `sbp` and `dbp` it uses where given. Baselines get them too."""
    folds: ClassVar[int] = 5
    """How many blocks verification holds out in turn. Fewer suit a method that is slow to fit."""
    remembers: ClassVar[int] = 0
    """How many earlier examples a prediction draws on."""
    feature_version: ClassVar[int] = 1
    """Raised whenever `extract` changes, which empties caches."""
    fitting_only: ClassVar[tuple[str, ...]] = ()
    """The settings that `extract` does not read, so that their variants can share features."""
    former_settings: ClassVar[Mapping[str, Any]] = {}
    """For a setting newer than a model file, the value that gives what the file was made with."""

    @property
    def settings(self) -> dict[str, Any]:
        """The settings by name."""
        return dataclasses.asdict(self)

    @property
    def feature_settings(self) -> dict[str, Any]:
        """The settings that its features depend on."""
        return {key: value for key, value in self.settings.items() if key not in self.fitting_only}

    def check_channels(self, channels: Sequence[Channel]) -> None:
        """Refuse channels that this method cannot work from.

        Args:
            channels: Those of a recording or device.

        Raises:
            InputError: They have none of the combinations in `needs`.
        """
        kinds = {channel.kind for channel in channels}
        if not any(kinds.issuperset(needed) for needed in self.needs):
            wanted = " or ".join(" and ".join(map(str.upper, needed)) for needed in self.needs)
            found = ", ".join(f"{channel.name} ({channel.kind})" for channel in channels)
            raise InputError(
                f"{self.name} needs {wanted}, but the channels are: {found or 'none'}. "
                "Choose another method, or name the channels like ppg, 660nm or ecg.",
                reason="wrong-channels",
            )

    def check_choices(self, **choices: Collection[str]) -> None:
        """Check settings that have a fixed set of values. Call it from `__post_init__`.

        Args:
            **choices: The values allowed, by setting.

        Raises:
            InputError: A setting has another.
        """
        for setting, allowed in choices.items():
            if (value := getattr(self, setting)) not in allowed:
                raise InputError(
                    f"The setting {setting} of {self.name} must be one of {', '.join(allowed)}, "
                    f"not {value!r}."
                )

    def check_ranges(self, **ranges: tuple[float, float]) -> None:
        """Check numeric settings. Call it from `__post_init__`.

        Args:
            **ranges: The lowest and highest value allowed, by setting.

        Raises:
            InputError: A setting is outside its range.
        """
        for setting, (lowest, highest) in ranges.items():
            if not lowest <= (value := getattr(self, setting)) <= highest:
                raise InputError(
                    f"The setting {setting} of {self.name} must be from {lowest:g} to "
                    f"{highest:g}, not {value}."
                )

    def label_of(self, example: Example) -> str:
        """For a classifier, the class that an example's reference belongs to.

        Args:
            example: With its reference.

        Raises:
            InputError: The method is no classifier.
        """
        raise InputError(f"{self.name} estimates values, not classes.")

    def ablations(self) -> Mapping[str, "Method"]:
        """Simpler variants that a report compares this method with."""
        return {}

    @abstractmethod
    def extract(self, recording: Recording) -> Arrays:
        """Work out everything that needs no fitting, as named arrays for `Example.features`.

        Args:
            recording: One measurement.

        Raises:
            UnusableSignalError: It is too short or too poor.
        """

    @abstractmethod
    def fit(
        self,
        examples: Sequence[Example],
        *,
        seed: int = 0,
        start_from: Model | None = None,
        progress: Progress = no_progress,
    ) -> Model:
        """Fit a model. It is not verified: `Calibration.fit` and `evaluate_study` do that.

        Args:
            examples: With their references. The model may learn from these alone.
            seed: Fixes what is random in the fit.
            start_from: A population model to start from.
            progress: Called with a task's name, the steps done and the steps in all.
        """

    @abstractmethod
    def restore(self, state: Arrays) -> Model:
        """Rebuild a model.

        Args:
            state: What `Model.state` gave.
        """


def channels_used(method: Method, channels: Sequence[Channel]) -> tuple[Channel, ...]:
    """The channels of the kinds that a method can work from."""
    method.check_channels(channels)
    kinds = {kind for needed in method.needs for kind in needed}
    return tuple(channel for channel in channels if channel.kind in kinds)


def get_method(name: str = DEFAULT_METHOD, **settings: Any) -> Method:
    """A registered method, with its settings.

    Args:
        name: Such as `aot-vmd-fuzzy` or `sff-wcim`.
        **settings: Those to change. They may be text, as on the command line.

    Raises:
        InputError: There is no such method or setting, or a value is not allowed.

    Examples:
        >>> from glucopulse.sdk.methods import get_method
        >>> get_method("poly-smoothing", sensor_only="true").settings["sensor_only"]
        True
    """
    method_class = registry.load("methods", name)
    defaults = method_class().settings
    if unknown := sorted(set(settings) - set(defaults)):
        raise InputError(
            f"{name} has no setting {unknown[0]!r}. It has: {', '.join(defaults) or 'none'}."
        )
    method: Method = method_class(
        **{key: _like(defaults[key], value, key) for key, value in settings.items()}
    )
    return method


def _like(default: object, value: Any, setting: str) -> object:
    try:
        if isinstance(default, bool):
            return {"true": True, "yes": True, "false": False, "no": False}[str(value).lower()]
        if isinstance(default, int | float):
            number = type(default)(value)
            if not math.isfinite(number):
                raise ValueError(value)
            return number
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"The setting {setting} takes a value like {default}, not {value}."
        ) from None
    return str(value)
