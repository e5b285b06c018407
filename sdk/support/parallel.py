"""Running one function over many items: here, on several processes, or on a dask cluster."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from typing import TypeVar

from glucopulse.sdk.errors import GlucopulseError, InputError
from glucopulse.sdk.support.extras import import_extra
from glucopulse.sdk.support.progress import Progress, no_progress

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

CLUSTER_TIMEOUT_S = 10.0


def map_jobs(
    function: Callable[[Item], Outcome],
    items: Iterable[Item],
    *,
    task: str,
    jobs: int = 1,
    dask: str | None = None,
    progress: Progress = no_progress,
) -> list[Outcome]:
    """`function` of each item, in order. `dask` is a scheduler's address, and overrides `jobs`.

    The first error that `function` raises is raised here.
    """
    queue = list(items)
    outcomes: list[Outcome] = []

    def collect(results: Iterable[Outcome]) -> None:
        progress(task, 0, len(queue))
        for result in results:
            outcomes.append(result)
            progress(task, len(outcomes), len(queue))

    if dask is None and min(jobs, len(queue)) <= 1:
        collect(map(function, queue))
        return outcomes

    import joblib

    with _processes(min(jobs, len(queue))) if dask is None else _cluster(dask):
        calls = (joblib.delayed(function)(item) for item in queue)
        collect(joblib.Parallel(return_as="generator")(calls))
    return outcomes


@contextmanager
def _processes(count: int) -> Iterator[None]:
    import joblib

    try:
        with joblib.parallel_config("loky", n_jobs=min(count, joblib.cpu_count()), max_nbytes=None):
            yield
    except BrokenExecutor as error:
        raise GlucopulseError(
            "A worker process died, most likely for want of memory. Try fewer --jobs.",
            reason="worker-died",
        ) from error


@contextmanager
def _cluster(address: str) -> Iterator[None]:
    import joblib

    distributed = import_extra("distributed", "dask")
    try:
        # An empty address would start a cluster of its own, on every core.
        if not address.strip():
            raise ValueError("no address")
        client = distributed.Client(address, timeout=CLUSTER_TIMEOUT_S)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No dask scheduler answers at {address!r}. Start one with `dask scheduler` and give "
            "the address that it prints, like tcp://HOST:8786.",
            reason="no-cluster",
        ) from error
    with client:
        try:
            client.wait_for_workers(1, timeout=CLUSTER_TIMEOUT_S)
        except TimeoutError as error:
            raise InputError(
                f"The dask cluster at {address} has no workers. Start some with "
                f"`dask worker {address}`.",
                reason="no-workers",
            ) from error
        try:
            with joblib.parallel_config("dask", n_jobs=-1, client=client):
                yield
        except (distributed.KilledWorker, distributed.CancelledError, OSError) as error:
            raise GlucopulseError(
                f"The dask cluster at {address} failed ({error}). Check that its workers have "
                "this version of glucopulse and enough memory, then run again.",
                reason="worker-died",
            ) from error
