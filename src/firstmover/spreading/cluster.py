"""Jobs on Dask: a cluster of our own or the user's, and clear errors when it fails."""

import logging
import multiprocessing
import os
import sys
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from firstmover.errors import ArgumentError

Output = TypeVar("Output")

_CONNECT_SECONDS = 5
#: How long a cluster may have no worker, before we say so and before we give up.
_QUIET_SECONDS = 3
_WORKER_SECONDS = 60
_POLL_SECONDS = 1
_NO_GUARD = (
    "--workers could not start its processes. Each one imports your script again, so a script "
    'must make the call under `if __name__ == "__main__":`.'
)
_log = logging.getLogger("firstmover")


@contextmanager
def cluster_for(workers: int | None, scheduler: Any) -> Iterator[Any]:
    """A Dask client, or None to work on this machine without one."""
    if workers is not None and scheduler is not None:
        raise ArgumentError("Give --workers or --scheduler, not both.")
    if workers is None and scheduler is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ArgumentError(
            "--workers and --scheduler need Dask. In firstmover's folder, install it with: pip "
            "install '.[dask]'. Without either flag, firstmover already uses all of this "
            "machine's cores."
        ) from None
    if isinstance(scheduler, Client):
        yield scheduler
        return
    with ExitStack() as stack:
        # Dask logs a traceback for each failure that we put into words.
        for logger in map(logging.getLogger, ("distributed", "distributed.client")):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
        if workers is not None:
            scheduler = stack.enter_context(_local_cluster(workers))
        try:
            client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError):
            raise ArgumentError(
                f"--scheduler: no Dask scheduler answers at {scheduler}. Check the address, as in "
                "tcp://127.0.0.1:8786, or use --workers N to start a cluster here."
            ) from None
        yield stack.enter_context(client)


def _local_cluster(workers: int) -> Any:
    from distributed import LocalCluster

    if getattr(multiprocessing.current_process(), "_inheriting", False):
        # This is one of those processes, still importing the script. Its parent will say why.
        raise SystemExit(1)
    if obstacle := _obstacle():
        raise ArgumentError(
            f"--workers cannot start its processes {obstacle} Without --workers, firstmover still "
            "uses all of this machine's cores."
        )
    try:
        return LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
            memory_limit=0,
            death_timeout=_WORKER_SECONDS,
        )
    except (RuntimeError, TimeoutError):
        raise ArgumentError(_NO_GUARD) from None


def _obstacle() -> str | None:
    """Say why no worker could start from this process, and what to do, if that is known."""
    if multiprocessing.current_process().daemon:
        return (
            "from a daemonic process, such as a worker of a pool, which may have no children. "
            "Start a cluster outside it, and give its address with --scheduler ADDRESS."
        )
    main = sys.modules["__main__"]
    script = getattr(main, "__file__", None)
    if script and not getattr(main, "__spec__", None) and not os.access(script, os.R_OK):
        return (
            f"from a script that is no file ({script}), because each one imports it again. Save "
            "the script in a file."
        )
    return None


def on_dask(
    function: Callable[..., Output], shared: Any, jobs: Iterable[tuple[Any, ...]], client: Any
) -> Iterator[Output]:
    """`function(shared, *job)` for each job, in order."""
    import cloudpickle
    from distributed import KilledWorker

    fingerprint, task = _remote_functions()
    expected, running = fingerprint(), deque[Any]()
    try:
        # As a task and not as scattered data, it is sent once and still outlives any worker.
        held = client.submit(bytes, cloudpickle.dumps((function, shared)), pure=False)
        _wait(client, held)
        for job in jobs:
            running.append(client.submit(task, held, cloudpickle.dumps(job), expected, pure=False))
            while len(running) >= 3 * max(sum(client.nthreads().values()), 1):
                yield _result(client, running.popleft())
        while running:
            yield _result(client, running.popleft())
    except KilledWorker:
        raise ArgumentError(
            "The Dask cluster could not finish the work: several workers died on the same paths. "
            "Give each worker more memory."
        ) from None
    except Exception as error:
        # What a closed client raises depends on the version of Dask.
        if client.status == "running" and not isinstance(error, CancelledError | OSError):
            raise
        raise ArgumentError(
            "--scheduler: the connection to the Dask scheduler was lost before the work was done. "
            "Check that it is still up, and run this again."
        ) from None


def _result(client: Any, future: Any) -> Any:
    _wait(client, future)
    matches, value, error = future.result()
    if not matches:
        raise ArgumentError(
            f"--scheduler: the Dask worker on {value} has another version of firstmover than this "
            "machine, or none. Install the same one on every worker, and restart them."
        )
    if error is not None:
        raise error
    return value


def _wait(client: Any, future: Any) -> None:
    """Until the future is done, as long as the cluster has a scheduler and a worker."""
    last_seen, told = time.monotonic(), False
    while not future.done():
        try:
            future.exception(timeout=_POLL_SECONDS)
        except TimeoutError:
            if client.status != "running":
                raise CancelledError from None
            if client.nthreads():
                last_seen = time.monotonic()
            if (waited := time.monotonic() - last_seen) > _WORKER_SECONDS:
                raise ArgumentError(
                    f"--scheduler: the cluster has had no workers for {_WORKER_SECONDS} seconds. "
                    "Start some, with 'dask worker ADDRESS', and try again."
                ) from None
            if waited > _QUIET_SECONDS and not told:
                told = True
                _log.warning(
                    "The Dask cluster has no workers. Waiting up to %s seconds for one.",
                    _WORKER_SECONDS,
                )


def _remote_functions() -> tuple[Callable[[], str], Callable[..., Any]]:
    """Nested functions travel whole, so they run on a worker with any firstmover, or none."""

    def fingerprint() -> str:
        """Of the source, which can differ between two installs of one version number."""
        import hashlib
        from importlib.util import find_spec
        from pathlib import Path

        found, digest = find_spec("firstmover"), hashlib.sha256()
        if found and found.origin:
            for path in sorted(Path(found.origin).parent.rglob("*.py"), key=Path.as_posix):
                digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
        return digest.hexdigest()

    def task(work: bytes, job: bytes, expected: str) -> tuple[bool, Any, Exception | None]:
        """The job's own error is returned, so that it is never taken for the cluster's."""
        import pickle
        import socket

        if fingerprint() != expected:
            return False, socket.gethostname(), None
        try:
            function, shared = pickle.loads(work)
            return True, function(shared, *pickle.loads(job)), None
        except Exception as error:
            return True, None, error

    return fingerprint, task
