"""A checked log in, a `Fit` and a posterior out."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from firstmover.advice.fit_notices import fit_notices
from firstmover.advice.queries import log_densities
from firstmover.advice.results import Estimate, Fit
from firstmover.errors import LogError
from firstmover.followers import follower_of, free_parameters
from firstmover.game import Spec
from firstmover.inference.answers import Answers, pack, pack_log
from firstmover.inference.diagnosis import Status
from firstmover.inference.estimation import Fitted, estimate, unfitted
from firstmover.inference.intervals import intervals
from firstmover.inference.prior import Prior
from firstmover.inference.sandwich import excess_spread, score_covariance, widened
from firstmover.logs import Log
from firstmover.numerics.compiled import run
from firstmover.numerics.points import Floats

# A long log is first fitted on a sample of its rows, to find where to start.
_PILOT_ROWS = 4096
_PILOT_FROM = 32768


class Learned(NamedTuple):
    fit: Fit
    #: With the covariance and the precision that the robust or clustered errors imply.
    fitted: Fitted
    #: What widened them; 0 for plain errors.
    excess: Floats


def fit_numbers(spec: Spec, log: Log, prior: Prior) -> Fitted:
    if not log.observations:
        return unfitted(spec, prior)
    return _piloted(spec, pack_log(log, merge=not follower_of(spec).exact_density), prior)


def _piloted(spec: Spec, answers: Answers, prior: Prior) -> Fitted:
    if (count := int(answers.rows)) <= _PILOT_FROM:
        return run(estimate, spec, answers, prior)
    size = count // 32 if count > 64 * _PILOT_FROM else _PILOT_ROWS
    rows = np.sort(np.random.default_rng(0).choice(count, size, replace=False))
    pilot = _piloted(spec, pack(*(part[..., rows] for part in answers[:3])), prior)
    return run(estimate, spec, answers, prior, pilot.estimate)


def learn(spec: Spec, log: Log, prior: Prior, robust: bool) -> Learned:
    fitted = fit_numbers(spec, log, prior)
    if not np.isfinite(fitted.log_likelihood):
        raise _impossible(spec, log, prior)
    errors = "clustered" if log.clusters is not None else "robust" if robust else "plain"
    excess = np.zeros_like(fitted.precision)
    if errors != "plain" and log.rows and len(prior.mean):
        fitted, excess = _sandwiched(spec, log, prior, fitted)
    free, status = free_parameters(spec), Status(int(fitted.status))
    parameters = {
        name: Estimate(float(value), None, None, None, fixed=True)
        for name, value in zip(spec.parameters.names, spec.parameters.start, strict=True)
    }
    for index, value, *spread in zip(free, fitted.estimate, *intervals(spec, fitted), strict=True):
        known = [float(number) if np.isfinite(number) else None for number in spread]
        parameters[spec.parameters.names[index]] = Estimate(
            float(value), known[0], known[1], known[2]
        )
    fit = Fit(
        status=status.name.lower(),
        observations=log.observations,
        log_likelihood=float(fitted.log_likelihood),
        parameters=parameters,
        basis="maximum_likelihood" if status == Status.OK else "posterior_mode",
        errors=errors,
        warnings=(*log.warnings, *fit_notices(spec, log, prior, fitted, errors)),
    )
    return Learned(fit, fitted, excess)


def first_rounds(log: Log, rounds: int) -> Log:
    kept = log.rounds < rounds
    return replace(
        log,
        settings=log.settings[:, kept],
        responses=log.responses[..., kept],
        counts=log.counts[:, kept],
        rounds=log.rounds[kept],
        clusters=None if log.clusters is None else log.clusters[kept],
    )


def _sandwiched(spec: Spec, log: Log, prior: Prior, plain: Fitted) -> tuple[Fitted, Floats]:
    meat = score_covariance(spec, log, plain.estimate)
    excess = excess_spread(plain, prior, meat)
    fitted = widened(plain, excess)
    if plain.status != Status.OK:
        return fitted, excess
    # At the maximum the scores sum to 0, so a single group would claim an error of 0.
    meat = meat if log.groups > 1 else np.nan * meat
    return fitted._replace(covariance=plain.covariance @ meat @ plain.covariance), excess


def _impossible(spec: Spec, log: Log, prior: Prior) -> LogError:
    densities = log_densities(spec, log, prior.mean)
    row = int(np.argmax((~np.isfinite(densities) & (log.counts > 0)).any(axis=0)))
    used = zip(spec.setting_names, log.settings[:, row], spec.follower_uses, strict=True)
    values = [f"{name}={value:g}" for name, value, uses in used if uses]
    if not spec.options:
        values += [
            f"{n}={v:g}"
            for n, v in zip(spec.responses.names, log.responses[0, :, row], strict=True)
        ]
    return LogError(
        f"{log.source}: answer {row + 1} ({', '.join(values[:12])}) has no likelihood under "
        f"{spec.source}: the follower's cost, or its integral, is not finite there. Look for a log "
        "or root of a negative number or a division by zero, and correct the row or the cost."
    )
