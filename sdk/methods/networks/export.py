"""Converting a model's networks to one TFLite flatbuffer, and checking it against torch."""

import io
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass, replace

import numpy as np

from glucopulse.sdk.errors import GlucopulseError, InputError
from glucopulse.sdk.methods.model_file import ModelFile
from glucopulse.sdk.methods.networks.litert import STDERR, STDOUT, descriptor_muted
from glucopulse.sdk.methods.networks.network import (
    ExportedNetwork,
    NetworkModel,
    TorchNetwork,
    as_trained,
)
from glucopulse.sdk.support.extras import import_extra
from glucopulse.sdk.values.arrays import nest

FLOAT_TOLERANCE = 1e-4
_QUANTIZED_TOLERANCE = 0.5
_QUANTIZED_SHARE = 0.1


@dataclass(frozen=True, order=True)
class Agreement:
    """The largest difference from torch on a network's probes, and the most that was allowed.

    Both are in log-odds for class scores, and in the references' standard deviations for a value.
    """

    difference: float
    tolerance: float


@dataclass(frozen=True)
class Export:
    """An exported model, and how well each signature agrees with torch."""

    model_file: ModelFile
    agreements: Mapping[str, Agreement]


def export_model(
    source: ModelFile, *, quantize: bool = False, announce: Callable[[str], None] | None = None
) -> Export:
    """The same model, running without torch. Its `to_bytes` gives a `.tflite` file."""
    networks = _networks_of(source)
    if announce:
        announce("Converting. This takes about half a minute.")
    content = _convert(networks)
    flatbuffer = np.frombuffer(_quantized(content) if quantize else content, np.uint8)
    state, agreements = source.model.state(), {}
    for prefix, network in networks.items():
        exported = ExportedNetwork(flatbuffer, prefix)
        agreements[prefix] = _compare(network, exported, quantize)
        for name in nest(prefix, network.state()):
            del state[name]
        state |= nest(prefix, exported.state())
    return Export(replace(source, model=source.method.restore(state)), agreements)


def _networks_of(source: ModelFile) -> dict[str, TorchNetwork]:
    networks = source.model.networks() if isinstance(source.model, NetworkModel) else {}
    if not networks:
        raise InputError(
            f"This {source.method.name} model has no neural network, so there is nothing to "
            "export. It runs without torch as it is: copy the model file to the small host.",
            reason="no-network",
        )
    return {prefix: as_trained(network) for prefix, network in networks.items()}


def _compare(network: TorchNetwork, exported: ExportedNetwork, quantize: bool) -> Agreement:
    scale = network.weights["scale"]
    expected, got = (each.run(network.probes) / scale for each in (network, exported))
    # Rounding the weights moves an output in proportion to its swing.
    quantized_limit = max(_QUANTIZED_TOLERANCE, _QUANTIZED_SHARE * np.ptp(expected, axis=0).max())
    difference = float(np.abs(got - expected).max())
    tolerance = float(quantized_limit) if quantize else FLOAT_TOLERANCE
    if not difference <= tolerance:
        remedy = "Export it without --quantize." if quantize else "Reinstall the export extra."
        raise GlucopulseError(
            f"Once converted, {exported.signature!r} differs from torch by {difference:.2g}, and "
            f"the limit is {tolerance:.2g}. Nothing was written. {remedy}",
            reason="export-mismatch",
        )
    return Agreement(difference, tolerance)


def _convert(networks: Mapping[str, TorchNetwork]) -> bytes:
    """A flatbuffer with a signature for each network, each taking one input at a time."""
    with _silenced():
        torch = import_extra("torch", "export")
        converter = import_extra("litert_torch", "export").Converter()
        from glucopulse.sdk.methods.networks.torch_runtime import load_module

        for signature, network in networks.items():
            module = load_module(network.build, network.weights)
            converter.add_signature(signature, module, (torch.tensor(network.probes[:1]),))
        try:
            return bytes(converter.convert().model_content())
        except Exception as error:  # The converter has no error type of its own.
            raise GlucopulseError(
                f"The converter failed ({str(error).strip()[:300]}). Reinstall the export extra.",
                reason="export-failed",
            ) from error


def _quantized(content: bytes) -> bytes:
    """Weights as 8-bit integers, arithmetic still in floats.

    The recipe with integer arithmetic loads under tflite-runtime 2.14 but gives wrong outputs.
    """
    with _silenced():
        recipe = import_extra("ai_edge_quantizer.recipe", "export").weight_only_wi8_afp32()
        quantizer = import_extra("ai_edge_quantizer.quantizer", "export").Quantizer
        return bytes(quantizer(bytearray(content), recipe).quantize().quantized_model)


@contextmanager
def _silenced() -> Iterator[None]:
    """Drop the converter's chatter, from Python and from native code."""
    sink = io.StringIO()
    with (
        descriptor_muted(STDOUT),
        descriptor_muted(STDERR),
        redirect_stdout(sink),
        redirect_stderr(sink),
        warnings.catch_warnings(action="ignore"),
    ):
        yield
