"""A batch of actions from a policy, with the reason in plain words."""

from collections.abc import Iterator, Sequence

import numpy as np

from firstmover.actions.feasible import feasible_set
from firstmover.advice import queries
from firstmover.advice.stackelberg import no_finite_cost
from firstmover.advice.values import listed
from firstmover.followers import free_parameters
from firstmover.game import Spec
from firstmover.numerics.compiled import run
from firstmover.numerics.points import Floats
from firstmover.policies.decision import decide, effort_for
from firstmover.policies.registry import Choice
from firstmover.policies.scene import Belief, Turn
from firstmover.results import Notice, counted, number


def choose(
    spec: Spec,
    choice: Choice,
    belief: Belief,
    turn: Turn,
    context: Floats,
    pending: Sequence[Floats],
    best: Floats,
    batch: int,
) -> tuple[list[Floats], str, tuple[Notice, ...]]:
    """Each action is chosen knowing that the answers to those before it are on their way."""
    feasible, effort = feasible_set(spec, context), effort_for(spec, choice)
    pool, exhaustive = feasible.pool(effort, context)
    mode, followers = belief.mode, int(turn.followers)

    def taught(settings: Floats) -> Floats:
        return followers * np.nan_to_num(queries.information(spec, settings, mode)).sum(axis=-1)

    awaited = taught(np.array(pending).T) if pending else belief.awaited
    before, actions, stakes = belief.precision + awaited, [], np.zeros(2)
    for index in range(batch):
        now = turn._replace(round=turn.round + index, seeds=turn.seeds + np.array([0, 0, index]))
        known = belief._replace(awaited=awaited)
        decision = run(decide, spec, known, now, pool, best, choice=choice, exhaustive=exhaustive)
        if not np.isfinite(decision.score):
            raise no_finite_cost(spec)
        action = feasible.printed(decision.action[:, None], effort.precision)
        actions.append(action[:, 0])
        awaited = awaited + taught(spec.settings(action, context))
        stakes += followers * np.array([decision.premium, decision.saving])

    reason = f"{'Each' if batch > 1 else 'This'} action "
    reason += choice.policy.reason.format(**dict(choice.options))
    if np.isfinite(stakes).all():
        same = feasible.alike(np.array(actions).T, best[:, None], effort.precision)
        sharpened = _sharpened(spec, before, belief.precision + awaited)
        reason = _weighed(stakes, turn, same, sharpened, batch)
    settings = spec.settings(pool.actions[:, :16], context)
    return actions, reason, tuple(blindness(spec, choice, settings, belief.estimate))


def _weighed(stakes: Floats, turn: Turn, same: bool, sharpened: Sequence[str], batch: int) -> str:
    """The reason of a policy that prices what it learns."""
    (premium, saving), later, followers = stakes, int(turn.later), int(turn.followers)
    this, rounds = "This batch" if batch > 1 else "This", f"the {counted(later, 'round')} after it"
    best = "the action that looks best so far"
    totals = f" Amounts are totals over {counted(followers, 'follower')} a round." * (followers > 1)
    if same and not later:
        return f"{this} keeps to {best}. No round is left to learn for."
    if same:
        return f"{this} keeps to {best}. No experiment would earn back its cost in {rounds}."
    if premium < 0:
        teaches = f", and what it teaches should save about {number(saving, 2)} in {rounds}"
        return (
            f"{this} is a safer bet than {best}. Over the values that the parameters may still "
            f"have, it should cost about {number(-premium, 2)} less"
            f"{teaches if saving > 0 else ''}.{totals}"
        )
    if saving <= premium or not premium:
        return f"{this} is as good as {best}, as far as the log can tell."
    about = f", mostly about {listed(sharpened)}," if sharpened else ""
    return (
        f"{this} is an experiment. It should cost about {number(premium, 2)} more than {best}, and "
        f"what it teaches{about} should save about {number(saving, 2)} in {rounds}.{totals}"
    )


def _sharpened(spec: Spec, before: Floats, after: Floats) -> list[str]:
    """The parameters whose variance falls by the largest share."""
    if not len(before):
        return []
    unit = np.outer(*[np.diag(before) ** -0.5] * 2)
    old, new = (
        np.diag(np.linalg.pinv(matrix * unit, hermitian=True)) for matrix in (before, after)
    )
    gains, free = 1 - new / old, free_parameters(spec)
    return [
        spec.parameters.names[free[i]] for i in np.argsort(-gains)[:2] if gains[i] > gains.max() / 2
    ]


def blindness(spec: Spec, choice: Choice, settings: Floats, theta: Floats) -> Iterator[Notice]:
    if not choice.policy.can_be_blind:
        return
    name = str(dict(choice.options)["criterion"])
    if not (queries.criteria(spec, queries.information(spec, settings, theta))[name] > 0).any():
        yield Notice(
            "blind",
            f"The policy '{choice.name}' is blind here: no single action tells all the parameters "
            f"apart, so its {name} criterion is 0 everywhere and cannot steer it. Use 'lookahead', "
            "or 'design' for learning alone.",
        )
