"""What a plan amounts to in one round, over all of its rows and followers."""

from dataclasses import dataclass, replace

from firstmover.advice.results import Advice, Gain, PlanRow


@dataclass(frozen=True)
class Outlook:
    #: The rows that have an action.
    rows: int
    #: That of the best actions, over the `compared` rows, which have a last action.
    gain: Gain | None
    compared: int
    experiments: int
    #: What the experiments cost now and save later. None unless the policy priced them all.
    experiment_cost: float | None
    experiment_saving: float | None
    #: For each row of the plan: its gain, and each action element's change as a share of the last.
    gains: tuple[Gain | None, ...]
    shares: tuple[dict[str, float], ...]


def outlook_of(advice: Advice, followers: int) -> Outlook:
    plan = advice.plan or ()
    experiments = [row.experiment for row in plan if row.kind == "experiment"]
    priced = [experiment for experiment in experiments if experiment is not None]
    all_priced = len(priced) == len(experiments)
    return Outlook(
        rows=sum(row.action is not None for row in plan),
        gain=_over_all(advice.gain, followers),
        compared=sum(row.gain is not None for row in plan),
        experiments=len(experiments),
        experiment_cost=sum(each.cost for each in priced) if all_priced else None,
        experiment_saving=sum(each.saving for each in priced) if all_priced else None,
        gains=tuple(_over_all(row.gain, followers) for row in plan),
        shares=tuple(map(_shares, plan)),
    )


def _over_all(gain: Gain | None, followers: int) -> Gain | None:
    if gain is None or followers == 1:
        return gain
    estimate, low, high = (followers * amount for amount in (gain.estimate, gain.low, gain.high))
    return replace(gain, estimate=estimate, low=low, high=high)


def _shares(row: PlanRow) -> dict[str, float]:
    if row.gain is None or row.action is None:
        return {}
    numbers = {name: x for name, x in row.gain.last.items() if not isinstance(x, str) and x > 0}
    return {name: row.action[name] / last - 1 for name, last in numbers.items()}
