"""The public calls: a game and a log in, a result out."""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from firstmover.actions.effort import BRISK
from firstmover.actions.feasible import feasible_set
from firstmover.advice.analysis import Analysis
from firstmover.advice.results import Advice, Fit, Inspection, Solution
from firstmover.advice.values import check_noisy, spec_of
from firstmover.game import Game
from firstmover.game.values import Values
from firstmover.logs import Reading
from firstmover.policies.registry import parse_policy


def fit(
    game: Game,
    log: Any,
    *,
    robust: bool = False,
    cluster: str | None = None,
    **reading: Unpack[Reading],
) -> Fit:
    """Estimate the follower's parameters from a log: a path, a DataFrame or a list of dicts.

    `robust` gives sandwich errors, and `cluster` names a column within which answers may go
    together. Trust the estimates only if `status` is "ok".
    """
    return Analysis(game, log, robust=robust, cluster=cluster, **reading).fit


def solve(
    game: Game,
    log: Any = None,
    *,
    theta: Values | None = None,
    context: Values | None = None,
    robust: bool = False,
    cluster: str | None = None,
    **reading: Unpack[Reading],
) -> Solution:
    """The action with the least expected cost.

    Each parameter is taken from `theta`, else from the fit of `log`, else from its first guess.
    """
    return Analysis(game, log, robust=robust, cluster=cluster, **reading).solution(context, theta)


def inspect(
    game: Game,
    log: Any = None,
    *,
    action: Values,
    theta: Values | None = None,
    context: Values | None = None,
    robust: bool = False,
    cluster: str | None = None,
    **reading: Unpack[Reading],
) -> Inspection:
    """One action's expected cost, the answer to expect, and the information in it."""
    analysis = Analysis(game, log, robust=robust, cluster=cluster, **reading)
    return analysis.inspection(action, context, theta)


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
    robust: bool = False,
    cluster: str | None = None,
    **reading: Unpack[Reading],
) -> Advice:
    """What to play next, and why.

    `horizon` counts the rounds left, this one included, and `followers` the answers in each.
    `batch` asks for that many actions, to be played before any answer comes. `pending` holds the
    action and context of each trial that was played and is not yet answered.
    """
    return Analysis(game, log, robust=robust, cluster=cluster, **reading).advice(
        policy=policy,
        horizon=horizon,
        followers=followers,
        batch=batch,
        context=context,
        seed=seed,
        pending=pending,
    )


def check_policy(text: str) -> None:
    parse_policy(text)


def check_playable(game: Game) -> None:
    """Refuse a game in which no advice could ever be given."""
    spec = spec_of(game)
    check_noisy(spec)
    if not np.isnan(context := spec.context.default).any():
        feasible_set(spec, context).pool(BRISK, context)
