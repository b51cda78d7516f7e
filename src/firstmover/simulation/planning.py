"""From a simulation's arguments to its setup and its jobs. Everything is checked here."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from firstmover.advice import Analysis
from firstmover.advice.values import check_theta, listed, named, names_where
from firstmover.errors import ArgumentError
from firstmover.game import Spec
from firstmover.game.values import Values, seed_of, vector, whole_number
from firstmover.inference.estimation import before_any_answer
from firstmover.logs import read_table
from firstmover.numerics.points import Floats
from firstmover.policies.registry import Choice, parse_policy
from firstmover.simulation.loop import LONG, Setup

_MOST_DRAWN = 100_000


def policies_of(policy: str | Sequence[str]) -> dict[str, Choice]:
    texts = list(policy) if isinstance(policy, list | tuple) else [policy]
    if not texts:
        raise ArgumentError("Name at least one --policy, such as lookahead.")
    return {str(text): parse_policy(text) for text in texts}


def setup_for(
    analysis: Analysis,
    rounds: int,
    followers: int,
    seed: int,
    context: Values | None,
    contexts: Any,
) -> Setup:
    spec, log = analysis.spec, analysis.log
    rounds = whole_number(rounds, "--rounds", 1, 10**6)
    followers = whole_number(followers, "--followers", 1, 10**9 if spec.options else _MOST_DRAWN)
    if contexts is None:
        cycle = [context]
    elif context is not None:
        raise ArgumentError("Give --context or --contexts, not both.")
    elif not spec.context.names:
        raise ArgumentError(f"--contexts: {spec.source} has no [context]. Leave the flag out.")
    else:
        needed = np.isnan(spec.context.default) & spec.uses[len(spec.actions.names) :]
        columns = read_table(contexts, spec.context.names, names_where(spec.context.names, needed))
        cycle = [named(list(columns), row) for row in np.array(list(columns.values())).T[:rounds]]
    settled, fitted = np.hstack([analysis.contexts(values) for values in cycle]).T, analysis.fitted
    prior = fitted.prior_in(settled[0])
    # A sandwich says that the likelihood is wrong, so draws then keep to the widened Gaussian.
    mixing = 0 if analysis.fit.errors != "plain" else 200 if log.rows <= LONG else 40
    return Setup(
        spec=spec,
        rounds=rounds,
        followers=followers,
        seed=seed_of(seed),
        contexts=settled,
        prior=prior,
        log=log,
        estimates=fitted.estimates if log.rows else before_any_answer(spec, prior),
        change=fitted.last_change,
        excess=fitted.excess,
        mixing=mixing,
    )


def truths_of(
    spec: Spec, paths: int, theta: Values | None, thetas: Any, after: Any
) -> Floats | None:
    """(paths, free parameters), or None if each path draws its own."""
    if sum(source is not None for source in (theta, thetas, after)) != 1:
        raise ArgumentError(
            "Say what the truth is, with exactly one of --theta (the same on every path), --thetas "
            "(a file with a row for each path) and --after (drawn from a log's posterior)."
        )
    if after is not None:
        return None
    parameters, free = spec.parameters, spec.free
    if theta is not None:
        rows = vector(parameters, theta, "--theta", "parameter")[None]
        if missing := [parameters.names[index] for index in free if np.isnan(rows[0, index])]:
            raise ArgumentError(
                f"--theta lacks {listed(missing)}. Give every parameter's true value."
            )
    else:
        columns = read_table(thetas, parameters.names, [parameters.names[index] for index in free])
        if (count := len(next(iter(columns.values())))) < paths:
            raise ArgumentError(
                f"--thetas has {count:,} rows, and each of the {paths:,} paths needs its own. Add "
                f"rows, or use --paths {count}."
            )
        absent = np.full(count, np.nan)
        rows = np.array([columns.get(name, absent)[:paths] for name in parameters.names]).T
    rows = np.where(np.isnan(rows), parameters.start, rows)
    for index, row in enumerate(rows):
        check_theta(spec, row, "--theta" if thetas is None else f"--thetas, data row {index + 1}")
    return np.broadcast_to(rows[:, free], (paths, len(free)))


def jobs_for(
    setup: Setup, choice: Choice, paths: int, truths: Floats | None
) -> Iterator[tuple[Choice, int, int, Floats | None]]:
    for first in range(0, paths, setup.block):
        count = min(setup.block, paths - first)
        yield choice, first, count, None if truths is None else truths[first : first + count].copy()
