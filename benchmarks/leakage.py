"""What copying PPG-BP's diabetes segments before splitting does to accuracy.

The paper of dcc-net lists 206 samples of 38 people with diabetes, who have 114 segments, and does
not say how it made or split them.
This shows that leakage would suffice, not that the authors did it.
The classifier is extra trees on the typical beat that dcc-net extracts.
"""

import argparse
from collections.abc import Sequence

import numpy as np

from benchmarks.held_out import Answer, answers_by_fold, by_extra_trees
from benchmarks.measure import real_data
from glucopulse.sdk.accuracy.extraction import extract_study
from glucopulse.sdk.accuracy.groups import numbered
from glucopulse.sdk.files import read_study
from glucopulse.sdk.methods import get_method
from glucopulse.sdk.values.arrays import Floats, Indices

PAPERS_COUNT = 206
FOLDS = 5


def copied(labels: Floats, count: int, random: np.random.Generator) -> Indices:
    """Every row, and those labelled 1 again in turn until there are `count` of them."""
    again = np.resize(random.permutation(np.flatnonzero(labels)), count)
    return np.append(np.flatnonzero(labels == 0), again)


def scores(
    answer: Answer, labels: Floats, rows: Indices, units: Indices, random: np.random.Generator
) -> Sequence[float]:
    """Accuracy, balanced accuracy and the majority's share, when folds keep `units` whole."""
    fold_of = random.permutation(units.max() + 1)[units] % FOLDS
    said = answers_by_fold(
        lambda train, targets, test: answer(rows[train], targets, rows[test]), labels[rows], fold_of
    )
    right = labels[rows] == 1
    hits = (said > 0.5) == right
    return hits.mean(), (hits[right].mean() + hits[~right].mean()) / 2, 1 - right.mean()


def main() -> None:
    """Print a row for each kind of label, number of copies and split."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    chosen = parser.parse_args()
    method, random = get_method("dcc-net"), np.random.default_rng(chosen.seed)
    examples = extract_study(read_study(real_data() / "ppg-bp" / "study.csv"), method).examples
    people = numbered(example.subject for example in examples)
    answer = by_extra_trees(np.array([example.features["shape"] for example in examples]))

    true = np.array([example.label == "diabetes" for example in examples], float)
    of_person = true[np.unique(people, return_index=True)[1]]
    print("| Labels | Diabetes samples | Split | Accuracy | Balanced accuracy | Always normal |")
    print("|---|---|---|---|---|---|")
    for name, labels in {"True": true, "Random": random.permutation(of_person)[people]}.items():
        for count in (int(labels.sum()), PAPERS_COUNT, int((labels == 0).sum())):
            rows = copied(labels, count, random)
            for split, units in {"person": people[rows], "sample": np.arange(len(rows))}.items():
                found = [f"{score:.2f}" for score in scores(answer, labels, rows, units, random)]
                print(f"| {name} | {count} | By {split} | {' | '.join(found)} |", flush=True)


if __name__ == "__main__":
    main()
