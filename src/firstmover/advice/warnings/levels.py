"""The warnings of a fit with levels, and of a context whose level the log lacks."""

from collections.abc import Iterator

import numpy as np

from firstmover.advice.contexts import level_name
from firstmover.advice.values import listed
from firstmover.errors import ArgumentError
from firstmover.game import Spec
from firstmover.game.calendar.dates import date_part
from firstmover.game.labels import nearly_alike
from firstmover.game.limits import LEVELS
from firstmover.game.spec import Factor
from firstmover.game.values import Codebook
from firstmover.inference.diagnosis import Status
from firstmover.inference.fitted import Fitted
from firstmover.logs import Log
from firstmover.models.layout import LevelTable, codes_of
from firstmover.numerics.points import Floats, Mask
from firstmover.results import Notice, counted, number

#: How many labels are checked against all others for a slip in spelling.
_SPELT = 20
#: A label with this share of a nearly alike label's rows, or less, looks like a slip.
_RARE = 0.1
#: Levels are short with fewer answers than this for each of their values, if there are many.
_SHORT, _MANY_LEVELS = 5, 20


def level_notices(fitted: Fitted) -> Iterator[Notice]:
    layout, log = fitted.layout, fitted.log
    if not (layout.tables and log.observations):
        return
    names = {position: name for name, position in layout.names.items() if position is not None}
    for table in layout.tables:
        yield from _thin_levels(log, table, fitted.estimates.thin[0], names)
    if is_short(fitted) and layout.blocks:
        yield _short_levels(fitted, layout.blocks)
    if log.clusters is not None:
        yield from _within_one_cluster(fitted)


def is_short(fitted: Fitted) -> bool:
    """Return whether the levels' own values use up enough of the answers to bias the shared ones.

    This is the incidental parameters problem (Neyman and Scott 1948). Poisson counts escape it.
    """
    layout, spec = fitted.layout, fitted.spec
    poisson = spec.distributions and all(x.name == "poisson" for x in spec.distributions)
    if layout.blocks is None or not len(layout.shared) or poisson or not fitted.is_ok:
        return False
    numbers = fitted.answers.counts.sum() * fitted.answers.responses.shape[1]
    return layout.arrow.count > _MANY_LEVELS and bool(
        numbers < _SHORT * layout.blocks.positions[:-1].size
    )


def tied_names(fitted: Fitted) -> tuple[str, ...]:
    """Return the parameters whose levels have rows enough, and can still all move together."""
    (loose,), (thin,) = fitted.estimates.loose, fitted.estimates.thin
    if fitted.status != Status.UNIDENTIFIED:
        return ()
    sound = (
        (part, table.positions[:-1, column]) for table, column, part in fitted.layout.columns()
    )
    sound = ((part, at[~thin[at] & ~fitted.layout.references[at]]) for part, at in sound)
    return tuple(part.name for part, at in sound if len(at) and loose[at].all())


def how_to_untie(loose: tuple[str, ...], tied: bool) -> str:
    if len(loose) == 1 and not tied:
        return (
            f"The log cannot measure {loose[0]}. Vary what it multiplies within a level, or fix it "
            "by giving it the same 'min' and 'max'."
        )
    others = " from the others" * (len(loose) == 1)
    return (
        f"The log cannot tell {listed(loose)} apart{others}: one can rise at every level while "
        "another falls. If they are added up, give one with 'by' a 'reference' level that the log "
        "has. Otherwise vary the actions and the context within each level."
    )


def _short_levels(fitted: Fitted, table: LevelTable) -> Notice:
    each = number(fitted.log.observations / len(table.levels.labels), 2)
    effect = "the estimates of the shared parameters lie too far from 0"
    if not fitted.spec.options:
        effect = "the noise and each 'se' come out too small. The intervals are widened for that"
    return Notice(
        "short_levels",
        f"Each {table.levels.factor.name} has only about {each} answers, and its own values absorb "
        f"much of their noise. So {effect}. The advice is not affected, since its levels borrow "
        "from each other. For better estimates, gather more answers for each, or group them.",
        tuple(part.name for part in table.parts),
    )


def new_levels(
    spec: Spec, log: Log, contexts: Floats, book: Codebook
) -> dict[int, tuple[Notice, ...]]:
    """Return the warnings of each context that has a level which the log lacks."""
    found: dict[int, tuple[Notice, ...]] = {}
    first, answered = len(spec.actions.names), log.counts.any(axis=0)
    for factor in _factors_of_context(spec) if answered.any() else ():
        names = [x.name for x in spec.by_level if factor in (x.factor, *x.factor.margins)]
        rows = np.array(factor.rows)
        seen, asked = log.settings[rows][:, answered], contexts[rows - first]
        if factor.part:
            seen, asked = date_part(factor.part, seen), date_part(factor.part, asked)
        seen = np.unique(seen[np.isfinite(seen)])
        if names and (count := len(np.union1d(seen, asked[np.isfinite(asked)]))) > LEVELS:
            raise ArgumentError(
                f"With these rows, {factor.name} would have {count:,} levels, past the limit of "
                f"{LEVELS:,}, so their answers could never be fitted. Group some of them, or plan "
                "in parts."
            )
        if not names:
            seen = np.append(seen, np.arange(len(spec.labels[factor.variable])))
        known = [] if factor.part else [book[factor.variable].labels[int(code)] for code in seen]
        for rank, (row, index) in enumerate(np.argwhere(~np.isin(asked, seen)).tolist()):
            code = int(asked[row, index])
            label = str(code) if factor.part else book[factor.variable].labels[code]
            alike = nearly_alike(label, known) if rank < _SPELT else None
            found[index] = (*found.get(index, ()), _new_level(factor, label, names, alike))
    for factor in {x.factor: None for x in spec.by_level if x.factor.margins and answered.any()}:
        names = [part.name for part in spec.by_level if part.factor == factor]
        settings = np.vstack([np.zeros((first, contexts.shape[1])), contexts])
        logged = np.isin(codes_of(factor, settings, 0), codes_of(factor, log.settings, 0)[answered])
        for index in {*np.flatnonzero(~logged).tolist()} - found.keys():
            label = level_name(factor, settings[:, index], 0, book)
            found[index] = (_new_level(factor, label, names, None),)
    return found


def _factors_of_context(spec: Spec) -> list[Factor]:
    """Return those that parameters go by, and every other category that a formula reads."""
    factors = [x for part in spec.by_level for x in part.factor.margins or [part.factor] if x.rows]
    for name in spec.context.codes:
        rows = tuple(row for row in range(len(spec.uses)) if spec.variable_of(row) == name)
        if spec.uses[list(rows)].any():
            factors.append(Factor(name, name, None, rows))
    return list(dict.fromkeys(factors))


def _new_level(factor: Factor, label: str, names: list[str], alike: str | None) -> Notice:
    effect = "It is treated like any label that the game does not name."
    if names:
        effect = "It gets what is typical of the others, with a wide doubt."
    slip = f" Did you mean '{alike}'? Then correct the spelling." if alike else ""
    message = f"The log has no {factor.name} '{label}'. {effect}{slip}"
    return Notice("new_level", message, tuple(f"{name}[{label}]" for name in names))


def _thin_levels(
    log: Log, table: LevelTable, thin: Mask, names: dict[int, str]
) -> Iterator[Notice]:
    levels, positions = table.levels, table.positions[:-1]
    rows, weak = levels.rows[:-1], np.asarray(thin[positions].any(axis=1))
    slips, slipped = [], []
    suspects = np.flatnonzero((rows > 0) & (weak | (rows <= _RARE * rows.max(initial=0))))
    rarest = suspects[np.argsort(rows[suspects], kind="stable")][:_SPELT]
    for level in [] if levels.factor.part else rarest.tolist():
        more = rows > rows[level] if weak[level] else _RARE * rows >= rows[level]
        rivals = (levels.labels[other] for other in np.flatnonzero(more))
        if alike := nearly_alike(levels.labels[level], rivals):
            place = counted(int(rows[level]), "row") + _first_seen(log, table, level)
            slipped.append(level)
            slips.append(
                f" '{levels.labels[level]}' ({place}) is spelt nearly like '{alike}': if they are "
                f"one, correct it in {log.source}."
            )
    message = ""
    if weak.any():
        labels = [f"'{levels.labels[level]}'" for level in np.flatnonzero(weak)]
        parts = [
            part.name for part, at in zip(table.parts, positions.T, strict=True) if thin[at].any()
        ]
        message = (
            f"The log does not pin down {listed(parts)} for {len(labels):,} of the "
            f"{counted(len(rows), 'level')} of {levels.factor.name}: {listed(labels)}. There are "
            "too few rows there, or too little change in them. Those values, and the advice, "
            "borrow from the other levels."
        )
    if message or slips:
        chosen = [*positions[thin[positions]], *positions[slipped].ravel()]
        involved = tuple(dict.fromkeys(names[position] for position in chosen))
        yield Notice("thin_levels", (message + "".join(slips[:5])).strip(), involved)


def _first_seen(log: Log, table: LevelTable, level: int) -> str:
    rows = list(table.levels.factor.rows)
    if not rows:
        return ""
    codes = np.array([codes_of(table.levels.factor, log.settings, x) for x in rows])
    row = int((codes == table.levels.codes[level]).any(axis=0).argmax())
    if log.times is None:
        return f", first in answer {row + 1:,}"
    return f", first in round {log.round_name(int(log.rounds[row]))}"


def _within_one_cluster(fitted: Fitted) -> Iterator[Notice]:
    """A level's scores sum to 0, so a cluster that holds all of its rows sees no error in them."""
    log, layout, names = fitted.log, fitted.layout, []
    assert log.clusters is not None
    for slot, (table, column, _) in layout.varying.items():
        pairs = np.unique(fitted.rows.positions[slot] * (log.clusters.max() + 1) + log.clusters)
        clusters = np.bincount(pairs // (log.clusters.max() + 1))
        if np.median(clusters[clusters > 0]) == 1:
            names.append(table.parts[column].name)
    if names := list(dict.fromkeys(names)):
        yield Notice(
            "few_clusters",
            f"Most levels of {listed(names)} lie within one cluster, so their clustered errors are "
            "far too small. Those of the shared parameters hold. For the levels, use --robust.",
            tuple(names),
        )
