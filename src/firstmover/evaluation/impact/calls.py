"""`impact` on any log that marks its controls."""

from collections.abc import Iterator
from typing import Any, Unpack

import numpy as np

from firstmover.errors import ArgumentError, FirstmoverError, LogError, suggestion
from firstmover.evaluation.impact import measuring
from firstmover.evaluation.impact.contrasts import FEWEST_UNITS
from firstmover.evaluation.impact.measuring import Assigned, Units, some
from firstmover.evaluation.impact.panel import check_realisable, realised_profit, series_in
from firstmover.evaluation.impact.results import Impact
from firstmover.game import Game, Spec
from firstmover.game.calendar.written_dates import calendar_day
from firstmover.game.labels import label_key
from firstmover.logs import Log, Reading, read_log
from firstmover.logs.checks.series import categories
from firstmover.logs.formats.rereading import rereadable
from firstmover.logs.tables.spelling import fold
from firstmover.numerics.points import Indices, Mask
from firstmover.results import Notice, counted

_SWITCHES = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}


@np.errstate(all="ignore")
def impact(
    game: Game,
    log: Any,
    *,
    control: str,
    by: str | None = None,
    since: Any = None,
    **reading: Unpack[Reading],
) -> Impact:
    """Measure what the other rows of a log earned against its controls.

    The column `control` is 1 in the rows of the controls. `by` names what was held out at random,
    such as "store"; without it, each row was. The comparison begins with the round `since`, and
    the rounds before it sharpen it. The interval holds however often one looks.
    """
    if not isinstance(game, Game):
        raise ArgumentError(f"Expected a Game, not a {type(game).__name__}. Use Game.load.")
    spec, source = game.spec, rereadable(log)
    check_realisable(spec)
    read = _grouped(spec, source(), "--control", control, reading)
    if not read.observations:
        raise LogError(f"{read.source}: there is no answer in it. Check that it is the log.")
    held, start = _switches(read, control), _start(read, since)
    if by is None:
        return _of_rows(spec, read, held, start)
    own = {fold(spec.setting_names[at]): at for at in categories(spec)}
    if isinstance(by, str) and (at := own.get(fold(by))) is not None:
        codes, names = np.nan_to_num(read.settings[at], nan=-1), read.labels[spec.variable_of(at)]
    else:
        again = _grouped(spec, source(), "--by", by, reading)
        if again.clusters is None or again.rows != read.rows:
            raise ArgumentError(
                f"--by {by} splits the rows of {read.source} otherwise than --control does. Add "
                f'{by} = {{ kind = "category" }} to the game\'s context.'
            )
        codes, names = again.clusters, again.cluster_labels
    units = _units(read, codes.astype(np.intp), names, held, start, by, control)
    warnings = [*read.warnings, *_moved(spec, read, units, start)]
    return measuring.of_units(spec, read, units, start, warnings=warnings)


def _grouped(spec: Spec, source: Any, flag: str, column: Any, reading: Reading) -> Log:
    """Read a log with the labels of one more column, which come back as its clusters."""
    if not isinstance(column, str) or not column.strip():
        raise ArgumentError(f"{flag} takes the name of a column, not {column!r:.60}.")
    try:
        log = read_log(spec, source, cluster=column, **reading)
    except FirstmoverError as error:
        message = error._written.replace("--cluster", flag)
        raise type(error)(message.replace("a cluster", f"a value for {flag}")) from None
    if log.weights is not None:
        raise ArgumentError("A gain is measured in realised profit, so leave --weights out.")
    return log


def _switches(log: Log, column: str) -> Mask:
    assert log.clusters is not None
    if odd := [x for x in log.cluster_labels if label_key(x) not in _SWITCHES]:
        raise LogError(
            f"{log.source}: the column '{column}' has '{odd[0]:.60}'. Write 1 in the rows of the "
            "controls, and 0 in all others."
        )
    return np.array([_SWITCHES[label_key(x)] for x in log.cluster_labels])[log.clusters]


def _start(log: Log, since: Any) -> int:
    """Find the first round that is not before `since`."""
    if since is None:
        return 0
    if log.times is None:
        raise LogError(
            f"{log.source} has no dates or rounds, so --since names none. Add a column 'round', or "
            "leave --since out to compare all rows."
        )
    names = [log.round_name(at) for at in range(log.round_count)]
    span = f"Its rounds run from {names[0]} to {names[-1]}."
    if label_key(since) in (keys := list(map(label_key, names))):
        return keys.index(label_key(since))
    if log.round_labels and not log.dated:
        raise ArgumentError(
            f"--since: {log.source} has no round '{since!s:.60}'. {suggestion(since, names)}"
        )
    try:
        time = calendar_day(since) if log.dated else float(since)
    except (ValueError, TypeError):
        kind = "a date" if log.dated else "a round's number"
        raise ArgumentError(
            f"--since takes {kind} for {log.source}, not '{since!s:.60}'. {span}"
        ) from None
    if not time <= log.times[-1]:
        raise ArgumentError(f"--since: {log.source} has no round from {since} on. {span}")
    return int(np.searchsorted(log.times, time))


def _units(
    log: Log, codes: Indices, names: tuple[str, ...], held: Mask, start: int, by: str, column: str
) -> Units:
    if log.times is None and log.round_count == log.rows > len(names):
        raise LogError(
            f"{log.source} has no dates or rounds, so no {by} can be set against another at the "
            "same time. Add a column 'round'."
        )
    after = (log.rounds >= start) & (codes >= 0)
    controls, others = (np.bincount(codes[after & x], None, len(names)) > 0 for x in (held, ~held))
    if (both := controls & others).any():
        raise LogError(
            f"{log.source}: since {log.round_name(start)}, the column '{column}' is both 0 and 1 "
            f"for {by} {some([names[at] for at in np.flatnonzero(both)])}. A control that was not "
            "held still counts as one: mark all of its rows as it was drawn. If the holdout began "
            "later, say when with --since."
        )
    if min(controls.sum(), others.sum()) < FEWEST_UNITS:
        raise LogError(
            f"{log.source}: since {log.round_name(start)}, the column '{column}' marks "
            f"{counted(int(controls.sum()), 'control')} and leaves "
            f"{counted(int(others.sum()), f'other {by}')}. That is too few to tell a gain from "
            f"chance: it takes {FEWEST_UNITS} of each, and better {measuring.FEW} or more."
        )
    return Units(by, names, controls, codes)


def _moved(spec: Spec, log: Log, units: Units, start: int) -> Iterator[Notice]:
    """Warn if a control's action changed since the start."""
    rows = np.flatnonzero((units.of_rows >= 0) & units.held[units.of_rows])
    series = series_in(spec, log)[rows] * len(units.names) + units.of_rows[rows]
    order = np.lexsort((log.rounds[rows], series))
    rows, series = rows[order], series[order]
    actions = log.settings[: len(spec.actions.names), rows]
    # A price that is worked out from takings varies in its last digits.
    changed = (abs(np.diff(actions)) > 1e-3 * abs(actions[:, 1:])).any(axis=0)
    changed &= (np.diff(series) == 0) & (log.rounds[rows[1:]] >= start)
    if moved := [units.names[at] for at in np.unique(units.of_rows[rows[1:][changed]])]:
        message = (
            f"The actions changed in {counted(len(moved), 'control')} ({some(moved)}). The gain is "
            "against what they played, and not against keeping the old actions. If they followed "
            "the advice, it understates a gain or a loss."
        )
        yield Notice("control_changed", message)


def _of_rows(spec: Spec, log: Log, held: Mask, start: int) -> Impact:
    rows = np.flatnonzero(log.rounds >= start)
    rows = rows[np.argsort(log.rounds[rows], kind="stable")]
    for at in categories(spec):
        codes = np.unique(log.settings[at, rows], return_inverse=True)[1]
        shares = np.bincount(codes, held[rows]) / np.bincount(codes)
        if 1 < len(shares) <= len(rows) / 2 and np.isin(shares, (0, 1)).all() and shares.any():
            name = spec.setting_names[at]
            raise ArgumentError(
                f"In {log.source} each {name} is a control in all of its rows or in none, and such "
                f"rows are not independent. Say so with --by {name}."
            )
    profit, rounds = realised_profit(spec, log), log.rounds[rows] - start
    expected = measuring.expected_profit(spec, log, profit, log.rounds < start)
    # A row of choices stands for all who made it, each of whom was assigned alone.
    followers = log.counts.sum(axis=0)[rows]
    if (followers > 1).any() and len(log.counts) == 1:
        raise LogError(
            f"{log.source} counts several followers in a row, so it does not show what was drawn "
            "at random. Give each follower a row, or name what was drawn with --by."
        )
    has_rounds = rounds[-1] + 1 <= len(rows) / 2
    trials = Assigned(
        profit[rows], held[rows], expected[rows], rounds * has_rounds, rounds, np.arange(len(rows))
    )
    return measuring.of_trials(trials, spec.words, "row", log.warnings)
