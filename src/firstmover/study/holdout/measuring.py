"""`study impact`: a study's answers, as the comparison with its controls takes them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from firstmover.evaluation.impact import Impact
from firstmover.evaluation.impact.measuring import (
    Assigned,
    Units,
    expected_profit,
    of_trials,
    of_units,
    some,
)
from firstmover.evaluation.impact.panel import realised_profit
from firstmover.game import Spec
from firstmover.game.labels import label_key
from firstmover.logs import Log
from firstmover.results import Notice, counted
from firstmover.study.controls import Holdout
from firstmover.study.history import to_log
from firstmover.study.ledger import Entry, Ledger
from firstmover.study.rows import joined
from firstmover.study.standing import each_answer, standing


@np.errstate(all="ignore")
def measured(spec: Spec, ledger: Ledger, holdout: Holdout) -> Impact:
    """Each unit or trial counts in the arm that it was drawn for, whatever was then played."""
    decisions = ledger.decisions
    count = decisions.comparable("expire" in ledger.settings)
    warnings = [*_not_followed(ledger), *_waiting(len(decisions) - count, len(decisions), ledger)]
    entries = standing(spec, ledger, count)
    log = to_log(spec, entries, ledger.settings, "the study")
    assert log.origins is not None
    is_past = np.array([not entry.action for entry in entries], dtype=bool)[log.origins]
    promised = np.array([entry.promised * entry.as_advised for entry in entries])
    promised = promised[log.origins] * log.counts.sum(axis=0)
    if holdout.by is not None:
        return _by_unit(spec, log, holdout, is_past, promised, warnings)
    trials = _trials(spec, log, entries, is_past, promised)
    visitors = _visitors(spec, ledger, count)
    fewer, more = sorted([trials, visitors], key=lambda each: len(each.held))
    if len(fewer.held):
        noun = "trial" if fewer is trials else "decision"
        message = f"Left out {counted(len(fewer.held), noun)}: trials and decisions do not compare."
        warnings.append(Notice("mixed_trials", message))
    if more is visitors and len(more.held):
        noun = "visitor" if spec.words.follower == "follower" else spec.words.follower
        return of_trials(more, spec.words._replace(round=noun), "decision", warnings)
    return of_trials(more, spec.words, "trial", warnings)


def _by_unit(
    spec: Spec,
    log: Log,
    holdout: Holdout,
    is_past: np.ndarray,
    promised: np.ndarray,
    warnings: list[Notice],
) -> Impact:
    if log.times is not None:
        # The rounds of a log without time are all at one time.
        times, first, merged = np.unique(log.times, return_index=True, return_inverse=True)
        labels = tuple(log.round_name(at) for at in first.tolist())
        log = replace(log, rounds=merged[log.rounds], times=times, round_labels=labels)
    start = int(log.rounds[~is_past].min(initial=log.round_count))
    at, names = spec.setting_names.index(holdout.by), holdout.stored["units"]
    labels, drawn = log.labels[spec.variable_of(at)], list(map(label_key, names))
    positions = dict(zip(drawn, range(len(drawn)), strict=True))
    codes = np.nan_to_num(log.settings[at], nan=-1).astype(np.intp)
    of_rows = np.array([*(positions.get(label_key(x), -1) for x in labels), -1])[codes]
    if new := [labels[x] for x in np.unique(codes[(of_rows < 0) & (codes >= 0) & ~is_past])]:
        message = f"Left out {counted(len(new), holdout.by)} ({some(new)}), new since the draw."
        warnings.append(Notice("new_units", message))
    held = np.array([holdout.arm({holdout.by: name}) for name in names], dtype=bool)
    return of_units(spec, log, Units(holdout.by, names, held, of_rows), start, promised, warnings)


def _trials(
    spec: Spec, log: Log, entries: Sequence[Entry], is_past: np.ndarray, promised: np.ndarray
) -> Assigned:
    assert log.origins is not None
    drawn = [at for at, entry in enumerate(entries) if entry.held is not None]
    profit = realised_profit(spec, log)
    # How many followers came may depend on the action, so the covariate must not.
    usual = expected_profit(spec, log, profit, is_past) / log.counts.sum(axis=0).clip(1)
    sums: list[np.ndarray] = [
        np.bincount(log.origins, x, len(entries))[drawn] for x in (profit, usual, promised)
    ]
    rounds: dict[int | str, int] = {}
    return Assigned(
        profit=sums[0],
        held=np.array([entries[at].held for at in drawn], dtype=bool),
        expected=sums[1] / np.bincount(log.origins, None, len(entries))[drawn],
        strata=np.array([entries[at].plan or 0 for at in drawn], dtype=np.intp),
        rounds=np.array([rounds.setdefault(entries[at].round, len(rounds)) for at in drawn], int),
        clusters=np.arange(len(drawn)),
        promised=sums[2],
    )


def _visitors(spec: Spec, ledger: Ledger, count: int) -> Assigned:
    decisions = ledger.decisions
    arms, rows = np.array(decisions.held), decisions.answered(count)
    rows = rows[arms[rows] >= 0]
    log = joined(spec, [each_answer(spec, decisions, rows)] if len(rows) else [])
    return Assigned(
        profit=realised_profit(spec, log),
        held=arms[rows] == 1,
        expected=np.zeros(len(rows)),
        strata=np.zeros(len(rows), np.intp),
        rounds=np.arange(len(rows)),
        clusters=np.unique(np.array(decisions.visitor)[rows], return_inverse=True)[1],
        promised=np.array(decisions.promised)[rows],
    )


def _not_followed(ledger: Ledger) -> Iterator[Notice]:
    answered = [entry for entry in ledger.answered if entry.held is not None]
    controls, advised = ([x for x in answered if x.held == arm] for arm in (True, False))
    if ids := [entry.name for entry in advised if not entry.as_advised]:
        message = (
            f"Another action than the advice was played in {len(ids):,} of "
            f"{counted(len(advised), 'advised trial')} ({some(ids)}). The gain is that of what was "
            "played, and the promise leaves them out."
        )
        yield Notice("action_changed", message)
    ids = [entry.name for entry in controls if not entry.as_advised]
    if ids:
        message = (
            f"The action was not held in {len(ids):,} of {counted(len(controls), 'trial')} of the "
            f"controls ({some(ids)}). They still count as controls, so the gain is against what "
            "they played. If they followed the advice, it understates a gain or a loss."
        )
        yield Notice("control_changed", message)


def _waiting(left_out: int, made: int, ledger: Ledger) -> Iterator[Notice]:
    if 2 * left_out > made:
        remedy = "Tell every answer, or serve the study with --expire and --unanswered."
        remedy = "They count once they expire." if "expire" in ledger.settings else remedy
        message = (
            f"Left out the latest {left_out:,} of {counted(made, 'decision')}, because too many of "
            f"them have no answer yet. {remedy}"
        )
        yield Notice("unanswered_decisions", message)
