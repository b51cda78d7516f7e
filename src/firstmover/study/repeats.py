"""Noticing a log that the study already has, whose answers would count twice."""

import hashlib
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from firstmover.game import Spec
from firstmover.results import Notice
from firstmover.study.file import StudyFile
from firstmover.study.ledger import Ledger
from firstmover.study.rows import Rows

#: Fewer rows than this can be alike by chance, as two quiet days at one price are.
_TELLING = 10


def digest(log: Any) -> str | None:
    """A hash of the log's file, if it is one that can be read a second time."""
    with suppress(OSError):
        if isinstance(log, str | os.PathLike) and log != "-" and Path(log).is_file():
            with Path(log).open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return None


def check_new(
    spec: Spec, ledger: Ledger, rows: Rows, hashed: str | None, source: str, file: StudyFile
) -> list[Notice]:
    """Refuse a sure repeat, and warn of a likely one."""
    again = "If these really are new answers, add them with --again."
    new, warnings = _content(spec, [rows]), []
    for entry in ledger.answered:
        if isinstance(entry.id, int):
            continue
        (old,) = entry.answers
        shared = min(len(old), len(rows))
        alike = np.array_equal(_content(spec, [old])[:, :shared], new[:, :shared], equal_nan=True)
        alike &= old.labels[:shared] == rows.labels[:shared]
        same = alike and len(old) == len(rows)
        other_file = hashed and entry.digest and hashed != entry.digest
        if same and (shared >= _TELLING or not other_file):
            raise file.error(
                f"{source} was already added, as {entry.id} (from {entry.source}). {again}"
            )
        if same or (alike and shared >= _TELLING):
            message = (
                f"{source} starts with the same answers as {entry.id} (from {entry.source}). If "
                "one holds the other, they now count twice: void the shorter."
            )
            warnings.append(Notice("repeated_rows", message))
    parts = [part for entry in ledger.answered for part in entry.answers]
    if len(parts) > 1 and np.array_equal(_content(spec, parts), new, equal_nan=True):
        raise file.error(f"{source} holds just the answers that this study has. {again}")
    return warnings


def _content(spec: Spec, parts: list[Rows]) -> np.ndarray:
    """All but the rounds."""
    return np.concatenate([part.matrix(spec)[:-1] for part in parts], axis=1)
