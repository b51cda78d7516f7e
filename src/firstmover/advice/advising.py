"""A batch of actions from a policy, with the reason in plain words."""

from collections.abc import Iterator, Sequence

import numpy as np

from firstmover.actions.feasible import feasible_set
from firstmover.advice import queries
from firstmover.advice.stackelberg import no_finite_cost, with_context
from firstmover.advice.values import listed
from firstmover.followers import free_parameters
from firstmover.game import Spec
from firstmover.numerics.compiled import run
from firstmover.numerics.points import Floats
from firstmover.policies.decision import decide, effort_for
from firstmover.policies.registry import Choice
from firstmover.policies.scene import Belief, Turn
from firstmover.results import Notice, number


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
    mode, followers = np.asarray(belief.mode), int(turn.followers)

    def taught(settings: Floats) -> Floats:
        return followers * np.nan_to_num(queries.information(spec, settings, mode)).sum(axis=-1)

    awaited = taught(np.array(pending).T) if pending else np.asarray(belief.awaited)
    before, actions, stakes = belief.precision + awaited, [], np.zeros(2)
    for index in range(batch):
        now = turn._replace(round=turn.round + index, seeds=turn.seeds + np.array([0, 0, index]))
        known = belief._replace(awaited=awaited)  # type: ignore[arg-type]
        decision = run(decide, spec, known, now, pool, best, choice=choice, exhaustive=exhaustive)
        if not np.isfinite(decision.score):
            raise no_finite_cost(spec)
        action = feasible.printed(np.asarray(decision.action)[:, None], effort.precision)
        actions.append(action[:, 0])
        awaited = awaited + taught(with_context(action, context))
        stakes += followers * np.array([decision.premium, decision.saving])

    reason = f"{'Each' if batch > 1 else 'This'} action "
    reason += choice.policy.reason.format(**dict(choice.options))
    if np.isfinite(stakes).all():
        unit = feasible.lattice.unit(best[:, None])[:, 0]
        same = (
            abs(np.array(actions) - best)
            <= 2 * effort.precision * unit * ~feasible.lattice.discrete[:, 0]
        ).all()
        sharpened = _sharpened(spec, np.asarray(before), np.asarray(belief.precision + awaited))
        reason = _weighed(stakes, int(turn.later), bool(same), sharpened, batch)
    settings = with_context(np.asarray(pool.actions)[:, :16], context)
    return actions, reason, tuple(blindness(spec, choice, settings, np.asarray(belief.estimate)))


def _weighed(stakes: Floats, later: int, same: bool, sharpened: Sequence[str], batch: int) -> str:
    """The reason of a policy that prices what it learns. Amounts are for all followers."""
    premium, saving = stakes
    this = "This batch" if batch > 1 else "This"
    rounds = f"the {later:,} round{'s' * (later != 1)} after it"
    if same:
        why = (
            f"No experiment would earn back its cost in {rounds}"
            if later
            else "No round is left to learn for"
        )
        return f"{this} is also the action that looks best so far. {why}."
    if premium <= 0 or saving <= 0:
        teaches = f", and should save {number(saving, 2)} in {rounds} by what it teaches" * bool(
            saving > 0
        )
        if premium >= 0:
            return f"{this} is as good as the action that looks best so far, within what the log can tell."
        return (
            f"{this} is safer than the action that looks best so far: over all the values that the "
            f"parameters may still have, it costs about {number(-premium, 2)} less{teaches}."
        )
    about = f", mostly about {listed(sharpened)}," if sharpened else ""
    return (
        f"{this} is an experiment. It should cost about {number(premium, 2)} more than the action "
        f"that looks best so far, and what it teaches{about} should save about "
        f"{number(saving, 2)} in {rounds}."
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
