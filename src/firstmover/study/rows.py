"""Answers as a study stores them: by name, so that they outlive changes to the game."""

import math
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from firstmover.game import Spec
from firstmover.logs import Log
from firstmover.logs.spelling import fold, label


class Rows:
    """The rows of one answer or one added log. Each is one response and how many gave it."""

    def __init__(self, stored: dict[str, Any]) -> None:
        self.stored = stored
        self.settings: dict[str, list[Any]] = dict(stored["settings"])
        self.responses: dict[str, list[Any]] = stored["responses"]
        self.counts: list[int] = stored["count"]
        self.labels: list[str] = stored.get("cluster", [])
        self.round_count: int = max(stored["round"]) + 1
        self._matrix: tuple[Spec, NDArray[np.float64]] | None = None

    def __len__(self) -> int:
        return len(self.counts)

    def fill(self, defaults: Mapping[str, float]) -> None:
        """Give a value to the context that the game gained after these rows were recorded."""
        self.settings = {name: [x] * len(self) for name, x in defaults.items()} | self.settings
        self._matrix = None

    def matrix(self, spec: Spec) -> NDArray[np.float64]:
        """A line for each element of the setting and of the response, the count and the round."""
        if self._matrix is None or self._matrix[0] is not spec:
            absent = [None] * len(self)
            lines: list[Any] = [self.settings.get(name, absent) for name in spec.setting_names]
            if spec.options:
                positions = {option: index for index, option in enumerate(spec.options)}
                lines.append([positions[option] for option in self.responses["choice"]])
            lines += [self.responses[name] for name in spec.responses.names]
            self._matrix = spec, np.array([*lines, self.counts, self.stored["round"]], dtype=float)
        return self._matrix[1]


def to_rows(spec: Spec, logs: Sequence[Log], cluster: str | None, one_round: bool) -> Rows | None:
    """The answers in `logs`, without the counts of 0; None if that leaves nothing."""
    settings, responses, counts, rounds, labels = [], [], [], [], []
    for log in logs:
        rows, slots = np.nonzero(log.counts.T)
        settings.append(log.settings[:, rows])
        responses.append(log.responses[slots, :, rows].T)
        counts += [int(count) for count in log.counts[slots, rows].tolist()]
        rounds += np.unique(log.rounds[rows] * (not one_round), return_inverse=True)[1].tolist()
        if log.clusters is not None:
            labels += [log.cluster_labels[code] for code in log.clusters[rows].tolist()]
    if not counts:
        return None
    answers = np.concatenate(responses, axis=1)
    stored: dict[str, Any] = {
        "settings": _by_name(spec.setting_names, np.concatenate(settings, axis=1)),
        "responses": _named_responses(spec, answers),
        "count": counts,
        "round": rounds,
    }
    return Rows(stored if cluster is None else stored | {"cluster": labels})


def to_log(spec: Spec, groups: Sequence[Sequence[Rows]], cluster: str | None, source: str) -> Log:
    """One log. The parts of a group, which are the answers to one trial, share their round."""
    parts = list(chain.from_iterable(groups))
    width = len(spec.setting_names)
    empty = np.zeros((width + (len(spec.responses.names) or 1) + 2, 0))
    matrix = np.concatenate([empty, *(part.matrix(spec) for part in parts)], axis=1)
    starts = np.cumsum([0, *(group[0].round_count for group in groups)])[:-1]
    sizes = [sum(map(len, group)) for group in groups]
    rounds = matrix[-1].astype(np.int64) + np.repeat(starts, np.array(sizes, dtype=np.intp))
    clusters, positions = None, dict[str, int]()
    if cluster is not None:
        own = own_column(spec, cluster)
        labels: Any = chain.from_iterable(part.labels for part in parts)
        if own is not None:
            values = rounds + 1 if own == "round" else matrix[spec.setting_names.index(own)]
            labels = map(label, values.tolist())
        codes = [positions.setdefault(name, len(positions)) for name in labels]
        clusters = np.array(codes, dtype=np.int64)
    return Log(
        settings=matrix[:width],
        responses=matrix[None, width:-2],
        counts=matrix[None, -2],
        rounds=rounds,
        clusters=clusters,
        source=source,
        cluster_labels=tuple(positions),
    )


def to_columns(spec: Spec, log: Log, cluster: str | None) -> dict[str, list[Any]]:
    """A study's log as the table that reads back as it."""
    columns: dict[str, list[Any]] = {
        "round": (log.rounds + 1).tolist(),
        **_by_name(spec.setting_names, log.settings),
        **_named_responses(spec, log.responses[0]),
        "count": [int(count) for count in log.counts[0].tolist()],
    }
    if cluster is not None and log.clusters is not None and own_column(spec, cluster) is None:
        columns[cluster] = [log.cluster_labels[code] for code in log.clusters.tolist()]
    return columns


def own_column(spec: Spec, cluster: str) -> str | None:
    """The column that `cluster` names, if it is one that the study has anyway."""
    names = (*spec.setting_names, "round")
    alike = (name for name in names if fold(name) == fold(cluster))
    return cluster if cluster in names else next(alike, None)


def _named_responses(spec: Spec, answers: NDArray[np.float64]) -> dict[str, list[Any]]:
    if spec.options:
        return {"choice": [spec.options[int(index)] for index in answers[0].tolist()]}
    return _by_name(spec.responses.names, answers)


def _by_name(names: Sequence[str], lines: NDArray[np.float64]) -> dict[str, list[Any]]:
    return {
        name: [None if math.isnan(value) else value for value in line]
        for name, line in zip(names, lines.tolist(), strict=True)
    }
