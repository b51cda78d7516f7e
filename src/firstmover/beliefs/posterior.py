"""Everything that one log gives reason to believe, in any context.

Every game takes the same steps. Rows whose action is far outside its bounds are set aside. The
levels' own values are fitted, if the log has several levels. Given those, the filters follow the θ
that all rows share. A context's belief is the sum of the two parts.
"""

from typing import NamedTuple

import numpy as np

from firstmover.beliefs.cause.instruments import instrumented
from firstmover.beliefs.cause.observed import (
    CLEAN,
    Unseen,
    observed,
    odds_of_no_bias,
    weighted_by_noise,
    with_clean_past,
)
from firstmover.beliefs.doubting import Doubting, can_doubt
from firstmover.beliefs.findings import Findings, findings_of
from firstmover.beliefs.levels.backfitting import Backfit
from firstmover.beliefs.levels.effects import LevelPosterior, lone_variances
from firstmover.beliefs.levels.shared import track_levels
from firstmover.beliefs.outside import far_outside, mended
from firstmover.beliefs.protocol import Belief, LevelEffects
from firstmover.beliefs.time.filters import JUMP
from firstmover.beliefs.time.tracking import Tracked, track
from firstmover.beliefs.trusting import Trusting, trusting
from firstmover.game import Spec
from firstmover.game.derived import EARLIER
from firstmover.inference.estimation import Z_95, before_any_answer
from firstmover.inference.fitted import Fitted, impossible_rows
from firstmover.inference.prior import Prior, prior_of
from firstmover.inference.sampling import MARGIN, Possible, anywhere, balanced_normals
from firstmover.lazy import cached_property, forget
from firstmover.logs import Log
from firstmover.logs.derived import Past, derived_log, holds_answers
from firstmover.models.answers import Answers
from firstmover.models.layout import Layout
from firstmover.numerics.linear import diagonal_matrices, inverses
from firstmover.numerics.points import Floats, Indices, Mask, distinct
from firstmover.numerics.streams import Streams

#: A log of more rows than this holds the fit near its last mode.
LONG = 256
#: More rows far outside the bounds than this share of the log may be real. They are then set aside
#: only if they lower the log-likelihood of the other rows by the second figure.
_SLIPS, _CONTRADICTION = 0.02, 8.0
#: A derived value that moves by this share of its size, and of its spread, is worth another fit.
_MATERIAL = 0.5
#: The chance of a bias from which trials overturn a past that nobody doubted.
_OVERTURNED = 0.95


class Earlier(NamedTuple):
    """What a posterior hands on to that of a longer log, to save work. It changes no result."""

    answers: Answers | None = None
    tracked: Tracked | None = None
    #: The mode, by name.
    mode: dict[str, float] | None = None


class Posterior:
    """`contexts` is (elements, contexts), and a belief has one problem for each of them."""

    @np.errstate(all="ignore")
    def __init__(
        self,
        spec: Spec,
        log: Log,
        robust: bool = False,
        trust_model: bool = False,
        earlier: Earlier | None = None,
    ) -> None:
        self.spec, self.trust_model, self._earlier = spec, trust_model, earlier or Earlier()
        self.whole_log, self._robust = log, robust
        #: (action elements, rows): what lies far outside the bounds and contradicts the other rows.
        self.outside = far_outside(spec, log)
        slips = np.asarray(self.outside.any(axis=0))
        #: The log as `last` and `usual` read it; and which of its rows the advice rests on.
        self.past, self._rows = Past(log, slips), np.ones(log.rows, bool)
        #: The fit of all rows; and that on which advice rests.
        self.fitted = self.kept = Fitted(
            spec, derived_log(spec, self.past), robust, self._earlier.mode
        )
        self._written = self.fitted
        if slips.any():
            self._set_aside(slips)
        #: The terms for something unseen, if the advice allows for any; and the instruments' F.
        self.unseen: Unseen | None = None
        self.strengths: dict[str, float] | None = None
        plain, self._noise_of_trials = self.kept, 1.0
        self._doubt_cause(plain)
        if (again := self._without_bad_answers(plain)) is not None:
            self._doubt_cause(again)

    @property
    def log(self) -> Log:
        """The rows on which advice rests, with the columns that their follower reads."""
        return self.kept.log

    @property
    def layout(self) -> Layout:
        return self.kept.layout

    def _set_aside(self, slips: Mask) -> None:
        """Leave out the rows with a slip. One that sold nothing counts at its last known action."""
        log, counted = mended(self.spec, self.whole_log, self.outside)
        past, rows = Past(log, slips & ~counted), ~slips | counted
        others = self._fitted(past, rows)
        impossible = impossible_rows(self.spec, self.fitted.log)
        if impossible.any() and slips[impossible].all():
            self.fitted = others
        elif slips.sum() > max(_SLIPS * log.rows, 1) and not self._contradicts(others):
            self.outside[:], self.past = False, Past(self.whole_log)
            self.fitted = self.kept = self._fitted(self.past, self._rows)
            return
        elif self.trust_model:
            return
        self.kept, self.past, self._rows = others, past, rows

    def _doubt_cause(self, plain: Fitted) -> None:
        """Rest the advice on this fit, with terms for something unseen if the log needs them."""
        self._rest_on(plain, None)
        log, past = plain.log, plain.log.is_past
        if not (past.any() and len(self.spec.free)):
            return
        if log.instruments:
            unseen, fitted, self.strengths = instrumented(plain)
            self.fitted = (
                fitted
                if plain is self.fitted or self.fitted.spec is not plain.spec
                else instrumented(self.fitted).fitted
            )
            self._rest_on(fitted, unseen)
            return
        tested = log.past is None and log.trials is not None and log.trials.any()
        if not (log.past == "observed" or tested) or (doubted := observed(plain)) is None:
            return
        guess = None if plain.spec.population else plain.by_name()
        fitted = Fitted(doubted.spec, doubted.log, self._robust, guess)
        fitted, self._noise_of_trials = weighted_by_noise(fitted)
        self._rest_on(fitted, doubted)
        # A past that nobody doubted stands, unless the trials overturn it with doubt and without.
        if tested and not (
            self._plain_chance_of_bias > _OVERTURNED and self.chance_of_bias > _OVERTURNED
        ):
            self._rest_on(plain, None)

    def _rest_on(self, fitted: Fitted, unseen: Unseen | None) -> None:
        if fitted is not self.kept:
            forget(self)
        self.kept, self.spec, self.unseen = fitted, fitted.spec, unseen

    @property
    def chance_of_bias(self) -> float:
        """The posterior chance that something unseen has biased an observed past."""
        if not self.doubts:
            return self._plain_chance_of_bias
        weights = self._believed.bank.confirmed().weights[0]
        return float(weights[: len(weights) // 2].sum())

    @property
    def _plain_chance_of_bias(self) -> float:
        plain, own, clean = (
            self._shared_plain(self.spec.context.default),
            self.spec.hidden,
            CLEAN[self.log.past],
        )
        odds = odds_of_no_bias(plain.mean[0, own], inverses(plain.precision)[0][np.ix_(own, own)])
        return float(1 / (1 + np.exp(odds) * clean / (1 - clean)))

    @cached_property
    @np.errstate(all="ignore")
    def _believed(self) -> Tracked:
        """The filters, with what is unseen in the noise, and the chance that it did no harm."""
        tracked, hidden = self._tracked, self.spec.hidden
        if self.unseen is None:
            return tracked
        if self.unseen.biases:
            tracked = with_clean_past(tracked, hidden, CLEAN[self.log.past])
        frame, bank = tracked.frame, tracked.bank
        squares = bank.weights[0] @ (frame.anchor + bank.mean[0, :, : len(hidden)])[:, hidden] ** 2
        extra = max(
            self._noise_of_trials - 1, squares @ self.unseen.variances * (not self.spec.options)
        )
        marginal = frame.design.marginal + extra
        return tracked._replace(
            frame=frame._replace(design=frame.design._replace(marginal=marginal))
        )

    def _without_bad_answers(self, plain: Fitted) -> Fitted | None:
        """Derive the columns again without the discounted answers. Refit them, if they differ."""
        spec, columns = self.spec, self.spec.columns(*EARLIER)
        if not any(holds_answers(spec, x.node) for x in columns.values()) or not (
            found := self.findings
        ):
            return None
        discounted = np.zeros(len(self._rows), bool)
        discounted[self._rows] = ~self._filtered_rows | np.isin(self.log.rounds, found.odd_rounds)
        if not discounted.any():
            return None
        self.past = self.past._replace(discounted=discounted)
        again = self._fitted(self.past, self._rows, plain.estimates.mode[0])
        for new, old in zip(again.log.settings, plain.log.settings, strict=True):
            if (abs(new - old) > _MATERIAL * np.fmax(abs(new), np.nan_to_num(new).std())).any():
                return again
        return None

    def _fitted(self, past: Past, rows: Mask, guess: Floats | None = None) -> Fitted:
        log = derived_log(self._written.spec, past)
        return Fitted(
            self._written.spec,
            log if rows.all() else log.take(rows),
            self._robust,
            guess,
            self._written.layout,
        )

    @property
    def doubts(self) -> bool:
        """Whether there is anything to doubt the game by, and a way to."""
        # The filters need answers that are independent given the levels, which a panel's are not.
        possible = can_doubt(self.spec) and not (self.kept.is_panel and self.layout.tables)
        return possible and not self.trust_model and bool(self.log.observations)

    @cached_property
    @np.errstate(all="ignore")
    def findings(self) -> Findings | None:
        """None if the game is trusted."""
        if not self.doubts:
            return None
        return findings_of(
            self._tracked, distinct(self.log.rounds[self._filtered_rows]), self._backfit
        )

    @cached_property
    @np.errstate(all="ignore")
    def shared(self) -> Doubting | None:
        """The belief about what all levels share, as one problem. None if the game is trusted."""
        return (
            Doubting(self._believed, self._shared_plain(self.spec.context.default))
            if self.doubts
            else None
        )

    @np.errstate(all="ignore")
    def belief(self, contexts: Floats, with_change: bool = False) -> Belief:
        """Return what advice rests on. `with_change` adds the estimate's latest move."""
        paths = np.zeros(contexts.shape[1], int)
        plain = self._shared_plain(contexts[:, 0]).take(paths)
        if (effects := self._effects(self.plain_levels, contexts)) is not None:
            plain = plain.with_levels(effects)
        if with_change:
            plain = plain._replace(change=np.full(len(paths), self.last_change))
        if not self.doubts:
            return plain
        return Doubting(self._believed, plain, paths, self._effects(self.levels, contexts))

    def acted_on(self, belief: Belief) -> tuple[Belief, Floats]:
        """Return the belief and the states for which an action is called the best.

        That is the plain estimate, unless a warning says why not. A log without time keeps the
        game's shape all the same: it is seldom an experiment, and a bend may come from who saw
        which action. It loses only its bad rows.
        """
        found = self.findings
        if self.unseen is not None:
            return belief, belief.mean
        if (clean := self._without_odd_rounds) is not None:
            clean = clean.take(np.zeros(len(belief.mean), int))
            return clean, clean.estimate
        if found is not None and found.any and self.log.times is not None:
            return belief, belief.mean
        if found is not None and found.any_odd:
            return belief.plain._replace(estimate=belief.centre, mean=belief.centre), belief.centre
        return belief.plain, belief.plain.estimate

    @np.errstate(all="ignore")
    def joint_draws(
        self,
        contexts: Floats,
        count: int,
        possible: Possible,
        own: bool = True,
        lasting: bool = False,
    ) -> Floats:
        """Draw states (contexts, count, state). Each draw is one world, in all contexts at once.

        Without `own`, the errors that no two levels have in common are left out. If
        `lasting`, so are the doubts that the next round settles whatever is played.
        """
        streams, size = Streams(np.zeros(1, int)).child(0), len(self.spec.free)
        shared = self.shared or self._shared_plain(contexts[:, 0])
        if lasting and self.shared:
            tracked = self._believed._replace(bank=self._believed.bank.confirmed(JUMP))
            # Damping would also square the odds of a bias, which only an experiment can settle.
            shared = Doubting(tracked, shared.plain, damped=self.unseen is None)
        states = shared.draws(streams, count, anywhere if self.levels else possible).repeat(
            contexts.shape[1], axis=0
        )
        if (effects := self._effects(self.levels, contexts)) is None:
            return states
        settings, theta = self._settings(contexts), states[..., :size]
        lone = np.sqrt(lone_variances(self.layout, self.kept.prior, settings))[:, None]
        theta += effects.offsets[:, None] + lone * balanced_normals(streams.child(1), count, size)
        theta += self.levels.errors(settings, count, own) if self.levels else 0.0
        # As in every draw, the very edge of a parameter's range is left out.
        mean, limits = shared.mean[:, None, :size] + effects.offsets[:, None], self.spec.parameters
        low, high = ((x[self.spec.free] - mean) / MARGIN for x in (limits.low, limits.high))
        np.clip(theta, mean + low.clip(max=0), mean + high.clip(0), out=theta)
        return states

    @np.errstate(all="ignore")
    def now(self) -> tuple[Floats, Floats, Floats] | None:
        """Return the long vector in the coming round, and its 95% interval.

        It is None if neither time nor something unseen could set it apart from the estimates.
        """
        if self.shared is None or (self.log.times is None and self.unseen is None):
            return None
        estimate, low, high = (x[0] for x in self.shared.now())
        if self.levels is None:
            return estimate, low, high
        (offsets, variances), slots, layout = (
            self.levels.marginals(),
            self.levels.slots,
            self.layout,
        )
        below, above = (
            np.sqrt((x - estimate)[slots] ** 2 + Z_95**2 * variances) for x in (low, high)
        )
        values = estimate[slots] + offsets
        ends = np.array([values, values - below, values + above]).clip(layout.low, layout.high)
        return tuple(np.where(layout.references, 0.0, ends))

    @cached_property
    def plain_levels(self) -> LevelPosterior | None:
        """The levels if the game is right. None without tables."""
        kept = self.kept
        if not self.layout.tables:
            return None
        return LevelPosterior(self.layout, kept.prior, kept.widened(kept.model, kept.borrowed))

    @cached_property
    def levels(self) -> LevelPosterior | None:
        """The levels in the coming round. None without tables."""
        if (backfit := self._backfit) is None or backfit.borrowed is self.kept.borrowed:
            return self.plain_levels
        return LevelPosterior(
            self.layout,
            self.kept.prior,
            self.kept.widened(backfit.model, backfit.borrowed),
            backfit,
        )

    @cached_property
    def last_change(self) -> float:
        """How far the latest round moved the estimates."""
        if self.log.round_count < 2:
            return np.inf
        before = self.kept.of_rows(self.log.rounds < self.log.round_count - 1, same_levels=True)
        moved = self.kept.reported.values - before.reported.values
        return float(np.linalg.norm(moved[~self.layout.latent]))

    def offsets(self, settings: Floats) -> Floats:
        """Return what each setting's levels add to the shared θ: (settings, parameters)."""
        if self.levels is None:
            return np.zeros((settings.shape[1], len(self.spec.free)))
        return self.levels.effects(settings).offsets

    def prior_in(self, context: Floats) -> Prior:
        """Until a log shows a context, the one in hand sets the units of a missing `sd`."""
        return self.kept.prior if self.log.rows else prior_of(self.spec, context)

    def for_later(self) -> Earlier:
        """Return whatever has been worked out that a longer log can use."""
        tracked, fitted = vars(self).get("_tracked") if self._is_repeatable else None, self.fitted
        answers = self.kept.answers if tracked else None
        if "searched" not in vars(fitted) or not fitted.is_ok or self.spec.population:
            return Earlier(answers, tracked)
        one_peak = fitted.log.rows > LONG or fitted.rows.linear
        return Earlier(answers, tracked, fitted.by_name() if one_peak else None)

    def _contradicts(self, others: Fitted) -> bool:
        points = np.array([others.estimates.mode[0], self.fitted.estimates.mode[0]])
        own, with_all = (others.rows.log_likelihood(x[None], np.zeros(1, int))[0] for x in points)
        return bool(own - with_all > _CONTRADICTION)

    def _shared_plain(self, context: Floats) -> Trusting:
        if self.plain_levels:
            return self.plain_levels.shared
        prior, kept = self.prior_in(context), self.kept
        estimates = kept.estimates if self.log.rows else before_any_answer(self.layout, prior)
        if self.unseen is not None and self.unseen.biases:
            # The maximum would throw the past away, with all that a bias of no size would leave.
            estimates = estimates._replace(estimate=estimates.mode)
        return trusting(self.spec, estimates, prior, kept.excess)

    def _settings(self, contexts: Floats) -> Floats:
        return np.vstack([np.zeros((len(self.spec.actions.names), contexts.shape[1])), contexts])

    def _effects(self, levels: LevelPosterior | None, contexts: Floats) -> LevelEffects | None:
        if not (levels or self.layout.lone):
            return None
        lone = lone_variances(self.layout, self.kept.prior, settings := self._settings(contexts))
        if levels is None:
            return LevelEffects(0 * lone, diagonal_matrices(lone)) if lone.any() else None
        effects = levels.effects(settings)
        return effects._replace(covariance=effects.covariance + diagonal_matrices(lone))

    @cached_property
    @np.errstate(all="ignore")
    def _backfit(self) -> Backfit | None:
        return Backfit(self.kept) if self.doubts and self.layout.tables else None

    @cached_property
    @np.errstate(all="ignore")
    def _without_odd_rounds(self) -> Trusting | None:
        """The plain fit of the other rounds, if bad ones are all that is wrong with the log."""
        found = self.findings
        if found is None or not found.any_odd or self.layout.tables or self.log.times is None:
            return None
        if found.changed or found.shape or found.widening or found.undecided:
            return None
        fitted = self.kept.of_rows(~np.isin(self.log.rounds, found.odd_rounds))
        return trusting(self.spec, fitted.estimates, fitted.prior, fitted.excess)

    @cached_property
    def _filtered_rows(self) -> Mask:
        backfit = self._backfit
        return (
            np.ones(self.log.rows, bool)
            if backfit is None
            else ~(backfit.lone_rows | backfit.silent)
        )

    @property
    def _is_repeatable(self) -> bool:
        """Whether the filters' earlier steps stay as they are when the log grows."""
        plain = self.kept.errors == "plain" and not (self.spec.population or self.layout.tables)
        return plain and self.log.times is not None and self.unseen is None

    @cached_property
    def _tracked(self) -> Tracked:
        kept, backfit = self.kept, self._backfit
        if backfit is not None and self.levels is not None:
            return track_levels(kept, backfit, self.levels, self._filtered_rows)
        if kept.is_panel and (mixture := kept.searched.mixture) and mixture.model.repeated:
            from firstmover.beliefs.time.panels import track_panel

            return track_panel(mixture.model, self._shared_plain(self.spec.context.default))[1]

        def plain_fit(paths: Indices, rounds: Mask) -> Trusting:
            rows = np.append(rounds[0], np.zeros(self.log.round_count, bool))[self.log.rounds]
            # Followers who differ start at today's mode, so that their types keep their order.
            numbers = rows.sum() * self.log.responses.shape[1]
            near = not self._is_repeatable or numbers > 16 * LONG
            # Else a short log must give the same digits as it will when it is part of a longer one.
            fitted = kept if near and rows.all() else kept.of_rows(rows, near=near)
            return trusting(self.spec, fitted.estimates, fitted.prior, fitted.excess)

        answers, earlier, _ = self._earlier
        usable = self._is_repeatable and answers and earlier and _begins_with(kept.answers, answers)
        return track(kept.answers, plain_fit, earlier if usable else None)


def _begins_with(answers: Answers, earlier: Answers) -> bool:
    assert answers.times is not None and earlier.times is not None
    part = answers.take(answers.rounds < len(earlier.times))
    pairs = (
        *zip(part[1:5], earlier[1:5], strict=True),
        (answers.times[: len(earlier.times)], earlier.times),
    )
    return all(np.array_equal(one, other, equal_nan=True) for one, other in pairs)
