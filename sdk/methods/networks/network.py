"""A trained network as plain arrays, run by torch or, once exported, by LiteRT."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from glucopulse.sdk.errors import InputError, MissingExtraError
from glucopulse.sdk.methods.base import Model
from glucopulse.sdk.methods.model_file import FLATBUFFER
from glucopulse.sdk.methods.networks.litert import Runner, litert_runner
from glucopulse.sdk.support.extras import import_extra
from glucopulse.sdk.values.arrays import Arrays, Floats, nest, unnest

if TYPE_CHECKING:
    from torch import nn

Build: TypeAlias = Callable[[], "nn.Module"]
"""Makes the untrained layers. It comes from the method, so a model file never names code."""
Rows: TypeAlias = NDArray[Any]
"""Inputs to a network, such as windows or beats, along the first axis."""


class Network(ABC):
    """Inputs to outputs: first the class scores or the value, then any features."""

    @staticmethod
    def restore(state: Arrays, build: Build) -> "Network":
        """Rebuild a network from `state`. No runtime is imported until it is run."""
        if FLATBUFFER in state:
            return ExportedNetwork(state[FLATBUFFER], str(state["signature"]))
        weights = unnest("weights", state)
        if not weights or not all(np.isfinite(array).all() for array in weights.values()):
            raise ValueError("the weights are missing or not finite")
        return TorchNetwork(build, weights, state["probes"])

    def run(self, rows: Rows) -> Floats:
        """A row of outputs for each input."""
        return self._runner(np.ascontiguousarray(rows, dtype=np.float32)).astype(np.float64)

    @abstractmethod
    def state(self) -> Arrays:
        """Everything that `restore` needs."""

    @cached_property
    def _runner(self) -> Runner:
        return self._load()

    @abstractmethod
    def _load(self) -> Runner: ...


@dataclass(eq=False)
class TorchNetwork(Network):
    """A network as trained. `probes` are a few training inputs, to check an export with."""

    build: Build
    weights: Arrays
    probes: Rows

    def state(self) -> Arrays:
        """The weights and the probes."""
        return {**nest("weights", self.weights), "probes": self.probes}

    def _load(self) -> Runner:
        try:
            import_extra("torch", "train")
        except MissingExtraError as error:
            raise MissingExtraError(
                f"This model has not been exported. {error} Or, on a computer with torch, run "
                "`glucopulse export MODEL --out FILE.tflite`, and use that file here."
            ) from error
        from glucopulse.sdk.methods.networks.torch_runtime import load_module, run_module

        module = load_module(self.build, self.weights)
        return lambda rows: run_module(module, rows)


@dataclass(eq=False)
class ExportedNetwork(Network):
    """One signature of a TFLite flatbuffer."""

    flatbuffer: NDArray[np.uint8]
    signature: str

    def state(self) -> Arrays:
        """The flatbuffer and the signature's name."""
        return {FLATBUFFER: self.flatbuffer, "signature": np.array(self.signature)}

    def _load(self) -> Runner:
        return litert_runner(self.flatbuffer.tobytes(), self.signature)


class NetworkModel(Model):
    """A model that holds networks, and so can be exported."""

    @abstractmethod
    def networks(self) -> Mapping[str, Network]:
        """Each network, by the prefix under which `state` nests it."""


def as_trained(network: Network) -> TorchNetwork:
    """Refuse an exported network for work that needs the original weights."""
    if not isinstance(network, TorchNetwork):
        raise InputError(
            "This model is already exported, so it can only estimate. "
            "Use the model file that it was exported from.",
            reason="exported-model",
        )
    return network
