"""A fit with instruments, by a control function (Wooldridge 2015).

The first stage regresses each effect's regressor on the instruments and on the game's other
regressors. Its residual is the part that something unseen may have set, and gets a term of its own.
Where the answer's location is linear in θ, this is two-stage least squares. Each row's score also
carries its part in the first stage's error, so that the sandwich allows for both stages.
"""

from typing import Any, NamedTuple

import numpy as np

from firstmover.beliefs.cause.observed import Unseen, with_terms
from firstmover.beliefs.cause.regressors import Regressors, information
from firstmover.errors import ArgumentError, LogError
from firstmover.inference.estimation import posterior_mode
from firstmover.inference.fitted import Fitted
from firstmover.inference.prior import Prior
from firstmover.models.independent import Independent
from firstmover.numerics.points import Floats, Mask

#: The prior sd of a residual's effect, in units of the noise: so wide that it hardly counts.
_WIDE = 10.0


class Instrumented(NamedTuple):
    unseen: Unseen
    fitted: Fitted
    #: The robust F statistic of the instruments, by the name of what they move.
    strengths: dict[str, float]


class _Projection:
    """Weighted least squares on sparse columns, which may be collinear."""

    def __init__(self, columns: Any, weights: Floats) -> None:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        lengths = np.sqrt((columns * columns).T @ weights)
        self._columns = (
            columns.tocsc()[:, lengths > 0] @ sparse.diags_array(1 / lengths[lengths > 0])
        ).tocsr()
        self._weighted = (self._columns.T @ sparse.diags_array(weights)).tocsr()
        gram = self._weighted @ self._columns
        self._solver = splu(
            (gram + 1e-11 * sparse.eye_array(gram.shape[0])).tocsc(), "MMD_AT_PLUS_A", 0
        )

    def residuals(self, values: Floats) -> Floats:
        """Return what the columns leave of values (any, rows). Later passes undo the ridge."""
        left = values.T
        for _ in range(3):
            left = left - self._columns @ self._solver.solve(self._weighted @ left)
        return left.T


def instrumented(plain: Fitted) -> Instrumented:
    from scipy import sparse

    spec, log, regressors = plain.spec, plain.log, Regressors(plain)
    direct = regressors.effects().direct
    moved, past = np.flatnonzero(direct.any(axis=0)), log.is_past
    _check(plain, [regressors.names[slot] for slot in moved])
    values, weights = regressors.of(log.settings), plain.answers.weighted[:, 0].sum(axis=0) * past
    positions, rows = plain.layout.positions(log.settings), np.arange(log.rows)
    others = [sparse.csr_array(np.ones((log.rows, 1)) * (values.shape[1] > 1))]
    for slot in np.setdiff1d(np.arange(len(values)), moved):
        others += [sparse.csr_array((x, (rows, positions[slot]))) for x in values[slot] if x.any()]
    given = np.nan_to_num(np.array([*log.instruments.values()]))
    without = _Projection(sparse.hstack(others), weights)
    partial = without.residuals(given)
    _check_rank(plain, given, partial, weights)
    first = _Projection(sparse.hstack([*others, sparse.csr_array(partial.T)]), weights)
    residuals, units = (
        np.array([first.residuals(x) * past for x in values[moved]]),
        regressors.units(),
    )
    spreads = np.sqrt(np.mean((residuals / units)[..., past] ** 2, axis=(1, 2))).clip(1e-300)
    tilts = _WIDE * residuals / spreads[:, None, None]
    unseen = with_terms(regressors, tilts, (), np.full(len(moved), _WIDE**2))
    fitted = Fitted(unseen.spec, unseen.log, True, plain.by_name())
    model = fitted.searched.model
    assert isinstance(model, Independent)
    model.extra_scores[:] = fitted.rows.extra_scores[:] = [
        _first_stage_scores(fitted, first, tilts)
    ]
    _with_whole_noise(fitted, np.append(values.any(axis=(1, 2)), np.ones(len(moved), bool)))
    strengths = {}
    for slot, own, left in zip(moved, values[moved], residuals, strict=True):
        actions = np.flatnonzero(direct[:, slot])
        alone = len(actions) == 1 and direct[actions[0]].sum() == 1
        strength = min(
            _strength(partial, x, y, weights, log.clusters)
            for x, y in zip(own, left, strict=True)
            if y.any()
        )
        strengths[spec.actions.names[actions[0]] if alone else regressors.names[slot]] = strength
    return Instrumented(unseen, fitted, strengths)


def _first_stage_scores(fitted: Fitted, first: _Projection, tilts: Floats) -> Floats:
    """Return what one follower of each row adds to the score, through the first stage's error."""
    estimate, log = fitted.estimates.estimate[0], fitted.log
    theta = estimate[fitted.layout.positions(log.settings)]
    missed = np.einsum("j,jtr->tr", theta[fitted.spec.hidden, 0], tilts)
    pulls = information(fitted.spec, log.settings, theta)[1] * log.is_past
    return np.sum(
        [(x - first.residuals(x)) * y for x, y in zip(pulls, missed, strict=True)], axis=0
    )


def _with_whole_noise(fitted: Fitted, locations: Mask) -> None:
    """Report the noise with what is unseen in it, as it will be under the advice."""
    layout, reported, spec = fitted.layout, fitted.reported, fitted.spec
    if not (fitted.is_ok and (noises := ~locations & (layout.constant >= 0)).any()):
        return
    theta = reported.values[layout.positions(fitted.log.settings)] * ~spec.hidden[:, None]
    answers = fitted.answers._replace(offsets=(theta - theta[:, :1])[:, None])
    prior = Prior(theta[:, 0], fitted.prior.sd * np.where(noises, 1e3, 1e-9))
    found, at = (
        posterior_mode(Independent(answers), prior, theta[None, :, 0]).theta[0, noises],
        layout.constant[noises],
    )
    values, variances = reported.values.copy(), reported.variances.copy()
    variances[at] *= np.nan_to_num(found / values[at], nan=1.0, posinf=1.0) ** 2
    values[at] = found
    fitted.reported = reported._replace(values=values, variances=variances)


def _strength(
    instruments: Floats,
    values: Floats,
    residuals: Floats,
    weights: Floats,
    clusters: np.ndarray | None,
) -> float:
    """Return Wald's statistic with sandwich errors, over the number of instruments."""
    scores = instruments * residuals * (weights**0.5 if clusters is None else weights)
    scores = scores if clusters is None else np.array([np.bincount(clusters, x) for x in scores])
    explained = instruments @ (weights * values)
    return float(explained @ np.linalg.lstsq(scores @ scores.T, explained)[0] / len(instruments))


def _check(plain: Fitted, effects: list[str]) -> None:
    spec, names = plain.spec, list(plain.log.instruments)
    if spec.population:
        raise ArgumentError(
            f"--instruments cannot be used with the types or spreads of {spec.source}. Leave those "
            "out, or use --past observed."
        )
    if own := [name for name in names if name in (*spec.actions.names, *spec.responses.names)]:
        raise ArgumentError(
            f"--instruments: '{own[0]}' is an action or an answer. Name a column that moved the "
            "actions."
        )
    if not 0 < len(effects) <= len(names):
        raise ArgumentError(
            f"--instruments names {len(names)}, but {spec.source} has {len(effects)} effects of "
            f"the actions ({', '.join(effects[:8]) or 'none'}), and each needs an instrument. "
            "Name more columns, or give the game as many effects."
        )


def _check_rank(plain: Fitted, given: Floats, partial: Floats, weights: Floats) -> None:
    triangle = np.linalg.qr((partial * weights**0.5).T, mode="r")
    left = np.pad(abs(np.diag(triangle)), (0, len(given)))[: len(given)]
    if (useless := left <= 1e-7 * np.sqrt(given**2 @ weights)).any():
        raise LogError(
            f"{plain.log.source}: the instrument "
            f"'{list(plain.log.instruments)[useless.argmax()]}' tells nothing that the game's own "
            "terms and the other instruments do not. An instrument must vary, and must be left "
            "out of the follower's formulas. Name another column."
        )
