"""Running a TFLite flatbuffer under ai-edge-litert, or under tflite-runtime where that is there."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from glucopulse.sdk.errors import InputError, MissingExtraError
from glucopulse.sdk.support.extras import import_extra

Runner: TypeAlias = Callable[[NDArray[np.float32]], NDArray[np.float32]]
STDOUT, STDERR = 1, 2


def litert_runner(flatbuffer: bytes, signature: str) -> Runner:
    """Run one signature. It takes one input at a time, so memory does not grow with the batch."""
    runtime = _runtime()
    try:
        with descriptor_muted(STDERR):  # It announces its delegate there.
            interpreter = runtime.Interpreter(model_content=flatbuffer, num_threads=1)
            interpreter.allocate_tensors()
        invoke = interpreter.get_signature_runner(signature)
        (input_name,) = invoke.get_input_details()
    except (RuntimeError, ValueError) as error:
        raise InputError(
            f"{runtime.__package__} cannot load this exported model ({str(error).strip()}). "
            "Upgrade it, or export the model again.",
            reason="bad-model-file",
        ) from error
    # An interpreter has one set of buffers, which two threads must not fill at once.
    lock = threading.Lock()

    def run(rows: NDArray[np.float32]) -> NDArray[np.float32]:
        with lock:
            results = [invoke(**{input_name: row[None]}) for row in rows]
        return np.concatenate([output for result in results for output in result.values()])

    return run


@contextmanager
def descriptor_muted(descriptor: int) -> Iterator[None]:
    """Drop what native code writes, which bypasses `sys.stdout` and `sys.stderr`."""
    saved = os.dup(descriptor)
    try:
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), descriptor)
        yield
    finally:
        os.dup2(saved, descriptor)
        os.close(saved)


def _runtime() -> ModuleType:
    try:
        return import_extra("ai_edge_litert.interpreter", "edge")
    except MissingExtraError as missing:
        # Under NumPy 2, tflite-runtime imports and then fails at the first use.
        if not np.__version__.startswith("1."):
            raise MissingExtraError(
                f"{missing} tflite-runtime also works, under NumPy 1."
            ) from None
        try:
            return import_extra("tflite_runtime.interpreter", "edge")
        except MissingExtraError:
            raise missing from None
