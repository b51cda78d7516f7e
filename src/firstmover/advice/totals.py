"""A plan's expected sums in the coming round: if it is played, and if the last actions are kept."""

import numpy as np

from firstmover.advice.prospects import coming_round
from firstmover.advice.results import Total
from firstmover.beliefs.protocol import Belief
from firstmover.game.spec import Spec
from firstmover.numerics.points import Floats


@np.errstate(all="ignore")
def sums_of(belief: Belief, kept: Floats, played: Floats, rows: int) -> Floats:
    """Sum over some rows: (answers, then the cost and any revenue; kept and played)."""
    spec, settings = belief.spec, np.stack([kept, played], axis=2)
    cases, own = (
        coming_round(belief, played[len(spec.actions.names) :], rows),
        np.arange(played.shape[1]),
    )
    nodes = [spec.program.leader_cost, *([] if spec.revenue is None else [spec.revenue])]
    answers = np.nanmean(cases.moments(settings, own)[0], axis=2)
    return np.concatenate([answers, cases.expectations(nodes, settings, own)]).sum(axis=1)


def totals_of(
    spec: Spec, sums: Floats, followers: int
) -> tuple[dict[str, Total], dict[str, Total]]:
    """Name the sums: of the answers, and of money. As in forecasts, options count all followers."""
    names = spec.options or spec.responses.names
    answers, (cost, *revenue) = np.split(sums, [len(names)])
    answers = answers * (followers if spec.options else 1)
    money = {"profit": -cost} if spec.profit else {"cost": cost}
    money |= {"revenue": revenue[0]} if revenue else {}
    each = dict(zip(names, answers, strict=True)), money
    found = [{name: Total(*x.tolist()) for name, x in part.items()} for part in each]
    return found[0], found[1]
