"""dcc-net and cnn-lstm on emulated days and people, with a planted effect and with none."""

import time

from glucopulse.app.output import EMULATED, print_table
from glucopulse.emulators.study import emulated_examples
from glucopulse.sdk.accuracy import Split
from glucopulse.sdk.accuracy.scores import ClassScores
from glucopulse.sdk.accuracy.studies import evaluate_examples
from glucopulse.sdk.methods import get_method

_SENSORS = {"dcc-net": "pulse", "cnn-lstm": "ecg"}
_PLANS = {
    Split.DAY: {"people": 1, "days": 10, "per_day": 16},
    Split.SUBJECT: {"people": 12, "days": 1, "per_day": 14},
}


def score(name: str, split: Split, effect: float) -> list[object]:
    """One row of the table."""
    method = get_method(name)
    plan = _PLANS[split] | {"sensor": _SENSORS[name], "seconds": 20, "effect": effect}
    examples = emulated_examples(method, **plan)
    start = time.process_time()
    evaluation = evaluate_examples(examples, method, split)
    seconds = time.process_time() - start
    model, rival = evaluation.model, evaluation.baselines[evaluation.best_baseline]
    assert isinstance(model, ClassScores)
    assert isinstance(rival, ClassScores)
    return [
        name,
        split,
        f"{effect:g}",
        model.n,
        f"{model.accuracy:.0%} / {model.balanced_accuracy:.0%}",
        f"{evaluation.best_baseline}: {rival.accuracy:.0%} / {rival.balanced_accuracy:.0%}",
        "yes" if evaluation.beats_baselines else "no",
        f"{seconds:.0f}",
    ]


def main() -> None:
    """Print the table."""
    print(EMULATED)
    print_table(
        ["Method", "Split", "Effect", "n", "Model", "Best baseline", "Beats baselines", "CPU, s"],
        [score(name, split, effect) for name in _SENSORS for split in _PLANS for effect in (1, 0)],
        "Accuracy / balanced accuracy",
    )


if __name__ == "__main__":
    main()
