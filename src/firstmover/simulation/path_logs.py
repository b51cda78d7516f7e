"""The logs of a block of paths. They all start as one log, and grow in step."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from firstmover.game import Spec
from firstmover.game.calendar.written_dates import iso
from firstmover.game.values import Codebook
from firstmover.logs import Log
from firstmover.logs.log import scaled_weights
from firstmover.models.answers import Answers, answers_of
from firstmover.numerics.points import Floats

if TYPE_CHECKING:
    import pandas as pd


def layout(spec: Spec, log: Log, followers: int) -> tuple[int, int]:
    """The answers that one row of a path's log holds, and the rows that one setting takes."""
    answers = len(spec.options) or followers
    slots = len(log.counts) if log.rows else answers
    return slots, answers // slots


def times_after(log: Log, rounds: int) -> Floats:
    """The times of a log's rounds, and of that many more at its usual pace."""
    # The rounds of a log without time all get the same time, so that nothing moves among them.
    times = np.zeros(log.round_count) if log.times is None else log.times
    gaps = np.diff(times)[np.diff(times) > 0]
    step = np.sort(gaps)[len(gaps) // 2] if gaps.size else 1.0
    return np.append(times, (times[-1] if log.rows else 0) + step * np.arange(1, rounds + 1))


class PathLogs:
    def __init__(
        self, spec: Spec, log: Log, paths: int, rounds: int, settings: int, followers: int
    ) -> None:
        """Each round has that many `settings`, and each setting that many `followers`."""
        self.spec, self.first, self.past, self.rows = spec, log, answers_of(spec, log), log.rows
        self.slots, self.rows_a_setting = layout(spec, log, followers)
        new = np.arange(rounds)
        added = log.round_count + new.repeat(settings * self.rows_a_setting)
        self.rounds = np.append(log.rounds, added)
        shapes = (len(self.past.settings),), (self.slots, log.responses.shape[1]), (self.slots,)
        # Rows past those of a setting say what was on offer: in a simulated round, everything.
        self.buffers = [np.ones((*shape, paths, len(self.rounds))) for shape in shapes]
        for buffer, part in zip(self.buffers, self.past[1:4], strict=True) if log.rows else ():
            buffer[..., : log.rows] = part
        self.times = times_after(log, rounds)
        self.weights = None if log.weights is None else np.append(log.weights, np.ones(len(added)))

    def append(self, settings: Floats, responses: Floats, counts: Floats) -> None:
        """One round. The last axis holds each path's settings in turn."""
        paths, width = self.buffers[0].shape[1], min(len(settings), len(self.buffers[0]))
        own = settings[:width].reshape(width, paths, -1).repeat(self.rows_a_setting, axis=2)
        new = slice(self.rows, self.rows + own.shape[2])
        self.rows, self.buffers[0][:width, :, new] = new.stop, own
        for buffer, part in zip(self.buffers[1:], (responses, counts), strict=True):
            by_row = np.moveaxis(part.reshape(-1, self.slots, *part.shape[1:]), 0, -1)
            buffer[..., new] = by_row.reshape(*buffer.shape[:-1], -1)

    def answers(self) -> Answers:
        """Of all paths at once."""
        settings, responses, counts = (buffer[..., : self.rows] for buffer in self.buffers)
        rounds = self.rounds[: self.rows]
        weights = None if self.weights is None else self.weights[: self.rows]
        times = self.times[: rounds.max(initial=-1) + 1]
        return Answers(self.past.spec, settings, responses, counts, rounds, times, weights)

    def log(self, path: int, book: Codebook) -> Log:
        """One path's, as if it had been read from a file. Every simulated follower is a new one."""
        spec, first = self.spec, self.first
        labels = {name: tuple(codes) for name, codes in book.items()}
        if self.rows == first.rows:
            return replace(first, labels=labels)
        settings, responses, counts = (buffer[..., path, : self.rows] for buffer in self.buffers)
        rows = np.flatnonzero(counts.any(axis=0) | (np.arange(self.rows) < first.rows))
        if not spec.options and self.slots > 1:
            rows = rows.repeat(self.slots)
            responses, counts = (
                responses.transpose(1, 2, 0).reshape(1, -1, len(rows)),
                np.ones((1, len(rows))),
            )
        elif first.panels is not None or first.clusters is not None:
            # A row of counts would be taken for one follower who answered many times.
            row, slot = np.nonzero(counts[:, first.rows :].T)
            times = counts[slot, first.rows + row].astype(int)
            rows = np.append(np.arange(first.rows), first.rows + row.repeat(times))
            single = np.eye(self.slots)[:, slot.repeat(times)]
            responses, counts = responses[..., rows], np.hstack([counts[:, : first.rows], single])
        else:
            responses, counts = responses[..., rows], counts[:, rows]
        rounds, added = self.rounds[rows], len(rows) - first.rows
        clusters, cluster_labels = _extended(first.clusters, first.cluster_labels, added)
        panels, panel_labels = _extended(first.panels, first.panel_labels, added)
        offered = settings[-len(spec.options) :, rows] > 0
        return Log(
            settings=settings[: len(spec.setting_names), rows],
            responses=responses,
            counts=counts,
            rounds=rounds,
            times=self.times[: rounds.max() + 1],
            labels=labels,
            clusters=clusters,
            cluster_labels=cluster_labels,
            panels=panels,
            panel_labels=panel_labels,
            weights=None if self.weights is None else scaled_weights(self.weights[rows], counts),
            available=None if first.available is None else offered,
            source="a simulated log",
            past=first.past,
            # A past that nobody doubted is trusted on, as it was at the start.
            trials=None
            if first.trials is None and not first.past
            else np.append(~first.is_past, np.ones(added, bool)),
            instruments={
                name: np.append(x, np.full(added, np.nan)) for name, x in first.instruments.items()
            },
        )

    def frame(self, path: int, book: Codebook) -> "pd.DataFrame":
        """One path's log as a table that `fit` and `advise` read."""
        import pandas as pd

        spec, log = self.spec, self.log(path, book)
        times = self.times[log.rounds]
        whole = times.astype(int) if not (times % 1).any() else times
        columns: dict[str, Any] = {"round": _dates(times) if self.first.dated else whole}
        columns |= written(spec, log.settings, book)
        for name, kind, values in zip(spec.setting_names, spec.kinds, log.settings, strict=True):
            # A reader would take an empty date for a slip, even one that nothing needs.
            if kind == "date" and np.isnan(values).any():
                del columns[name]
        if spec.options:
            for index, name in enumerate(spec.options):
                columns[name] = (
                    (log.counts * (log.responses[:, 0] == index)).sum(axis=0).astype(int)
                )
            for name, offered in zip(
                spec.options, () if log.available is None else log.available, strict=False
            ):
                columns[f"avail_{name}"] = offered.astype(int)
        else:
            columns |= dict(zip(spec.responses.names, log.responses[0], strict=True))
            if (log.counts != 1).any():
                columns.setdefault("count", log.counts[0].astype(int))
        for name, values in (
            ("weight", log.weights),
            ("cluster", log.clusters),
            ("panel", log.panels),
        ):
            if values is not None:
                columns.setdefault(name, values)
        if log.trials is not None:
            columns.setdefault("set_by", np.where(log.trials, "firstmover", ""))
        return pd.DataFrame(columns)


def written(spec: Spec, settings: Floats, book: Codebook) -> dict[str, np.ndarray]:
    """A column for each element of settings (elements, rows), with labels and dates as text."""
    columns = {}
    for name, kind, values in zip(spec.setting_names, spec.kinds, settings, strict=False):
        if kind == "category":
            labels = np.array([*book[spec.variable_of(name)], None], dtype=object)
            values = labels[np.nan_to_num(values, nan=-1).astype(int)]
        columns[name] = _dates(values) if kind == "date" else values
    return columns


def _dates(days: Floats) -> np.ndarray:
    distinct, which = np.unique(days, return_inverse=True)
    return np.array([None if np.isnan(x) else iso(x) for x in distinct], dtype=object)[which]


def _extended(
    groups: np.ndarray | None, labels: tuple[str, ...], added: int
) -> tuple[np.ndarray | None, tuple[str, ...]]:
    if groups is None:
        return None, ()
    names = tuple(f"simulated {number + 1}" for number in range(added * bool(labels)))
    return np.append(groups, groups.max(initial=-1) + 1 + np.arange(added)), labels + names
