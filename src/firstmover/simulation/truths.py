"""The true parameters: given, read from a table in which they may change, or drawn from a fit."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from firstmover.advice.values import check_theta, completed_shares, listed
from firstmover.errors import ArgumentError, LogError, suggestion
from firstmover.game import Spec
from firstmover.game.labels import Codes, nearly_alike
from firstmover.game.values import finite_number, spread
from firstmover.inference.mixtures.labelling import in_reported_order
from firstmover.inference.prior import prior_of
from firstmover.logs import read_table
from firstmover.logs.formats.sources import open_table
from firstmover.logs.tables.table import Vocabulary
from firstmover.numerics.points import Floats, Indices
from firstmover.simulation.parameters import InPlay, key, split


class Course(NamedTuple):
    """The truths of a block of paths."""

    #: (rows, parameters in play)
    values: Floats
    #: (paths, rounds or 1): which row holds.
    rows: Indices

    def at(self, round: int) -> Indices:
        return self.rows[:, min(round, self.rows.shape[1] - 1)]


class Truths(NamedTuple):
    """Rows of parameters. A path's rows follow each other, each from the round that it starts."""

    values: Floats
    #: The first row of each path, and then the end. Paths that share their rows are listed once.
    firsts: Indices
    #: Counted from 0. None if no truth changes.
    starts: Indices | None = None

    def course(self, paths: Indices, rounds: int) -> Course:
        own = paths * (len(self.firsts) > 2)
        rows = self.firsts[own, None]
        if self.starts is not None:
            spans = (self.starts[self.firsts[path] : self.firsts[path + 1]] for path in own)
            stages = [np.searchsorted(span, np.arange(rounds), "right") - 1 for span in spans]
            rows = rows + np.array(stages, dtype=np.intp)
        used, rows = np.unique(rows, return_inverse=True)
        return Course(self.values[used], rows.reshape(len(paths), -1))


def given_columns(spec: Spec, theta: Any, thetas: Any) -> dict[Any, Floats]:
    """What `--theta` or `--thetas` gives, by name, with a table's `round` and `path`."""
    if thetas is None:
        if theta is not None and not hasattr(theta, "items"):
            raise ArgumentError(f"--theta takes a dict from names to numbers, not {theta!r:.60}.")
        values = spread(spec.parameters, theta or {}, "--theta")
        return {name: np.array([finite_number(x, "--theta", name)]) for name, x in values.items()}
    names = [*spec.parameters.names, *(part.name for part in spec.by_level)]
    if stems := {part.name for part in spec.by_level if part.factor.rows}:
        headers = (
            column.header for column in open_table(thetas, Vocabulary(names), "the table").columns
        )
        names += [header for header in headers if split(header)[0] in stems]
    names = list(dict.fromkeys(names))
    levelled = {slot for part in spec.by_level for slot in part.slots}
    needed = [spec.parameters.names[slot] for slot in spec.free if slot not in levelled]
    columns = read_table(thetas, [*names, *({"round"} - set(names))], needed)
    if "round" in columns and not {"round", "path"} & set(names):
        columns = read_table(thetas, [*names, "round", "path"], needed)
    return columns


def truths_of(
    spec: Spec, playing: InPlay, columns: Mapping[Any, Floats], paths: int, table: bool
) -> Truths:
    own = {*spec.parameters.names, *(part.name for part in spec.by_level)}
    clock = {name: x for name, x in columns.items() if table and name in {"round", "path"} - own}
    given = {name: x for name, x in columns.items() if name not in clock}
    count = len(next(iter(columns.values()), [0]))
    order, firsts, starts = _courses(clock, count, paths) if table else ([0], np.arange(2), None)
    flag = "--thetas" if table else "--theta"
    values = filled(spec, playing, given, count, flag)[order]
    for row, theta in _suspects(spec, playing, values):
        check_theta(spec, theta, f"--thetas, data row {order[row] + 1}" if table else flag)
    if spec.population and spec.population.types and not spec.by_level:
        # A fit is compared with the truth type by type, so both must label them alike.
        ordered = in_reported_order(
            spec, prior_of(spec, spec.context.default), values[:, spec.free]
        )
        values = np.array([spec.all_parameters(theta) for theta in ordered])
    return Truths(values, firsts, starts)


def _suspects(spec: Spec, playing: InPlay, values: Floats) -> Iterator[tuple[int, Floats]]:
    """Each row's θ in any context, where it may be outside the parameters' region."""
    if not len(playing.positions):
        return
    low, high = spec.parameters.low.copy(), spec.parameters.high.copy()
    if spec.population:
        low[spec.population.shares], high[spec.population.shares] = 0, 1
    for positions in np.unique(playing.positions.reshape(len(low), -1), axis=1).T:
        thetas = values[:, positions]
        with np.errstate(all="ignore"):
            left, right = spec.formulas.parameter_constraints(thetas.T)
        inside = ((low <= thetas) & (thetas <= high)).all(axis=1) & (left <= right).all(axis=0)
        yield from ((int(row), thetas[row]) for row in np.flatnonzero(~inside))


def filled(
    spec: Spec, playing: InPlay, given: Mapping[Any, Floats], count: int, flag: str
) -> Floats:
    """(rows, parameters in play). A name without a level stands for all levels that lack one."""
    _check_names(spec, playing, list(given), flag)
    keyed = {key(name): column for name, column in given.items()}
    values = np.full((count, len(playing.names)), np.nan)
    for index, name in enumerate(playing.names):
        shared = np.nan if playing.references[index] else keyed.get((key(name)[0], None), np.nan)
        values[:, index] = keyed.get(key(name), shared if playing.free[index] else np.nan)
        if playing.references[index] and np.nan_to_num(values[:, index]).any():
            raise ArgumentError(f"{flag}: {name} is the reference level, which is 0. Leave it out.")
    if spec.population and spec.population.types:
        shares = playing.positions[spec.population.shares, 0, 0]
        if np.isnan(values[0, shares]).sum() < 2:
            values[:, shares] = completed_shares(values[:, shares], np.ones(len(shares)), flag)
    if len(lacking := np.flatnonzero(np.isnan(values[0]) & playing.free)):
        missing = listed([playing.names[index] for index in lacking])
        raise ArgumentError(f"{flag} lacks {missing}. Give every parameter's true value.")
    start = np.where(playing.references, 0.0, spec.parameters.start[playing.slots])
    return np.where(np.isnan(values), start, values)


def _check_names(spec: Spec, playing: InPlay, names: list[Any], flag: str) -> None:
    """A level that is not in play may have a value, unless it looks like a slip for one that is."""
    known, given = {*map(key, spec.parameters.names), *map(key, playing.names)}, {*map(key, names)}
    stems = {part.name: part.factor for part in spec.by_level}
    lacking = [split(name) for name in playing.names if key(name) not in given]
    for name in names:
        stem, label = split(name)
        factor = stems.get(str(stem))
        if key(name) in known or (factor and label is None):
            continue
        if factor and factor.rows and label is not None:
            listed_levels = Codes(spec.labels.get(factor.variable, ()))
            refused = factor.name in spec.closed and listed_levels.find(label) is None
            others = (other for own, other in lacking if own == stem and other is not None)
            if not refused and not nearly_alike(label, others):
                continue
        hint = suggestion(str(name), [*playing.names, *stems])
        raise ArgumentError(f"{flag}: {spec.source} has no parameter '{name}'. {hint}")


def _courses(
    clock: Mapping[str, Floats], count: int, paths: int
) -> tuple[Indices, Indices, Indices | None]:
    """The table's rows in the order of `Truths`, with its `firsts` and `starts`."""
    rounds, owners = clock.get("round", np.ones(count)), clock.get("path", np.zeros(count))
    order = np.lexsort([rounds, owners])
    rounds, owners = rounds[order], owners[order]
    same_path = np.diff(owners) == 0
    if not (same_path & (np.diff(rounds) > 0)).any():
        if count < paths:
            raise ArgumentError(
                f"--thetas has {count:,} rows, and each of the {paths:,} paths needs its own. Add "
                f"rows, or use --paths {count}."
            )
        return np.arange(paths), np.arange(paths + 1), None

    def refuse(wrong: np.ndarray, reason: str) -> None:
        if wrong.any():
            raise LogError(f"--thetas, data row {order[wrong.argmax()] + 1}: {reason}")

    refuse((rounds < 1) | (rounds % 1 > 0), "a round is a whole number, counted from 1.")
    refuse((owners < 0) | (owners % 1 > 0), "a path is a whole number, counted from 0.")
    remedy = "Keep one." if "path" in clock else "Keep one, or add a column 'path'."
    repeated = np.append(False, same_path & (np.diff(rounds) == 0))
    refuse(repeated, f"another row has the same round. {remedy}")
    first = np.append(True, ~same_path)
    refuse(
        first & (rounds > 1), "nothing says what is true before this round. Add one for round 1."
    )
    if "path" in clock:
        if len(lacking := np.setdiff1d(np.arange(paths), owners)):
            raise ArgumentError(
                f"--thetas has no row for path {lacking[0]}. Paths count from 0, as in a trace, "
                f"and each of the {paths:,} needs its rows. Add them, or simulate fewer paths."
            )
        kept = owners < paths
        order, rounds, first = order[kept], rounds[kept], first[kept]
    return (
        order,
        np.append(np.flatnonzero(first), len(order)),
        np.minimum(rounds, 2**53).astype(int) - 1,
    )
