"""`lookahead` for a whole plan: the experiment that most lowers the cost over the horizon.

Like choices are moved in opposite directions at random, and several sizes of move are scored by

    E[cost of the plan] + Σ_{k < R} ½ tr(G (I + F + k F₀)⁻¹)

The unknowns are the coordinates of an ensemble of joint draws, so the prior precision I is the
identity. F is what all rows teach together, less what a shock to the whole round could explain,
and F₀ what a later round teaches for free. G prices an error by the regret that it causes in every
row. What only a row's own level can learn is counted for that row alone.
"""

from typing import NamedTuple

import numpy as np

from firstmover.actions.whole.linearising import costs_by_case
from firstmover.actions.whole.outcomes import Outcome, PlanSpace, RowCosts
from firstmover.actions.whole.search import search
from firstmover.lazy import cached_property
from firstmover.numerics.blocks import blocks
from firstmover.numerics.linear import finite_or
from firstmover.numerics.points import Floats, Indices, same_values
from firstmover.policies.cases import Cases

#: As shares of an action's size: the moves at which regret is sought.
_REACH = np.array([-0.3, -0.15, -0.07, -0.03, 0.03, 0.07, 0.15, 0.3])
#: Each experiment's move, and the share of the choices that make it.
_DESIGNS = ((0.02, 0.25), (0.02, 1), (0.04, 1), (0.07, 1), (0.1, 1), (0.14, 1), (0.2, 1), (0.35, 1))
#: The share of a middling experiment's information that later rounds bring for free.
_FREE = 0.03
#: A later round could run the same experiment, so only this share of a saving is today's doing.
_REALISED = 0.5
#: How many experiments are made to keep the rules, before the cheapest plan is played.
_TRIES = 3
_FEW_BLOCKS = 6


class Ensemble(NamedTuple):
    """Joint draws of all rows' states: whole, and with only the errors that levels share."""

    whole: Cases
    common: Cases
    #: The mean state, with no shock to the round, and with one of a standard deviation.
    shocked: Cases
    #: The followers' noise, as a multiple of the game's.
    noise: float


class Stakes:
    """What not knowing the states costs each choice, near one plan and whatever the rules."""

    @np.errstate(all="ignore")
    def __init__(self, space: PlanSpace, at: Outcome, ensemble: Ensemble) -> None:
        self.space, self.at, self.ensemble, choices = space, at, ensemble, space.choices
        now, self.unit = at.values[:, None], choices.unit(at.values)
        near = [
            choices.snapped(now + self.unit[:, None] * _REACH),
            choices.snapped(now, -1),
            choices.snapped(now, 1),
        ]
        self._candidates = np.where(
            (choices.held | choices.stuck)[:, None], now, np.hstack([now, *near])
        )
        table = self._table(ensemble.whole)
        best = table.mean(axis=1).argmin(axis=1)
        regrets = table[np.arange(len(table)), :, best] - table.min(axis=2)
        #: Each choice's expected regret in a round.
        self.regrets = regrets.mean(axis=1)
        self._gradients = _gradients(table)

    @cached_property
    def curvatures(self) -> tuple[Floats, Floats]:
        """G of the common errors; and for each choice the same of its own, as g with G = g g'."""
        whole = self._gradients
        common = (
            whole
            if self.ensemble.common is self.ensemble.whole
            else _gradients(self._table(self.ensemble.common))
        )
        own = whole - common
        scale = np.sqrt(finite_or(2 * self.regrets / (common**2 + own**2).sum(axis=1), 0.0))[
            :, None
        ]
        return (scale * common).T @ (scale * common), scale * own

    def _table(self, cases: Cases) -> Floats:
        """Return what each candidate adds to the plan's cost in each case: (choices, cases, …)."""
        found = costs_by_case(self.space, self.at, self._candidates, cases.costs)
        return finite_or(found, 0.0)


def _gradients(table: Floats) -> Floats:
    """Return by how much each case favours a higher value, beyond the mean: (choices, cases)."""
    sides = np.sign(_REACH) * (abs(_REACH) < 0.1)
    slopes = table[..., 1:] @ np.append(sides, [-1, 1])
    return slopes - slopes.mean(axis=1, keepdims=True)


class Experiment(NamedTuple):
    plan: Outcome
    #: Per follower: its cost over the cheapest plan now, and what it saves in later rounds.
    cost: float
    saving: float


class Lookahead:
    @np.errstate(all="ignore")
    def __init__(
        self, stakes: Stakes, costs: RowCosts, later: int, followers: int, seed: Indices
    ) -> None:
        """`stakes` are those at the cheapest plan, whose expected `costs` count."""
        self.stakes, self.space, self.cheapest, self.costs = stakes, stakes.space, stakes.at, costs
        self.later, self.followers, random = later, followers, np.random.default_rng(seed)
        signs, self._ranks = _balanced(self.space, random)
        #: The patterns of directions that are tried. Whole blocks moved together show what rows
        #: take from each other, and a few choices have no balance to keep.
        self._patterns, own = [signs], self.space.blocks[1]
        if 2 * _FEW_BLOCKS <= 2 * (own.max() + 1) <= len(own):
            self._patterns.append(1.0 - 2 * (random.permutation(own.max() + 1) % 2)[own])
        elif len(signs) <= _FEW_BLOCKS:
            self._patterns.append(-signs)
        relative = stakes.regrets / np.bincount(
            self.space.choices.of_row.ravel(),
            np.tile(abs(stakes.at.costs), len(self.space.choices.of_row)),
        )
        # A choice that is in more doubt moves further.
        weights = finite_or(relative / np.mean(relative[np.isfinite(relative)]), 0.0) ** 0.25
        self._sizes = stakes.unit * weights.clip(max=2)
        self._now = self._information(self.cheapest.settings)
        middling = self._information(self._settings(self._targets(0.1, 1, signs)))
        self._free = [now + _FREE * more for now, more in zip(self._now, middling, strict=True)]
        self._before = self._later(self._now)

    @np.errstate(all="ignore")
    def best(self, cap: float = np.inf) -> Experiment | None:
        """Return the experiment that saves the most beyond its cost, which is at most `cap`."""
        targets = [
            self._targets(size, share, x) for size, share in _DESIGNS for x in self._patterns
        ]
        scored = [
            self._scored(self.cheapest._replace(values=x, settings=self._settings(x)))
            for x in targets
        ]
        wanted = [x for x in scored if x.saving > x.cost and x.cost <= cap]
        found = []
        for wish in sorted(wanted, key=lambda x: x.cost - x.saving)[:_TRIES]:
            found.append(self._scored(self._within_rules(wish.plan.values)))
            if (
                found[-1].cost <= cap
                and found[-1].saving - found[-1].cost > (wish.saving - wish.cost) / 2
            ):
                break
        found = [
            x
            for x in found
            if x.cost <= cap and x.saving > max(x.cost, 0) and not x.plan.breach.any()
        ]
        return min(found, key=lambda x: x.cost - x.saving, default=None)

    def _targets(self, size: float, share: float, signs: Floats) -> Floats:
        """Move each choice by about `size`, and by a tick at least, as far as it may on its own."""
        choices, now = self.space.choices, self.cheapest.values
        moves = signs * size * self._sizes * (self._ranks < share)
        wanted = choices.snapped((now + moves)[:, None])[:, 0]
        ticks = np.where(moves > 0, *(choices.snapped(now[:, None], x)[:, 0] for x in (1, -1)))
        wanted = np.where(wanted == now, ticks, wanted)
        return np.where(moves != 0, choices.nearest(wanted[:, None], now)[:, 0], now)

    def _settings(self, values: Floats) -> Floats:
        return self.space.across(self.space.choices.settings(values[:, None]))[..., 0]

    def _within_rules(self, targets: Floats) -> Outcome:
        """Return the plan that is nearest the targets, with each row weighted by its stakes."""
        space, choices = self.space, self.space.choices
        weights = (self.stakes.regrets / self.stakes.unit**2)[choices.of_row, None]
        weights = weights + 0.01 * weights.mean()

        def distance(settings: Floats, rows: Indices) -> Floats:
            gaps = settings[: len(weights)] - targets[choices.of_row[:, rows], None]
            return (weights[:, rows] * gaps**2).sum(axis=0)

        plan = space.outcome(targets, distance)
        return (
            search(space, distance, self.cheapest.values, rough=True)
            if plan.breach.any() or not choices.discrete.all()
            else plan
        )

    def _scored(self, plan: Outcome) -> Experiment:
        costs = self.costs(plan.settings[..., None], self.space.rows)[:, 0]
        saving = _REALISED * (self._before - self._later(self._information(plan.settings)))
        extra = float(np.nan_to_num((costs - self.cheapest.costs).sum(), nan=np.inf))
        return Experiment(plan._replace(costs=costs), extra, saving)

    def _information(self, settings: Floats) -> tuple[Floats, Floats, Floats]:
        """Return F; and for each choice, the variance and the stakes that its answers reveal."""
        (whole, common, shocked, noise), choices = self.stakes.ensemble, self.space.choices
        count, own_stakes = whole.states.shape[1], self.stakes.curvatures[1]
        gram, seen, revealed = np.zeros((count + 1, count + 1)), *np.zeros((2, choices.count))
        for part in blocks(len(self.space.rows), count * whole.scene.follower.footprint // 4):
            rows, own = self.space.rows[part], settings[:, part, None]
            level, sd = (x[..., 0] for x in shocked.moments(own, rows))
            spread = np.sqrt(level[..., :1]) if whole.spec.options else noise * sd[..., :1]
            scale = finite_or(self.followers**0.5 / spread, 0.0)
            shared = _deviations(common, own, rows) * scale
            alone = (
                0 * shared if common is whole else _deviations(whole, own, rows) * scale - shared
            )
            variances = (alone**2).sum(axis=2)
            measured = np.concatenate([shared, finite_or(np.diff(level) * scale, 0.0)], axis=2)
            measured = (measured / np.sqrt(1 + variances)[..., None]).reshape(-1, count + 1)
            gram += measured.T @ measured
            for of_row in choices.of_row[:, part]:
                np.add.at(seen, of_row, variances.sum(axis=0))
                np.add.at(
                    revealed, of_row, ((alone * own_stakes[of_row]).sum(axis=2) ** 2).sum(axis=0)
                )
        shock = gram[:-1, -1]
        return gram[:-1, :-1] - np.outer(shock, shock) / (1 + gram[-1, -1]), seen, revealed

    def _later(self, information: tuple[Floats, Floats, Floats]) -> float:
        """Return the regret of the later rounds, less a constant."""
        rounds = np.unique(np.geomspace(1, self.later + 1, 9).round())
        total, (common, _), (taught, seen, revealed) = 0.0, self.stakes.curvatures, information
        for k, count in zip((rounds[:-1] + rounds[1:] - 3) / 2, np.diff(rounds), strict=True):
            precision = np.eye(len(common)) + taught + k * self._free[0]
            own = (revealed + k * self._free[2]) / (1 + seen + k * self._free[1])
            total += count * (np.trace(np.linalg.solve(precision, common)) - own.sum()) / 2
        return float(total)


def _deviations(cases: Cases, settings: Floats, rows: Indices) -> Floats:
    """Return how each case moves each answer's mean, so that the squares sum to its variance."""
    means = cases.moments(settings, rows)[0][..., 0]
    means = finite_or(means - np.nanmean(means, axis=2, keepdims=True), 0.0)
    return means / means.shape[2] ** 0.5


def _balanced(space: PlanSpace, random: np.random.Generator) -> tuple[Floats, Floats]:
    """Return a direction for each choice, half up and half down among like ones; and a rank to 1.

    Choices are alike if they are of one action, and share the parameters that several rows have.
    """
    choices, size = space.choices, len(space.choices.of_row)
    labels = choices.contexts[:, choices.row]
    factors = {
        part.factor
        for part in space.spec.by_level
        if len(part.factor.rows) == 1 and not part.factor.margins
    }
    keys = [labels[factor.rows[0] - size] for factor in factors if not factor.part]
    keys = [key for key in keys if 4 * len(np.unique(key)) <= len(np.unique(choices.row))]
    key = min(keys, key=lambda key: (len(np.unique(key)), key.tolist()), default=0 * choices.row)
    strata = same_values(np.array([choices.element * (size < choices.count), key]))
    order = np.lexsort([random.random(choices.count), strata])
    places = np.empty(choices.count, int)
    places[order] = np.arange(choices.count) - np.searchsorted(strata[order], strata[order])
    flips = random.integers(2, size=strata.max() + 1)[strata]
    return 1.0 - 2 * ((places + flips) % 2), places // 2 * 2 / np.bincount(strata)[strata]
