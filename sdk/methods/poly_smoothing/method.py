"""The method and its fitted model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.methods.base import Example, Method, Model, Predictions
from glucopulse.sdk.methods.choquet import error_weights
from glucopulse.sdk.methods.feature_table import (
    feature_table,
    input_table,
    named_arrays,
    shared_names,
)
from glucopulse.sdk.methods.folds import references_of
from glucopulse.sdk.methods.novelty import Novelty
from glucopulse.sdk.methods.poly_smoothing.ensemble import REGRESSORS, Ensemble, Recipe
from glucopulse.sdk.methods.poly_smoothing.smoothing import NORMS, TARGETS
from glucopulse.sdk.methods.stacking import inner_splits
from glucopulse.sdk.support.progress import Progress, no_progress
from glucopulse.sdk.values.arrays import Arrays, Floats, nest, unnest
from glucopulse.sdk.values.recording import Recording

_LEAST_KNOWN_SHARE = 0.8
_ERROR_WORTH_INPUTS = 0.9
_TASK = "Fitting poly-smoothing"


@dataclass(frozen=True)
class PolySmoothing(Method):
    """Wei et al., IET Systems Biology 2023, doi:10.1049/syb2.12063.

    Training features are smoothed by cubics under three norms, and each range of glucose goes to
    the norm whose regressor did best there. Departures:

    - The features follow from the channels present, and gain the R coefficient of each pair of
      raw channels (`ratios=False` leaves the paper's). Without it, nothing cancels perfusion.
    - Features are ranked before smoothing, and those under `floor` times the best importance are
      dropped (`floor=0` keeps the paper's 25).
    - Regions come from three folds of whole people or blocks of time, not from a random third.
    - The fused estimate is drawn towards the mean as far as its held-out error calls for
      (`shrink=False` leaves it).
    - Meal time and blood pressure are used only if they cut held-out error by a tenth. An estimate
      that then lacks them comes from the sensor alone, and is flagged as unfamiliar.
    - The paper gives neither SSA's sample rate nor its noise estimate. These are 400 Hz and the
      median second difference.
    """

    name: ClassVar[str] = "poly-smoothing"
    inputs: ClassVar[tuple[str, ...]] = ("meal_time", "sbp", "dbp")

    smooth: str = "features"
    norm: str = "fused"
    regressor: str = "forest"
    top: int = 25
    floor: float = 0.25
    threshold: float = 0.6
    shrink: bool = True
    ratios: bool = True
    sensor_only: bool = False

    def __post_init__(self) -> None:
        self.check_choices(smooth=TARGETS, norm=("fused", *NORMS), regressor=REGRESSORS)
        self.check_ranges(top=(1, 1000), floor=(0, 1), threshold=(0, 1))

    def ablations(self) -> Mapping[str, Method]:
        """The same method with no smoothing."""
        return {} if self.smooth == "none" else {"no smoothing": replace(self, smooth="none")}

    def extract(self, recording: Recording) -> Arrays:
        """The sensor's features by name, from up to two minutes in the middle."""
        from glucopulse.sdk.methods.poly_smoothing.features import sensor_features

        self.check_channels(recording.channels)
        return named_arrays(sensor_features(recording, self.ratios))

    def fit(
        self,
        examples: Sequence[Example],
        *,
        seed: int = 0,
        start_from: Model | None = None,
        progress: Progress = no_progress,
    ) -> "PolySmoothingModel":
        """Fit on the sensor alone, then again with any inputs that most examples have.

        A population model's estimates, less their bias, are weighed in by their error here.
        """
        glucose, splits = references_of(examples), inner_splits(examples)
        if start_from is not None and not isinstance(start_from, PolySmoothingModel):
            raise InputError(f"{self.name} can only start from a model of its own method.")
        names = shared_names(examples)
        x, recipe = feature_table(examples, names), self._recipe(seed)
        progress(_TASK, 0, 2)
        sensor = Ensemble.fit(x, glucose, splits, recipe)
        progress(_TASK, 1, 2)
        inputs, informed = self._inputs_known(examples), None
        given = input_table(examples, inputs)
        wide = np.hstack([x, np.where(np.isnan(given), np.nanmedian(given, axis=0), given)])
        if inputs and recipe.select(wide, glucose).max() >= x.shape[1]:
            informed = Ensemble.fit(wide, glucose, splits, recipe)
        if not informed or informed.error > _ERROR_WORTH_INPUTS * sensor.error:
            inputs, informed = [], None
        progress(_TASK, 2, 2)
        novelty = Novelty.fit(x, margin=1.5, share=0.15)
        prior = Prior.fit(start_from, examples) if start_from else None
        return PolySmoothingModel(names, inputs, sensor, informed, novelty, prior)

    def restore(self, state: Arrays) -> "PolySmoothingModel":
        """Rebuild a model from its state."""
        informed, prior = unnest("informed", state), None
        if population := unnest("population", state):
            prior = Prior(self.restore(population), *state["prior"])
        return PolySmoothingModel(
            state["names"].tolist(),
            state["inputs"].tolist(),
            Ensemble.restore(unnest("sensor", state)),
            Ensemble.restore(informed) if informed else None,
            Novelty.restore(unnest("novelty", state)),
            prior,
        )

    def _recipe(self, seed: int) -> Recipe:
        norms = NORMS if self.norm == "fused" else (self.norm,)
        if self.smooth == "none":
            norms = ("unsmoothed",)
        return Recipe(
            self.smooth,
            norms,
            self.regressor,
            self.top,
            self.floor,
            self.threshold,
            self.shrink,
            seed,
        )

    def _inputs_known(self, examples: Sequence[Example]) -> list[str]:
        shares = np.isfinite(input_table(examples, self.inputs)).mean(axis=0)
        known = [n for n, s in zip(self.inputs, shares, strict=True) if s >= _LEAST_KNOWN_SHARE]
        return [] if self.sensor_only else known


@dataclass(frozen=True, eq=False)
class PolySmoothingModel(Model):
    """A fitted `PolySmoothing`. `informed` has the sensor's columns, then those of `inputs`."""

    names: list[str]
    inputs: list[str]
    sensor: Ensemble
    informed: Ensemble | None
    novelty: Novelty
    prior: "Prior | None"

    def predict(self, examples: Sequence[Example]) -> Predictions:
        """Each example on its own."""
        x = feature_table(examples, self.names)
        glucose, by_norm, unfamiliar = self.sensor.predict(x)
        errors = np.full(len(x), self.sensor.error)
        if self.informed:
            wide = np.hstack([x, input_table(examples, self.inputs)])
            given = np.array([not self.missing_inputs(example) for example in examples], bool)
            glucose[given], by_norm[given], unfamiliar[given] = self.informed.predict(wide[given])
            errors[given] = self.informed.error
            # The sensor alone was shown to do worse than the model that gets verified.
            unfamiliar |= ~given
        if self.prior:
            glucose = self.prior.blend(examples, glucose, errors)
        parts = dict(zip(self.sensor.regressors, by_norm.T, strict=True))
        return Predictions(unfamiliar | self.novelty.unfamiliar(x), glucose, parts=parts)

    def missing_inputs(self, example: Example) -> list[str]:
        """The inputs that this model uses and the example lacks."""
        used = self.informed.selected if self.informed else np.empty(0)
        first = len(self.names)
        values = input_table([example], self.inputs)[0]
        return [n for i, n in enumerate(self.inputs) if first + i in used and np.isnan(values[i])]

    def state(self) -> Arrays:
        """Everything that `PolySmoothing.restore` needs."""
        return (
            {"names": np.array(self.names), "inputs": np.array(self.inputs, dtype=str)}
            | nest("sensor", self.sensor.state())
            | nest("informed", self.informed.state() if self.informed else {})
            | nest("novelty", self.novelty.state())
            | (self.prior.state() if self.prior else {})
        )


@dataclass(frozen=True, eq=False)
class Prior:
    """A population model, with its bias on one person's calibration and the error that is left."""

    model: PolySmoothingModel
    bias: float
    error: float

    @classmethod
    def fit(cls, model: PolySmoothingModel, examples: Sequence[Example]) -> "Prior":
        """Its error is that with each example left out of the bias in turn."""
        misses = _from_sensor(model, examples) - references_of(examples)
        return cls(model, misses.mean(), misses.std() * len(misses) / (len(misses) - 1))

    def blend(self, examples: Sequence[Example], personal: Floats, errors: Floats) -> Floats:
        """Join personal estimates, whose held-out RMSEs are `errors`, with the population's."""
        shares = np.array([error_weights(np.array([self.error, e]) ** 2)[0] for e in errors])
        theirs = _from_sensor(self.model, examples) - self.bias
        blended: Floats = personal + shares * (theirs - personal)
        return blended

    def state(self) -> Arrays:
        """The population model's state, with the bias and the error."""
        return {"prior": np.array([self.bias, self.error])} | nest("population", self.model.state())


def _from_sensor(model: PolySmoothingModel, examples: Sequence[Example]) -> Floats:
    return model.sensor.predict(feature_table(examples, model.names))[0]
