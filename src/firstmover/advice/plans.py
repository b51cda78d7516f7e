"""A plan: one round's advice for many contexts at once."""

from collections.abc import Container, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from firstmover.advice.advising import Chosen, Request, blindness, choose, reason_for
from firstmover.advice.contexts import awaited_by
from firstmover.advice.fitting import FittedLog
from firstmover.advice.prospects import forecast_of, forecasts, gain_of, gains
from firstmover.advice.results import Advice, Experiment, PlanRow, Solution, Wording
from firstmover.advice.stackelberg import best_actions, expected_regret, no_finite_cost, scene_for
from firstmover.advice.values import listed
from firstmover.advice.warnings.extrapolation import extrapolation
from firstmover.advice.warnings.integrals import checked_cost
from firstmover.advice.warnings.levels import new_levels
from firstmover.followers import Accuracy, follower_of
from firstmover.game.values import Codebook, Named, by_name
from firstmover.logs import Log
from firstmover.numerics.points import Floats, Indices
from firstmover.policies.registry import Choice
from firstmover.results import Notice, assignments, counted

#: Rows are decided this many at a time, which bounds the memory.
_ROWS = 256
_JOINT_DRAWS = 1000


class Rows(NamedTuple):
    """What a plan is asked for, with a column for each row."""

    #: As shown, with NaN for what nobody gave; and as formulas take them.
    shown: Floats
    contexts: Floats
    #: What each gain is measured against; NaN if there is nothing.
    rivals: Floats
    is_baseline: bool


class Planner:
    def __init__(self, fitted: FittedLog, book: Codebook, rows: Rows, request: Request) -> None:
        self.fitted, self.book, self.rows, self.request = fitted, book, rows, request
        self.spec, self.wording = fitted.spec, Wording.of(fitted.spec)
        self._range = _extremes(fitted.log)
        self._new = new_levels(self.spec, fitted.log, rows.contexts, book)
        #: The sum of the rows' gains: as estimated, then in each draw.
        self._total = np.zeros(1 + _JOINT_DRAWS)
        self._reason, self._notices = "", list[Notice]()

    @np.errstate(all="ignore")
    def advice(self, policy: str, of_rows: Sequence[Notice]) -> Advice:
        count = self.rows.contexts.shape[1]
        parts = np.array_split(np.arange(count), -(-count // _ROWS))
        plan = tuple(row for part in parts for row in self._decide(part))
        first = next((row for row in plan if row.action is not None), None)
        if first is None or first.best is None or first.kind is None or first.forecast is None:
            contexts = self.rows.contexts[:, :1]
            scene_for(self.fitted.belief(contexts), contexts).feasible.check()
            raise no_finite_cost(self.spec)
        compared = next((row.gain for row in plan if row.gain), None)
        total = compared and gain_of(
            compared.last, self._total, self.rows.is_baseline, self.wording
        )
        notices = [*self.fitted.fit.warnings, *of_rows, *self._notices, *self._summaries(plan)]
        return Advice(
            actions=tuple(row.action for row in plan),  # type: ignore[misc]
            policy=policy,
            reason=self._reason,
            best=first.best,
            fit=self.fitted.fit,
            warnings=tuple(dict.fromkeys(notices)),
            kind=first.kind,
            experiment=first.experiment,
            gain=total,
            forecast=first.forecast,
            plan=plan,
            _followers=self.request.followers,
            _has_options=bool(self.spec.options),
            _wording=self.wording,
        )

    def _decide(self, rows: Indices) -> list[PlanRow]:
        contexts = self.rows.contexts[:, rows]
        best, least = best_actions(*self.fitted.acted_on(contexts), contexts)
        found = {}
        if (playable := np.isfinite(least)).any():
            found = dict(self._decide_playable(rows[playable], best[:, playable]))
        return [found.get(row) or PlanRow(self._context(row)) for row in rows.tolist()]

    def _decide_playable(self, rows: Indices, best: Floats) -> Iterator[tuple[int, PlanRow]]:
        spec, fitted, contexts = self.spec, self.fitted, self.rows.contexts[:, rows]
        request = self._request_for(rows)
        belief = fitted.belief(contexts, request.choice.policy.watches_change)
        own, states = acted_on = fitted.acted_on(contexts)
        exact = scene_for(own, contexts, Accuracy.CHECK)
        costs = exact.cost(best[..., None], states[:, None], exact.problems)[:, 0, 0]
        regrets, vague = expected_regret(own, contexts, best, costs)
        chosen = choose(belief, contexts, best, request)
        expected = forecasts(belief, contexts, chosen.actions[0], request.followers)

        rivals = self.rows.rivals[:, rows]
        compared = np.isfinite(rivals).all(axis=0)
        rivals = np.where(compared, rivals, best)
        saved = gains(belief, acted_on, contexts, rivals, best)
        counts = compared & chosen.found & np.isfinite(saved).all(axis=1)
        rough, pair = scene_for(belief, contexts, Accuracy.ROUGH), np.stack([rivals, best], axis=2)
        draws = fitted.joint_draws(contexts, _JOINT_DRAWS)
        together = rough.cost(pair, draws, rough.problems) @ np.array([1.0, -1.0])
        together = np.where(np.isfinite(together), together, saved[:, :1])
        self._total += np.hstack([saved[:, :1], together])[counts].sum(axis=0)
        self._notices += vague
        if not self._reason and chosen.found.any():
            self._speak_for_all(request, chosen, contexts, states)

        answers = spec.options or spec.responses.names
        for index in np.flatnonzero(chosen.found).tolist():
            row, action = int(rows[index]), chosen.actions[0, :, index]
            gain = None
            if counts[index]:
                last = self._action(rivals[:, index])
                gain = gain_of(last, saved[index], self.rows.is_baseline, self.wording)
            settings = [np.append(x, contexts[:, index]) for x in (best[:, index], action)]
            notices = (
                *self._new.get(row, ()),
                *extrapolation(spec, self._range, settings, "This row"),
            )
            solution = Solution(
                self._action(best[:, index]),
                float(costs[index]),
                float(regrets[index]),
                notices,
                gain,
                self.wording,
            )
            kind, amounts = str(chosen.kind[index]), (chosen.premium[index], chosen.saving[index])
            priced = kind == "experiment" and np.isfinite(amounts[1])
            yield (
                row,
                PlanRow(
                    context=self._context(row),
                    action=self._action(action),
                    kind=kind,
                    best=solution,
                    gain=gain,
                    forecast=forecast_of(answers, expected[..., index]),
                    experiment=Experiment(*map(float, amounts)) if priced else None,
                ),
            )

    def _request_for(self, rows: Indices) -> Request:
        request = self.request
        pending = awaited_by(self.spec, request.pending[:, 0], self.rows.contexts[:, rows])
        return request._replace(
            seeds=row_seeds(request.choice, request.seeds[0], rows), pending=pending
        )

    def _speak_for_all(
        self, request: Request, chosen: Chosen, contexts: Floats, states: Floats
    ) -> None:
        """The reason is the first row's, and so are the checks that concern the game itself."""
        spec, first = self.spec, int(chosen.found.argmax())
        self._reason = reason_for(spec, request, chosen, first)
        theta = states[first, : len(spec.free)]
        setting = np.append(chosen.actions[0, :, first], contexts[:, first])
        tried = spec.settings(chosen.actions[0][:, chosen.found], contexts[:, first])
        self._notices += blindness(spec, request.choice, tried, theta)
        if not follower_of(spec).exact_cost:
            self._notices += checked_cost(spec, setting, theta)[1]

    def _summaries(self, plan: tuple[PlanRow, ...]) -> Iterator[Notice]:
        """One warning of each kind, however many rows have it."""
        names = _row_names(self.spec.context.codes, plan)
        if stuck := [name for name, row in zip(names, plan, strict=True) if row.action is None]:
            cause = "their last action and context" if self.spec.remembered else "their context"
            yield Notice(
                "infeasible",
                f"No action is allowed, or none has a finite cost, in {counted(len(stuck), 'row')} "
                f"of the plan: {listed(stuck)}. Check {cause} against the bounds and the "
                "constraints. The other rows stand.",
            )
        new = list(dict.fromkeys(notice for own in self._new.values() for notice in own))
        yield from new[:5]
        if len(new) > 5:
            more = tuple(name for notice in new[5:] for name in notice.parameters)
            yield Notice(
                "new_level", f"The log lacks {len(new) - 5:,} more of the plan's levels.", more
            )
        beyond = {
            name: notice
            for name, row in zip(names, plan, strict=True)
            for notice in (row.best.warnings if row.best else ())
            if notice.code == "extrapolation"
        }
        if beyond:
            elements = tuple(
                dict.fromkeys(x for notice in beyond.values() for x in notice.parameters)
            )
            yield Notice(
                "extrapolation",
                f"In {counted(len(beyond), 'row')} of the plan, {listed(elements, 'or')} goes "
                f"beyond all that the log has seen: {listed(list(beyond))}. There the forecast "
                "rests on the form of the game alone. Try it on a small scale first.",
                elements,
            )

    def _context(self, row: int) -> Named:
        return by_name(self.spec.context, self.rows.shown[:, row], self.book)

    def _action(self, action: Floats) -> Named:
        return by_name(self.spec.actions, action, self.book)


def row_seeds(choice: Choice, seed: int, rows: Indices) -> Indices:
    """A policy that draws its action gets a draw for each row; any other sees the same numbers."""
    return seed ^ (rows * (choice.name in ("thompson", "uniform")) << 32)


def _row_names(categories: Container[str], plan: Sequence[PlanRow]) -> list[str]:
    """What tells each row from the others: its labels, or else its number."""
    contexts = [row.context for row in plan]
    keys = [name for name in contexts[0] if name in categories]
    names = [assignments({key: context.get(key, "") for key in keys}) for context in contexts]
    if keys and len(set(names)) == len(names):
        return names
    return [f"row {number}" for number in range(1, len(contexts) + 1)]


def _extremes(log: Log) -> Log:
    """The few rows that span the same range as the whole log."""
    answered = np.flatnonzero(log.counts.any(axis=0))
    if not answered.size:
        return log
    settings = log.settings[:, answered]
    return log.take(answered[np.unique([settings.argmin(axis=1), settings.argmax(axis=1)])])
