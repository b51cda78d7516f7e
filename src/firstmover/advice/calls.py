"""The public calls: a game and a log in, a result out."""

import os
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from firstmover.actions.feasible import feasible_set
from firstmover.advice.analysis import Analysis, check_out
from firstmover.advice.results import Advice, Fit, Inspection, Prediction, Solution
from firstmover.advice.values import check_noisy, context_of, spec_of
from firstmover.game import Game
from firstmover.game.values import Values
from firstmover.logs import Reading
from firstmover.policies.decision import cap_of
from firstmover.policies.registry import parse_policy


def fit(
    game: Game,
    log: Any,
    *,
    robust: bool = False,
    cluster: str | None = None,
    trust_model: bool = False,
    **reading: Unpack[Reading],
) -> Fit:
    """Estimate the follower's parameters from a log: a path, a DataFrame or a list of dicts.

    `robust` gives sandwich errors, and `cluster` names a column within which answers may go
    together. Trust the estimates only if `status` is "ok". `trust_model` switches off the checks
    for followers who break the game.
    """
    return Analysis(
        game, log, robust=robust, cluster=cluster, trust_model=trust_model, **reading
    ).fit


def solve(
    game: Game,
    log: Any = None,
    *,
    theta: Values | None = None,
    context: Values | None = None,
    baseline: Values | None = None,
    last: Values | None = None,
    horizon: int = 100,
    robust: bool = False,
    cluster: str | None = None,
    trust_model: bool = False,
    **reading: Unpack[Reading],
) -> Solution:
    """Find the action with the least expected cost.

    Each parameter is taken from `theta`, else from the fit of `log`, else from its first guess.
    Its gain is over `baseline`, or else over the last action in the log. An action that reaches
    later rounds is valued as if it were kept for `horizon` rounds.
    """
    return Analysis(
        game, log, robust=robust, cluster=cluster, trust_model=trust_model, **reading
    ).solve(theta=theta, context=context, baseline=baseline, last=last, horizon=horizon)


def inspect(
    game: Game,
    log: Any = None,
    *,
    action: Values,
    followers: int = 1,
    theta: Values | None = None,
    context: Values | None = None,
    last: Values | None = None,
    robust: bool = False,
    cluster: str | None = None,
    trust_model: bool = False,
    **reading: Unpack[Reading],
) -> Inspection:
    """Show one action's expected cost, the answer to expect, and the information in it."""
    analysis = Analysis(
        game, log, robust=robust, cluster=cluster, trust_model=trust_model, **reading
    )
    return analysis.inspect(
        action=action, followers=followers, theta=theta, context=context, last=last
    )


def advise(
    game: Game,
    log: Any = None,
    *,
    policy: str = "lookahead",
    horizon: int = 100,
    followers: int = 1,
    batch: int = 1,
    context: Values | None = None,
    seed: int = 0,
    pending: Sequence[Values] = (),
    baseline: Values | None = None,
    experiment_cap: float | str | None = None,
    last: Values | None = None,
    each: str | Sequence[str] | None = None,
    contexts: Any = None,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    robust: bool = False,
    cluster: str | None = None,
    trust_model: bool = False,
    **reading: Unpack[Reading],
) -> Advice:
    """Say what to play next, and why.

    `horizon` counts the rounds left, this one included, and `followers` the answers in each.
    `batch` asks for that many actions, to be played before any answer comes. `pending` holds the
    action and context of each trial that was played and is not yet answered. `experiment_cap`
    limits what a round may be expected to cost over the cheapest action: an amount, or "2%".

    `each` names a category, and `contexts` is a table: either gives a `plan`, with a row for each
    level or each row of the table. `out` writes it to a .csv or .xlsx file. `last` stands for the
    action of the round before. `workers` and `scheduler` spread the rows of a plan over Dask.
    """
    check_out(out, each is not None or contexts is not None, log, contexts)
    return Analysis(
        game, log, robust=robust, cluster=cluster, trust_model=trust_model, **reading
    ).advise(
        policy=policy,
        horizon=horizon,
        followers=followers,
        batch=batch,
        context=context,
        seed=seed,
        pending=pending,
        baseline=baseline,
        experiment_cap=experiment_cap,
        last=last,
        each=each,
        contexts=contexts,
        out=out,
        workers=workers,
        scheduler=scheduler,
    )


def predict(
    game: Game,
    log: Any,
    *,
    rows: Any,
    followers: int = 1,
    context: Values | None = None,
    last: Values | None = None,
    out: str | os.PathLike[str] | None = None,
    robust: bool = False,
    cluster: str | None = None,
    trust_model: bool = False,
    **reading: Unpack[Reading],
) -> Prediction:
    """Forecast the coming round at each of `rows`: a path, a DataFrame or a list of dicts.

    A row holds actions, which need not be allowed, and context, which is filled in as for a plan.
    `out` writes the result to a .csv or .xlsx file.
    """
    analysis = Analysis(
        game, log, robust=robust, cluster=cluster, trust_model=trust_model, **reading
    )
    return analysis.predict(rows, followers=followers, context=context, last=last, out=out)


def check_policy(text: str) -> None:
    parse_policy(text)


def check_cap(value: float | str) -> None:
    cap_of(value)


def check_playable(game: Game) -> None:
    """Refuse a game in which no advice could ever be given."""
    spec = spec_of(game)
    check_noisy(spec)
    if not np.isnan(spec.context.default).any():
        feasible_set(spec, context_of(spec, None)[:, None]).check()
