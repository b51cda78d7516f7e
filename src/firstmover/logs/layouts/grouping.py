"""What a log says of its rows besides settings and answers: rounds, clusters, panels, weights."""

from typing import Any

import numpy as np

from firstmover.logs.cells.headers import Headers
from firstmover.logs.cells.labels import groups
from firstmover.logs.cells.reader import Cells
from firstmover.logs.cells.rounds import Rounds, dated_rounds, mark_empty, read_rounds
from firstmover.logs.cells.times import Moments
from firstmover.logs.cells.variables import Variables
from firstmover.logs.layouts.exports import without_false_time
from firstmover.logs.log import picked, renumbered, scaled_weights
from firstmover.logs.reading import Instructions
from firstmover.logs.tables.columns import Codes, Column, Floats, Mask
from firstmover.logs.tables.spelling import fold

_ROLES = ("id", "alt", "chosen", "avail", "round", "count", "choice")
_TRIALS = ("firstmover", "random")


class Grouping:
    """Reads its columns when made. After `Cells.settle`, call `settle` and then `fields`."""

    def __init__(self, headers: Headers, cells: Cells, variables: Variables) -> None:
        self.headers, self.cells, self.variables = headers, cells, variables
        how: Instructions = cells.how
        #: Each column read, with its code or its number for every row.
        self.read: dict[str, tuple[Column, Any]] = {}
        self._labels: dict[str, tuple[str, ...]] = {}
        self._rounds: Rounds | None = None
        self._round = headers.find("round") or variables.only_date
        if self._round and self._round not in variables.dates:
            mark_empty(self._round, cells)
        elif self._round and not headers.known:
            # The answers to trials need no date: their study knows the round.
            cells.require(self._round, variables.dates[self._round], "a date")
        for flag, name in ("cluster", how.cluster), ("panel", how.panel):
            if name is not None:
                column = self._named(name, flag, is_key=True)
                codes, labels = variables.levels(column) or cells.groups(column, flag)
                self.read[flag], self._labels[flag] = (column, codes), tuple(labels)
        if how.weights is not None:
            column, expected = self._named(how.weights, "weights"), "a weight of 0 or more"
            self.read["weights"] = column, (weights := cells.numbers(column, expected))
            remedy = "If it is a code, name it with --missing."
            cells.refuse(column, (weights < 0) | (weights > 1e100), expected, remedy)
        self._trials = self._read_trials()
        self._instruments = {name: self._instrument(name) for name in how.instruments}

    def settle(self, kept: Mask) -> None:
        if self._round is None or not kept.any():
            return
        if (days := self.variables.dates.get(self._round)) is not None:
            if np.isnan(days[kept]).any():
                return
            self._rounds = dated_rounds(Moments(days[kept], days[kept]))
        else:
            self._rounds = read_rounds(self._round, self.cells, kept)
        codes = np.full(len(kept), -1)
        codes[kept] = self._rounds.codes
        self.read["round"] = self._round, codes
        self._rounds = without_false_time(self._rounds, self.headers, kept)

    def fields(self, rows: Any, counts: Floats) -> dict[str, Any]:
        """The fields of a `Log` with these counts, whose rows `rows` picks from the table."""
        fields: dict[str, Any] = {"rounds": np.arange(counts.shape[1])}
        if "round" in self.read:
            fields["rounds"], old = renumbered(self.read["round"][1][rows])
        if self._rounds:
            fields["times"], fields["dated"] = self._rounds.times[old], self._rounds.dated
            fields["round_labels"] = picked(tuple(self._rounds.labels), old)
        for flag, labels in self._labels.items():
            codes: Codes = self.read[flag][1][rows]
            fields[f"{flag}s"], old = renumbered(codes.astype(np.int64, copy=False))
            fields[f"{flag}_labels"] = picked(labels, old)
        if "weights" in self.read:
            column, weights = self.read["weights"][0], self.read["weights"][1][rows]
            if counts.any() and not weights @ counts.sum(axis=0):
                raise self.cells.table.error("every weight is 0. Check --weights.", column=column)
            fields["weights"] = scaled_weights(weights, counts)
            if counts.any():
                fields["mean_weight"] = float(np.average(weights, weights=counts.sum(axis=0)))
        if self._trials is not None:
            fields["trials"] = self._trials[rows]
        fields["instruments"] = {name: x[rows] for name, x in self._instruments.items()}
        if self.headers.known:
            fields["origins"] = np.arange(self.cells.table.rows)[rows]
        return fields

    def _read_trials(self) -> Mask | None:
        """Read the column `set_by`, unless the game has that name for a variable of its own."""
        own = "set_by" in self.headers.variables
        if not (
            column := self.headers.called("plan.set_by") if own else self.headers.find("set_by")
        ):
            return None
        self.cells.use(column, holds_labels=True)
        codes, names = groups(column)
        return np.array([*(fold(name) in _TRIALS for name in names), False])[codes]

    def _instrument(self, name: str) -> Floats:
        column = self._named(name, "instruments")
        values = self.cells.numbers(column, needed=False)
        self.cells.require(
            column,
            values if self._trials is None else np.where(self._trials, 0, values),
            "a number",
        )
        return values

    def _named(self, name: str, flag: str, is_key: bool = False) -> Column:
        headers = self.headers
        column = headers.called(name, prefer_exact=True)
        # `--column id=obsID` gives a role to one column, and leaves `id` the name of another.
        is_role = name in _ROLES and name not in headers.variables
        if name in headers.mapping and not (column and is_role):
            return headers.given(headers.mapping[name], f" for --{flag}", is_key)
        if column is None and name == "round" and self._round:
            return self._round
        if column is None and name in headers.known:
            known = np.broadcast_to(np.array(headers.known[name]), self.cells.table.rows)
            return Column(name, known.tolist())
        if column is None and is_key:
            name = "+".join(
                part if headers.called(part) else headers.mapping.get(part, part)
                for part in name.split("+")
            )
        return column or headers.given(name, f" for --{flag}", is_key)
