"""What commands print: the result on standard output, and progress on a terminal."""

import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from firstmover.results import Result


def show(result: Result, as_json: bool) -> None:
    """Print a result for a person, or as one JSON object."""
    text = json.dumps(result.to_dict(), indent=2, allow_nan=False) if as_json else str(result)
    # A console that lacks a letter of the user's names must not lose the whole result.
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None] | None]:
    """A function that takes the share done, or None if standard error is not a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=1)
        yield lambda share: bar.update(task, completed=share)
