"""Run jobs on this machine's cores or on Dask, a few at a time, and hand them back in order."""

import logging
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from firstmover.errors import ArgumentError, FirstmoverError

Output = TypeVar("Output")

_CONNECT_SECONDS = 5
_WORKER_SECONDS = 60


@contextmanager
def cluster_for(workers: int | None, scheduler: Any) -> Iterator[Any]:
    """A Dask client, or None to work in this process."""
    if workers is not None and scheduler is not None:
        raise ArgumentError("Give --workers or --scheduler, not both.")
    if workers is None and scheduler is None:
        yield None
        return
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        raise ArgumentError(
            "--workers and --scheduler need Dask. Install it with: pip install 'firstmover[dask]'. "
            "Without either flag, firstmover already uses all of this machine's cores."
        ) from None
    with ExitStack() as stack:
        if isinstance(scheduler, Client):
            yield scheduler
            return
        if scheduler is None:
            scheduler = stack.enter_context(
                LocalCluster(
                    n_workers=workers,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address=None,
                    scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                    silence_logs=logging.CRITICAL,
                    memory_limit=0,
                )
            )
        try:
            client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError):
            raise ArgumentError(
                f"--scheduler: no Dask scheduler answers at {scheduler}. Check the address, as in "
                "tcp://127.0.0.1:8786, or use --workers N to start a cluster here."
            ) from None
        yield stack.enter_context(client)


def in_order(
    function: Callable[..., Output], shared: Any, jobs: Iterable[tuple[Any, ...]], client: Any
) -> Iterator[Output]:
    """`function(shared, *job)` for each job. Only a few results are ever held at once."""
    if client is not None:
        yield from _on_dask(function, shared, jobs, client)
        return
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    # Compiled code releases the interpreter's lock, so threads fill the cores.
    threads = ThreadPoolExecutor(cores)
    try:
        yield from _windowed(
            lambda job: threads.submit(function, shared, *job), jobs, lambda: 2 * cores
        )
    finally:
        threads.shutdown(wait=False, cancel_futures=True)


def _on_dask(
    function: Callable[..., Output], shared: Any, jobs: Iterable[tuple[Any, ...]], client: Any
) -> Iterator[Output]:
    from distributed import KilledWorker

    try:
        client.wait_for_workers(1, timeout=_WORKER_SECONDS)
    except TimeoutError:
        raise ArgumentError(
            "--scheduler: the cluster has no workers. Start some, and try again."
        ) from None
    # As a task and not as scattered data, it is sent once and still outlives any worker.
    held = client.submit(_same, [shared], pure=False)
    try:
        yield from _windowed(
            lambda job: client.submit(_call, function, held, job, pure=False),
            jobs,
            lambda: 3 * max(sum(client.nthreads().values()), 1),
        )
    except FirstmoverError:
        raise
    except (KilledWorker, ImportError, OSError) as error:
        raise ArgumentError(
            f"The Dask cluster could not finish the work ({error}). Check that it is still up, and "
            "that each worker has this version of firstmover and enough memory."
        ) from None


def _windowed(
    submit: Callable[[Any], Any], jobs: Iterable[tuple[Any, ...]], window: Callable[[], int]
) -> Iterator[Any]:
    running: deque[Any] = deque()
    for job in jobs:
        running.append(submit(job))
        while len(running) >= window():
            yield running.popleft().result()
    while running:
        yield running.popleft().result()


def _same(value: Any) -> Any:
    return value


def _call(function: Callable[..., Output], held: list[Any], job: tuple[Any, ...]) -> Output:
    return function(held[0], *job)
