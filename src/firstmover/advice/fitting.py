"""A posterior's fit, in the form that people read."""

from collections.abc import Iterator

import numpy as np

from firstmover.advice.results import Estimate, FirstStage, Fit, Now
from firstmover.advice.warnings.cause import cause_notices
from firstmover.advice.warnings.doubt import doubt_notices
from firstmover.advice.warnings.fit import fit_notices
from firstmover.advice.warnings.levels import is_short
from firstmover.advice.warnings.omitted import omitted_notices
from firstmover.beliefs.posterior import Posterior
from firstmover.game.derived import HIDDEN
from firstmover.inference.estimation import Z_95, intervals
from firstmover.inference.fitted import Fitted
from firstmover.models.layout import Layout
from firstmover.numerics.points import Indices


@np.errstate(all="ignore")
def fit_of(posterior: Posterior) -> Fit:
    fitted = posterior.fitted
    fit = Fit(
        status=fitted.status.name.lower(),
        observations=fitted.log.observations,
        log_likelihood=fitted.reported.log_likelihood,
        parameters=estimates_of(fitted),
        basis="maximum_likelihood" if fitted.is_ok else "posterior_mode",
        errors=fitted.errors,
        warnings=(
            *fitted.log.warnings,
            *fit_notices(fitted),
            *doubt_notices(posterior),
            *cause_notices(posterior),
            *omitted_notices(posterior),
        ),
        now=now_of(posterior),
        first_stage=None
        if posterior.strengths is None
        else {name: FirstStage(x) for name, x in posterior.strengths.items()},
    )
    if (mixture := fitted.searched.mixture) is None:
        return fit
    from firstmover.advice.warnings.mixtures import with_mixture_notices

    return with_mixture_notices(fit, mixture)


@np.errstate(all="ignore")
def estimates_of(fitted: Fitted) -> dict[str, Estimate]:
    layout, (values, variances, border, _), (loose,) = (
        fitted.layout,
        fitted.reported,
        fitted.estimates.loose,
    )
    se, low, high = intervals(values, variances, loose, layout)
    if fitted.errors == "plain" and is_short(fitted) and not fitted.spec.options:
        # The likelihood's noise lacks what the levels' own values have absorbed.
        numbers = fitted.answers.counts.sum() * fitted.answers.responses.shape[1]
        freedom = max(numbers - (~layout.latent & ~layout.references & ~loose).sum(), 1)
        _, low, high = intervals(values, variances * numbers / freedom, loose, layout)
    rows = np.transpose([values, se, low, high]).tolist()
    pinned, references, found = np.isfinite(se).tolist(), layout.references.tolist(), {}
    for name, at, fixed in _names(layout):
        if at is None or references[at]:
            found[name] = Estimate(fixed, None, None, None, fixed=True)
        else:
            found[name] = (
                Estimate(*rows[at]) if pinned[at] else Estimate(rows[at][0], None, None, None)
            )
    if shares := _shares(layout):
        name, others = shares
        own = others - layout.inner
        value, error = max(1 - values[others].sum(), 0.0), np.sqrt(border[np.ix_(own, own)].sum())
        ends = float(error), *np.clip(value + Z_95 * error * np.array([-1, 1]), 0, 1).tolist()
        known = np.isfinite(error) and not loose[others].any()
        found[name] = Estimate(float(value), *(ends if known else (None, None, None)))
    return found


@np.errstate(all="ignore")
def now_of(posterior: Posterior) -> dict[str, Now] | None:
    if (now := posterior.now()) is None or posterior.shared is None:
        return None
    rows, layout = np.transpose(now).tolist(), posterior.layout
    found = {
        name: Now(*([fixed] * 3 if at is None else rows[at])) for name, at, fixed in _names(layout)
    }
    if shares := _shares(layout):
        name, at = shares
        slots = layout.slots[at]
        covariance = posterior.shared.covariance[0][np.ix_(slots, slots)]
        # Each end of the others' intervals counts as far as their errors move together.
        scale = np.sqrt(covariance.sum()) / np.sqrt(np.diag(covariance)).sum()
        estimate, low, high = (1 - x[at].sum() for x in now)
        ends = estimate + scale * (np.array([estimate, high, low]) - estimate)
        found[name] = Now(*np.nan_to_num(ends, nan=estimate).clip(0, 1).tolist())
    return found


def _names(layout: Layout) -> Iterator[tuple[str, int | None, float]]:
    """Yield each name with its position, and the value that it has if it is not estimated."""
    parameters = layout.spec.parameters
    starts = dict(zip(parameters.names, parameters.start.tolist(), strict=True))
    return (
        (name, at, starts[name] if at is None else 0.0)
        for name, at in layout.names.items()
        if not name.startswith(HIDDEN)
    )


def _shares(layout: Layout) -> tuple[str, Indices] | None:
    """Return the name of the type's share that the others leave, and the positions of those."""
    spec, population = layout.spec, layout.spec.population
    if population is None or len(population.types) < 2:
        return None
    others = np.flatnonzero(np.isin(spec.free, population.shares[:-1]))
    return spec.parameters.names[population.shares[-1]], layout.constant[others]
