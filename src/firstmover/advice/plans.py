"""One round's advice for many contexts at once. A single decision is a plan of one row."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from firstmover.actions.whole.rules import comparisons_of
from firstmover.advice.advising import Chosen, Request, blindness, choose, reason_for, summed
from firstmover.advice.contexts import awaited_by
from firstmover.advice.premises import Premises, premises_of
from firstmover.advice.prospects import draw_count, expected_costs, forecasts_of, gains_of, scene_at
from firstmover.advice.results import Experiment, Gain, PlanRow, RuleCost, Solution, Wording
from firstmover.advice.stackelberg import best_actions, expected_regret, no_finite_cost, scene_for
from firstmover.advice.totals import sums_of
from firstmover.advice.warnings.extrapolation import Extent
from firstmover.advice.warnings.integrals import checked_cost
from firstmover.advice.warnings.levels import new_levels
from firstmover.advice.whole_plans import WholePlan, decided_as_a_whole, slack_of
from firstmover.beliefs.posterior import Posterior
from firstmover.followers import Accuracy
from firstmover.game.spec import Spec
from firstmover.game.values import Codebook, Named, by_name
from firstmover.numerics.blocks import on_all_cores
from firstmover.numerics.points import Floats, Indices
from firstmover.policies.registry import Choice
from firstmover.results import Notice
from firstmover.spreading.cluster import on_dask

#: Rows are decided this many at a time, which bounds the memory.
ROWS = 256
Output = TypeVar("Output")


class Rows(NamedTuple):
    """What a plan is asked for, with a column for each row."""

    #: As shown, with NaN for what nobody gave; and as formulas take them.
    shown: Floats
    contexts: Floats
    #: The last actions, and what each gain is measured against. NaN where there is nothing.
    last: Floats
    rivals: Floats
    is_baseline: bool
    #: The actions that a row must play, as a control does; NaN where it is free.
    held: Floats | None = None


class Plan(NamedTuple):
    rows: tuple[PlanRow, ...]
    #: The sum of the rows' gains.
    gain: Gain | None
    #: Why the first row that has an action is to play it.
    reason: str
    #: The warnings that concern no one row.
    notices: tuple[Notice, ...]
    rules: tuple[RuleCost, ...]
    #: What `sums_of` gives, over all rows. None for a single decision.
    sums: Floats | None


class _Settings(NamedTuple):
    """Each row at its best action, its gain's rival, the action to play, and its last one."""

    best: Floats
    rivals: Floats
    played: Floats
    kept: Floats
    #: (2, rows): what the best and the rival cost, if that is not their cost in the one state.
    costs: Floats | None = None


class _Part(NamedTuple):
    rows: dict[int, PlanRow]
    #: The sum of the rows' gains: as estimated, then in each draw.
    gain: Floats
    reason: str
    notices: list[Notice]
    sums: Floats
    #: The rows' best settings.
    best: Floats


class Planner:
    def __init__(
        self,
        posterior: Posterior,
        book: Codebook,
        rows: Rows,
        request: Request | None,
        given: Premises | None = None,
        uncertain: bool = True,
        with_sums: bool = False,
    ) -> None:
        """Without a `request`, each row plays its best action and has no forecast.

        `given` takes the place of the posterior, for a single row. Unless the parameters are
        `uncertain`, no regret is expected.
        """
        self.posterior, self.book, self.rows, self.request = posterior, book, rows, request
        self.spec, self.wording = posterior.spec, Wording.of(posterior.spec)
        self._given, self._uncertain, self._count = given, uncertain, rows.contexts.shape[1]
        self._with_sums, log = with_sums, posterior.log
        unasked = log.past is None and posterior.unseen is None and bool(log.is_past.any())
        self.wording = self.wording._replace(trusts_past=unasked)
        self._extent = Extent(self.spec, posterior.log)
        self._new = new_levels(self.spec, posterior.log, rows.contexts, book)

    @np.errstate(all="ignore")
    def plan(self, client: Any = None) -> Plan:
        """Decide every row. A Dask `client` takes the rows a batch at a time."""
        batches = np.array_split(np.arange(self._count), -(-self._count // ROWS))
        if self.rows.held is not None or decided_as_a_whole(
            self.posterior, self._count, self.request
        ):
            parts, rules = self._as_a_whole(batches, client)
        else:
            parts = [
                x for x in self._spread(Planner._decide, [(rows,) for rows in batches], client) if x
            ]
            rules = _slack(self.spec, [part.best for part in parts])
        found = {index: row for part in parts for index, row in part.rows.items()}
        if not found:
            scene_for(
                self._premises(batches[0][:1]).point, self.rows.contexts[:, :1]
            ).feasible.check()
            raise no_finite_cost(self.spec)
        rows = tuple(
            found.get(index) or PlanRow(self._context(index)) for index in range(self._count)
        )
        gain = next((row.gain for row in rows if row.gain), None)
        if gain and self._count > 1:
            total = np.sum([part.gain for part in parts], axis=0)[None]
            (gain,) = gains_of([gain.last], total, self.rows.is_baseline, self.wording)
        reason = next((part.reason for part in parts if part.rows), "")
        notices = tuple(x for part in parts for x in part.notices)
        sums = np.sum([part.sums for part in parts], axis=0) if self._with_sums else None
        return Plan(rows, gain, reason, notices, rules, sums)

    def _as_a_whole(
        self, batches: list[Indices], client: Any
    ) -> tuple[list[_Part], tuple[RuleCost, ...]]:
        rows, posterior = self.rows, None if self._given else self.posterior
        whole = WholePlan(
            posterior, self._premises(np.arange(self._count)), rows.contexts, rows.last, rows.held
        )
        best, played, allowed, regrets, chosen = whole.decide(self.request, self._uncertain)
        rivals, kept, jobs = whole.settings_at(rows.rivals), whole.settings_at(rows.last), []
        # A control gains nothing, and a row with no rival has nothing to compare.
        rivals[0, np.isnan(rows.rivals).any(axis=0)] = np.nan
        found = [best, rivals, played, kept, *whole.costs_over_cases(best, rivals)]
        for own in (x[allowed[x]] for x in batches if allowed[x].any()):
            settings = _Settings(*(x[:, own] for x in found))
            part = chosen and Chosen._make(x[..., own] for x in chosen)
            jobs.append((own, None, settings, part, None if regrets is None else regrets[own]))
        parts = self._spread(Planner._described, jobs, client)
        if parts and chosen and self.request and self._count > 1:
            parts[0] = parts[0]._replace(reason=reason_for(self.spec, self.request, summed(chosen)))
        return parts, whole.rules()

    def _spread(
        self, work: Callable[..., Output], jobs: list[tuple[Any, ...]], client: Any
    ) -> list[Output]:
        """Do the first job here, which completes the fit, and spread the others."""
        first = [work(self, *job) for job in jobs[:1]]
        if client is None:
            return first + on_all_cores(lambda job: work(self, *job), jobs[1:])
        return first + list(on_dask(work, self, jobs[1:], client))

    def _premises(self, rows: Indices) -> Premises:
        watches = self.request is not None and self.request.choice.policy.watches_change
        return self._given or premises_of(self.posterior, self.rows.contexts[:, rows], watches)

    @np.errstate(all="ignore")
    def _decide(self, rows: Indices) -> _Part | None:
        premises, contexts = self._premises(rows), self.rows.contexts[:, rows]
        best, least = best_actions(
            premises.point, premises.states, contexts, self.rows.last[:, rows]
        )
        if not (playable := np.isfinite(least)).any():
            return None
        if not playable.all():
            least = least[playable]
            rows, best, contexts = rows[playable], best[:, playable], contexts[:, playable]
            premises = self._premises(rows)
        request = self._request_for(rows)
        chosen = request and choose(
            premises.belief, contexts, best, self.rows.last[:, rows], request
        )
        last = self.rows.last[:, rows]
        actions = (
            best,
            self.rows.rivals[:, rows],
            chosen.actions[0] if chosen else best,
            np.where(np.isnan(last), best, last),
        )
        settings, regrets, vague = (
            _Settings(*(np.vstack([x, contexts]) for x in actions)),
            None,
            tuple[Notice, ...](),
        )
        if self._uncertain:
            own = (
                premises.point
                if self._given is None
                else premises_of(self.posterior, contexts).point
            )
            regrets, vague = expected_regret(own, contexts, best, least)
        part = self._described(rows, premises, settings, chosen, regrets)
        return part._replace(notices=[*part.notices, *vague])

    @np.errstate(all="ignore")
    def _described(
        self,
        rows: Indices,
        premises: Premises | None,
        settings: _Settings,
        chosen: Chosen | None,
        regrets: Floats | None,
    ) -> _Part:
        """Work out all figures of some rows."""
        (best, _, played, kept, both), premises = settings, premises or self._premises(rows)
        spec, size, request = self.spec, len(self.spec.actions.names), self.request
        costs = expected_costs(premises, best) if both is None else both[0]
        found = np.isfinite(costs) & (chosen.found if chosen else True)
        notices = list(self._inexact(premises, best, found))
        sums = (
            sums_of(premises.belief, kept, played, self._count) if self._with_sums else np.zeros(0)
        )
        gains, total = self._gains(premises, settings, found)
        forecasts = (
            forecasts_of(premises.belief, played, request.followers, self._count)
            if request
            else None
        )
        beyond = self._extent.beyond(best) | self._extent.beyond(played)

        described = {}
        for index, row in zip(np.flatnonzero(found).tolist(), rows[found].tolist(), strict=True):
            own_notices = self._new.get(row, ())
            if beyond[index]:
                own_notices += self._extent.notices(best[:, index], played[:, index])
            solution = Solution(
                self._action(best[:size, index]),
                float(costs[index]),
                None if regrets is None else float(regrets[index]),
                own_notices,
                gains[index],
                self.wording,
            )
            described[row] = PlanRow(
                context=self._context(row),
                action=self._action(played[:size, index]),
                kind=str(chosen.kind[index]) if chosen else "best",
                best=solution,
                gain=gains[index],
                forecast=forecasts[index] if forecasts else None,
                experiment=_experiment(chosen, index) if chosen else None,
                _batch=tuple(self._action(x[:, index]) for x in chosen.actions[1:])
                if chosen
                else (),
            )
        if not (chosen and request and found.any()):
            return _Part(described, total, "", notices, sums, best)
        first = int(found.argmax())
        for action in chosen.actions[1:, :, first]:
            notices += self._extent.notices(None, np.append(action, played[size:, first]))
        notices += self._blindness(premises, best[size:], first, request.choice)
        return _Part(
            described, total, reason_for(spec, request, chosen, first), notices, sums, best
        )

    def _gains(
        self, premises: Premises, settings: _Settings, found: np.ndarray
    ) -> tuple[list[Gain | None], Floats]:
        """Return how much less each best setting costs than its rival, and their sum by draw."""
        best, rivals, _, _, costs = settings
        size, rough = len(self.spec.actions.names), scene_at(premises.belief, best, Accuracy.ROUGH)
        count = draw_count(self.spec, self._count)
        if not (compared := found & np.isfinite(rivals[:size]).all(axis=0)).any():
            return [None] * len(found), np.zeros(1 + count)
        rivals = np.where(compared, rivals, best)
        if costs is None:
            costs = np.array([expected_costs(premises, x, Accuracy.FINE) for x in (best, rivals)])
        estimates = costs[1] - costs[0]
        draws = (
            rough.draws(count)
            if self._given
            else self.posterior.joint_draws(best[size:], count, rough.possible)
        )
        drawn = rough.cost_of(rivals[..., None], draws, rough.problems) - rough.cost_of(
            best[..., None], draws, rough.problems
        )
        values = np.hstack(
            [
                estimates[:, None],
                np.where(np.isfinite(drawn[..., 0]), drawn[..., 0], estimates[:, None]),
            ]
        )
        values[~compared] = np.nan
        lasts = [self._action(action) for action in rivals[:size].T]
        total = values[np.isfinite(values[:, 0])].sum(axis=0)
        return gains_of(lasts, values, self.rows.is_baseline, self.wording), total

    def _inexact(self, premises: Premises, best: Floats, found: np.ndarray) -> tuple[Notice, ...]:
        """Check the integral in the first row, which speaks for all."""
        first = np.array([found.argmax()])
        theta, tilt = premises.point.parameters(
            best[:, first, None], premises.states[first].T[..., None], first
        )
        return checked_cost(
            self.spec, best[:, first[0]], theta[:, 0, 0], None if tilt is None else tilt[:, 0, 0]
        )[1]

    def _blindness(
        self, premises: Premises, contexts: Floats, first: int, choice: Choice
    ) -> Iterator[Notice]:
        if choice.policy.can_be_blind:
            scene = scene_for(premises.belief, contexts, Accuracy.ROUGH)
            tried = scene.feasible.candidates(scene.effort, scene.sets[[first]])[:, 0, :16]
            settings = self.spec.settings(tried, contexts[:, first])
            yield from blindness(self.spec, choice, settings, premises.belief.plain.estimate[first])

    def _request_for(self, rows: Indices) -> Request | None:
        if (request := self.request) is None:
            return None
        pending = awaited_by(self.spec, request.pending[:, 0], self.rows.contexts[:, rows])
        return request._replace(
            seeds=row_seeds(request.choice, request.seeds[0], rows), pending=pending
        )

    def _context(self, row: int) -> Named:
        return by_name(self.spec.context, self.rows.shown[:, row], self.book)

    def _action(self, action: Floats) -> Named:
        return by_name(self.spec.actions, action, self.book)


def _slack(spec: Spec, settings: list[Floats]) -> tuple[RuleCost, ...]:
    """Return the room that rules on a row's own actions leave."""
    if not (spec.rules and settings):
        return ()
    rules = comparisons_of(spec)
    excess = rules.measure(np.hstack(settings))[0]
    return tuple(
        RuleCost(x, slack_of(excess[rules.names == x]), None) for x in dict.fromkeys(rules.names)
    )


def row_seeds(choice: Choice, seed: int, rows: Indices) -> Indices:
    """A policy that draws its action gets a draw for each row; any other sees the same numbers."""
    return seed ^ (rows * (choice.name in ("thompson", "uniform")) << 32)


def _experiment(chosen: Chosen, index: int) -> Experiment | None:
    priced = chosen.kind[index] == "experiment" and np.isfinite(chosen.saving[index])
    return Experiment(float(chosen.premium[index]), float(chosen.saving[index])) if priced else None
