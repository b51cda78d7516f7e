"""A log that was read earlier, extended by more rows."""

from dataclasses import replace
from typing import Any

import numpy as np

from firstmover.errors import LogError
from firstmover.game import Spec
from firstmover.logs.log import Log, scaled_weights
from firstmover.logs.read import open_log, read_rows
from firstmover.logs.reading import Reading, instructions


def extended(spec: Spec, log: Log, source: Any, cluster: str | None, reading: Reading) -> Log:
    """Read a table as the log was read, and put its rows after the log's."""
    how = instructions(reading, cluster, spec.reading)
    more = read_rows(spec, *open_log(spec, source, how, "the new rows"), labels=log.labels)
    if not log.rows or not more.rows:
        return more if more.rows else log
    if (log.times is None) != (more.times is None) or log.dated != more.dated:
        raise LogError(
            f"{more.source}: its rounds are not of the same kind as those of {log.source}. Give "
            "both a column 'round', or both a date, or neither."
        )
    both, slots = (log, more), max(len(log.counts), len(more.counts))
    counts = np.hstack([_padded(x.counts, slots) for x in both])
    found = replace(
        log,
        settings=np.hstack([x.settings for x in both]),
        responses=np.concatenate([_padded(x.responses, slots) for x in both], axis=2),
        counts=counts,
        warnings=tuple(dict.fromkeys(log.warnings + more.warnings)),
        labels=more.labels,
        origins=None,
        trials=np.concatenate([~x.is_past & x.counts.any(axis=0) for x in both]),
        instruments={
            name: np.append(values, more.instruments.get(name, np.full(more.rows, np.nan)))
            for name, values in log.instruments.items()
        },
        **_rounds(log, more),
    )
    for codes, labels in ("clusters", "cluster_labels"), ("panels", "panel_labels"):
        if getattr(log, codes) is not None:
            places, names = _merged(getattr(log, labels), getattr(more, labels))
            joined = np.append(getattr(log, codes), places[getattr(more, codes)])
            found = replace(found, **{codes: joined, labels: names})  # type: ignore[arg-type]
    if log.weights is not None and more.weights is not None:
        weights = np.append(log.weights * log.mean_weight, more.weights * more.mean_weight)
        mean = float(np.average(weights, weights=counts.sum(axis=0)))
        found = replace(found, weights=scaled_weights(weights, counts), mean_weight=mean)
    if any(x.available is not None for x in both):
        shape = len(spec.options)
        offered = [
            np.ones((shape, x.rows), bool) if x.available is None else x.available for x in both
        ]
        found = replace(found, available=np.hstack(offered))
    return found


def _rounds(log: Log, more: Log) -> dict[str, Any]:
    if log.times is None or more.times is None:
        return {"rounds": np.append(log.rounds, log.round_count + more.rounds)}
    if log.round_labels and not log.dated:
        # Labels have no distance between them, so new ones follow on.
        places, labels = _merged(log.round_labels, more.round_labels)
        times = np.append(log.times, log.times[-1] + 1 + np.arange(len(labels) - len(log.times)))
        return {
            "rounds": np.append(log.rounds, places[more.rounds]),
            "times": times,
            "round_labels": labels,
        }
    times, first, places = np.unique(
        np.append(log.times, more.times), return_index=True, return_inverse=True
    )
    names = log.round_labels + more.round_labels
    rounds = places[np.append(log.rounds, len(log.times) + more.rounds)]
    return {
        "rounds": rounds,
        "times": times,
        "round_labels": tuple(names[x] for x in first) if names else (),
    }


def _merged(old: tuple[str, ...], new: tuple[str, ...]) -> tuple[np.ndarray, tuple[str, ...]]:
    """Return where each new label stands among the labels of both, and those."""
    codes = {label: code for code, label in enumerate(dict.fromkeys(old + new))}
    return np.array([codes[label] for label in new], int), tuple(codes)


def _padded(values: np.ndarray, slots: int) -> np.ndarray:
    return np.concatenate([values, np.zeros((slots - len(values), *values.shape[1:]))])
