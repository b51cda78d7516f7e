"""A table that can be read twice, though it came from a pipe or an iterator."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from firstmover.logs.formats.sources import contents


def rereadable(source: Any) -> Callable[[], Any]:
    """Return a function that gives the source afresh at each call."""
    if isinstance(source, Iterator) and not hasattr(source, "read"):
        source = list(source)
    is_pipe = False
    with suppress(OSError, TypeError):
        is_pipe = (isinstance(source, str) and source == "-") or Path(source).is_fifo()
    if is_pipe or hasattr(source, "read"):
        data, name = contents(source, "the log")
        return lambda: SimpleNamespace(read=lambda: data, name=name)
    return lambda: source
