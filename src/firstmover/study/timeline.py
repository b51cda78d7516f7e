"""One order of time for a study's trials and added logs.

A log with dates or numbered rounds keeps its own time, and so does a trial that has a date. Every
other round follows what came before it, at the usual distance between rounds.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from firstmover.game import Spec
from firstmover.game.calendar.written_dates import iso
from firstmover.game.variables import Floats
from firstmover.study.ledger import Entry


class Timeline(NamedTuple):
    #: For each entry, where its rounds start in `rounds`.
    starts: list[int]
    #: The study's round for each round of each entry.
    rounds: np.ndarray
    #: None if the study has only added logs without time.
    times: Floats | None
    labels: tuple[str, ...]
    dated: bool


@dataclass
class _Stretch:
    """The rounds of an added log; or one round, of a trial or of a plan's trials."""

    #: Each round's distance from the first, in usual distances.
    offsets: Sequence[float]
    labels: Sequence[str] = ()
    #: The times that it had, if they are dates or numbers.
    own: Sequence[float] = ()
    dated: bool = False
    has_time: bool = True
    is_trial: bool = False
    is_plan: bool = False
    times: list[float] = field(default_factory=list)


def timeline(spec: Spec, entries: Sequence[Entry]) -> Timeline:
    """`entries` are those with answers, in the order in which they were asked or added."""
    stretches: dict[int | str, _Stretch] = {}
    for entry in entries:
        if entry.round not in stretches:
            stretches[entry.round] = _trial(spec, entry) if entry.action else _added(entry)
    ordered = list(stretches.values())
    dated = _keep_own_times(ordered, shares_rounds="category" in spec.context.kinds)
    _place_the_rest(ordered)

    times = np.array([time for each in ordered for time in each.times])
    own = np.array([bool(each.own) for each in ordered for _ in each.times], dtype=bool)
    order = np.lexsort((~own, times))
    # Logs of the same weeks share their rounds.
    is_new = np.diff(times[order], prepend=-np.inf).astype(bool) | ~own[order]
    rounds = np.empty(len(times), dtype=np.int64)
    rounds[order], first = np.cumsum(is_new) - 1, order[is_new]
    sizes = [len(each.times) for each in ordered]
    starts = dict(zip(stretches, accumulate(sizes, initial=0), strict=False))
    has_time = any(each.has_time for each in ordered)
    names = [name for each in ordered for name in each.labels]
    return Timeline(
        starts=[starts[entry.round] for entry in entries],
        rounds=rounds,
        times=times[first] if has_time else None,
        labels=tuple(names[at] for at in first.tolist()) if has_time else (),
        dated=dated,
    )


def _trial(spec: Spec, entry: Entry) -> _Stretch:
    name = entry.name if entry.plan is None else f"plan {entry.plan}"
    stretch = _Stretch([0], [name], is_trial=True, is_plan=entry.plan is not None)
    if spec.context.kinds.count("date") == 1:
        at = spec.context.kinds.index("date")
        day = entry.answers[0].matrix(spec)[len(spec.actions.names) + at, 0]
        if not math.isnan(day) and day != spec.context.default[at]:
            stretch.own, stretch.dated = [float(day)], True
    return stretch


def _added(entry: Entry) -> _Stretch:
    (rows,) = entry.answers
    if (time := rows.stored.get("time")) is None:
        return _Stretch([0] * rows.round_count, [str(entry.id)] * rows.round_count, has_time=False)
    values = np.array(time["values"])
    offsets = ((values - values[0]) / usual_distance(values)).tolist()
    labels = time["labels"] or [f"{value:.15g}" for value in time["values"]]
    own = time["values"] if time["dated"] or not time["labels"] else ()
    return _Stretch(offsets, labels, own, time["dated"])


def _keep_own_times(stretches: list[_Stretch], shares_rounds: bool) -> bool:
    """Drop the own times that cannot go with the others. Returns whether the rest are dates."""
    timed = [each for each in stretches if each.own]
    dated = next((each.dated for each in timed if not each.is_trial), bool(timed))
    spans: list[tuple[float, float]] = []
    latest = -math.inf
    for each in timed:
        start, end = each.own[0], each.own[-1]
        if each.is_trial:
            # A plan that was given no date has that of the round before.
            fits = start > latest or (start == latest and not each.is_plan)
        else:
            # Two logs that count from 1 are of different rounds, unless they can be of two stores.
            fits = dated or shares_rounds or all(end < low or start > high for low, high in spans)
        if each.dated != dated or not fits:
            each.own = ()
            continue
        each.times, latest = list(each.own), max(latest, end)
        each.labels = [iso(start)] if each.is_trial else each.labels
        spans += [] if each.is_trial else [(start, end)]
    return dated


def _place_the_rest(stretches: list[_Stretch]) -> None:
    step = usual_distance(np.array([time for each in stretches for time in each.own]))
    latest: float | None = None
    waiting: list[_Stretch] = []
    for each in [*stretches, None]:
        if each is not None and not each.own:
            waiting.append(each)
            continue
        length = sum(stretch.offsets[-1] + 1 for stretch in waiting)
        following = None if each is None else each.own[0]
        if latest is None:
            latest = 0 if following is None else following - step * (length + 1)
        # Rounds that were played between two logs must fit between them.
        room = math.inf if following is None or following <= latest else following - latest
        gap = min(step, room / (length + 1))
        for stretch in waiting:
            stretch.times = [latest + gap * (x + 1) for x in stretch.offsets]
            latest = stretch.times[-1]
        latest, waiting = latest if each is None else max(latest, each.own[-1]), []


def usual_distance(times: Floats) -> float:
    gaps = np.diff(np.unique(times))
    return float(np.median(gaps)) if gaps.size else 1.0
