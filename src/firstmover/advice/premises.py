"""What advice rests on: a posterior, with any parameters that the caller gives in its place."""

from typing import NamedTuple

import numpy as np

from firstmover.advice.contexts import parameters_at, theta_at
from firstmover.advice.values import check_theta, completed_shares, listed, names_where
from firstmover.beliefs.posterior import Posterior
from firstmover.beliefs.protocol import Belief
from firstmover.beliefs.trusting import certain
from firstmover.game.values import Codebook, Values
from firstmover.numerics.points import Floats
from firstmover.results import Notice


class Premises(NamedTuple):
    """For some contexts, each of which is one problem."""

    #: What forecasts, intervals and policies go by.
    belief: Belief
    #: The states (problems, state) for which an action is called the best, and their belief.
    point: Belief
    states: Floats
    notices: tuple[Notice, ...] = ()


def premises_of(posterior: Posterior, contexts: Floats, with_change: bool = False) -> Premises:
    belief = posterior.belief(contexts, with_change)
    return Premises(belief, *posterior.acted_on(belief))


def given_premises(
    posterior: Posterior, has_log: bool, contexts: Floats, values: Values | None, book: Codebook
) -> Premises:
    """Take each parameter as given, else as fitted, else as first guessed, in a single context."""
    spec, given = posterior.spec, theta_at(posterior.spec, values, contexts[:, 0], book)
    names, held = parameters_at(spec, contexts[:, 0], book)
    theta, notices = spec.parameters.start[spec.free], tuple[Notice, ...]()
    if has_log:
        fitted = premises_of(posterior, contexts)
        if np.isnan(given).all():
            return fitted
        theta = fitted.states[0, : len(theta)]
    given[held] = 0.0
    if not np.isnan(given).all():
        given[spec.free[spec.hidden]] = 0.0
    if spec.population and not np.isnan(given[shares := spec.population.shares]).all():
        given[shares] = completed_shares(
            given[shares], spec.all_parameters(theta)[shares], "--theta"
        )
    unknown = np.isnan(given[spec.free])
    if not has_log and (guessed := names_where([names[i] for i in spec.free], unknown)):
        message = f"This rests on the game's first guess for {listed(guessed)}."
        notices = (Notice("first_guess", f"{message} Give a log, or --theta.", guessed),)
    theta = np.where(unknown, theta, given[spec.free])
    if not np.isnan(given).all():
        check_theta(spec, np.where(np.isnan(given), spec.all_parameters(theta), given), "--theta")
    belief = point = certain(spec, theta[None])
    if unknown.any() and not spec.best_response:
        belief = posterior.belief(contexts).plain.given(theta[None], ~unknown)
    return Premises(belief, point, theta[None], notices)
