"""From a log with controls to the result: which rows count, and what a reader must be told."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from firstmover.evaluation.impact.contrasts import (
    FEWEST_TRIALS,
    FEWEST_UNITS,
    Looks,
    between_trials,
    between_units,
)
from firstmover.evaluation.impact.panel import Panel, panel_of, realised_profit, series_in
from firstmover.evaluation.impact.results import Impact, Interval, Look
from firstmover.game import Spec
from firstmover.game.spec import Words
from firstmover.logs import Log
from firstmover.numerics.points import Floats, Indices, Mask
from firstmover.results import Notice, counted, money

#: With fewer units than this in an arm, the interval is several times as wide as its error says.
FEW = 5
#: If more advised units than this share stop selling, the advice may be the cause.
_CLOSINGS = 0.1


class Units(NamedTuple):
    """Stores or the like, each of which is advised or held throughout."""

    noun: str
    names: Sequence[str]
    held: Mask
    #: Each row's unit; −1 for a row that takes no part.
    of_rows: Indices


class Assigned(NamedTuple):
    """Trials that were each advised or held at random, in the order of play."""

    profit: Floats
    held: Mask
    #: The profit that the past gives reason to expect, whatever the arm.
    expected: Floats
    #: The plan of each, or 0; and its round, counted from 0.
    strata: Indices
    rounds: Indices
    #: Equal for trials that were assigned together, as one visitor's are.
    clusters: Indices
    promised: Floats | None = None


def of_units(
    spec: Spec,
    log: Log,
    units: Units,
    start: int,
    promised: Floats | None = None,
    warnings: Sequence[Notice] = (),
) -> Impact:
    """Compare the units from the round `start` on. `promised` has each row's expected gain."""
    profit = realised_profit(spec, log)
    panel = panel_of(spec, log, profit, units.of_rows, start)
    held, words = units.held[: len(panel.profit)], spec.words
    counted_in, covariates, notices = _comparable(panel, units, log, start, words)
    notices = [
        *warnings,
        *_unpriced(profit[(units.of_rows >= 0) & (log.rounds >= start)]),
        *notices,
    ]
    looks = between_units(np.where(counted_in, panel.profit, np.nan), covariates, held)
    used = counted_in[:, looks.ends].any(axis=1)
    sizes = int((used & ~held).sum()), int((used & held).sum())
    if skipped := int(counted_in.any(axis=0).sum()) - len(looks.ends):
        message = (
            f"Left out {counted(skipped, words.round)} with the answers of fewer than "
            f"{FEWEST_UNITS} controls, or of fewer than {FEWEST_UNITS} advised ones. Record the "
            "answers of both."
        )
        notices.append(Notice("rounds_left_out", message))
    if len(looks.ends) and min(sizes) < FEW:
        notices.append(few_controls(*sizes, units.noun))

    def advised_total(values: Floats) -> Floats:
        rows = np.flatnonzero((units.of_rows >= 0) & (log.rounds >= start) & np.isfinite(profit))
        own, rounds = units.of_rows[rows], log.rounds[rows] - start
        kept = counted_in[own, rounds] & ~held[own]
        sums = np.bincount(rounds[kept], values[rows[kept]], counted_in.shape[1])
        return sums[looks.ends].cumsum()

    return _result(
        looks,
        names=[log.round_name(start + int(at)) for at in looks.ends],
        rounds=np.arange(1, len(looks.ends) + 1),
        earned=advised_total(profit),
        promised=None if promised is None else advised_total(promised),
        sizes=sizes,
        words=words,
        unit=units.noun,
        notices=notices,
    )


def of_trials(
    trials: Assigned, words: Words, unit: str = "trial", warnings: Sequence[Notice] = ()
) -> Impact:
    notices = [*warnings, *_unpriced(trials.profit)]
    priced = np.isfinite(trials.profit)
    trials = Assigned(*(None if x is None else x[priced] for x in trials))  # type: ignore[arg-type]
    advised = ~trials.held
    looks = between_trials(
        trials.profit, trials.expected, trials.held, trials.strata, trials.clusters
    )
    sizes = int(advised.sum()), int(trials.held.sum())
    if not len(looks.ends) and len(advised):
        message = (
            f"There are {counted(sizes[1], 'control')} and {counted(sizes[0], f'advised {unit}')}, "
            f"and a comparison needs {FEWEST_TRIALS} of each. Record more answers."
        )
        notices.append(Notice("few_controls", message))
    is_first = np.zeros(len(advised), bool)
    is_first[np.flatnonzero(advised)[np.unique(trials.rounds[advised], return_index=True)[1]]] = (
        True
    )
    rounds = is_first.cumsum()[looks.ends]

    def advised_total(values: Floats) -> Floats:
        return (values * advised).cumsum()[looks.ends]

    return _result(
        looks,
        names=list(map(str, rounds)),
        rounds=rounds,
        earned=advised_total(trials.profit),
        promised=None if trials.promised is None else advised_total(trials.promised),
        sizes=sizes,
        words=words,
        unit=unit,
        notices=notices,
    )


def expected_profit(spec: Spec, log: Log, profit: Floats, is_past: Mask) -> Floats:
    """Return each row's profit if its followers gave as much as its series' did in the past."""
    series, followers = series_in(spec, log), log.counts.sum(axis=0)
    if not (known := is_past & np.isfinite(profit)).any():
        return np.zeros(log.rows)
    sums, counts = (np.bincount(series, np.where(known, x, 0)) for x in (profit, followers))
    overall = sums.sum() / counts.sum().clip(1)
    return np.where(counts > 0, sums / counts.clip(1), overall)[series] * followers


def few_controls(advised: int, controls: int, noun: str) -> Notice:
    message = (
        f"With {counted(controls, 'control')} and {counted(advised, f'advised {noun}')}, only a "
        f"large gain can be shown. A comparison wants {FEW} or more of each."
    )
    return Notice("few_controls", message)


def some(names: Sequence[str]) -> str:
    return ", ".join(names[:5]) + ", …" * (len(names) > 5)


def _comparable(
    panel: Panel, units: Units, log: Log, start: int, words: Words
) -> tuple[Mask, Floats, list[Notice]]:
    """Return the cells that count, their covariates, and a warning for each kind that does not."""
    present, covariates, notices = np.isfinite(panel.profit), panel.covariates, []
    held, active = units.held[: len(present)], np.asarray(present.any(axis=1))

    def named(which: Any) -> str:
        names = [units.names[at] for at in np.flatnonzero(which).tolist()]
        return f"{counted(len(names), units.noun)} ({some(names)})"

    def first(cells: Mask) -> str:
        return log.round_name(start + int(cells.any(axis=0).argmax()))

    new = active & np.isnan(covariates).any(axis=(0, 2))
    if 2 * new.sum() > active.sum():
        covariates = covariates[:0]
    elif new.any():
        present, active = present & ~new[:, None], active & ~new
        message = f"Left out {named(new)} with no rows before the start to be compared with."
        notices.append(Notice("new_units", message))
    if (absent := active[:, None] & ~present & present.any(axis=0)).any() or (
        panel.partial & present
    ).any():
        gaps = absent | (panel.partial & present)
        message = (
            f"Rows are missing for {named(gaps.any(axis=1))}, first in {first(gaps)}. Each "
            f"{words.round} compares the rows that it has. If a missing row means that nothing "
            "was sold, add it with 0, or a loss may go unseen."
        )
        notices.append(Notice("missing_rows", message))
    closed = panel.silent & present
    if closed[~held].any(axis=1).sum() > max(1, _CLOSINGS * (active & ~held).sum()):
        # A holiday closes the controls too.
        blamed = (
            closed & ~held[:, None] & (2 * closed[held].sum(axis=0) <= present[held].sum(axis=0))
        )
        if blamed.any():
            closed = closed & ~blamed
            message = (
                f"Nothing at all was sold in {named(blamed.any(axis=1))}, first in {first(blamed)}"
                ". So many advised ones count as lost sales. If they closed, remove those rows."
            )
            notices.append(Notice("sold_nothing", message))
    if closed.any():
        message = (
            f"Nothing at all was sold in {named(closed.any(axis=1))}, first in {first(closed)}. "
            f"Such a {words.round} is taken as closed, and left out. If the advice was the cause, "
            "the gain is lower than shown."
        )
        notices.append(Notice("closed_units", message))
    return present & ~closed, covariates, notices


def _unpriced(profit: Floats) -> Iterator[Notice]:
    if lacking := int(np.isnan(profit).sum()):
        message = (
            f"Left out {counted(lacking, 'row')} whose profit is unknown, for lack of a value that "
            "the leader's cost reads. Fill in its column."
        )
        yield Notice("unknown_profit", message)


def _result(
    looks: Looks,
    *,
    names: Sequence[str],
    rounds: Indices,
    earned: Floats,
    promised: Floats | None,
    sizes: tuple[int, int],
    words: Words,
    unit: str,
    notices: list[Notice],
) -> Impact:
    if not len(looks.ends):
        return Impact(None, None, None, 0, "unsettled", *sizes, tuple(notices), (), words, unit)
    reach = looks.error * looks.multiplier
    totals = np.array([looks.gain, looks.gain - reach, looks.gain + reach]).T
    count = int(rounds[-1])
    gain = Interval(*(totals[-1] / count).tolist())
    promise = None if promised is None else float(promised[-1]) / count
    # Rounding alone must not settle a comparison of equal arms.
    least = 1e-9 * abs(float(earned[-1])) / count
    verdict = "gained" if gain.low > least else "lost" if gain.high < -least else "unsettled"
    if promise is not None and gain.high < promise - least:
        promise_text, high = (money(words.money, x, 3) for x in (promise, gain.high))
        message = (
            f"The advice promised {promise_text} a {words.round}, and has earned at most {high}. "
            "The game or its past misleads: read the warnings of 'study status', and go by the "
            "measured gain."
        )
        notices.append(Notice("broken_promise", message))
    history = [
        Look(name, int(so_far), Interval(*total), None if promised is None else float(promised[at]))
        for at, (name, so_far, total) in enumerate(zip(names, rounds, totals.tolist(), strict=True))
    ]
    relative = _relative(totals[-1], float(earned[-1]))
    return Impact(
        gain, relative, promise, count, verdict, *sizes, tuple(notices), history, words, unit
    )


def _relative(gains: Floats, earned: float) -> Interval | None:
    """Divide by what would have been earned. An end at which that changes sign has no limit."""
    without = earned - gains
    if not without[0]:
        return None
    with np.errstate(all="ignore"):
        shares = np.where(without * without[0] > 0, gains / abs(without), np.sign(gains) * np.inf)
    return Interval(*shares.tolist())
