"""The answers to a trial and added logs, read by the reader of logs with the study's flags."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from firstmover.errors import ArgumentError, LogError, suggestion
from firstmover.game import Spec
from firstmover.game.values import Named, codebook, spread, vector
from firstmover.logs import Log, Reading
from firstmover.logs.read import open_log, read_rows
from firstmover.logs.reading import Instructions, checked, instructions
from firstmover.logs.tables.spelling import fold, label
from firstmover.results import Notice, assignments
from firstmover.study.history import own_column
from firstmover.study.ledger import Ledger
from firstmover.study.repeats import without_repeats
from firstmover.study.rows import named_settings

#: The flags for reading that also hold for a response that is typed in.
_FOR_TYPED = ("weights", "total", "panel", "missing", "date_order")


def kept_flags(reading: Mapping[str, Any]) -> dict[str, Any]:
    """Return the flags for reading that a study keeps, and follows in every later table."""
    kept = {key: x for key, x in checked(reading).items() if x and key != "skip_incomplete"}
    return kept | {"missing": list(map(label, kept["missing"]))} if "missing" in kept else kept


def standing(spec: Spec, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the flags that a study kept, over its game's `[log]`."""
    own = {key: settings[key] for key in Reading.__annotations__ if settings.get(key)}
    game = dict(spec.reading)
    if "price" in own.get("columns", ()):
        game.pop("revenue", None)
    return game | own | {"columns": game.get("columns", {}) | own.get("columns", {})}


def check_no_causes(reading: Mapping[str, Any]) -> None:
    for flag in "past", "instruments":
        if reading.get(flag):
            raise ArgumentError(
                f"--{flag} describes a log, so give it to 'study init' or 'study add'. A study "
                "knows who set the actions of its own trials."
            )


def study_instructions(
    spec: Spec, ledger: Ledger, reading: Reading, answers_trials: bool = True, typed: bool = False
) -> Instructions:
    """Say how to read a later table, or with `typed` a response that is given by its names."""
    kept = standing(spec, ledger.settings)
    kept = {key: value for key, value in kept.items() if key in _FOR_TYPED or not typed}
    if answers_trials:
        check_no_causes(reading)
        kept.pop("instruments", None)
    how = instructions(reading, ledger.settings["cluster"], kept)
    if set(how.instruments) != set(kept.get("instruments", ())):
        raise ArgumentError(
            "--instruments of a study are those of 'study init', or of its game's [log]. Leave the "
            "flag out, or start a new study."
        )
    return replace(
        how, in_study=True, answers_trials=answers_trials, trading_days=ledger.trading_days
    )


def read_added(spec: Spec, source: Any, ledger: Ledger, reading: Reading) -> Log:
    how = study_instructions(spec, ledger, reading, answers_trials=False)
    table, followed = open_log(spec, source, how, "the log")
    log = read_rows(spec, table, followed)
    taken = {"weights": "the average weight", "panel": "a new follower for each answer"}
    notices = [
        Notice("absent_column", f"{log.source} has no column '{name}', so it gets {default}.")
        for key, default in taken.items()
        if (name := getattr(how, key)) and not getattr(followed, key) and not own_column(spec, name)
    ]
    if how.instruments and not followed.instruments and log.is_past.any():
        message = f"{log.source} lacks an instrument's column, so nothing vouches for its actions."
        notices.append(Notice("absent_column", message))
    return replace(log, warnings=(*log.warnings, *notices))


def known_columns(
    spec: Spec, settings: Sequence[Named], ids: Sequence[int | str], how: Instructions
) -> tuple[dict[str, Any], dict[str, list[str]]]:
    """What trials say for the columns that their answers may lack, and the labels in it."""
    book, known = codebook(spec.actions, spec.context), dict[str, Any]()
    for kind, variables in ("action", spec.actions), ("context", spec.context):
        given = ({x: setting[x] for x in variables.names if x in setting} for setting in settings)
        lines = np.array([vector(variables, each, f"--{kind}", kind, book) for each in given]).T
        known |= zip(variables.names, lines if len(ids) > 1 else lines[:, 0], strict=True)
    if how.cluster is not None:
        known.setdefault(how.cluster, [f"trial-{id}" for id in ids])
    return known, {name: codes.labels for name, codes in book.items()}


def read_answers(
    spec: Spec,
    responses: Any,
    trial: int,
    setting: Named,
    ledger: Ledger,
    reading: Reading,
) -> list[Log]:
    """`responses` is one response, a list of them, or a table."""
    if isinstance(responses, Mapping) or _is_choice(spec, responses):
        responses = [responses]
    typed = isinstance(responses, list | tuple)
    how = study_instructions(spec, ledger, reading, typed=typed)
    known, labels = known_columns(spec, [setting], [trial], how)
    tables = [responses]
    if typed:
        rows = [_row(spec, response, how) for response in responses]
        tables = [list(alike) for _, alike in groupby(rows, key=frozenset)]
    logs = []
    for table in tables:
        log = read_rows(spec, *open_log(spec, table, how, "the answer"), known, labels)
        # In a file an empty row is layout, but here someone meant it as an answer.
        if typed and log.rows < len(table) and not how.skip_incomplete:
            raise LogError(f"A response is empty. Give each as in {_example(spec)}.")
        log = log if typed else without_repeats(spec, ledger, log, "leave their dates out")
        _check_action(spec, log, trial, known, setting)
        logs.append(log)
    return logs


def _is_choice(spec: Spec, response: Any) -> bool:
    """Whether text is meant as an option's name, and not as a path."""
    if not isinstance(response, str) or not spec.options:
        return False
    return response in spec.options or not (response == "-" or Path(response).suffix)


def _row(spec: Spec, response: Any, how: Instructions) -> dict[str, Any]:
    """One response as a row of a log. A log may have spare columns, but here they are slips."""
    if isinstance(response, str) and spec.options:
        return {"choice": response}
    if not isinstance(response, Mapping) or not response:
        raise LogError(f"Expected a response such as {_example(spec)}, not {response!r:.60}.")
    row = {
        label(key): value for key, value in spread(spec.responses, response, "--response").items()
    }
    names = [*(("choice", *spec.options) if spec.options else spec.responses.names), "count"]
    parts = [part for name in how.named for part in (name, *name.split("+"))]
    allowed = set(map(fold, [*names, *spec.setting_names, *parts]))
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
    if counted and not (how.total and fold(how.total) in given):
        typed = {fold(key) for key in row if key not in spec.options}
        return {option: 0 for option in spec.options if fold(option) not in typed} | row
    return row


def _example(spec: Spec) -> str:
    if spec.options:
        first, second = spec.options[:2]
        return f"choice={first} or {first}=3,{second}=17"
    return ",".join(f"{name}=1.5" for name in spec.responses.names[:4])


def _check_action(
    spec: Spec, log: Log, trial: int, known: Mapping[str, Any], setting: Named
) -> None:
    """Rows may have their own context. An action of their own suggests the wrong trial's file."""
    for name, line in zip(spec.actions.names, log.settings, strict=False):
        differs = np.abs(line - known[name]) > 1e-9 * abs(known[name])
        if differs.any():
            found = assignments({name: named_settings(spec, log)[name][differs.argmax()]})
            raise LogError(
                f"{log.source} has {found}, but trial {trial} has "
                f"{assignments({name: setting[name]})}. Check the trial's id. If that is what was "
                f"played, say so with --action {found}."
            )
