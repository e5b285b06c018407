"""The one training loop."""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch.nn import functional

from glucopulse.sdk.methods.networks.dataset import Dataset, Schedule, evenly
from glucopulse.sdk.methods.networks.network import Build, TorchNetwork
from glucopulse.sdk.methods.networks.torch_runtime import (
    Rescaled,
    load_module,
    run_module,
    threads_for,
    weights_of,
)
from glucopulse.sdk.values.arrays import Floats

_PROBES = 16
_ABSENT_CLASS_SHARE = 1e-6
_LARGEST_GRADIENT = 1.0
# Smaller steps keep what a population model knows.
_FINE_TUNING_RATE = 0.5


def fit(
    build: Build,
    training: Dataset,
    validation: Dataset,
    schedule: Schedule,
    seed: int,
    start: TorchNetwork | None,
    report_epoch: Callable[[int], None],
) -> TorchNetwork:
    """Adam with a cosine decay. A starting model is kept as it is if no epoch improves on it."""
    rng = np.random.default_rng(seed % 2**32)
    probes = evenly(training.sample(1)[0], _PROBES)
    held_out, held_out_targets = validation.sample(schedule.rows_per_recording)
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed % 2**32)
        module = _prepare(build, training, start)
        rate = schedule.learning_rate * (_FINE_TUNING_RATE if start else 1)
        optimiser = torch.optim.Adam(module.parameters(), rate, fused=True)
        decay = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, schedule.epochs)

        def validation_loss() -> float:
            outputs = torch.from_numpy(run_module(module, held_out))
            return float(_loss(outputs, held_out_targets, validation.classes))

        best, best_epoch = weights_of(module), 0
        best_loss = validation_loss() if start else math.inf
        for epoch in range(1, schedule.epochs + 1):
            report_epoch(epoch - 1)
            _train_epoch(module, optimiser, training, schedule, rng)
            decay.step()
            if (loss := validation_loss()) < best_loss:
                best, best_epoch, best_loss = weights_of(module), epoch, loss
            elif epoch - best_epoch >= schedule.patience:
                break
    report_epoch(schedule.epochs)
    return TorchNetwork(build, best, probes)


def _prepare(build: Build, training: Dataset, start: TorchNetwork | None) -> Rescaled:
    if start:
        module = load_module(build, start.weights)
    else:
        layers = build()
        outputs = run_module(layers, training.rows[0][:1].astype(np.float32))
        module = Rescaled(layers, outputs.shape[1])
    if classes := training.classes:
        shares = training.class_shares()
        if start:  # A class that one person's day lacks stays possible.
            shares = (shares + module.offset[:classes].exp().numpy()) / 2
        module.offset[:classes] = _log_shares(shares)
    elif not start:
        module.offset[0] = float(training.targets.mean())
        module.scale[0] = float(training.targets.std()) or 1.0
    return module


def _train_epoch(
    module: Rescaled,
    optimiser: torch.optim.Optimizer,
    training: Dataset,
    schedule: Schedule,
    rng: np.random.Generator,
) -> None:
    # Scores are trained against the shares in which classes are drawn, and used with the true
    # shares. So balancing does not make a rare class look common.
    classes = training.classes
    if classes:
        drawn = _log_shares(training.class_shares(training.chances(schedule.balance)))
    module.train()
    with threads_for(module):
        for inputs, targets in training.epoch(schedule, rng):
            outputs = module.layers(torch.from_numpy(inputs))
            if classes:
                loss = _loss(outputs[:, :classes] + drawn, targets, classes)
            else:
                loss = _loss(outputs, (targets - module.offset[0].item()) / module.scale[0].item())
            optimiser.zero_grad()
            torch.autograd.backward(loss)
            torch.nn.utils.clip_grad_norm_(module.parameters(), _LARGEST_GRADIENT, foreach=True)
            optimiser.step()


def _loss(outputs: torch.Tensor, targets: Floats, classes: int = 0) -> torch.Tensor:
    if classes:
        return functional.cross_entropy(outputs[:, :classes], torch.from_numpy(targets).long())
    return functional.mse_loss(outputs[:, 0], torch.from_numpy(targets).float())


def _log_shares(shares: Floats) -> torch.Tensor:
    return torch.from_numpy(np.log(np.maximum(shares, _ABSENT_CLASS_SHARE))).float()
