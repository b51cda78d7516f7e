"""The answers that stand, as one log and as the table that reads back as that log."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from firstmover.game import Spec
from firstmover.game.calendar.written_dates import iso
from firstmover.game.labels import label_key
from firstmover.logs import Log
from firstmover.logs.layouts.exports import HAS_TIME
from firstmover.logs.layouts.wide import offered_header
from firstmover.logs.log import scaled_weights
from firstmover.logs.tables.spelling import fold, label
from firstmover.study.causes import with_causes
from firstmover.study.ledger import Entry
from firstmover.study.rows import joined, named_responses, named_settings
from firstmover.study.timeline import timeline


def to_log(spec: Spec, entries: Sequence[Entry], settings: Mapping[str, Any], source: str) -> Log:
    """Its `origins` say which of `entries` each row is from."""
    stored, settings = settings, {**spec.reading, **settings}
    parts = [part for entry in entries for part in entry.answers]
    log, time = joined(spec, parts, source), timeline(spec, entries)
    sizes = np.array([sum(map(len, entry.answers)) for entry in entries], dtype=np.intp)
    origins = np.repeat(np.arange(len(entries)), sizes)
    rounds = time.rounds[np.array(time.starts, dtype=np.intp)[origins] + log.rounds]
    log = replace(log, rounds=rounds, origins=origins, times=time.times)
    log = replace(log, round_labels=time.labels, dated=time.dated)
    log = with_causes(spec, log, entries, stored)

    def line(key: str) -> list[Any]:
        own = own_column(spec, settings.get(key))
        if own is None:
            return [value for part in parts for value in part.line(key)]
        values = (rounds + 1).tolist() if own == "round" else named_settings(spec, log)[own]
        return list(map(label, values))

    if settings["cluster"] is not None:
        clusters, labels = _coded(line("cluster"))
        log = replace(log, clusters=clusters, cluster_labels=labels)
    if any("weight" in part.stored for part in parts):
        log = _weighted(log, np.array(line("weight"), dtype=float))
    if settings.get("panel") is not None or any("panel" in part.stored for part in parts):
        log = _with_panels(log, line("panel"))
    return log


def to_columns(
    spec: Spec, log: Log, entries: Sequence[Entry], settings: Mapping[str, Any]
) -> dict[str, list[Any]]:
    """`log` is that of `entries`."""
    assert log.origins is not None
    settings = {**spec.reading, **settings}
    columns: dict[str, list[Any]] = {
        "round": np.array(_round_cells(log), dtype=object)[log.rounds].tolist(),
        **named_settings(spec, log),
        **named_responses(spec, log.responses[0]),
        "count": [int(count) for count in log.counts[0].tolist()],
    }
    groups = ("cluster", log.clusters, log.cluster_labels), ("panel", log.panels, log.panel_labels)
    for key, codes, labels in groups:
        if codes is not None and own_column(spec, settings.get(key)) is None:
            columns.setdefault(settings.get(key) or key, [labels[code] for code in codes.tolist()])
    if log.weights is not None:
        weights = [float(f"{weight:.14g}") for weight in log.weights * log.mean_weight]
        header = settings.get("weights")
        columns[header if header and header not in columns else "survey_weight"] = weights
    for index, offered in enumerate(() if log.available is None else log.available):
        if not offered.all():
            columns[offered_header(spec.options[index])] = offered.astype(int).tolist()
    had_time = ["time" in entry.answers[0].stored for entry in entries]
    if any(had_time):
        flags = [
            int(had or bool(entry.action)) for had, entry in zip(had_time, entries, strict=True)
        ]
        columns.setdefault(HAS_TIME, [flags[at] for at in log.origins.tolist()])
    ids = _of_decisions(log, entries, "id", [entry.id for entry in entries])
    if any("id" in entry.answers[0].stored for entry in entries):
        chances = _of_decisions(log, entries, "probability", [None] * len(entries))
        columns.setdefault("probability", chances)
    if holdout := settings.get("holdout"):
        columns.setdefault("holdout", _arms(log, entries, holdout, columns))
    for name, values in log.instruments.items():
        columns.setdefault(name, [None if np.isnan(x) else x for x in values.tolist()])
    is_marked = any("set_by" in entry.answers[0].stored for entry in entries)
    if log.trials is not None and (log.past == "observed" or log.instruments or is_marked):
        setters = ["firstmover" if entry.action else "random" for entry in entries]
        marks = zip(log.origins.tolist(), log.trials.tolist(), strict=True)
        header = "plan.set_by" if "set_by" in columns else "set_by"
        columns[header] = [setters[at] if is_trial else "other" for at, is_trial in marks]
    return columns if "trial" in map(fold, columns) else {"trial": ids} | columns


def _of_decisions(log: Log, entries: Sequence[Entry], key: str, otherwise: list[Any]) -> list[Any]:
    """Return a column that decisions have for each row, and other entries for all of theirs."""
    assert log.origins is not None
    own = [iter(entry.answers[0].stored.get(key, ())) for entry in entries]
    return [next(own[at], otherwise[at]) for at in log.origins.tolist()]


def _arms(
    log: Log, entries: Sequence[Entry], holdout: Mapping[str, Any], columns: Mapping[str, Any]
) -> list[int]:
    if holdout["by"] is None:
        arms = _of_decisions(log, entries, "held", [entry.held for entry in entries])
        return [int(bool(arm)) for arm in arms]
    controls = set(map(label_key, holdout["controls"]))
    marks = {name: int(label_key(name) in controls) for name in set(columns[holdout["by"]])}
    return [marks[name] for name in columns[holdout["by"]]]


def own_column(spec: Spec, column: str | None) -> str | None:
    """The column that a flag names, if it is one that the study has anyway."""
    if column is None:
        return None
    names = (*spec.setting_names, "round")
    alike = (name for name in names if fold(name) == fold(column))
    return column if column in names else next(alike, None)


def _coded(labels: list[Any]) -> tuple[np.ndarray, tuple[str, ...]]:
    positions: dict[str, int] = {}
    codes = [positions.setdefault(name, len(positions)) for name in labels]
    return np.array(codes, dtype=np.int64), tuple(positions)


def _weighted(log: Log, weights: np.ndarray) -> Log:
    """An answer that came without a weight has the average one."""
    given = ~np.isnan(weights)
    mean = float(np.average(weights[given], weights=log.counts[0, given]))
    weights = scaled_weights(np.where(given, weights, mean), log.counts)
    return replace(log, weights=weights, mean_weight=mean)


def _with_panels(log: Log, labels: list[Any]) -> Log:
    """Each answer that names no follower is a new follower's, and so gets a row of its own."""
    unnamed = np.array([name is None for name in labels], dtype=bool)
    rows = np.repeat(np.arange(log.rows), np.where(unnamed, log.counts[0], 1).astype(np.intp))
    log = replace(log, counts=np.where(unnamed, 1.0, log.counts))
    panels, names = _coded([labels[row] or f"answer-{at + 1}" for at, row in enumerate(rows)])
    return replace(log.take(rows), panels=panels, panel_labels=names)


def _round_cells(log: Log) -> list[Any]:
    """The time of each round. Rounds that have one time are moved a step apart."""
    if log.times is None:
        return list(range(1, log.round_count + 1))
    shared = np.diff(log.times, prepend=-np.inf) == 0
    if log.dated and not shared.any():
        return list(map(iso, log.times.tolist()))
    return [int(x) if x.is_integer() else x for x in (log.times + np.cumsum(shared)).tolist()]
