"""Run jobs on this machine's cores or on Dask, a few at a time, and hand them back in order.

NumPy on small arrays holds the interpreter's lock, so other cores take other processes. They are
plain subprocesses, because `multiprocessing` would run the caller's script again, or fork its
threads. They only ever help: this process works while they start, and runs again a job that fails
in one. The pools of joblib and loky do neither, so a short run would wait for their imports.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future
from contextlib import suppress
from itertools import islice
from typing import Any, TypeVar

from firstmover.numerics.cores import cores
from firstmover.spreading.cluster import on_dask

Output = TypeVar("Output")
Job = tuple[Any, ...]

#: Work that ends sooner is not worth the start of another process.
_PATIENCE_SECONDS = 0.25
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_SERVE = "from firstmover.spreading.processes import serve; serve()"


def in_order(
    function: Callable[..., Output],
    shared: Any,
    jobs: Iterable[Job],
    client: Any,
    portable: Callable[[Job], bool] = lambda job: True,
) -> Generator[Output, None, None]:
    """`function(shared, *job)` for each job. Only a few results are ever held at once.

    Without a Dask `client`, a job that is not `portable` runs in this thread, in its turn.
    """
    if client is not None:
        yield from on_dask(function, shared, jobs, client)
        return
    # A frozen program has no interpreter to start.
    count, jobs = 1 if getattr(sys, "frozen", False) else cores(), iter(jobs)
    window: deque[tuple[Job, Future[Output]]] = deque()
    pool = _Pool(function, shared)
    try:
        while True:
            for job in islice(jobs, 3 * count - len(window)):
                window.append((job, Future()))
                if portable(job):
                    pool.offer(*window[-1], most=count - 1)
            if not window:
                return
            job, future = window[0]
            if future.cancel():
                yield function(shared, *job)
            elif not future.done() and (other := pool.take()):
                # While another process has the first job, this one does a later one.
                other[1].set_result(function(shared, *other[0]))
                continue
            else:
                yield function(shared, *job) if future.exception() else future.result()
            window.popleft()
    finally:
        pool.close()


class _Pool:
    """Jobs that nobody has begun, and a thread to feed them to each other process."""

    def __init__(self, function: Callable[..., Any], shared: Any) -> None:
        self.work = function, shared
        self.waiting: deque[tuple[Job, Future[Any]]] = deque()
        self.processes: list[subprocess.Popen[bytes]] = []
        self.changed, self.closed, self.offered = threading.Condition(), False, 0

    def offer(self, job: Job, future: Future[Any], most: int) -> None:
        with self.changed:
            self.waiting.append((job, future))
            self.changed.notify_all()
        if 0 < self.offered <= most:
            threading.Thread(target=self._feed, daemon=True).start()
        self.offered += 1

    def take(self) -> tuple[Job, Future[Any]] | None:
        with self.changed:
            while self.waiting:
                job, future = self.waiting.popleft()
                if future.set_running_or_notify_cancel():
                    return job, future
        return None

    def close(self) -> None:
        with self.changed:
            self.closed = True
            self.changed.notify_all()
        for process in self.processes:
            process.kill()
            process.wait()

    def _next(self) -> tuple[Job, Future[Any]] | None:
        with self.changed:
            while not self.closed:
                if taken := self.take():
                    return taken
                self.changed.wait()
        return None

    def _feed(self) -> None:
        with suppress(Exception):
            with self.changed:
                if self.changed.wait_for(lambda: self.closed, _PATIENCE_SECONDS):
                    return
                self.processes.append(process := _start())
            with process:
                _exchange(process, self.work)
                while taken := self._next():
                    try:
                        taken[1].set_result(_exchange(process, taken[0]))
                    except Exception as error:
                        taken[1].set_exception(error)
                        return


def _start() -> "subprocess.Popen[bytes]":
    paths = os.pathsep.join(map(os.path.abspath, sys.path))
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _SERVE],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env={**os.environ, **dict.fromkeys(_THREAD_LIMITS, "1"), "PYTHONPATH": paths},
    )


def _exchange(process: "subprocess.Popen[bytes]", message: Any) -> Any:
    assert process.stdin and process.stdout
    pickle.dump(message, process.stdin)
    process.stdin.flush()
    return pickle.load(process.stdout)


def serve() -> None:
    """In another process: read the work, say so, then answer each job until the input ends."""
    source, sink = sys.stdin.buffer, sys.stdout.buffer
    sys.stdout = sys.stderr
    (function, shared), answer = pickle.load(source), None
    while True:
        pickle.dump(answer, sink)
        sink.flush()
        answer = function(shared, *pickle.load(source))
