"""A plan decided as a whole: its best actions, those to play, and what its rules cost."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from firstmover.actions.whole.choices import Choices
from firstmover.actions.whole.linearising import costs_by_case
from firstmover.actions.whole.outcomes import Outcome, PlanSpace, RowCosts
from firstmover.actions.whole.search import best_plan, search, without_trifles
from firstmover.advice.advising import Chosen, Request
from firstmover.advice.premises import Premises, premises_of
from firstmover.advice.prospects import coming_round
from firstmover.advice.results import RuleCost
from firstmover.advice.stackelberg import best_actions
from firstmover.advice.values import listed
from firstmover.beliefs.cause.regressors import information
from firstmover.beliefs.posterior import Posterior
from firstmover.beliefs.protocol import Belief
from firstmover.errors import ArgumentError, GameError
from firstmover.followers import Accuracy
from firstmover.inference.sampling import anywhere
from firstmover.lazy import cached_property
from firstmover.numerics.blocks import blocks, on_all_cores
from firstmover.numerics.points import Floats, Indices, Mask
from firstmover.numerics.streams import Streams
from firstmover.policies.cases import Cases
from firstmover.policies.experiments import Ensemble, Experiment, Lookahead, Stakes
from firstmover.policies.fixed import named_action

#: How many cases an ensemble has, in a small plan and at the least.
_ENSEMBLE, _SMALLEST = 128, 16
#: Priors are given generously, so costs are averaged over cases this much nearer the mean.
_PULL = 0.6
#: That a step of this share of the actions should gain that share of the cost is a surprise.
_STEP, _SURPRISING = 0.1, 0.07
#: In units of the noise: the shock to a whole round that experiments must allow for.
_LEAST_SHOCK = 0.5
#: A plan that is cheaper than the best by less than this share of its cost is no different.
_SAME = 2e-4
#: Up to this many rules, every set of them is tried for the smallest that cannot hold.
_FEW_RULES = 5
POLICIES = ("lookahead", "greedy", "thompson", "uniform", "fixed")


def decided_as_a_whole(posterior: Posterior, rows: int, request: Request | None) -> bool:
    """Return whether the game ties its rows, or what one row teaches counts for the others.

    A batch, awaited answers and a cap for each row are known only to the policies of one row, and
    so are their searches over several actions.
    """
    spec, name = posterior.spec, request and request.choice.name
    if spec.tied or rows == 1:
        return spec.tied
    if posterior.unseen is not None:
        return name in (None, "lookahead", "greedy")
    if request is None or name != "lookahead" or len(spec.actions.names) > 1 or spec.best_response:
        return False
    return request.batch == 1 and request.cap is None and not request.pending.size


class Decided(NamedTuple):
    """Settings are (elements, rows)."""

    best: Floats
    played: Floats
    #: Whether each row has an allowed action; and its expected regret.
    allowed: Mask
    regrets: Floats | None
    chosen: Chosen | None


class WholePlan:
    @np.errstate(all="ignore")
    def __init__(
        self,
        posterior: Posterior | None,
        premises: Premises,
        contexts: Floats,
        last: Floats,
        held: Floats | None = None,
    ) -> None:
        """Without a `posterior` to draw from, the premises' own belief is all there is."""
        self.posterior, self.premises, self.spec = posterior, premises, premises.belief.spec
        self.contexts, self.last, self.count = contexts, last, contexts.shape[1]
        choices = Choices(self.spec, contexts, last, held)
        self.space = PlanSpace(choices, last, lambda *at: self._coming.expectations(*at))
        self._point = Cases(premises.point, contexts, premises.states[:, None], None, Accuracy.FINE)

    @cached_property
    @np.errstate(all="ignore")
    def best(self) -> Outcome:
        """The plan of least cost in the states that are acted on.

        An observed past leaves too much open to act on the mean state, so there it is the plan of
        least expected cost.
        """
        return self._cheapest if self.spec.hidden.any() else self._at_estimate

    @cached_property
    @np.errstate(all="ignore")
    def _at_estimate(self) -> Outcome:
        if not (self.spec.tied or self.space.choices.held.any()):
            return self._row_by_row()
        plan = best_plan(self.space, self._point.mean_cost)
        across = self.space.rules.across
        if plan.breach[across].any() or plan.breach.any(axis=0).all():
            raise self._contradiction(plan)
        return without_trifles(self.space, self._point.mean_cost, plan)

    def _row_by_row(self) -> Outcome:
        """Return each row's own best action, which is what it would get if asked for alone."""
        choices, posterior = self.space.choices, self.posterior
        assert posterior is not None

        def best(rows: slice) -> Floats:
            contexts = self.contexts[:, rows]
            _, point, states, _ = premises_of(posterior, contexts)
            actions, costs = best_actions(point, states, contexts, self.last[:, rows])
            return np.where(np.isfinite(costs), actions, choices.start[choices.of_row[:, rows]])

        values = choices.start.copy()
        values[choices.of_row] = np.hstack(on_all_cores(best, blocks(self.count, 2**9)))
        plan = self.space.outcome(values, self._point.mean_cost)
        if plan.breach.any(axis=0).all():
            raise self._contradiction(plan)
        return plan

    @np.errstate(all="ignore")
    def decide(self, request: Request | None, uncertain: bool) -> Decided:
        best, choices = self._at_estimate, self.space.choices
        allowed = ~np.asarray(best.breach.any(axis=0) | choices.stuck[choices.of_row].any(axis=0))
        if not allowed.all():
            # A row that can keep no rule must not hold up the others.
            self.space.counted &= allowed | self.space.rules.across[:, None]
        best = self.best
        if request is None:
            regrets = (
                self._by_row(Stakes(self.space, best, self._ensemble).regrets)
                if uncertain
                else None
            )
            return Decided(best.settings, best.settings, allowed, regrets, None)
        cheapest = self._cheapest
        stakes = Stakes(self.space, cheapest, self._ensemble)
        played, cost, saving = self._played(request, stakes)
        chosen = self._chosen(played, request.followers * cost, request.followers * saving, stakes)
        return Decided(
            best.settings, played.settings, allowed, self._by_row(stakes.regrets), chosen
        )

    @np.errstate(all="ignore")
    def rules(self) -> tuple[RuleCost, ...]:
        """Return each rule's slack in the best plan, and what dropping it would earn."""
        best, rules, found = self._at_estimate, self.space.rules, []
        for name in dict.fromkeys(rules.names.tolist()):
            own, cost = rules.names == name, None
            if rules.of_plan[own].any():
                freer = search(self.space, self._point.mean_cost, best.values, [name], rough=True)
                binds = freer.breach[own].any()
                cost = max(float(best.costs.sum() - freer.costs.sum()), 0.0) if binds else 0.0
            found.append(RuleCost(name, slack_of(self.best.excess[own]), cost))
        return tuple(found)

    @np.errstate(all="ignore")
    def costs_over_cases(self, *settings: Floats) -> list[Floats]:
        """Return the costs (plans, rows) by which `best` was chosen, unless in a single state."""
        if not self.spec.hidden.any():
            return []
        return [self._expected(np.stack(settings, axis=2), self.space.rows).T]

    def settings_at(self, actions: Floats) -> Floats:
        """Return the settings of a plan of any actions. A row with NaN plays its best."""
        own = np.where(np.isnan(actions), self.best.settings[: len(actions)], actions)
        return self.space.across(np.vstack([own, self.contexts]))

    @cached_property
    def _coming(self) -> Cases:
        return coming_round(self.premises.belief, self.contexts, self.count)

    def _draws(self, count: int, **which: bool) -> Floats:
        possible = self._point.scene.possible if self.count == 1 else anywhere
        if self.posterior is None:
            return self.premises.belief.draws(Streams(np.zeros(self.count, int)), count, possible)
        return self.posterior.joint_draws(self.contexts, count, possible, **which)

    @cached_property
    def _ensemble(self) -> Ensemble:
        belief, contexts = self.premises.belief, self.contexts
        count = 2 * int(np.clip(2**17 // self.count, _SMALLEST // 2, _ENSEMBLE // 2))
        whole = common = Cases(belief, contexts, self._draws(count, lasting=True))
        if self.posterior and self.posterior.layout.inner:
            common = Cases(belief, contexts, self._draws(count, lasting=True, own=False))
        shocks, noise = belief.round_effects(Streams(np.zeros(self.count, int)), _SMALLEST)
        follower, units = self._point.scene.follower, np.ones((1, 1))
        if not self.spec.options:
            some = slice(None, None, 1 + self.count // 64)
            theta = belief.mean[some, : len(self.spec.free)].T
            precisions = information(self.spec, self._at_estimate.settings[:, some], theta)[0]
            sd = np.nan_to_num(np.einsum("ttr->tr", precisions) ** -0.5, posinf=1.0)
            units = np.median(sd, axis=1, keepdims=True)
        # However calm the log, a good round must not pass for a good action.
        least = _LEAST_SHOCK * units * np.ones((follower.tilts, self.count)) * (self.count > 1)
        shocks = np.maximum(least, 0.0 if shocks is None else shocks.std(axis=2))[
            ..., None
        ] * np.array([0.0, 1.0])
        # Raising all options alike would change nothing.
        shocks[1:] *= not self.spec.options
        shocked = Cases(belief, contexts, belief.mean[:, None].repeat(2, axis=1), shocks)
        return Ensemble(whole, common, shocked, float(np.sqrt(np.mean(noise**2))))

    @cached_property
    def _expected(self) -> RowCosts:
        """What the belief expects a plan to cost."""
        states = self._draws(_ENSEMBLE if self.count < 500 else 2 * _SMALLEST)
        # Draws are mirrored, so the same part of each half is too.
        half, mean = states.shape[1] // 2, states.mean(axis=1, keepdims=True)
        some, pull = np.arange(0, half, 4), 1 if self.spec.hidden.any() else _PULL
        states = mean + pull * (states[:, np.append(some, half + some)] - mean)
        cases = Cases(self.premises.belief, self.contexts, states)
        if not self.spec.hidden.any():
            return cases.mean_cost
        # Whoever set an observed past knew the business, so a case is less likely the more a step
        # from the last actions would gain in it.
        choices, rows = self.space.choices, self.space.rows
        last = self.space.outcome(choices.start, cases.mean_cost)
        steps = choices.snapped(
            last.values[:, None] + choices.unit(last.values)[:, None] * _STEP * np.array([0, -1, 1])
        )
        gains = (
            -np.nan_to_num(costs_by_case(self.space, last, steps, cases.costs))
            .min(axis=2)
            .sum(axis=0)
        )
        shares = gains / np.nansum(abs(cases.costs(last.settings[..., None], rows)[..., 0]), axis=0)
        weights = np.nan_to_num(1 + (shares / _SURPRISING) ** 2, nan=1.0) ** -2
        return Cases(self.premises.belief, self.contexts, states, weights=weights).mean_cost

    @cached_property
    def _cheapest(self) -> Outcome:
        start = self.space.outcome(self._at_estimate.values, self._expected)
        found = search(self.space, self._expected, start.values, rough=True)
        if found.costs.sum() >= start.costs.sum() - _SAME * abs(start.costs).sum():
            return start
        as_best = self.spec.tied or self.spec.hidden.any()
        return without_trifles(self.space, self._expected, found) if as_best else found

    def _played(self, request: Request, stakes: Stakes) -> tuple[Outcome, float, float]:
        """Return the policy's plan, its cost over the cheapest, and its saving if it has one."""
        name, cheapest, seed = (
            request.choice.name,
            self._cheapest,
            np.append(request.seeds, request.rounds),
        )
        if name not in POLICIES or request.batch > 1:
            what = f"The policy '{name}'" if request.batch == 1 else "--batch"
            raise ArgumentError(
                f"{what} cannot be used with {self.spec.source}, whose rounds are decided as a "
                f"whole. Ask for one round, with the policy {listed(POLICIES, 'or')}."
            )
        cap = np.inf
        if request.cap is not None and name != "fixed":
            amount, relative = request.cap
            cap = amount * abs(cheapest.costs.sum()) if relative else amount / request.followers
        if name == "lookahead":
            found = request.later and Lookahead(
                stakes, self._expected, request.later, request.followers, seed
            ).best(cap)
            return found or Experiment(cheapest, 0.0, 0.0)
        plan = (
            self.best
            if name == "greedy"
            else search(self.space, self._wish(request, seed), self.best.values)
        )
        cost = float(
            self._expected(plan.settings[..., None], self.space.rows).sum() - cheapest.costs.sum()
        )
        return (plan, cost, np.nan) if cost <= cap else (cheapest, 0.0, np.nan)

    def _wish(self, request: Request, seed: Indices) -> RowCosts:
        """Return what a policy that draws or names its actions would make least."""
        random, choices, lattice = (
            np.random.default_rng(seed),
            self.space.choices,
            self.space.choices.lattice,
        )
        if request.choice.name == "thompson":
            states = self._draws(_ENSEMBLE if self.count < 500 else _SMALLEST)
            return Cases(
                self.premises.belief, self.contexts, states[:, [random.integers(states.shape[1])]]
            ).mean_cost
        targets = (choices.low + (choices.high - choices.low) * random.random(choices.count))[
            choices.of_row
        ]
        if request.choice.name == "fixed":
            targets = named_action(self.spec, dict(request.choice.options))[:, None] + 0 * targets
        targets = np.nan_to_num(targets)
        return lambda settings, rows: (
            ((settings[: len(targets)] - targets[:, rows, None]) / lattice.width[..., None]) ** 2
        ).sum(axis=0)

    def _chosen(self, played: Outcome, cost: float, saving: float, stakes: Stakes) -> Chosen:
        """Share the experiment's cost and saving among the rows that take part, by their stakes."""
        choices = self.space.choices

        def alike(one: Outcome, other: Outcome) -> Mask:
            return np.asarray((one.values == other.values)[choices.of_row].all(axis=0))

        trying = ~alike(played, self._cheapest)
        shares = trying * (self._by_row(stakes.regrets) + 1e-300)
        shares = np.nan_to_num(shares / shares.sum())
        kinds = [
            choices.held[choices.of_row].all(axis=0),
            choices.fixed[choices.of_row].all(axis=0),
            trying,
        ]
        return Chosen(
            actions=played.settings[None, : len(choices.of_row)],
            found=np.ones(self.count, bool),
            kind=np.select(kinds, ["holdout", "forced", "experiment"], "best"),
            keeps_to_best=alike(played, self.best),
            best_is_cheapest=alike(self._cheapest, self.best),
            premium=cost * shares,
            saving=saving * shares,
            sharpened=np.zeros((len(self.spec.free), self.count)),
        )

    def _by_row(self, values: Floats) -> Floats:
        """Share each choice's value among its rows."""
        of_row = self.space.choices.of_row
        return (values / np.bincount(of_row.ravel()))[of_row].sum(axis=0)

    def _contradiction(self, plan: Outcome) -> GameError:
        """Name a smallest set of rules that no plan keeps."""
        space, rules = self.space, self.space.rules
        names = list(dict.fromkeys(rules.names[~rules.simple].tolist()))

        def impossible(kept: tuple[str, ...]) -> bool:
            found = search(
                space,
                lambda settings, rows: 0 * settings[0],
                plan.values,
                {*names} - {*kept},
                rough=True,
            )
            return bool(found.breach[np.isin(rules.names, kept)].any())

        if len(names) <= _FEW_RULES:
            sets = (x for size in range(1, len(names)) for x in combinations(names, size))
            guilty = next(filter(impossible, sets), tuple(names))
        else:
            guilty = tuple(names)
            for name in names:
                guilty = (
                    fewer if impossible(fewer := tuple(x for x in guilty if x != name)) else guilty
                )
        limits = list(dict.fromkeys(f"'{name}'" for name in rules.names[rules.simple]))
        within = (
            f"the actions' bounds and steps{f', and within {listed(limits)}' if limits else ''}"
        )
        many = len(guilty) > 1
        return GameError(
            f"{self.spec.source}: leader.constraints: no plan was found that keeps "
            f"{listed([repr(name) for name in guilty])}{' together' * many}, within {within}. "
            f"Loosen {'one of them' if many else 'it'}, or let the actions move further."
        )


def slack_of(excess: Floats) -> float:
    """Return the least room that a rule leaves in any row."""
    return float(np.fmax(-np.fmax.reduce(excess, axis=None), 0.0)) + 0.0


@np.errstate(all="ignore")
def broken_rules(
    belief: Belief, contexts: Floats, last: Floats, actions: Floats
) -> dict[str, Mask]:
    """Return for each rule the rows in which a plan of these actions breaks it."""
    cases = coming_round(belief, contexts, contexts.shape[1])
    space = PlanSpace(Choices(belief.spec, contexts, last, actions), last, cases.expectations)
    plan, rules = (
        space.outcome(space.choices.start, lambda settings, _: 0 * settings[0]),
        space.rules,
    )
    broken = rules.breach(plan.excess, plan.size) > 0
    return {
        name: np.asarray(broken[rules.names == name].any(axis=0))
        for name in dict.fromkeys(rules.names)
    }
