"""A batch of actions from a policy, with what they are expected to cost and the reason in words."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from firstmover.advice.values import listed
from firstmover.beliefs.protocol import Belief
from firstmover.followers import follower_of
from firstmover.game import Spec
from firstmover.numerics.linear import diagonals, inverses
from firstmover.numerics.points import Floats, Mask
from firstmover.numerics.streams import Streams
from firstmover.policies.criteria import criterion_of
from firstmover.policies.decision import Cap, Decision
from firstmover.policies.lookahead import LOOKAHEAD
from firstmover.policies.registry import Choice
from firstmover.policies.scene import Turn
from firstmover.results import Notice, counted, number


class Request(NamedTuple):
    choice: Choice
    #: The rounds answered, and those left, the batch included.
    rounds: int
    horizon: int
    followers: int
    batch: int
    #: One for each problem.
    seeds: np.ndarray
    cap: Cap | None
    #: (elements, problems or 1, trials): the settings whose answers are on their way.
    pending: Floats

    @property
    def later(self) -> int:
        return max(self.horizon - self.batch, 0)


class Chosen(NamedTuple):
    """The last axis holds the problems. Amounts are totals over the batch and the followers."""

    #: (batch, elements, problems)
    actions: Floats
    #: Whether there was an action to choose.
    found: Mask
    #: "forced", "best" or "experiment".
    kind: np.ndarray
    #: Whether the actions are the best on the estimates, and whether the cheapest one is.
    keeps_to_best: Mask
    best_is_cheapest: Mask
    #: An experiment's cost over the cheapest action; else the cost over the best on the estimates.
    premium: Floats
    #: What is saved in later rounds against the same action; NaN unless the policy prices that.
    saving: Floats
    #: (parameters, problems): the share by which each variance should fall.
    sharpened: Floats


@np.errstate(all="ignore")
def choose(
    belief: Belief, contexts: Floats, best: Floats, last: Floats, request: Request
) -> Chosen:
    """Choose each action knowing that the answers to those before it are on their way."""
    choice, followers, waiting = request.choice, request.followers, request.pending.shape[2]
    own, prices = choice.belief(belief), choice.policy is LOOKAHEAD
    problems = np.arange(len(own.mean))
    follower = follower_of(belief.spec, choice.policy.accuracy)

    def taught(settings: Floats) -> Floats:
        factors = map(np.nan_to_num, own.factors(follower, settings, followers, problems))
        rows = (np.broadcast_to(x, (*x.shape[:3], settings.shape[2])) for x in factors)
        return np.sum([np.einsum("kipt,kjpt->pij", x, x, optimize=x.size > 4096) for x in rows], 0)

    awaited = before = taught(request.pending) if waiting else 0 * own.precision
    actions, found, stakes = [], np.ones(len(problems), bool), np.zeros((2, 2, len(problems)))
    experiment, keeps, cheapest_is_best = ~found, found.copy(), found.copy()
    for index in range(request.batch):
        streams = Streams(request.seeds).child(request.rounds, waiting + index)
        turn = Turn(
            streams, request.rounds + waiting + index + 1, request.later, followers, awaited
        )
        decision = Decision(
            belief, contexts, turn, choice, request.cap, np.stack([best, last], axis=2)
        )
        scene, found = decision.scene, found & decision.found
        actions.append(decision.actions)
        awaited = awaited + taught(scene.settings(decision.actions[..., None], problems))
        keeps &= scene.feasible.alike(decision.actions, best, scene.effort.precision)
        if prices or not experiment.all():
            experiment |= decision.experiments
        if prices:
            cheapest, cost = decision.cheapest[0], decision.expected_cost(decision.actions)
            cheapest_is_best &= scene.feasible.alike(cheapest, best, scene.effort.precision)
            for amounts, rival in zip(stakes, (cheapest, best), strict=True):
                amounts += followers * np.array(
                    [cost - decision.expected_cost(rival), decision.saving(rival)]
                )

    kind = np.select(
        [scene.feasible.forced[scene.sets], experiment], ["forced", "experiment"], "best"
    )
    premium, saving = np.where(experiment, stakes[0], stakes[1]) if prices else np.nan * stakes[0]
    old, new = (diagonals(inverses(own.precision + more)) for more in (before, awaited))
    sharpened = (1 - new / old).T[: len(belief.spec.free)] * ~belief.spec.hidden[:, None]
    return Chosen(
        np.array(actions), found, kind, keeps, cheapest_is_best, premium, saving, sharpened
    )


def summed(chosen: Chosen) -> Chosen:
    """Return the rows of a plan that was decided as a whole, as a single problem."""
    kinds = [kind for kind in ("experiment", "best", "forced") if kind in chosen.kind]
    alike = (x.all(keepdims=True) for x in (chosen.keeps_to_best, chosen.best_is_cheapest))
    totals = (
        x.sum(axis=-1, keepdims=True) for x in (chosen.premium, chosen.saving, chosen.sharpened)
    )
    return Chosen._make(
        [chosen.actions, chosen.found, np.array([*kinds, "forced"]), *alike, *totals]
    )


def reason_for(spec: Spec, request: Request, chosen: Chosen, problem: int = 0) -> str:
    _, _, kind, keeps, is_cheapest, premium, saving, _ = (x[..., problem] for x in chosen)
    words, choice, many = spec.words, request.choice, request.batch > 1
    if kind == "forced":
        return "Only one action is allowed here, so there is nothing to choose."
    if choice.policy is not LOOKAHEAD:
        action = f"{'Each' if many else 'This'} action "
        capped = " It keeps within the cap on experiments." * (request.cap is not None)
        return (
            action
            + choice.policy.reason.format(**dict(choice.options))
            + capped * (choice.name != "fixed")
        )

    this, best = "This batch" if many else "This", "the action that looks best so far"
    rounds = f"the {counted(request.later, words.round)} after it"
    everyone = f"{counted(request.followers, words.follower)} a {words.round}"
    totals = f" Amounts are totals over {everyone}." * (request.followers > 1)
    cost, saved = (words.money + number(abs(float(x)), 2) for x in (premium, saving))
    if kind == "experiment":
        rival = best if is_cheapest else "the safest bet"
        names = _most_sharpened(spec, chosen.sharpened[:, problem])
        about = f", mostly about {listed(names)}," if names else ""
        effect = f"should save about {saved}" if saving > 0 else "should save nothing"
        return (
            f"{this} is an experiment. It should cost about {cost} more than {rival}, and what it "
            f"teaches{about} {effect} in {rounds}.{totals}"
        )
    if keeps and not request.later:
        return f"{this} keeps to {best}. No {words.round} is left to learn for."
    if keeps:
        within = " within the cap" * (request.cap is not None)
        return (
            f"{this} keeps to {best}. No experiment{within} would earn back its cost in {rounds}."
        )
    if not premium < 0:
        return f"{this} is as good as {best}, as far as the log can tell."
    teaches = f", and what it teaches should save about {saved} in {rounds}" if saving > 0 else ""
    return (
        f"{this} is a safer bet than {best}. Over all that may still be true of the followers, it "
        f"should cost about {cost} less{teaches}.{totals}"
    )


def _most_sharpened(spec: Spec, falls: Floats) -> Sequence[str]:
    leading = np.argsort(-falls)[:2]
    return [spec.parameters.names[spec.free[i]] for i in leading if falls[i] > falls.max() / 2]


def blindness(spec: Spec, choice: Choice, settings: Floats, theta: Floats) -> Iterator[Notice]:
    if not choice.policy.can_be_blind:
        return
    name = str(dict(choice.options)["criterion"])
    with np.errstate(all="ignore"):
        information = follower_of(spec).information(settings, theta[:, None])
    if not (criterion_of(information, name) > 0).any():
        yield Notice(
            "blind",
            f"The policy '{choice.name}' is blind here: no single action tells all the parameters "
            f"apart, so its {name} criterion is 0 everywhere and cannot steer it. Use 'lookahead', "
            "or 'design' for learning alone.",
        )
