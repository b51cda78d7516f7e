"""The answers to one trial, as typed or in a file, read by the reader of logs."""

import math
from collections.abc import Mapping
from itertools import groupby
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from firstmover.errors import LogError, suggestion
from firstmover.game import Spec
from firstmover.game.values import spread
from firstmover.logs import Log, Reading
from firstmover.logs.read import open_log, read_rows
from firstmover.logs.reading import instructions
from firstmover.logs.spelling import fold, label
from firstmover.results import assignments


def read_answers(
    spec: Spec,
    responses: Any,
    trial: int,
    setting: Mapping[str, float],
    cluster: str | None,
    **reading: Unpack[Reading],
) -> list[Log]:
    """`responses` is one response, a list of them, or a table."""
    known: dict[str, Any] = {name: setting.get(name, math.nan) for name in spec.setting_names}
    if cluster is not None:
        known.setdefault(cluster, f"trial-{trial}")
    tables = [responses]
    if isinstance(responses, Mapping) or _is_choice(spec, responses):
        responses = [responses]
    if isinstance(responses, list | tuple):
        rows = [_row(spec, response, cluster) for response in responses]
        tables = [list(alike) for _, alike in groupby(rows, key=frozenset)]
    how = instructions(reading, cluster)
    logs = [
        read_rows(spec, open_log(spec, table, how, "the answer"), how, known) for table in tables
    ]
    for log, table in zip(logs, tables, strict=True):
        # In a file an empty row is layout, but here someone meant it as an answer.
        if isinstance(table, list) and log.rows < len(table) and not reading.get("skip_incomplete"):
            raise LogError(f"A response is empty. Give each as in {_example(spec)}.")
        _check_action(spec, log, trial, known)
    return logs


def _is_choice(spec: Spec, response: Any) -> bool:
    """Whether text is meant as an option's name, and not as a path."""
    if not isinstance(response, str) or not spec.options:
        return False
    return response in spec.options or not (response == "-" or Path(response).suffix)


def _row(spec: Spec, response: Any, cluster: str | None) -> dict[str, Any]:
    """One response as a row of a log. A log may have spare columns, but here they are slips."""
    if isinstance(response, str) and spec.options:
        return {"choice": response}
    if not isinstance(response, Mapping) or not response:
        raise LogError(f"Expected a response such as {_example(spec)}, not {response!r:.60}.")
    row = {
        label(key): value for key, value in spread(spec.responses, response, "--response").items()
    }
    names = [*(("choice", *spec.options) if spec.options else spec.responses.names), "count"]
    allowed = set(map(fold, [*names, *spec.setting_names, *filter(None, [cluster])]))
    for key in row:
        if fold(key) not in allowed:
            raise LogError(
                f"'{key:.60}' is no part of a response, which looks like {_example(spec)}. "
                + suggestion(key, names)
            )
    if not spec.options:
        return row
    given = {fold(key) for key in row if key not in spec.setting_names}
    counted = not given.isdisjoint(set(map(fold, spec.options)) - {"choice", "count"})
    if counted == ("choice" in given):
        raise LogError(f"A response gives either a choice or counts by option: {_example(spec)}.")
    if counted:
        typed = {fold(key) for key in row if key not in spec.options}
        return {option: 0 for option in spec.options if fold(option) not in typed} | row
    return row


def _example(spec: Spec) -> str:
    if spec.options:
        first, second = spec.options[:2]
        return f"choice={first} or {first}=3,{second}=17"
    return ",".join(f"{name}=1.5" for name in spec.responses.names[:4])


def _check_action(spec: Spec, log: Log, trial: int, known: Mapping[str, Any]) -> None:
    """Rows may have their own context. An action of their own suggests the wrong trial's file."""
    for name, line in zip(spec.actions.names, log.settings, strict=False):
        differs = np.abs(line - known[name]) > 1e-9 * abs(known[name])
        if differs.any():
            found, own = (assignments({name: x}) for x in (line[differs.argmax()], known[name]))
            raise LogError(
                f"{log.source} has {found}, but trial {trial} has {own}. Check the trial's id. "
                f"If that is what was played, say so with --action {found}."
            )
