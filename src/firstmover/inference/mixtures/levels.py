"""The search for types and spreads in a game that also has parameters by level.

It runs on the levels written out as ordinary parameters. The fit by level then starts from its
maximum.
"""

import numpy as np

from firstmover.errors import LogError
from firstmover.game import limits
from firstmover.inference.estimation import estimate
from firstmover.inference.levels.borrowing import borrow
from firstmover.inference.levels.maximum import pooled_start
from firstmover.inference.mixtures.labelling import relabelling
from firstmover.inference.mixtures.search import MixtureFit, estimate_mixture
from firstmover.inference.prior import Prior, prior_for
from firstmover.logs import Log
from firstmover.models.answers import answers_of
from firstmover.models.independent import Independent
from firstmover.models.layout import Layout
from firstmover.models.mixtures.dummies import (
    Term,
    in_proportion_to,
    one_for_each_level,
    written_out,
)
from firstmover.models.mixtures.levelled_panel import LevelledPanel
from firstmover.models.mixtures.panel import Panel
from firstmover.models.protocol import Model
from firstmover.numerics.points import Floats

#: Without a panel, the search gives no more than this many levels a parameter each.
_FEW_LEVELS = 24


def search_with_levels(
    log: Log, layout: Layout, prior: Prior
) -> tuple[MixtureFit, Model, Prior, Floats]:
    """Return the search, the model by level, and the prior and start with the types as reported."""
    own, terms = answers_of(layout.spec, log), _terms(log, layout)
    answers, matrix = written_out(own, layout, terms)
    sd = prior.sd[layout.slots]
    # A coefficient is as uncertain as the values that it moves.
    sds = (sd[x.positions[0]] / np.maximum(abs(x.basis).max(axis=0), 1e-9) for x in terms)
    first = answers.spec.parameters.start[answers.spec.free]
    panel, written = (
        Panel(answers, log.panels),
        Prior(first, np.concatenate([prior.sd[layout.shared], *sds])),
    )
    found = MixtureFit(panel, written, *estimate_mixture(panel, written))
    model: Model = Independent(own, layout)
    if log.panels is not None:
        model = LevelledPanel(found.with_fixed_nodes(), layout, matrix.argmax(axis=0))
    start = np.where(
        matrix.any(axis=1) & ~layout.latent, matrix @ found.estimates.mode[0], layout.start
    )
    return found, model, *_in_order(model, prior, start.clip(layout.low, layout.high))


def _terms(log: Log, layout: Layout) -> list[Term]:
    terms = one_for_each_level(layout)
    count = sum(len(term.start) for term in terms)
    if log.panels is None and count > _FEW_LEVELS:
        spec = layout.spec.individual
        alike, prior = Independent(answers_of(spec, log), Layout(spec, log)), prior_for(spec, log)
        values, borrowed = layout.start.copy(), borrow(alike, prior, pooled_start(alike, prior))
        for ours, theirs in zip(layout.tables, alike.layout.tables, strict=True):
            values[ours.positions] = borrowed.values[theirs.positions]
        return in_proportion_to(layout, values)
    if count + len(layout.shared) > limits.PARAMETERS:
        raise LogError(
            f"{log.source}: with --panel and followers who differ, each level counts against the "
            f"limit of {limits.PARAMETERS} parameters, and this log has {count:,}. Group some "
            "levels, or give the panel's column to --cluster instead."
        )
    return terms


def _in_order(model: Model, prior: Prior, start: Floats) -> tuple[Prior, Floats]:
    """Put the types as the fit will report them. Each type's prior goes with it."""
    layout, spec, population = model.layout, model.layout.spec, model.spec.population
    if population is None or len(population.types) < 2:
        return prior, start
    at, theta = layout.constant[layout.shared], prior.mean[None].copy()
    theta[0, layout.shared] = estimate(model, prior.over(layout), start[None]).estimate[0, at]
    (offset,), (matrix,) = relabelling(spec, prior, theta, population.named)
    theta[0, layout.shared] = start[at]
    ordered = offset + matrix @ theta[0]
    start[at] = ordered[layout.shared]
    (offset,), (matrix,) = relabelling(spec, prior, ordered[None], by_start=True)
    back = np.linalg.inv(matrix)
    return Prior(back @ (prior.mean - offset), prior.sd[abs(back).argmax(1)]), start
