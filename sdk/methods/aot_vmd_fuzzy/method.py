"""The main method's settings, and its fitted model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, ClassVar

import numpy as np

from glucopulse.sdk.methods.aot_vmd_fuzzy.candidates import Candidates, feature_cues
from glucopulse.sdk.methods.aot_vmd_fuzzy.line import Line
from glucopulse.sdk.methods.aot_vmd_fuzzy.paper import PaperFusion
from glucopulse.sdk.methods.aot_vmd_fuzzy.views import ViewFusion
from glucopulse.sdk.methods.base import Cue, Example, Method, Model, Predictions
from glucopulse.sdk.methods.feature_table import feature_table, named_arrays, shared_names
from glucopulse.sdk.methods.folds import (
    held_out_splits,
    in_time_order,
    is_population,
    references_of,
)
from glucopulse.sdk.methods.novelty import Novelty
from glucopulse.sdk.methods.pulse_rate import FEATURE as PULSE_RATE
from glucopulse.sdk.methods.strays import without_strays
from glucopulse.sdk.support.progress import Progress, no_progress
from glucopulse.sdk.values.arrays import Arrays, Floats, nest, unnest
from glucopulse.sdk.values.recording import Recording

_INNER_FOLDS = 3
_PAPERS_INNER_FOLDS = 4
_MARGIN = 1.5
_DENOISERS = ("joint-vmd", "one-band", "aot-vmd", "vmd", "shrinkage", "none")
_SIMPLER_DENOISERS = {
    "no denoiser": "none",
    "shrinkage without VMD": "shrinkage",
    "plain VMD": "vmd",
}
_SIMPLER_FUSIONS = {
    "weighted mean": "weighted",
    "plain mean": "mean",
    "straight line": "line",
    "the paper's fusion": "paper",
}


@dataclass(frozen=True)
class AotVmdFuzzy(Method):
    """Liu et al., Analytical Methods, doi:10.1039/D4AY01697A.

    Departures: the sub-models see different views of the pulse and select inside each fit, ratios
    before shape; one integral joins their answers, by a measure fitted to held-out ones; and a line
    carries them beyond the calibrated range. `fusion="paper"` has the paper's three regressors,
    each integrated with the nearest references. `regressor="svr"` replaces the extreme learning
    machine, as one paragraph of the paper has it.
    """

    name: ClassVar[str] = "aot-vmd-fuzzy"
    fitting_only: ClassVar[tuple[str, ...]] = ("regressor", "fusion")
    former_settings: ClassVar[Mapping[str, Any]] = {"fusion": "paper"}

    denoiser: str = "joint-vmd"
    regressor: str = "elm"
    fusion: str = "views"

    def __post_init__(self) -> None:
        self.check_choices(denoiser=_DENOISERS)
        self.check_choices(regressor=("elm", "svr"), fusion=("views", *_SIMPLER_FUSIONS.values()))

    def ablations(self) -> Mapping[str, Method]:
        """The same method with a simpler denoiser, and with a simpler fusion."""
        variants = {name: replace(self, denoiser=own) for name, own in _SIMPLER_DENOISERS.items()}
        variants |= {name: replace(self, fusion=own) for name, own in _SIMPLER_FUSIONS.items()}
        return {name: variant for name, variant in variants.items() if variant != self}

    def extract(self, recording: Recording) -> Arrays:
        """The paper's features, by name."""
        from glucopulse.sdk.features.pulse import measured_pulse
        from glucopulse.sdk.signal.light import motion_arrays

        self.check_channels(recording.channels)
        features, steady = measured_pulse(recording, self.denoiser)
        return named_arrays(features) | motion_arrays(steady)

    def fit(
        self,
        examples: Sequence[Example],
        *,
        seed: int = 0,
        start_from: Model | None = None,
        progress: Progress = no_progress,
    ) -> Model:
        """Fit the sub-models, then the fusion on their out-of-fold answers.

        A population model's estimate is offered as one more feature.
        """
        assert start_from is None or isinstance(start_from, FusionModel)
        examples = [examples[position] for position in in_time_order(examples)]
        names, y = shared_names(examples), references_of(examples)
        x = _table(examples, names, start_from)
        # One jolted recording that reads as a low would flatten the line and make lows count as
        # seen. Among many people an odd pulse is no accident: more such people will come.
        if not (population := is_population(examples)):
            calm = without_strays(x), without_strays(y)  # Or a stray pulls the line to itself.
            sound = Line.fit(*calm, _survey(*calm, names, start_from)[1].weights).sound(x, y)
            examples, x, y = list(compress(examples, sound)), x[sound], y[sound]
        seen, offered = _survey(x, y, names, start_from)
        folds = _PAPERS_INNER_FOLDS if self.fusion == "paper" else _INNER_FOLDS
        splits = list(held_out_splits(examples, folds)) if len(y) > 2 else []
        how: dict[str, Any] = {"regressor": self.regressor, "seed": seed}
        fusion = (
            PaperFusion.fit(x, y, offered.weights, splits, **how)
            if self.fusion == "paper"
            else ViewFusion.fit(
                x, y, offered, splits, fusion=self.fusion, population=population, **how
            )
        )
        selected = Novelty.fit(x @ fusion.line.selection, margin=0.3, share=0)
        return FusionModel(names, fusion, seen, selected, start_from)

    def restore(self, state: Arrays) -> "FusionModel":
        """Rebuild a model from its state."""
        population = unnest("population", state)
        return FusionModel(
            [str(name) for name in state["names"]],
            ViewFusion.restore(state) if unnest("views", state) else PaperFusion.restore(state),
            Novelty.restore(unnest("all", state)),
            Novelty.restore(unnest("used", state)),
            self.restore(population) if population else None,
        )


@dataclass(frozen=True, eq=False)
class FusionModel(Model):
    """A fitted `AotVmdFuzzy`."""

    names: list[str]
    fusion: ViewFusion | PaperFusion
    all_features: Novelty
    selected_features: Novelty
    population: "FusionModel | None"

    def predict(self, examples: Sequence[Example]) -> Predictions:
        """Each example on its own."""
        x, line = _table(examples, self.names, self.population), self.fusion.line
        fused, parts = self.fusion.predict(x)
        return Predictions(
            self.all_features.unfamiliar(x) | self.selected_features.unfamiliar(x @ line.selection),
            fused,
            parts=parts,
            index=line.predict(x)[0],
        )

    def relies_on(self) -> frozenset[Cue]:
        """The kinds of the features that reach its answers."""
        cues = _cues(self.names, self.all_features, self.population)
        return frozenset().union(*(cues[column] for column in np.flatnonzero(self.fusion.used())))

    def resting_rate_bpm(self) -> float | None:
        """A quarter of the way up the range of rates."""
        if PULSE_RATE not in self.names:
            return None
        lowest, highest = (end[self.names.index(PULSE_RATE)] for end in _ends(self.all_features))
        return float(lowest + (highest - lowest) / 4)

    def state(self) -> Arrays:
        """Everything that `AotVmdFuzzy.restore` needs."""
        return (
            {"names": np.array(self.names)}
            | self.fusion.state()
            | nest("all", self.all_features.state())
            | nest("used", self.selected_features.state())
            | nest("population", self.population.state() if self.population else {})
        )


def _survey(
    x: Floats, y: Floats, names: Sequence[str], population: Model | None
) -> tuple[Novelty, Candidates]:
    """The range of each feature, and the features that may be predicted from."""
    seen = Novelty.fit(x, margin=_MARGIN, share=0.3)
    return seen, Candidates.offer(x, y, _cues(names, seen, population))


def _ends(seen: Novelty) -> tuple[Floats, Floats]:
    """The least and the most of each feature in the fit, without the margin."""
    margin = (seen.highest - seen.lowest) * _MARGIN / (1 + 2 * _MARGIN)
    return seen.lowest + margin, seen.highest - margin


def _cues(names: Sequence[str], seen: Novelty, population: Model | None) -> list[frozenset[Cue]]:
    """What each column of `_table` reads."""
    return feature_cues(names, *_ends(seen)) + ([population.relies_on()] if population else [])


def _table(examples: Sequence[Example], names: list[str], population: Model | None) -> Floats:
    x = feature_table(examples, names)
    if population is None:
        return x
    return np.column_stack([x, np.asarray(population.predict(examples).glucose_mg_dl)])
