"""Whether each PPG method finds age, which real pulses are known to show, in held-out people.

Finding no glucose means little from a method that finds nothing. Regressors are fitted to age in
the place of glucose, and classifiers to the older half against the younger.
"""

import argparse
import csv
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
from sklearn.metrics import roc_auc_score

from benchmarks.held_out import (
    Answer,
    answers_by_fold,
    by_extra_trees,
    by_mean,
    by_method,
    by_ridge,
    random_kernels,
)
from benchmarks.measure import real_data
from glucopulse.sdk.accuracy.extraction import extract_study
from glucopulse.sdk.accuracy.groups import members, numbered
from glucopulse.sdk.files import read_study
from glucopulse.sdk.methods import Example, get_method
from glucopulse.sdk.methods.base import DEFAULT_METHOD
from glucopulse.sdk.methods.feature_table import feature_table, shared_names
from glucopulse.sdk.values.arrays import Floats

METHODS = (DEFAULT_METHOD, "sff-wcim", "poly-smoothing", "dcc-net")
# Blood pressure rises with age, so a method that was given it would not need the pulse.
_SETTINGS = {"poly-smoothing": {"sensor_only": True}}
_AGE_TO_MG_DL = 60.0
_RESAMPLES = 500


def read_ages(path: Path) -> dict[str, float]:
    """By person, from a CSV file with the columns `subject` and `age`."""
    with path.open(newline="") as file:
        return {row["subject"]: float(row["age"]) for row in csv.DictReader(file)}


def rivals(study: Path, name: str) -> tuple[Sequence[Example], dict[str, Answer]]:
    """The recordings that a method can use, with the method and any peers that share its input."""
    method = get_method(name, **_SETTINGS.get(name, {}))
    examples = extract_study(read_study(study), method).examples
    answers = {name: by_method(method, examples)}
    if name == DEFAULT_METHOD:
        x = feature_table(examples, shared_names(examples))
        answers["ridge on its features"] = by_ridge(x)
        answers["extra trees on its features"] = by_extra_trees(x)
        answers["no sensor: the mean"] = by_mean
    if name == "dcc-net":
        beats = np.array([example.features["shape"] for example in examples])
        pulses = [example.features["pulse"] for example in examples]
        answers["ridge on its typical beat"] = by_ridge(beats)
        answers["extra trees on its typical beat"] = by_extra_trees(beats)
        answers["random kernels on its pulse"] = by_ridge(random_kernels(pulses))
    return examples, answers


def rows(
    study: Path, ages: Mapping[str, float], names: Sequence[str], folds: int, seed: int
) -> Iterator[list[str]]:
    """A row for each method and peer. A person is in the same fold for all of them."""
    dealt = np.random.default_rng(seed).permutation(sorted(ages))
    fold_of_person = {person: turn % folds for turn, person in enumerate(dealt)}
    for name in names:
        examples, answers = rivals(study, name)
        people = [example.subject for example in examples]
        age = np.array([ages[person] for person in people])
        older = age > np.median(list(ages.values()))
        classifies = get_method(name).classifies
        targets = older.astype(float) if classifies else age + _AGE_TO_MG_DL
        for rival, answer in answers.items():
            said = answers_by_fold(answer, targets, np.array([fold_of_person[p] for p in people]))
            error = "" if classifies else f"{np.abs(said - targets).mean():.1f}"
            ranks = ["", ""] if answer is by_mean else _ranking(said, age, older, people)
            yield [rival, str(len(people)), *ranks, error]


def _ranking(said: Floats, age: Floats, older: Floats, people: Sequence[str]) -> list[str]:
    """The correlation and the AUC, with 95% intervals that resample people."""
    own, random = members(numbered(people)), np.random.default_rng(0)
    draws = random.integers(len(own), size=(_RESAMPLES, len(own)))
    samples = [np.arange(len(said)), *(np.concatenate([own[i] for i in draw]) for draw in draws)]
    scores = np.array(
        [(np.corrcoef(said[s], age[s])[0, 1], roc_auc_score(older[s], said[s])) for s in samples]
    )
    low, high = np.quantile(scores[1:], [0.025, 0.975], axis=0)
    return [f"{scores[0, i]:.2f} ({low[i]:.2f}-{high[i]:.2f})" for i in range(2)]


def main() -> None:
    """Print a table for Hb-PPG, or for PPG-BP."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", choices=METHODS)
    parser.add_argument("--folds", type=int, default=10)
    parser.add_argument("--seed", type=int, default=0, help="deals people into folds")
    parser.add_argument(
        "--ppg-bp",
        type=Path,
        metavar="AGES.csv",
        help="use PPG-BP, with the columns subject and age from that data set's own table",
    )
    chosen = parser.parse_args()
    study = real_data() / ("ppg-bp" if chosen.ppg_bp else "hb-ppg") / "study.csv"
    # No other method takes PPG-BP's 2.1 s.
    names = chosen.methods or (["dcc-net"] if chosen.ppg_bp else METHODS)
    print("| Answer from | Recordings | r with age | AUC, older half | Mean error, years |")
    print("|---|---|---|---|---|")
    for row in rows(study, read_ages(chosen.ppg_bp or study), names, chosen.folds, chosen.seed):
        print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
