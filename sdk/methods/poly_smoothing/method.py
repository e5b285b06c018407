"""The method and its fitted model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from glucopulse.sdk.arrays import Arrays, Floats, nest, unnest
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.methods.base import Example, Method, Model, Predictions
from glucopulse.sdk.methods.folds import references_of
from glucopulse.sdk.methods.networks import check_settings
from glucopulse.sdk.methods.novelty import Novelty
from glucopulse.sdk.methods.poly_smoothing.ensemble import REGRESSORS, Ensemble, Recipe
from glucopulse.sdk.methods.poly_smoothing.smoothing import NORMS, TARGETS
from glucopulse.sdk.methods.stacking import check_choices, inner_splits
from glucopulse.sdk.methods.tables import feature_table, input_table, named_arrays, shared_names
from glucopulse.sdk.progress import Progress, no_progress
from glucopulse.sdk.recording import Recording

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
    ratios: bool = True
    sensor_only: bool = False

    def __post_init__(self) -> None:
        check_choices(self, smooth=TARGETS, norm=("fused", *NORMS), regressor=REGRESSORS)
        check_settings(self, top=(1, 1000), floor=(0, 1), threshold=(0, 1))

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

        A population model's estimate is offered as one more feature.
        """
        glucose, splits = references_of(examples), inner_splits(examples)
        if start_from is not None and not isinstance(start_from, PolySmoothingModel):
            raise InputError(f"{self.name} can only start from a model of its own method.")
        names = shared_names(examples)
        x, recipe = _sensor_table(examples, names, start_from), self._recipe(seed)
        progress(_TASK, 0, 2)
        sensor = Ensemble.fit(x, glucose, splits, recipe)
        progress(_TASK, 1, 2)
        inputs, informed = self._inputs_known(examples), None
        if inputs:
            given = input_table(examples, inputs)
            given = np.where(np.isnan(given), np.nanmedian(given, axis=0), given)
            informed = Ensemble.fit(np.hstack([x, given]), glucose, splits, recipe)
            used = informed.selected[informed.selected >= x.shape[1]]
            if not len(used) or informed.error > _ERROR_WORTH_INPUTS * sensor.error:
                inputs, informed = [], None
        progress(_TASK, 2, 2)
        novelty = Novelty.fit(x, margin=1.5, share=0.15)
        return PolySmoothingModel(names, inputs, sensor, informed, novelty, start_from)

    def restore(self, state: Arrays) -> "PolySmoothingModel":
        """Rebuild a model from its state."""
        informed, population = unnest("informed", state), unnest("population", state)
        return PolySmoothingModel(
            state["names"].tolist(),
            state["inputs"].tolist(),
            Ensemble.restore(unnest("sensor", state)),
            Ensemble.restore(informed) if informed else None,
            Novelty.restore(unnest("novelty", state)),
            self.restore(population) if population else None,
        )

    def _recipe(self, seed: int) -> Recipe:
        norms = NORMS if self.norm == "fused" else (self.norm,)
        if self.smooth == "none":
            norms = ("unsmoothed",)
        return Recipe(
            self.smooth, norms, self.regressor, self.top, self.floor, self.threshold, seed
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
    population: "PolySmoothingModel | None"

    def predict(self, examples: Sequence[Example]) -> Predictions:
        """Each example on its own."""
        x = _sensor_table(examples, self.names, self.population)
        glucose, by_norm, unfamiliar = self.sensor.predict(x)
        if self.informed:
            wide = np.hstack([x, input_table(examples, self.inputs)])
            given = np.array([not self.missing_inputs(example) for example in examples], bool)
            glucose[given], by_norm[given], unfamiliar[given] = self.informed.predict(wide[given])
            # The sensor alone was shown to do worse than the model that gets verified.
            unfamiliar |= ~given
        parts = dict(zip(self.sensor.regressors, by_norm.T, strict=True))
        return Predictions(unfamiliar | self.novelty.unfamiliar(x), glucose, parts=parts)

    def missing_inputs(self, example: Example) -> list[str]:
        """The inputs that this model uses and the example lacks."""
        used = self.informed.selected if self.informed else np.empty(0)
        first = len(self.names) + (self.population is not None)
        values = input_table([example], self.inputs)[0]
        return [n for i, n in enumerate(self.inputs) if first + i in used and np.isnan(values[i])]

    def state(self) -> Arrays:
        """Everything that `PolySmoothing.restore` needs."""
        return (
            {"names": np.array(self.names), "inputs": np.array(self.inputs, dtype=str)}
            | nest("sensor", self.sensor.state())
            | nest("informed", self.informed.state() if self.informed else {})
            | nest("novelty", self.novelty.state())
            | nest("population", self.population.state() if self.population else {})
        )


def _sensor_table(
    examples: Sequence[Example], names: list[str], population: PolySmoothingModel | None
) -> Floats:
    x = feature_table(examples, names)
    if population is None:
        return x
    theirs = _sensor_table(examples, population.names, population.population)
    return np.column_stack([x, population.sensor.predict(theirs)[0]])
