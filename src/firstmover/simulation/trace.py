"""The trace: a table with a row for each policy, path and round, and each level of `--each`."""

import csv
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from firstmover.errors import ArgumentError
from firstmover.logs import csv_text
from firstmover.simulation.loop import Played
from firstmover.simulation.path_logs import written
from firstmover.simulation.setup import Setup

if TYPE_CHECKING:
    import pandas as pd

_PARTS = ("estimate", "low", "high")


def check_apart(trace: Any, inputs: Iterable[Any]) -> None:
    """A slip of the hand must not replace a log with a trace."""
    if trace is None or isinstance(trace, bool):
        return
    if not isinstance(trace, str | os.PathLike):
        raise ArgumentError(f"--trace takes a path, or True, not a {type(trace).__name__}.")
    paths = [path for path in inputs if isinstance(path, str | os.PathLike)]
    if os.path.realpath(trace) in map(os.path.realpath, paths):
        raise ArgumentError(f"--trace {trace}: this command also uses that file. Choose another.")


class InMemory:
    def __init__(self, setup: Setup) -> None:
        self.setup, self.header = setup, _header(setup)
        self.blocks: list[list[np.ndarray]] = []

    def write(self, policy: str, played: Played) -> None:
        self.blocks.append(_columns(self.setup, policy, played))

    def frame(self) -> "pd.DataFrame":
        import pandas as pd

        columns = map(np.concatenate, zip(*self.blocks, strict=True))
        return pd.DataFrame(dict(zip(self.header, columns, strict=True)))


@contextmanager
def to_file(
    path: str | os.PathLike[str], setup: Setup, policies: Iterable[str]
) -> Iterator[Callable[[str, Played], None]]:
    """The file appears only once it is whole."""
    # Through any symbolic link, so that the link stays and its file is replaced.
    header, target = _header(setup), Path(os.path.realpath(path))
    # A device or a pipe cannot be replaced, and needs no protecting.
    direct = Path(path).exists() and not Path(path).is_file()
    draft = Path(path) if direct else target.with_name(f".{target.name}.{os.getpid()}.part")

    def write(rows: Iterable[Iterable[Any]]) -> None:
        with _explained(path):
            csv.writer(file, lineterminator="\n").writerows(rows)
            file.flush()

    # Without a byte-order mark, a spreadsheet takes UTF-8 for its own code page.
    is_ascii = all(map(str.isascii, chain(header, policies, *setup.schedule.book.values())))
    with _explained(path):
        file = draft.open("w", newline="", encoding="utf-8" if is_ascii else "utf-8-sig")
    try:
        write([map(csv_text, header)])
        yield lambda name, played: write(
            zip(*map(_cells, _columns(setup, name, played)), strict=True)
        )
        with _explained(path):
            file.close()
            if not direct:
                draft.replace(target)
    finally:
        if not direct:
            draft.unlink(missing_ok=True)
        with _explained(path):
            file.close()


@contextmanager
def _explained(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ArgumentError(
            f"--trace: cannot write {path}: {error.strerror}. Name a file in a folder that "
            "exists and has room."
        ) from None


def _header(setup: Setup) -> list[str]:
    spec = setup.spec
    header = ["policy", "path", "round", "seed", *spec.setting_names]
    header += spec.options or spec.responses.names
    header += [f"{name}.{part}" for name in spec.parameters.names for part in _PARTS]
    name, count = Counter(header).most_common(1)[0]
    if count > 1:
        raise ArgumentError(f"--trace would have two columns '{name}'. Rename it in {spec.source}.")
    return [*header, "round.regret" if "regret" in header else "regret"]


def _columns(setup: Setup, policy: str, played: Played) -> list[np.ndarray]:
    """In the order of the header. A parameter by level has the value of its row's level."""
    spec, schedule, shape = setup.spec, setup.schedule, played.regret.shape
    path, round, row = np.indices(shape).reshape(3, -1)
    place = round % schedule.cycle
    actions, answers = (x.reshape(len(path), -1).T for x in (played.actions, played.answers))
    settings = np.vstack([actions, schedule.contexts[:, place, row]])
    settings[[*spec.moves]] = played.moved.reshape(len(path), len(spec.moves)).T
    return [
        np.full(len(path), policy, dtype=object),
        played.paths[path],
        round + 1,
        played.seeds[path],
        *written(spec, settings, schedule.book).values(),
        *(answers.astype(int) if spec.options else answers),
        *(
            part[path, round, positions[place, row]]
            for positions in setup.estimated.positions
            for part in (played.estimates, played.low, played.high)
        ),
        played.regret.ravel(),
    ]


def _cells(column: np.ndarray) -> list[Any]:
    if column.dtype == object:
        safe = {text: csv_text(text or "") for text in set(column)}
        return [safe[text] for text in column]
    return np.where(np.isnan(column), None, column.astype(object)).tolist()  # type: ignore[call-overload]
