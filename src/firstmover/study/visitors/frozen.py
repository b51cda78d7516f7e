"""A study's policy at one moment, in a form that decides for one visitor at once.

It is Thompson sampling over a fixed set of draws from the belief. A visitor gets the best action of
one draw, so an action's probability is exactly the share of the draws in which it is the best.
"""

from bisect import bisect_right
from collections.abc import Callable
from hashlib import blake2b
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from firstmover.actions.effort import BRISK
from firstmover.advice import Analysis
from firstmover.advice.contexts import History
from firstmover.advice.stackelberg import no_finite_cost
from firstmover.advice.values import given_context, listed
from firstmover.advice.whole_plans import broken_rules
from firstmover.beliefs.protocol import Belief
from firstmover.errors import ArgumentError, FirstmoverError, GameError
from firstmover.followers import Accuracy
from firstmover.game import Spec
from firstmover.game.derived import ACROSS
from firstmover.game.values import Codebook, Named, Values, by_name, codebook, vector
from firstmover.logs.derived import Past
from firstmover.numerics.points import Floats, same_values
from firstmover.numerics.streams import Streams
from firstmover.policies.decision import cap_of
from firstmover.policies.registry import parse_policy
from firstmover.policies.scene import Scene, Turn
from firstmover.study.controls import keeps_constraints
from firstmover.study.snapshots import Snapshot

#: The draws for contexts that repeat, and for contexts with numbers, each of which may be new.
_DRAWS, _FEW_DRAWS = 128, 16
#: Draws are moved this much nearer the mean: plain Thompson sampling explores more than pays.
_SPREAD = 0.7
#: So many of the log's most common contexts are worked out beforehand; so many are remembered.
_PREPARED, _REMEMBERED = 64, 20_000
_EFFORT = BRISK._replace(exhaustive=2**12, precision=1e-4)
#: Costs are expected over the draws alone, so only this share of a cap is used.
_OF_THE_CAP = 0.9
_HUGE = 1e15
_POLICIES = "lookahead", "thompson", "greedy", "uniform", "fixed"


class Offer(NamedTuple):
    """What visitors get in one context."""

    context: Named
    #: In rising order, so that a visitor who returns after a renewal gets much the same.
    actions: list[Named]
    probabilities: list[float]
    cumulative: list[float]
    kinds: list[str]
    #: The share of visitors who are controls, or None if it takes no part; and their action.
    share: float | None = None
    kept: Named | None = None
    #: What each action is expected to gain against that.
    promised: list[float] | None = None


class Frozen:
    def __init__(self, now: Snapshot, analysis: Analysis) -> None:
        self.spec = spec = analysis.spec
        self.version, self._holdout, self._followers = now.version, now.holdout, now.followers
        self._salt, self._cap = now.seed.to_bytes(8), cap_of(now.experiment_cap)
        self._turn = Turn(Streams([now.seed]).child(now.version))
        self._choice = parse_policy(now.policy if now.horizon else "greedy")
        if self._choice.name not in _POLICIES:
            raise ArgumentError(
                f"The policy '{self._choice.name}' cannot decide for single visitors. Choose "
                f"{', '.join(_POLICIES[:-1])} or fixed with 'study update --policy P'."
            )
        _check_alone(spec)
        self._posterior, log = analysis.posterior, analysis.log
        self._book, first = analysis.book, len(spec.actions.names)
        self._history = self._listed = analysis.history
        if spec.columns("last") and now.of_visitors.any():
            self._listed = History(self._posterior.spec, Past(now.log.take(~now.of_visitors)))
        #: The rules on one decision's answers, which no feasible set knows.
        across, of_plan = [*spec.columns(*ACROSS)], [x for x in spec.rules if x.of_plan]
        self._believed = {x.name for x in of_plan} - {
            x.name for x in of_plan if spec.rows_read([x.left, x.right])[across].any()
        }
        self._read = read = spec.uses[first : len(spec.setting_names)]
        is_number = np.array([kind == "number" for kind in spec.context.kinds], dtype=bool)
        self._count = _FEW_DRAWS if (read & is_number).any() else _DRAWS
        contexts = log.settings[first : len(spec.setting_names)]
        #: What stands in for a context's numbers, since a belief depends on its levels alone.
        self._typical = np.where(is_number, contexts[:, -1], np.nan) if log.rows else None
        self._offers: dict[Any, Offer] = {}
        self._beliefs: dict[bytes, tuple[Belief, Floats]] = {}
        groups = same_values(contexts[read])
        rows, sizes = np.unique(groups, return_index=True)[1], np.bincount(groups)
        common = rows[
            np.argsort(-sizes, kind="stable")[: _PREPARED * bool(sizes.max(initial=0) > 1)]
        ]
        for context in [*contexts[:, [*common, *rows[-1:]]].T, spec.context.default]:
            try:
                self.offer(by_name(spec.context, np.where(read, context, np.nan), analysis.book))
            except FirstmoverError:
                continue

    def known(self, context: Values | None) -> Offer | None:
        """Return a context's offer if that takes no work."""
        try:
            return self._offers.get(_key(context))
        except (TypeError, AttributeError):
            return None

    @np.errstate(all="ignore")
    def offer(self, context: Values | None) -> Offer:
        if found := self.known(context):
            return found
        spec = self.spec
        book = self._book_for(context)
        given = given_context(spec, context, book)
        if (huge := abs(given) > _HUGE).any():
            name = spec.context.names[huge.argmax()]
            raise ArgumentError(f"--context: {name} is beyond ±{_HUGE:g}, which no fit could take.")
        named = by_name(spec.context, given, book)
        read = {x: named[x] for x, used in zip(spec.context.names, self._read, strict=True) if used}
        if self._holdout:
            read |= {x: named.get(x) for x in (*self._holdout.stored["keys"], self._holdout.by)}
        if len(self._offers) > _REMEMBERED:
            self._offers, self._beliefs = {}, {}
        if not (found := self._offers.get(("read", _key(read)))):
            found = self._offers["read", _key(read)] = self._worked_out(given, named, book)
        found = found._replace(context=named)
        if all(isinstance(x, str | int | float) for x in (context or {}).values()):
            self._offers[_key(context)] = found
        return found

    def choose(self, offer: Offer, key: str) -> dict[str, Any]:
        """Return a visitor's decision, as the study records it. Only a hash of the key is kept."""
        digest = blake2b(key.encode(errors="surrogatepass"), digest_size=21, salt=self._salt)
        bits = int.from_bytes(digest.digest())
        draw, arm = (bits & 2**53 - 1) / 2**53, (bits >> 53 & 2**53 - 1) / 2**53
        at = min(bisect_right(offer.cumulative, draw), len(offer.actions) - 1)
        action, probability, kind = offer.actions[at], offer.probabilities[at], offer.kinds[at]
        made: dict[str, Any] = {"context": offer.context, "visitor": bits >> 106}
        if (share := offer.share) is not None:
            assert offer.kept is not None and offer.promised is not None
            made["held"] = int(arm < share)
            if arm < share:
                action, kind = offer.kept, "holdout"
                same = zip(offer.actions, offer.probabilities, strict=True)
                probability = sum(chance for other, chance in same if other == action)
            else:
                made["promised"] = offer.promised[at]
            probability = (1 - share) * probability + share * (action == offer.kept)
        return made | {"action": action, "probability": probability, "kind": kind}

    def _book_for(self, context: Any) -> Codebook:
        """Return the log's labels, or a copy if this context would add one to them."""
        book, owners = (
            self._book,
            dict(zip(self.spec.context.names, self.spec.context.owners, strict=True)),
        )
        given = context.items() if hasattr(context, "items") else ()
        labels = ((book.get(owners.get(name, name)), x) for name, x in given)
        if all(
            codes is None or (isinstance(x, str | int) and codes.find(x) is not None)
            for codes, x in labels
        ):
            return book
        return codebook(self.spec.actions, self.spec.context, labels=book)

    def _worked_out(self, given: Floats, named: Named, book: Codebook) -> Offer:
        spec = self.spec
        belief, states = self._belief(given)
        scene = self._scene(belief, given)
        scene.feasible.check()

        def expected(actions: Floats, which: np.ndarray = scene.problems) -> Floats:
            return _mean(scene.cost(actions, states, which)[0])[None]

        picks, costs, cheapest = self._picks(scene, states, expected)
        tally: dict[tuple[float, ...], list[float]] = {}
        for action, cost in zip(map(tuple, picks.T.tolist()), costs.tolist(), strict=True):
            tally.setdefault(action, []).append(cost)
        ordered = sorted(tally)
        chances = [len(tally[action]) / len(costs) for action in ordered]
        kinds = ["best" if tally[action][0] <= cheapest else "experiment" for action in ordered]
        kinds = ["forced"] * len(kinds) if scene.feasible.forced[0] else kinds
        actions = [by_name(spec.actions, np.array(action), book) for action in ordered]
        offer = Offer(named, actions, chances, list(accumulate(chances)), kinds)
        if (holdout := self._holdout) is None or (kept := holdout.action(named)) is None:
            return offer
        old = vector(spec.actions, kept, "--baseline", "action", book)
        if holdout.by is not None:
            share = None if (arm := holdout.arm(named)) is None else float(arm)
        else:
            setting = np.append(old, scene.contexts[:, 0])[:, None]
            share = holdout.share if keeps_constraints(spec, setting)[0] else None
        before = float(expected(old[:, None, None])[0, 0])
        promised = [before - tally[x][0] if np.isfinite(before) else 0.0 for x in ordered]
        return offer._replace(share=share, kept=kept, promised=promised)

    def _picks(
        self, scene: Scene, states: Floats, expected: Callable[..., Floats]
    ) -> tuple[Floats, Floats, float]:
        """Return equally likely actions (elements, any), their expected costs, and the least."""
        feasible, name = scene.feasible, self._choice.name
        if is_listed := feasible.whole(scene.effort, scene.sets).all():
            actions = feasible.candidates(scene.effort, scene.sets)[:, 0]
            table = scene.cost(actions[:, None], states, scene.problems)[0]
        else:
            optima = scene.optima(states)[0]
            actions = np.hstack([scene.minimise(expected, optima)[0], optima[:, 0]])
            if name == "uniform":
                sets, streams = (
                    np.zeros(_DRAWS, int),
                    Streams(np.arange(_DRAWS)).child(self.version),
                )
                actions = np.hstack([actions[:, :1], feasible.uniform(streams, sets)])
            if self._believed:
                spread = feasible.candidates(scene.effort._replace(candidates=512), scene.sets)
                actions = np.hstack([actions, spread[:, 0]])
            actions = feasible.printed(
                actions, scene.effort.precision, np.zeros(len(actions.T), int)
            )
            table = scene.cost(actions[:, None], states, scene.problems)[0]
        costs = _mean(table)
        if not np.isfinite(costs.min()):
            raise no_finite_cost(self.spec)
        costs = np.where(self._allowed(scene, actions), costs, np.inf)
        if not np.isfinite(least := costs.min()):
            raise GameError(
                f"{self.spec.source}: leader.constraints: no action is expected to keep "
                f"{listed(sorted(self._believed))} in this context. Loosen it."
            )
        if name == "fixed":
            fixed: Any = self._choice.policy.rank(scene, **dict(self._choice.options))
            return fixed, expected(fixed[:, None])[0], least
        allowed = np.isfinite(costs)
        if self._cap is not None:
            amount, relative = self._cap
            room = amount * abs(least) if relative else amount / self._followers
            allowed = costs <= least + _OF_THE_CAP * room
        if name == "greedy":
            picked = np.array([costs.argmin()])
        elif name == "uniform":
            allowed[0] &= is_listed or allowed.sum() == 1
            picked = np.flatnonzero(allowed)
        else:
            scores = np.where(allowed & np.isfinite(table), table, np.inf)
            picked = scores.argmin(axis=1)[np.isfinite(scores.min(axis=1))]
        return actions[:, picked] + 0.0, costs[picked], least

    def _belief(self, given: Floats) -> tuple[Belief, Floats]:
        """Return the belief at a context's levels, and its draws."""
        if self._typical is not None:
            given = np.where(np.isnan(self._typical), given, self._typical)
        given = np.where(self._read, given, 0.0)
        if (found := self._beliefs.get(given.tobytes())) is None:
            choice, belief = self._choice, self._posterior.belief(self._completed(given))
            belief = belief.plain if choice.trusts else belief.damped()
            mean = belief.mean[:, None]
            draws = mean + _SPREAD * (self._scene(belief, given).draws(self._count) - mean)
            found = self._beliefs[given.tobytes()] = belief, draws
        return found

    def _scene(self, belief: Belief, given: Floats) -> Scene:
        return Scene(belief, self._completed(given), self._turn, _EFFORT, Accuracy.ROUGH)

    def _completed(self, given: Floats) -> Floats:
        if not self._posterior.spec.derived:
            return np.nan_to_num(given)[:, None]
        contexts = self._history.completed(given[:, None], None)
        if self._listed is not self._history:
            # One visitor's price is not the last price of the next.
            rows = [row - len(self.spec.actions.names) for row in self.spec.columns("last")]
            contexts[rows] = self._listed.completed(given[:, None], None)[rows]
        return contexts

    def _allowed(self, scene: Scene, actions: Floats) -> np.ndarray:
        """Tell which actions keep the rules on answers, taking each as a row of a plan."""
        if not self._believed:
            return np.ones(actions.shape[1], bool)
        contexts = scene.contexts.repeat(actions.shape[1], axis=1)
        last = self._listed.last_actions(contexts[: len(self.spec.context.names)], None)
        broken = broken_rules(self._posterior.belief(contexts), contexts, last, actions)
        return ~np.any([broken[name] for name in self._believed], axis=0)


def _check_alone(spec: Spec) -> None:
    read = spec.rows_read([*spec.follower_roots, spec.program.leader_cost])
    if (
        read[[*spec.columns("last", *ACROSS)]].any()
        or spec.moves
        or any(x is not None for x in spec.shared_by)
    ):
        raise GameError(
            f"{spec.source}: its rows depend on each other or on earlier rounds, through `per`, "
            "`last` or `next`, so it cannot decide for one visitor alone. Make a plan with "
            "'study ask'."
        )


def _key(context: Values | None) -> Any:
    # As keys, 1 and True are equal, but as labels they are not.
    return frozenset((name, x, x is True or x is False) for name, x in (context or {}).items())


def _mean(table: Floats) -> Floats:
    """Average costs (draws, actions) over the draws in which any is defined."""
    if np.isfinite(mean := table.mean(axis=0)).all():
        return mean
    defined = np.isfinite(table).any(axis=1)
    mean = table[defined].sum(axis=0) / defined.sum()
    return np.where(np.isfinite(mean), mean, np.inf)
