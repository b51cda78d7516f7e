"""A process that fits and advises, so that the server's own is always free to decide.

It reads pickled calls from its parent on standard input, and ends when that closes.
"""

import os
import pickle
import subprocess
import sys
import threading
import traceback
from contextlib import suppress
from pathlib import Path
from typing import Any

from firstmover.errors import FirstmoverError, command_line
from firstmover.study.file import StudyFile, Unavailable


class Worker:
    def __init__(self, file: StudyFile) -> None:
        self._file, self._lock = file, threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None
        self._closed = False

    def call(self, job: str, **arguments: Any) -> Any:
        """Run a function of `service.jobs` on the study, after any that are before it."""
        with self._lock:
            process = self._running()
            assert process.stdin and process.stdout
            try:
                pickle.dump((job, arguments), process.stdin)
                process.stdin.flush()
                succeeded, result = pickle.load(process.stdout)
            except (OSError, EOFError, ValueError, pickle.UnpicklingError):
                self._stop()
                raise Unavailable(
                    "The process that fits the study ended, perhaps for lack of memory. Look at "
                    "the study's history before you try again."
                ) from None
        if not succeeded:
            raise result
        return result

    def close(self) -> None:
        self._closed = True
        self._stop()

    def _running(self) -> "subprocess.Popen[bytes]":
        if self._closed:
            raise Unavailable("The service is stopping. Try again once it is back.")
        if self._process is None or self._process.poll() is not None:
            # It must import the same package as this process, and nothing from the folder.
            home = str(Path(__file__).parents[2])
            paths = [str(Path(x).absolute()) for x in (*filter(None, sys.path), home)]
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, self._file.path.name],
                cwd=self._file.path.parent,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(paths)},
                start_new_session=True,
            )
        return self._process

    def _stop(self) -> None:
        if process := self._process:
            process.kill()
            with suppress(OSError, ValueError):
                process.communicate()


def _work(name: str) -> None:
    from firstmover.service import jobs
    from firstmover.study import Study

    replies, sys.stdout, study = sys.stdout.buffer, sys.stderr, None
    with suppress(OSError, AttributeError):
        os.nice(10)
    with command_line(), suppress(EOFError, BrokenPipeError):
        while True:
            job, arguments = pickle.load(sys.stdin.buffer)
            try:
                study = study or Study.open(name)
                reply = pickle.dumps((True, getattr(jobs, job)(study, **arguments)))
            except FirstmoverError as error:
                reply = pickle.dumps((False, error))
            except Exception:
                reply = pickle.dumps((False, RuntimeError(traceback.format_exc())))
            replies.write(reply)
            replies.flush()


if __name__ == "__main__":
    _work(*sys.argv[1:])
    os._exit(0)
