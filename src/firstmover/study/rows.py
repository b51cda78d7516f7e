"""Answers as a study stores them: by name, so that they outlive changes to the game."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from firstmover.game import Spec
from firstmover.game.values import codebook
from firstmover.logs import Log

#: The keys of stored rows that have a value for each row, besides settings and responses.
_LINES = ("count", "round", "cluster", "panel", "weight", "withheld", "set_by")


class Rows:
    """The rows of one answer or one added log. Each is one response and how many gave it.

    Labels and dates are text. `withheld` lists, for each row, the options that were not on offer.
    An added log that had time has `time`: each round's `values` and `labels`, and `dated`. It may
    have `instruments` and a `past` of its own. `set_by` is 1 in the rows that are marked as trials.
    """

    def __init__(self, stored: dict[str, Any]) -> None:
        self.stored = stored
        self.settings: dict[str, list[Any]] = dict(stored["settings"])
        self.responses: dict[str, list[Any]] = stored["responses"]
        self.counts: list[int] = stored["count"]
        self.round_count: int = max(stored["round"]) + 1
        self._matrix: tuple[Spec, NDArray[np.float64]] | None = None

    def __len__(self) -> int:
        return len(self.counts)

    def line(self, key: str) -> list[Any]:
        """Each row's cluster, panel, weight or withheld options; None where none was given."""
        return self.stored.get(key) or [None] * len(self)

    def instrument(self, name: str) -> list[Any]:
        return self.stored.get("instruments", {}).get(name) or [None] * len(self)

    def picked(self, rows: Sequence[int]) -> "Rows":
        def pick(lines: Mapping[str, list[Any]], names: Iterable[str]) -> dict[str, list[Any]]:
            return {name: [lines[name][row] for row in rows] for name in names if name in lines}

        named = {key: pick(self.stored[key], self.stored[key]) for key in ("settings", "responses")}
        return Rows(named | pick(self.stored, _LINES))

    def fill(self, defaults: Mapping[str, Any]) -> None:
        """Give a value to the context that the game gained after these rows were recorded."""
        self.settings = {name: [x] * len(self) for name, x in defaults.items()} | self.settings
        self._matrix = None

    def matrix(self, spec: Spec) -> NDArray[np.float64]:
        """A line for each element of the setting and of the response, the count and the round.

        Categories are NaN here, because their codes depend on the other rows of the study.
        """
        if self._matrix is None or self._matrix[0] is not spec:
            absent, lines = [None] * len(self), list[Any]()
            for name, kind in zip(spec.setting_names, spec.kinds, strict=True):
                line = absent if kind == "category" else self.settings.get(name, absent)
                lines.append(_days(line) if kind == "date" else line)
            if spec.options:
                positions = {option: index for index, option in enumerate(spec.options)}
                lines.append([positions[option] for option in self.responses["choice"]])
            lines += [self.responses[name] for name in spec.responses.names]
            self._matrix = spec, np.array([*lines, self.counts, self.stored["round"]], dtype=float)
        return self._matrix[1]


def to_rows(spec: Spec, logs: Sequence[Log], one_round: bool) -> Rows | None:
    """The answers in `logs`, without the counts of 0; None if that leaves nothing."""
    parts = [_stored(spec, log, one_round) for log in logs if log.observations]
    if len(parts) < 2:
        return Rows(parts[0]) if parts else None
    rows = [Rows(part) for part in parts]
    stored: dict[str, Any] = {
        key: {name: [x for part in parts for x in part[key][name]] for name in parts[0][key]}
        for key in ("settings", "responses")
    }
    held = [key for key in _LINES if any(key in part for part in parts)]
    return Rows(stored | {key: [x for part in rows for x in part.line(key)] for key in held})


def joined(spec: Spec, parts: Sequence[Rows], source: str = "") -> Log:
    """The settings, responses and availability of all `parts`. Each keeps its own rounds."""
    width = len(spec.setting_names)
    empty = np.zeros((width + (len(spec.responses.names) or 1) + 2, 0))
    matrix = np.concatenate([empty, *(part.matrix(spec) for part in parts)], axis=1)
    book = codebook(spec.actions, spec.context)
    for element, name in enumerate(spec.setting_names):
        if spec.kinds[element] == "category":
            line = list(chain.from_iterable(x.settings.get(name) or [None] * len(x) for x in parts))
            codes = book[spec.variable_of(element)]
            known = {x: x if x is None else codes.add(x) for x in dict.fromkeys(line)}
            matrix[element] = np.array([known[label] for label in line], dtype=float)
    available = None
    if any("withheld" in part.stored for part in parts):
        withheld = [names or () for part in parts for names in part.line("withheld")]
        available = np.array([[x not in names for names in withheld] for x in spec.options])
    return Log(
        settings=matrix[:width],
        responses=matrix[None, width:-2],
        counts=matrix[None, -2],
        rounds=matrix[-1].astype(np.int64),
        source=source,
        labels={name: tuple(codes) for name, codes in book.items()},
        available=available,
    )


def tally(rows: Rows) -> Counter[tuple[Any, ...]]:
    """Count how often each answer was given."""
    counts: Counter[tuple[Any, ...]] = Counter()
    for answer, count in zip(zip(*rows.responses.values(), strict=True), rows.counts, strict=True):
        counts[answer] += count
    return counts


def named_settings(spec: Spec, log: Log, rows: Any = slice(None)) -> dict[str, list[Any]]:
    """By name: numbers, labels and dates, with None for none."""
    named = {}
    for element, line in enumerate(log.settings[:, rows]):
        values: list[Any] = [None if math.isnan(value) else value for value in line.tolist()]
        if spec.kinds[element] == "category":
            labels = log.labels[spec.variable_of(element)]
            values = [code if code is None else labels[int(code)] for code in values]
        elif spec.kinds[element] == "date":
            texts = {day: str(np.datetime64(int(day), "D")) for day in set(values) - {None}}
            values = list(map(texts.get, values))
        named[spec.setting_names[element]] = values
    return named


def named_responses(spec: Spec, answers: NDArray[np.float64]) -> dict[str, list[Any]]:
    if spec.options:
        return {"choice": [spec.options[int(index)] for index in answers[0].tolist()]}
    return dict(zip(spec.responses.names, answers.tolist(), strict=True))


def _stored(spec: Spec, log: Log, one_round: bool) -> dict[str, Any]:
    rows, slots = np.nonzero(log.counts.T)
    played, rounds = np.unique(log.rounds[rows] * (not one_round), return_inverse=True)
    stored: dict[str, Any] = {
        "settings": named_settings(spec, log, rows),
        "responses": named_responses(spec, log.responses[slots, :, rows].T),
        "count": [int(count) for count in log.counts[slots, rows].tolist()],
        "round": rounds.tolist(),
    }
    groups = ("cluster", log.clusters, log.cluster_labels), ("panel", log.panels, log.panel_labels)
    for key, codes, labels in groups:
        if codes is not None:
            stored[key] = [labels[code] for code in codes[rows].tolist()]
    if log.weights is not None:
        stored["weight"] = [float(f"{x:.14g}") for x in log.weights[rows] * log.mean_weight]
    if log.available is not None:
        options = np.array(spec.options)
        stored["withheld"] = [options[~offered].tolist() for offered in log.available.T[rows]]
    if log.trials is not None and not (one_round and log.trials[rows].all()):
        stored["set_by"] = log.trials[rows].astype(int).tolist()
    if log.instruments:
        stored["instruments"] = {
            name: [x if math.isfinite(x) else None for x in values[rows].tolist()]
            for name, values in log.instruments.items()
        }
    if log.times is not None and not one_round:
        names = [log.round_labels[at] for at in played.tolist()] if log.round_labels else []
        stored["time"] = {"values": log.times[played].tolist(), "labels": names, "dated": log.dated}
        if log.trading_days:
            stored["trading_days"] = list(log.trading_days)
    return stored


def _days(line: list[Any]) -> NDArray[np.float64]:
    return (np.array(line, dtype="datetime64[D]") - np.datetime64(0, "D")) / np.timedelta64(1, "D")
