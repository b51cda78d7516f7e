"""What the leader makes of each path's log: the fit, the belief, and a policy's action on it.

Paths are fitted together, in one batch, where the game allows. Else each goes through the very
object that `next` uses. Contexts and actions end in an axis with each path's rows in turn.
"""

from typing import Any, NamedTuple

import numpy as np

from firstmover.advice.advising import Request
from firstmover.advice.fitting import estimates_of, now_of
from firstmover.advice.plans import row_seeds
from firstmover.advice.premises import premises_of
from firstmover.advice.stackelberg import no_finite_cost
from firstmover.advice.whole_plans import WholePlan, decided_as_a_whole
from firstmover.beliefs.doubting import Doubting, can_doubt
from firstmover.beliefs.posterior import LONG, Posterior
from firstmover.beliefs.protocol import Belief
from firstmover.beliefs.time.tracking import Tracked, track
from firstmover.beliefs.trusting import Trusting, trusting
from firstmover.errors import ArgumentError, LogError
from firstmover.inference.diagnosis import Status
from firstmover.inference.estimation import intervals
from firstmover.inference.fitted import search
from firstmover.inference.mixtures.labelling import last_share
from firstmover.lazy import cached_property
from firstmover.numerics.blocks import taken
from firstmover.numerics.linear import diagonals
from firstmover.numerics.points import Floats, Indices, Mask
from firstmover.numerics.streams import Streams
from firstmover.policies.decision import Decision
from firstmover.policies.fixed import FIXED
from firstmover.policies.registry import Choice
from firstmover.policies.scene import Turn
from firstmover.simulation.categories import coming
from firstmover.simulation.path_logs import PathLogs
from firstmover.simulation.setup import Setup


class Known(NamedTuple):
    """(paths, parameters in play), with NaN where there is no interval."""

    estimate: Floats
    low: Floats
    high: Floats
    #: (paths,): whether the fit has a maximum to trust.
    settled: Mask


class _Learner:
    def __init__(
        self, setup: Setup, history: PathLogs, seeds: Indices, choice: Choice | None
    ) -> None:
        """`choice` is None for a policy that keeps its own counsel."""
        self.setup, self.history, self.seeds, self.choice = setup, history, seeds, choice
        trusts = setup.trust_model or (choice is not None and choice.trusts)
        capped = choice is not None and setup.cap is not None and choice.policy is not FIXED
        self.acts_on_doubt = not trusts and choice is not None and (choice.doubts or capped)
        self.tracks_now = setup.changing and setup.comparable and not trusts

    def _decide(self, belief: Belief, contexts: Floats, seeds: Indices, index: int) -> Floats:
        setup, answered = self.setup, self.setup.log.round_count + index
        assert self.choice is not None
        streams, later = Streams(seeds).child(answered, 0), setup.rounds - index - 1
        turn = Turn(streams, answered + 1, later, setup.followers)
        decision = Decision(belief, contexts, turn, self.choice, setup.cap)
        if not decision.found.all():
            raise no_finite_cost(setup.spec)
        return decision.actions

    def _first_guesses(self) -> Floats:
        """(3, paths, parameters in play): estimates with no interval."""
        playing = self.setup.estimated
        known = np.full((3, len(self.seeds), len(playing.names)), np.nan)
        known[0] = np.where(playing.references, 0, self.setup.spec.parameters.start[playing.slots])
        return known


class Together(_Learner):
    def __init__(
        self, setup: Setup, history: PathLogs, seeds: Indices, choice: Choice | None
    ) -> None:
        super().__init__(setup, history, seeds, choice)
        assert setup.first_fit is not None
        self.first = setup.first_fit
        self.fits = taken(self.first.estimates, np.zeros(len(seeds), int))
        self.change = np.full(len(seeds), self.first.change)
        # The last mode is as good a start as any where there is one peak, or a long log to hold it.
        held = self.fits.status[0] == Status.OK and setup.log.rows > LONG
        # Types try some fresh starts beside it.
        self.warm = setup.spec.parameter_degree <= 1 or held or bool(setup.spec.population)
        self._tracked: Tracked | None = None

    def decide(self, contexts: Floats, index: int) -> Floats:
        belief = (self._doubting if self.acts_on_doubt else None) or self._plain()
        return self._decide(belief, contexts, self.seeds, index)

    def learn(self, index: int) -> Known:
        spec, before = self.setup.spec, self.fits
        guess = before.mode if self.warm and index else None
        model, fits, _ = search(
            self.history.answers(), self.setup.log.panels, self.first.prior, guess
        )
        if not np.isfinite(fits.log_likelihood).all() and not self.setup.comparable:
            raise impossible_answer(self.setup)
        self.fits, covariance = (
            fits,
            fits.covariance + fits.covariance @ self.first.excess @ fits.covariance,
        )
        if self.setup.log.round_count + index:
            self.change = np.linalg.norm(self.fits.estimate - before.estimate, axis=1)
        vars(self).pop("_doubting", None)
        known = self._first_guesses()
        known[..., spec.free] = (
            fits.estimate,
            *intervals(fits.estimate, diagonals(covariance), fits.loose, model.layout)[1:],
        )
        if now := self.tracks_now and self._doubting:
            known[..., spec.free] = now.now()
        if spec.population and spec.population.types:
            *others, last = spec.population.shares
            share, _, low, high = last_share(spec, fits.estimate, covariance, fits.loose)
            moved = 1 - known[0][:, others].sum(axis=1) - share
            known[..., last] = (np.array([share, low, high]) + moved).clip(0, 1)
        return Known._make([*known, self.fits.status == Status.OK])

    def _plain(self) -> Trusting:
        return trusting(self.setup.spec, self.fits, self.first.prior, self.first.excess)._replace(
            change=self.change
        )

    @cached_property
    def _doubting(self) -> Doubting | None:
        answers, spec, first = self.history.answers(), self.setup.spec, self.first
        if not answers.rows or not can_doubt(spec):
            return None

        if spec.population and self.setup.log.panels is not None:
            from firstmover.beliefs.time.panels import Panel, track_panel

            model = Panel(answers, self.setup.log.panels)
            if model.repeated:
                self._tracked, believed = track_panel(model, self._plain(), self._tracked)
                return Doubting(believed, self._plain())

        def plain_fit(paths: Indices, rounds: Mask) -> Trusting:
            if rounds.all() and rounds.shape[1] > answers.rounds.max():
                return self._plain().take(paths)
            own = answers.take(answers.rounds < rounds.shape[1], paths)
            own = own._replace(counts=own.counts * rounds[:, own.rounds])
            return trusting(
                spec,
                search(own, None, first.prior, self.fits.mode[paths]).estimates,
                first.prior,
                first.excess,
            )

        self._tracked = track(answers, plain_fit, self._tracked)
        return Doubting(self._tracked, self._plain())


class OneByOne(_Learner):
    def __init__(
        self, setup: Setup, history: PathLogs, seeds: Indices, choice: Choice | None
    ) -> None:
        super().__init__(setup, history, seeds, choice)
        self._refit()

    def decide(self, contexts: Floats, index: int) -> Floats:
        assert self.choice is not None
        rows, actions = self.setup.schedule.rows, []
        for path, posterior in enumerate(self.posteriors):
            own = (
                contexts[:, path * rows : (path + 1) * rows] if contexts.shape[1] > 1 else contexts
            )
            last = np.full((len(self.setup.spec.actions.names), rows), np.nan)
            seeds = row_seeds(self.choice, self.seeds[path], np.arange(rows))
            if self.setup.derives:
                own, last = self._coming(posterior, own, index)
            premises = premises_of(posterior, own, self.choice.policy.watches_change)
            if decided_as_a_whole(posterior, rows, request := self._request(path, index)):
                whole = WholePlan(posterior, premises, own, last)
                actions.append(whole.decide(request, False).played[: len(last)])
            else:
                actions.append(self._decide(premises.belief, own, seeds, index))
        return np.hstack(actions)

    def contexts(self, given: Floats, index: int) -> Floats:
        """Return every path's contexts in a round whose settings are derived from its log."""
        width = self.setup.spec.width - len(self.setup.spec.actions.names)
        return np.hstack(
            [self._coming(x, given, index, not index)[0][:width] for x in self.posteriors]
        )

    def _coming(
        self, posterior: Posterior, given: Floats, index: int, as_given: bool = True
    ) -> tuple[Floats, Floats]:
        setup, named = self.setup, given[: len(self.setup.spec.context.names)]
        return coming(
            posterior.spec,
            posterior.past,
            named,
            None if index else setup.schedule.told,
            setup.rounds - index,
            as_given,
        )

    def _request(self, path: int, index: int) -> Request:
        setup, answered = self.setup, self.setup.log.round_count + index
        assert self.choice is not None
        none = np.zeros((setup.spec.width, 1, 0))
        return Request(
            self.choice,
            answered,
            setup.rounds - index,
            setup.followers,
            1,
            self.seeds[[path]],
            setup.cap,
            none,
        )

    def learn(self, index: int) -> Known:
        self._refit()
        known = self._first_guesses()
        for path, posterior in enumerate(self.posteriors):
            now = now_of(posterior) if self.tracks_now else None
            found: dict[str, Any] = {**estimates_of(posterior.fitted), **(now or {})}
            for column, name in enumerate(self.setup.estimated.names):
                if name in found and found[name].estimate is not None:
                    known[:, path, column] = found[name].estimate, found[name].low, found[name].high
        return Known._make([*known, self.settled])

    def _refit(self) -> None:
        setup, trusts = self.setup, not (self.acts_on_doubt or self.tracks_now)
        logs = (self.history.log(path, setup.schedule.book) for path in range(len(self.seeds)))
        try:
            self.posteriors = [Posterior(setup.spec, log, setup.robust, trusts) for log in logs]
            self.settled = np.array([posterior.fitted.is_ok for posterior in self.posteriors])
        except LogError:
            if setup.comparable:
                raise
            raise impossible_answer(setup) from None


def impossible_answer(setup: Setup) -> ArgumentError:
    return ArgumentError(
        f"--truth: the followers of {setup.world.spec.source} gave an answer that is impossible "
        f"under {setup.spec.source}, so it cannot be fitted. Give both games the same bounds on "
        "the responses, and the same options on offer."
    )
