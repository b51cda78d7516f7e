"""The warnings of a fit with levels, and of a context whose level the log lacks."""

from collections.abc import Iterator

import numpy as np

from firstmover.advice.values import listed
from firstmover.advice.warnings.fit import few_clusters
from firstmover.advice.warnings.integrals import density_notices
from firstmover.game import Spec
from firstmover.game.calendar.dates import date_part
from firstmover.game.labels import nearly_alike
from firstmover.game.spec import Factor
from firstmover.game.values import Codebook
from firstmover.inference.diagnosis import Status
from firstmover.inference.level_estimation import LevelEstimate
from firstmover.inference.prior import Prior
from firstmover.logs import Log
from firstmover.models.layout import Layout, Table
from firstmover.numerics.points import Floats, Mask
from firstmover.results import Notice, counted

#: How many labels are checked against all others for a slip in spelling.
_SPELT = 20
#: A label with this share of a nearly alike label's rows, or less, looks like a slip.
_RARE = 0.1


def level_notices(
    log: Log, prior: Prior, found: LevelEstimate, values: Floats, errors: str
) -> Iterator[Notice]:
    layout = found.model.layout
    names = {position: name for name, position in layout.names().items() if position is not None}

    def named(chosen: Mask) -> tuple[str, ...]:
        return tuple(name for position, name in names.items() if chosen[position])

    shared = np.isin(np.arange(layout.size), layout.constant[layout.shared])
    if found.status != Status.OK:
        loose = (*found.tied, *named(found.loose & shared))
        yield Notice(found.status.name.lower(), _explanation(log, found, loose), loose)
    if log.observations:
        for table in layout.tables:
            yield from _thin_levels(log, table, found.thin, names)
    if found.status == Status.OK:
        on_bound = ((values <= layout.low) | (values >= layout.high)) & ~layout.references
        yield from _on_bound(layout, values, named(on_bound & ~found.loose))
        yield from _far_from_first_guess(layout, prior, found)
    yield from few_clusters(log, errors)
    if log.clusters is not None:
        yield from _within_one_cluster(log, found)
    if log.rows:
        row = found.model.settings[:, :1]
        yield from density_notices(layout.spec, row, values[found.model.positions[:, 0]])


def new_levels(
    spec: Spec, log: Log, contexts: Floats, book: Codebook
) -> dict[int, tuple[Notice, ...]]:
    """For each context that has a level which the log lacks, the warning that says so."""
    found: dict[int, tuple[Notice, ...]] = {}
    first, answered = len(spec.actions.names), log.counts.any(axis=0)
    for factor in _factors_of_context(spec) if answered.any() else ():
        names = [part.name for part in spec.by_level if part.factor == factor]
        rows = np.array(factor.rows)
        seen, asked = log.settings[rows][:, answered], contexts[rows - first]
        if factor.part:
            seen, asked = date_part(factor.part, seen), date_part(factor.part, asked)
        seen = np.unique(seen[np.isfinite(seen)])
        if not names:
            seen = np.append(seen, np.arange(len(spec.labels[factor.variable])))
        known = [] if factor.part else [book[factor.variable].labels[int(code)] for code in seen]
        for rank, (row, index) in enumerate(np.argwhere(~np.isin(asked, seen)).tolist()):
            code = int(asked[row, index])
            label = str(code) if factor.part else book[factor.variable].labels[code]
            alike = nearly_alike(label, known) if rank < _SPELT else None
            found[index] = (*found.get(index, ()), _new_level(factor, label, names, alike))
    return found


def _factors_of_context(spec: Spec) -> list[Factor]:
    """Those that parameters go by, and every other category that a formula reads."""
    factors = [part.factor for part in spec.by_level if part.factor.rows]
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


def _explanation(log: Log, found: LevelEstimate, loose: tuple[str, ...]) -> str:
    if not log.observations:
        return (
            "There are no answers yet, so everything rests on the game's first guesses. Play the "
            "advised action and log what the followers do."
        )
    if found.status == Status.TOO_FEW:
        return (
            "Each level has so few answers that its own parameters can match them exactly, with no "
            "noise at all. Advice still works, as levels borrow from each other. Gather more."
        )
    if found.status == Status.NOT_CONVERGED:
        return (
            "The search for the maximum of the likelihood did not settle. Look for a jump in the "
            "follower's cost as a parameter changes, or give bounds and a closer 'start'."
        )
    if found.status == Status.SEPARATED:
        return (
            f"The log puts no limit on {listed(loose)}: ever more extreme values fit it better. "
            "Gather more answers, or bound the parameters."
        )
    if len(loose) == 1 and not found.tied:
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


def _thin_levels(log: Log, table: Table, thin: Mask, names: dict[int, str]) -> Iterator[Notice]:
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


def _first_seen(log: Log, table: Table, level: int) -> str:
    rows = list(table.levels.factor.rows)
    if not rows:
        return ""
    row = int((log.settings[rows] == table.levels.codes[level]).any(axis=0).argmax())
    if log.times is None:
        return f", first in answer {row + 1:,}"
    return f", first in round {log.round_name(int(log.rounds[row]))}"


def _on_bound(layout: Layout, values: Floats, held: tuple[str, ...]) -> Iterator[Notice]:
    spec, caution = (
        layout.spec,
        (
            "the log would take the estimate further. Errors and intervals are only a guide there. "
            "Check that the limit is real; if it is not, loosen it."
        ),
    )
    if held:
        yield Notice("on_bound", f"A bound holds {listed(held)}: {caution}", held)
    theta = spec.parameters.start[spec.free]
    theta[layout.shared] = values[layout.constant[layout.shared]]
    sides = spec.formulas.parameter_constraints(spec.all_parameters(theta))
    for text, left, right in zip(spec.parameter_constraint_texts, *sides, strict=True):
        if np.isclose(left, right, rtol=1e-7, atol=1e-12):
            yield Notice("on_bound", f'The constraint "{text}" binds: {caution}')


def _far_from_first_guess(layout: Layout, prior: Prior, found: LevelEstimate) -> Iterator[Notice]:
    """Only where the guess has a pull: it is the prior of the shared values and of each mean."""
    spec, errors = layout.spec, np.sqrt(found.covariance.diagonal())
    far = []
    for slot in layout.shared:
        at = layout.constant[slot]
        away, sd = abs(found.values[at] - prior.mean[slot]), prior.sd[slot]
        if away > 4 * np.hypot(sd, errors[at]) and away * errors[at] > sd**2 + errors[at] ** 2:
            far.append(f"{spec.parameters.names[spec.free[slot]]}")
    if far:
        yield Notice(
            "far_from_first_guess",
            f"The log puts {listed(far)} far from the first guess, given its 'sd'. The estimates "
            "ignore that guess, but the advice leans on it. Check the units, then move 'start' or "
            "raise 'sd'.",
            tuple(far),
        )


def _within_one_cluster(log: Log, found: LevelEstimate) -> Iterator[Notice]:
    """A level's scores sum to 0, so a cluster that holds all of its rows sees no error in them."""
    assert log.clusters is not None
    layout, names = found.model.layout, []
    for slot, (table, column, _) in layout.varying.items():
        pairs = np.unique(found.model.positions[slot] * (log.clusters.max() + 1) + log.clusters)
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
