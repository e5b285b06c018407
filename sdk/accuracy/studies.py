"""Evaluating a method on a study, from its files to the verdict."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from glucopulse.sdk.accuracy.breakdown import Ablation, ablation
from glucopulse.sdk.accuracy.evaluation import Evaluation, evaluate_trial, unit_warnings
from glucopulse.sdk.accuracy.extraction import Extraction, extract_study
from glucopulse.sdk.accuracy.splits import Split, make_folds
from glucopulse.sdk.accuracy.trial import Trial, run_trial
from glucopulse.sdk.accuracy.wavelengths import ask_wavelengths
from glucopulse.sdk.errors import InputError, UnusableSignalError
from glucopulse.sdk.files import read_study
from glucopulse.sdk.methods.base import DEFAULT_METHOD, Example, Method, get_method
from glucopulse.sdk.methods.folds import truths
from glucopulse.sdk.support.progress import Progress, no_progress
from glucopulse.sdk.values.channels import ChannelKind
from glucopulse.sdk.values.study import RowProblem, Study


def evaluate_study(
    study: Study | str | PathLike[str],
    split: Split | str,
    method: Method | str = DEFAULT_METHOD,
    *,
    pool: bool = False,
    ablations: bool = False,
    intervals: bool = True,
    seed: int = 0,
    jobs: int = 1,
    dask: str | None = None,
    cache: bool = True,
    tz: str | None = None,
    date_order: str | None = None,
    progress: Progress = no_progress,
    channels: Mapping[str, str] | None = None,
    wavelengths: bool = False,
) -> Evaluation:
    """Fit a method on part of a study, and test it on the rest beside sensor-free baselines.

    Args:
        study: A study's file, or what `read_study` gave.
        split: What is held out: `first-day` (the days after it), `day` or `subject`.
        method: Its name, or what `get_method` gave.
        pool: Fit one model on everyone's days, not one per person.
        ablations: Also run each of the method's simpler variants.
        intervals: Also score 90% intervals, which take several more fits in each fold.
        seed: Fixes the sets of people and the fits.
        jobs: How many processes to use. The result does not depend on it.
        dask: A dask scheduler's address, to work on its cluster.
        cache: Keep features in the data folder, and use those that are there.
        tz: The zone of times that name none. None is the computer's.
        date_order: `dmy` or `mdy`, for dates that could be either.
        progress: Called with a task's name, the steps done and the steps in all.
        channels: Kinds by channel name, as in `read_recording`.
        wavelengths: Also ask which wavelengths carry the result.

    Raises:
        InputError: The study cannot be read, or has too few usable rows, days or people for the
            split.
        MissingExtraError: The method or `dask` needs a package that is not installed.

    Examples:
        >>> from glucopulse.sdk.accuracy import evaluate_study
        >>> result = evaluate_study("trial/study.csv", "first-day", intervals=False)
        >>> result.model.n, "median" in result.baselines, result.emulated
        (6, True, True)
    """
    method = get_method(method) if isinstance(method, str) else method
    work: dict[str, Any] = {"jobs": jobs, "dask": dask, "progress": progress}
    reading: dict[str, Any] = {"cache": cache, "tz": tz, "date_order": date_order, **work}
    reading["channels"] = channels
    fitting: dict[str, Any] = {"pool": pool, "seed": seed, **work}
    study, extraction = extracted(study, split, method, **reading)
    split = Split(split)
    evaluation = evaluate_extraction(
        study, extraction, method, split, intervals=intervals, **fitting
    )

    variants, warnings = {}, [*evaluation.warnings]
    for name, variant in method.ablations().items() if ablations else ():
        try:
            same = _extracts_alike(variant, method)
            other = extraction if same else extract_study(study, variant, **reading)
            trial = evaluate_examples(
                other.examples, variant, split, intervals=False, **fitting
            ).trial
            variants[name] = _beside(evaluation, extraction, trial, other)
        except (InputError, UnusableSignalError) as error:
            warnings.append(f"The ablation {name} could not be run. {error}")

    asked = None
    if wavelengths and len(names := pulse_channels(extraction)) > 1:
        folds = make_folds(extraction.examples, split, pool=pool, seed=seed)
        judged = evaluation.trial, evaluation.groups, evaluation.finding
        try:
            asked = ask_wavelengths(
                method, extraction.examples, folds, names, judged, seed=seed, **work
            )
        except InputError as error:
            warnings.append(f"The wavelengths could not be compared. {error}")

    return replace(evaluation, warnings=tuple(warnings), variants=variants, wavelengths=asked)


def extracted(
    study: Study | str | PathLike[str], split: Split | str, method: Method, **reading: Any
) -> tuple[Study, Extraction]:
    """The rows that suit this split and method, and their features, by `extract_study`."""
    if split not in list(Split):
        raise InputError(f"There is no split {split!r}. Choose from: {', '.join(Split)}.")
    if not isinstance(study, Study):
        study = read_study(study, tz=reading.get("tz"), date_order=reading.get("date_order"))
    study = _checked(study, Split(split), method)
    return study, extract_study(study, method, **reading)


def evaluate_extraction(
    study: Study, extraction: Extraction, method: Method, split: Split, **fitting: Any
) -> Evaluation:
    """`evaluate_examples`, with what the study says of its rows and what was left out."""
    fitting["covariates"] = [row.covariates for row in extraction.rows]
    try:
        evaluation = evaluate_examples(extraction.examples, method, split, **fitting)
    except InputError as error:
        raise InputError(f"{error}{_left_out(extraction)}", reason=error.reason) from error
    refused, lines = len(extraction.refused), {problem.line for problem in extraction.refused}
    return replace(
        evaluation,
        source=study.path.name,
        emulated=extraction.emulated,
        refused=refused,
        refused_share=refused / (refused + len(extraction.examples)),
        refusals=extraction.refused,
        refused_rows=tuple(row for row in study.rows if row.line in lines),
        problems=extraction.problems,
        repeated=extraction.repeated,
        warnings=(*study.notes, *extraction.warnings, *evaluation.warnings),
    )


def pulse_channels(extraction: Extraction) -> list[str]:
    """The names of a study's PPG channels, by wavelength."""
    pulses = [channel for channel in extraction.channels if channel.kind is ChannelKind.PPG]
    return [c.name for c in sorted(pulses, key=lambda c: (c.wavelength_nm or 0, c.name))]


def evaluate_examples(
    examples: Sequence[Example],
    method: Method,
    split: Split,
    *,
    pool: bool = False,
    intervals: bool = True,
    seed: int = 0,
    covariates: Sequence[Mapping[str, float | str]] = (),
    **work: Any,
) -> Evaluation:
    """As `evaluate_study`, for features that are already extracted."""
    references = truths(method, examples)
    labels = references if method.classifies else None
    if labels is not None and len(set(labels)) == 1:
        raise InputError(
            f"Every usable measurement is of one class ({labels[0]}), so there is nothing to tell "
            "apart. Add measurements from a second class.",
            reason="one-class",
        )
    folds = make_folds(examples, split, pool=pool, labels=labels, seed=seed)
    trial, warnings = run_trial(method, examples, folds, intervals=intervals, seed=seed, **work)

    tested = {examples[position].subject for fold in folds for position in fold.test}
    if untested := sorted({example.subject for example in examples} - tested):
        warnings.append(
            f"People with only one day cannot be tested on this split: {', '.join(untested)}."
        )
    if not method.classifies:
        warnings += unit_warnings(references, "references")
    return evaluate_trial(
        trial,
        split,
        seed=seed,
        method=method,
        covariates=[covariates[row] for row in trial.positions] if covariates else (),
        pooled=pool and split is not Split.SUBJECT,
        unscored=sum(len(fold.test) for fold in folds) - len(trial.positions),
        warnings=tuple(warnings),
    )


def _checked(study: Study, split: Split, method: Method) -> Study:
    """The study without the rows that this split or method cannot use, before any slow work."""
    rows, problems = study.rows, list(study.problems)
    needs = {}
    if split is not Split.SUBJECT:
        needs["time"] = f"The {split} split needs a time", "Add it, or use --split subject."
    if not method.classifies:
        needs["glucose_mg_dl"] = (
            f"{method.name} needs a glucose value",
            "Add it, give --references, or choose a classifier such as dcc-net.",
        )
    for field, (need, remedy) in needs.items():
        lacking = [row for row in rows if getattr(row, field) is None]
        if rows and len(lacking) == len(rows):
            raise InputError(f"{need} for each row, and {study.path.name} has none. {remedy}")
        problems += [RowProblem(row.line, f"{need}, and this row has none.") for row in lacking]
        rows = tuple(row for row in rows if getattr(row, field) is not None)
    return replace(study, rows=rows, problems=tuple(problems))


def _extracts_alike(one: Method, other: Method) -> bool:
    return (one.name, one.feature_settings) == (other.name, other.feature_settings)


def _left_out(extraction: Extraction) -> str:
    """Why a study that looks large enough may not be."""
    kinds = {
        "Bad rows": extraction.problems,
        "Refused recordings": extraction.refused,
        "Duplicates": extraction.repeated,
    }
    return "".join(f"\n{kind}: {len(rows)}. {rows[0]}" for kind, rows in kinds.items() if rows)


def _beside(full: Evaluation, own: Extraction, variant: Trial, other: Extraction) -> Ablation:
    """A variant may refuse other recordings than the method does, so rows are matched by line."""
    by_line = {
        other.rows[p].line: e for p, e in zip(variant.positions, variant.estimates, strict=True)
    }
    lines = [own.rows[position].line for position in full.trial.positions]
    answered = np.array([line in by_line for line in lines])
    if not answered.any():
        raise InputError("It could use none of the same recordings.")
    answers = [by_line.get(line, e) for line, e in zip(lines, full.trial.estimates, strict=True)]
    return ablation(full.trial, full.groups, np.array(answers), answered)
