"""SciPy's integer programmes, without a stray line on the standard output.

Some versions of HiGHS print one from C, whatever their options say, and that would spoil JSON.
"""

import ctypes
import os
import re
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_STRAY = re.compile(rb"HighsMipSolverData::\w+ tmpSolver\.run\(\);\r?\n")
#: The standard output belongs to the whole process.
_TURN = threading.Lock()


def milp(*given: Any, **settings: Any) -> Any:
    """Return what `scipy.optimize.milp` does."""
    from scipy import optimize

    with without_stray_lines():
        return optimize.milp(*given, **settings)


@contextmanager
def without_stray_lines() -> Iterator[None]:
    """Hold back all output meanwhile, and then pass on the rest, such as that of other threads."""
    with _TURN, tempfile.TemporaryFile() as held:
        try:
            original = os.dup(1)
        except OSError:
            yield
            return
        os.dup2(held.fileno(), 1)
        try:
            yield
        finally:
            ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush(None)
            os.dup2(original, 1)
            held.seek(0)
            with os.fdopen(original, "wb") as output:
                output.write(_STRAY.sub(b"", held.read()))
