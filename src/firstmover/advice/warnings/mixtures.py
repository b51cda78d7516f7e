"""The warnings that only types and spreads need."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from firstmover.advice.results import Fit, Starts
from firstmover.advice.values import listed
from firstmover.inference.mixtures.search import MixtureFit, Search
from firstmover.inference.mixtures.simpler import loss_without_a_type, losses_without_spreads
from firstmover.results import Notice, counted, number

#: Half of the 95% point of χ² with one degree of freedom.
_NO_SPREAD = 1.92
#: A type that is not needed is called empty below this share, or this many followers.
_SMALL_SHARE, _FEW_FOLLOWERS = 0.05, 3


def with_mixture_notices(fit: Fit, found: MixtureFit) -> Fit:
    """Add them to a fit, with the count of starts."""
    if fit.status == "too_few" or not len(found.prior.mean):
        return fit
    own = *_needless_type(fit, found), *_needless_spreads(found), *_of_search(found.search)
    others = [x for x in fit.warnings if not (own and _is_natural_bound(x, fit))]
    if needless := [x for x in own if x.parameters]:
        others = [_put_down_to(needless[0], x) for x in others]
    starts = Starts(*found.search[:2]) if found.model.types.count > 1 else None
    return replace(fit, warnings=(*others, *own), starts=starts)


def _is_natural_bound(notice: Notice, fit: Fit) -> bool:
    """A share or a spread of 0 is no bound of the user's, and has its own warning."""
    return notice.code == "on_bound" and all(
        name.startswith("types.share[")
        or (name.endswith(".spread") and fit.parameters[name].estimate == 0)
        for name in notice.parameters
    )


def _put_down_to(cause: Notice, notice: Notice) -> Notice:
    """The usual remedies do not help where a type or a spread is the one too many."""
    if notice.code != "unidentified" or not {*notice.parameters} & {*cause.parameters}:
        return notice
    message = f"The log does not pin down {listed(notice.parameters)}. See {cause.code}, below."
    return replace(notice, message=message)


def _of_search(search: Search) -> Iterator[Notice]:
    if search.reached == 1 < search.tried:
        yield Notice(
            "lone_maximum",
            f"Only 1 of {search.tried} starts reached this maximum, so a higher one may exist. Use "
            "fewer types, or list a 'start' for each, and compare log-likelihoods.",
        )
    if search.inexactness > 1:
        value, moved, changed = search.gaps
        yield Notice(
            "inexact_integral",
            "The integral over the followers' tastes is computed numerically, and had not settled "
            f"at the finest rule. The log-likelihood may be off by {value:.2g}, the estimates by "
            f"{moved:.2g} standard errors and those errors by {changed:.0%}. Use fewer spreads, or "
            "types in their place.",
        )


def _needless_type(fit: Fit, found: MixtureFit) -> Iterator[Notice]:
    model, spec, population = found.model, found.model.spec, found.model.spec.population
    assert population is not None
    if len(population.types) < 2:
        return
    loss = loss_without_a_type(model, found.prior, found.estimates)
    # By chance alone a further type gains about what χ² with twice its parameters would.
    extra = np.isin(np.setdiff1d(population.slots[-1], population.slots[0]), spec.free).sum() + 1
    if loss > extra + 2.5 * np.sqrt(extra) + 0.5:
        return
    names, labels = spec.parameters.names, population.types
    shares = np.array([fit.parameters[names[slot]].estimate for slot in population.shares])
    remedy = (
        f"With one type fewer the log-likelihood falls by only {max(loss, 0):.1f}, which chance "
        f"explains. Use {counted(len(labels) - 1, 'type')}, or gather more answers"
        + ("." if model.panels is not None else ", best several from each follower (--panel).")
    )
    least, followers = int(shares.argmin()), model.histories.counts.sum()
    if shares[least] < max(_SMALL_SHARE, min(_FEW_FOLLOWERS / followers, 0.1)):
        message = f"Type {labels[least]} is all but empty: its share is {shares[least]:.1%}."
        yield Notice("empty_type", f"{message} {remedy}", (names[population.shares[least]],))
        return
    one, other = min(combinations(range(len(labels)), 2), key=lambda x: _distance(found, x))
    differing = population.slots[[one, other]][:, np.ptp(population.slots, axis=0) > 0]
    message = f"Types {labels[one]} and {labels[other]} are alike, as far as the log shows."
    yield Notice("alike_types", f"{message} {remedy}", tuple(names[i] for i in differing.ravel()))


def _distance(found: MixtureFit, pair: tuple[int, int]) -> float:
    """Between two types, squared and in standard errors."""
    types, fit = found.model.types, found.estimates
    gap = np.subtract(*types.split(fit.mode[0])[0][list(pair)])
    contrast = np.subtract(*types.slopes[list(pair)])
    covariance = contrast @ np.linalg.pinv(fit.precision[0], hermitian=True) @ contrast.T
    return float(gap @ np.linalg.pinv(covariance, hermitian=True) @ gap)


def _needless_spreads(found: MixtureFit) -> Iterator[Notice]:
    model = found.model
    losses = losses_without_spreads(model, found.prior, found.estimates, _NO_SPREAD)
    if small := {model.spec.parameters.names[i]: x for i, x in losses.items() if x < _NO_SPREAD}:
        yield Notice(
            "no_spread",
            f"The log cannot tell {listed([*small])} from 0: at 0 the log-likelihood falls by "
            f"at most {number(round(max(0.0, *small.values()), 2))}. Followers may all be alike in "
            "this. Remove the spread"
            + ("." if model.panels is not None else ", or name each follower with --panel."),
            tuple(small),
        )
