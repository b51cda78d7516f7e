"""The public calls: a game and a log in, a result out."""

import os
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from firstmover.actions.feasible import feasible_set
from firstmover.advice.analysis import Analysis
from firstmover.advice.plan_files import plan_columns, plan_path, write_plan
from firstmover.advice.results import Advice, Fit, Inspection, Solution
from firstmover.advice.values import check_noisy, context_of, spec_of
from firstmover.errors import ArgumentError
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
    robust: bool = False,
    cluster: str | None = None,
    trust_model: bool = False,
    **reading: Unpack[Reading],
) -> Solution:
    """The action with the least expected cost.

    Each parameter is taken from `theta`, else from the fit of `log`, else from its first guess.
    Its gain is over `baseline`, or else over the last action in the log.
    """
    return Analysis(
        game, log, robust=robust, cluster=cluster, trust_model=trust_model, **reading
    ).solution(context, theta, baseline, last)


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
    """One action's expected cost, the answer to expect, and the information in it."""
    analysis = Analysis(
        game, log, robust=robust, cluster=cluster, trust_model=trust_model, **reading
    )
    return analysis.inspection(action, context, theta, followers, last)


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
    robust: bool = False,
    cluster: str | None = None,
    trust_model: bool = False,
    **reading: Unpack[Reading],
) -> Advice:
    """What to play next, and why.

    `horizon` counts the rounds left, this one included, and `followers` the answers in each.
    `batch` asks for that many actions, to be played before any answer comes. `pending` holds the
    action and context of each trial that was played and is not yet answered. `experiment_cap`
    limits what a round may be expected to cost over the cheapest action: an amount, or "2%".

    `each` names a category, and `contexts` is a table: either gives a `plan`, with a row for each
    level or each row of the table. `out` writes it to a .csv or .xlsx file. `last` stands for the
    action of the round before.
    """
    if out is not None:
        if each is None and contexts is None:
            raise ArgumentError("--out writes a plan. Ask for one with --each or --contexts.")
        plan_path(out, log, contexts)
    advice = Analysis(
        game, log, robust=robust, cluster=cluster, trust_model=trust_model, **reading
    ).advice(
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
    )
    if out is not None:
        write_plan(out, plan_columns(game.spec, advice))
    return advice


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
