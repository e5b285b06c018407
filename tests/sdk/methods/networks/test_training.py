from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
import torch
from scipy.special import softmax
from torch import nn

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.methods import Example
from glucopulse.sdk.methods.networks import Network, Schedule, train_network
from glucopulse.sdk.methods.networks.dataset import Dataset
from glucopulse.sdk.methods.networks.training import validation_split

QUICK = Schedule(epochs=30, patience=30, learning_rate=0.03, batch_size=16)


def layers():
    return nn.Linear(4, 3)


def examples_of(count, people=1):
    start = datetime(2026, 1, 5, tzinfo=UTC)
    return [Example({}, f"p{i % people}", start + timedelta(hours=i)) for i in range(count)]


def linear_data(count, seed=0):
    rows = np.random.default_rng(seed).normal(size=(count, 1, 4))
    return examples_of(count), list(rows), 120 + 30 * rows[:, 0, 0]


def test_regression_answers_in_mg_dl_and_passes_features_through():
    network = train_network(layers, *linear_data(40), schedule=QUICK)
    _, rows, glucose = linear_data(20, seed=1)
    outputs = network.run(np.concatenate(rows))
    assert outputs[:, 0] == pytest.approx(glucose, abs=3)
    assert outputs.shape == (20, 3)
    assert np.abs(outputs[:, 1:]).max() < 10


def test_a_seed_decides_the_weights_and_torchs_own_state_is_untouched():
    before = torch.get_rng_state()
    first, again, other = (
        train_network(layers, *linear_data(10), schedule=Schedule(epochs=2), seed=seed).run(
            np.eye(4)
        )
        for seed in (1, 1, -2)
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    assert torch.equal(torch.get_rng_state(), before)


def test_training_stops_early_on_noise_and_progress_still_ends():
    examples, rows, _ = linear_data(20)
    steps = []
    train_network(
        layers,
        examples,
        rows,
        np.random.default_rng(5).normal(120, 30, 20),
        schedule=Schedule(epochs=500, patience=3, learning_rate=0.03),
        progress=lambda *step: steps.append(step),
    )
    assert len(steps) < 50
    assert (steps[0], steps[-1]) == (("Training", 0, 500), ("Training", 500, 500))


def test_a_starting_model_is_kept_when_training_only_harms_it():
    start = train_network(layers, *linear_data(40), schedule=QUICK)
    wild = Schedule(epochs=2, learning_rate=50)
    tuned = train_network(layers, *linear_data(10, seed=2), schedule=wild, start_from=start)
    assert np.array_equal(tuned.run(np.eye(4)), start.run(np.eye(4)))


def test_a_starting_model_is_adapted_to_a_person_and_not_itself_changed():
    start = train_network(layers, *linear_data(40), schedule=QUICK)
    bias = start.state()["weights/layers.bias"].copy()
    examples, rows, glucose = linear_data(20, seed=2)
    tuned = train_network(layers, examples, rows, glucose + 15, schedule=QUICK, start_from=start)
    assert tuned.run(np.zeros((1, 4)))[0, 0] == pytest.approx(135, abs=2)
    assert np.array_equal(start.state()["weights/layers.bias"], bias)


@pytest.mark.parametrize("balance", [True, False])
def test_with_nothing_to_learn_probabilities_are_the_class_shares(balance):
    network = train_network(
        layers,
        examples_of(50),
        [np.zeros((1, 4))] * 50,
        [0, 0, 0, 0, 1] * 10,
        classes=3,
        schedule=Schedule(epochs=30, learning_rate=0.03, balance=balance),
    )
    assert softmax(network.run(np.zeros((1, 4)))[0]) == pytest.approx([0.8, 0.2, 0], abs=0.03)


def test_balancing_draws_classes_equally_whatever_the_recordings_lengths():
    dataset = Dataset([np.zeros((100, 4))] * 9 + [np.ones((1, 4))], np.array([0.0] * 9 + [1]), 2)
    batches = dataset.epoch(Schedule(batch_size=500, balance=True), np.random.default_rng(0))
    assert np.mean([targets for _, targets in batches]) == pytest.approx(0.5, abs=0.04)


def test_validation_holds_out_whole_people():
    examples = examples_of(40, people=10)
    held = validation_split(examples, Dataset([], np.arange(40.0), 0))
    people = {examples[index].subject for index in held}
    assert len(people) == 2
    assert len(held) == 8


def test_validation_of_one_person_is_a_block_of_time_that_spares_a_rare_class():
    order = np.random.default_rng(0).permutation(20)
    examples = [examples_of(20)[hour] for hour in order]
    targets = np.where(order < 2, 2.0, order % 2)
    hours = np.sort(order[validation_split(examples, Dataset([], targets, 3))])
    assert hours.tolist() == list(range(hours[0], hours[0] + 4))
    assert hours[0] >= 2


def test_two_recordings_train_and_one_is_refused():
    network = train_network(layers, *linear_data(2), schedule=Schedule(epochs=1))
    assert np.isfinite(network.run(np.eye(4))).all()
    with pytest.raises(InputError, match="at least 2 usable recordings"):
        train_network(layers, *linear_data(1), schedule=QUICK)


def test_weights_for_other_layers_are_refused():
    state = train_network(layers, *linear_data(5), schedule=Schedule(epochs=1)).state()
    with pytest.raises(InputError, match="do not fit"):
        Network.restore(state, lambda: nn.Linear(5, 3)).run(np.eye(5))
