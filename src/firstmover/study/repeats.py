"""Noticing a log that the study already has, whose answers would count twice."""

import hashlib
import math
import os
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from firstmover.errors import StudyError
from firstmover.game import Spec
from firstmover.game.labels import label_key
from firstmover.logs import Log
from firstmover.logs.checks.series import categories, described
from firstmover.results import Notice, counted
from firstmover.study.file import StudyFile
from firstmover.study.history import to_log
from firstmover.study.ledger import Ledger
from firstmover.study.rows import Rows, joined

#: Fewer rows than this can be alike by chance, as two quiet days at one price are.
_TELLING = 10
#: A number as large as this seldom comes twice by chance.
LARGE = 20
#: A row's labels, each in the form that all of its spellings share.
Key = tuple[str, ...]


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


def without_repeats(spec: Spec, ledger: Ledger, log: Log, override: str) -> Log:
    """Leave out the rows of rounds that the study has, if the log is seen to overlap with it.

    Two logs of the same dates can also be of two shops. So the answers must agree in most of the
    shared rounds, and more than chance would have it. `override` says how to keep them all.
    """
    if log.times is None or not log.rows or not ledger.answered:
        return log
    record = to_log(spec, ledger.answered, ledger.settings, "")
    if record.times is None or record.dated != log.dated:
        return log
    by_name = bool(log.round_labels) and not log.dated
    (_, old), (places, new) = _answers(spec, record, by_name), _answers(spec, log, by_name)
    shared = [place for place in new if place in old]
    same = [place for place in shared if new[place] == old[place]]
    if not same:
        return log
    frequencies = Counter(old.values())

    def chance(answers: Any) -> float:
        size = max((abs(x) for answer, count in answers for x in (*answer, count)), default=0)
        return min(frequencies[answers] / len(old), 1 / size if size >= LARGE else 1)

    expected = sum(1 - chance(new[place]) for place in shared)
    if 3 * (len(shared) - len(same)) > expected or math.prod(chance(new[x]) for x in same) > 0.1:
        return log
    repeated = np.array([place in old for place in places])
    remedy = f"If these really are new answers, {override}."
    if repeated.all():
        raise StudyError(
            f"{log.source} holds only rounds that this study has, and was already added or told. "
            f"To correct them, first withdraw them with 'study void'. {remedy}"
        )
    message = (
        f"{log.source}: left out {counted(int(repeated.sum()), 'row')} of rounds that the study "
        f"already has, first that of {described(spec, log, int(repeated.argmax()))}."
    )
    if differs := next((place for place in shared if new[place] != old[place]), None):
        message += (
            f" The answers differ for {described(spec, log, places.index(differs))}, and the study "
            "keeps its own. To replace them, withdraw them with 'study void' and give this again."
        )
    notice = Notice("repeated_rows", f"{message} {remedy}")
    return replace(log.take(~repeated), warnings=(*log.warnings, notice))


def label_keys(spec: Spec, log: Log, names: Iterable[str]) -> list[Key]:
    """Return each row's labels in these categories."""
    lines = []
    for name in names:
        keys = np.array([*map(label_key, log.labels[spec.variable_of(name)]), ""], dtype=object)
        codes = log.settings[spec.setting_names.index(name)]
        lines.append(keys[np.nan_to_num(codes, nan=-1).astype(np.intp)])
    return list(zip(*lines, strict=True)) if lines else [()] * log.rows


def _answers(spec: Spec, log: Log, by_name: bool) -> tuple[list[Any], dict[Any, Any]]:
    """Return each row's labels and round, and the answers with their counts at each of those."""
    assert log.times is not None
    times = [log.round_name(at) for at in range(len(log.times))] if by_name else log.times.tolist()
    keys = label_keys(spec, log, [spec.setting_names[at] for at in categories(spec)])
    places = [(key, times[at]) for key, at in zip(keys, log.rounds.tolist(), strict=True)]
    found: dict[Any, dict[Any, float]] = {place: {} for place in places}
    for answers, counts in zip(log.responses, log.counts, strict=True):
        for place, answer, count in zip(
            places, zip(*answers.tolist(), strict=True), counts.tolist(), strict=True
        ):
            if count:
                found[place][answer] = found[place].get(answer, 0) + count
    return places, {place: frozenset(tally.items()) for place, tally in found.items()}


def _start_alike(spec: Spec, old: list[Rows], new: Rows, count: int) -> bool:
    """Whether the first `count` rows are the same in all but their rounds."""
    log = joined(spec, [*old, new])
    content, start = np.vstack([log.settings, log.responses[0], log.counts]), log.rows - len(new)
    return np.array_equal(content[:, :count], content[:, start : start + count], equal_nan=True)
