"""Building and running a network in torch."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import torch
from numpy.typing import NDArray
from torch import nn

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.values.arrays import Arrays

_BATCH = 64
_SMALL_PARAMETERS = 5_000_000


class Rescaled(nn.Module):
    """A method's layers, then a scale and an offset for each output.

    They turn a standardised value into mg/dL, or weigh class scores by how common each class is.
    """

    scale: torch.Tensor
    offset: torch.Tensor

    def __init__(self, layers: nn.Module, outputs: int) -> None:
        super().__init__()
        self.layers = layers
        self.register_buffer("scale", torch.ones(outputs))
        self.register_buffer("offset", torch.zeros(outputs))

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        """Outputs in the user's terms."""
        outputs: torch.Tensor = self.layers(x) * self.scale + self.offset
        return outputs


def load_module(build: Callable[[], nn.Module], weights: Arrays) -> Rescaled:
    """The layers with these weights, ready to run."""
    try:
        with torch.random.fork_rng(devices=[]):
            module = Rescaled(build(), len(weights["scale"]))
        module.load_state_dict({name: torch.tensor(array) for name, array in weights.items()})
    except (KeyError, RuntimeError, TypeError) as error:
        raise InputError(
            "The model's weights do not fit the network that the settings describe. "
            "Use the settings that it was trained with, or train it again.",
            reason="bad-model-file",
        ) from error
    return module.eval()


def weights_of(module: nn.Module) -> Arrays:
    """A copy of the weights as plain arrays."""
    return {name: tensor.numpy().copy() for name, tensor in module.state_dict().items()}


def run_module(module: nn.Module, rows: NDArray[np.float32]) -> NDArray[np.float32]:
    """The outputs for any number of inputs, a batch at a time."""
    module.eval()
    with torch.no_grad(), threads_for(module):
        return torch.cat(
            [module(batch) for batch in torch.split(torch.tensor(rows), _BATCH)]
        ).numpy()


@contextmanager
def threads_for(module: nn.Module) -> Iterator[None]:
    """Keep a small network to one thread, so that a seed's result does not depend on the cores."""
    threads = torch.get_num_threads()
    if sum(parameter.numel() for parameter in module.parameters()) < _SMALL_PARAMETERS:
        torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
