"""The trace: a CSV with a row for each policy, path and round."""

import csv
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from firstmover.errors import ArgumentError
from firstmover.logs import csv_text
from firstmover.simulation.loop import Played, Setup


def check_apart(trace: Any, inputs: Iterable[Any]) -> None:
    """A slip of the hand must not replace a log with a trace."""
    if trace is None:
        return
    if not isinstance(trace, str | os.PathLike):
        raise ArgumentError(f"--trace takes the path of a file, not a {type(trace).__name__}.")
    paths = [path for path in inputs if isinstance(path, str | os.PathLike)]
    if os.path.realpath(trace) in map(os.path.realpath, paths):
        raise ArgumentError(f"--trace {trace}: this command also uses that file. Choose another.")


@contextmanager
def trace_writer(
    path: str | os.PathLike[str] | None, setup: Setup
) -> Iterator[Callable[[str, Played], None]]:
    """The file appears only once it is whole."""
    if path is None:
        yield lambda policy, played: None
        return
    # Through any symbolic link, so that the link stays and its file is replaced.
    header, target = _header(setup), Path(os.path.realpath(path))
    # A device or a pipe cannot be replaced, and needs no protecting.
    direct = Path(path).exists() and not Path(path).is_file()
    draft = Path(path) if direct else target.with_name(f".{target.name}.{os.getpid()}.part")
    try:
        with draft.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(map(csv_text, header))
            yield lambda policy, played: writer.writerows(_rows(setup, policy, played))
        if not direct:
            draft.replace(target)
    except OSError as error:
        raise ArgumentError(
            f"--trace: cannot write {path}: {error.strerror}. Name a file in a folder that "
            "exists and has room."
        ) from None
    finally:
        if not direct and draft.exists():
            draft.unlink()


def _header(setup: Setup) -> list[str]:
    spec = setup.spec
    header = ["policy", "path", "round", "seed", *spec.setting_names]
    header += spec.options or spec.responses.names
    header += [
        f"{name}.{part}" for name in spec.parameters.names for part in ("estimate", "low", "high")
    ]
    name, count = Counter(header).most_common(1)[0]
    if count > 1:
        raise ArgumentError(f"--trace would have two columns '{name}'. Rename it in {spec.source}.")
    return header


def _rows(setup: Setup, policy: str, played: Played) -> Iterator[list[object]]:
    spec, free = setup.spec, setup.spec.free
    fits = np.full((*played.regret.shape, len(spec.parameters.names), 3), np.nan)
    fits[..., 0] = spec.parameters.start
    fits[:, :, free] = np.stack([played.estimates, played.low, played.high], axis=-1)
    cells = np.where(np.isnan(fits), "", fits.astype(object)).reshape(*played.regret.shape, -1)
    contexts = setup.contexts[np.arange(setup.rounds) % len(setup.contexts)].tolist()
    answers = played.answers.astype(int) if spec.options else played.answers
    for index, (path, seed) in enumerate(
        zip(played.paths.tolist(), played.seeds.tolist(), strict=True)
    ):
        parts = played.actions[index].tolist(), contexts, answers[index].tolist(), cells[index]
        for round, (action, context, answer, fit) in enumerate(zip(*parts, strict=True), start=1):
            yield [csv_text(policy), path, round, seed, *action, *context, *answer, *fit]
