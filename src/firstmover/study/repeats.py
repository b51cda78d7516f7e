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
from firstmover.study.rows import Rows, joined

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
    warnings = []
    for entry in ledger.answered:
        if isinstance(entry.id, int):
            continue
        (old,) = entry.answers
        shared = min(len(old), len(rows))
        alike = _start_alike(spec, [old], rows, shared)
        alike &= old.line("cluster")[:shared] == rows.line("cluster")[:shared]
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
    is_as_long = sum(map(len, parts)) == len(rows)
    if len(parts) > 1 and is_as_long and _start_alike(spec, parts, rows, len(rows)):
        raise file.error(f"{source} holds just the answers that this study has. {again}")
    return warnings


def _start_alike(spec: Spec, old: list[Rows], new: Rows, count: int) -> bool:
    """Whether the first `count` rows are the same in all but their rounds."""
    log = joined(spec, [*old, new])
    content, start = np.vstack([log.settings, log.responses[0], log.counts]), log.rows - len(new)
    return np.array_equal(content[:, :count], content[:, start : start + count], equal_nan=True)
