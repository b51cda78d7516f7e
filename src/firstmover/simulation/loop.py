"""The repeated game: decide, answer, fit, for one policy on one block of paths."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from firstmover.advice.stackelberg import best_actions, no_finite_cost
from firstmover.beliefs.trusting import certain, trusting
from firstmover.followers import follower_of
from firstmover.game import Spec
from firstmover.inference.diagnosis import Status
from firstmover.inference.estimation import Estimates, estimate
from firstmover.inference.prior import Prior
from firstmover.inference.sampling import exact_draws
from firstmover.inference.sandwich import widened
from firstmover.logs import Log
from firstmover.models import model_of
from firstmover.models.answers import Answers, answers_of
from firstmover.models.independent import Independent
from firstmover.numerics.blocks import taken
from firstmover.numerics.points import Floats
from firstmover.numerics.streams import Streams
from firstmover.policies.decision import Decision
from firstmover.policies.registry import Choice
from firstmover.policies.scene import Turn

_MOST_PATHS = 250
_BUFFER_ELEMENTS = 2**21
_WORK_ELEMENTS = 2**13
#: A log of more rows than this holds the fit near its last mode.
LONG = 256
# Streams of random numbers that no policy's can meet.
_ANSWERS, _TRUTHS = 2**32 - 1, 2**32 - 2


@dataclass(frozen=True)
class Setup:
    """What all paths and policies share."""

    spec: Spec
    rounds: int
    followers: int
    seed: int
    #: (contexts, elements), used in a cycle.
    contexts: Floats
    prior: Prior
    #: The log that every path plays on from, its fit, and how far its last round moved that.
    log: Log
    estimates: Estimates
    change: float
    #: The log's robust or clustered excess, which stays in every later fit.
    excess: Floats
    #: Metropolis steps for a truth that is drawn from the log's posterior.
    mixing: int

    @property
    def slots(self) -> tuple[int, int]:
        """The answers that one row of a path's log holds, and the rows that one round takes."""
        answers = len(self.spec.options) or self.followers
        slots = len(self.log.counts) if self.log.rows else answers
        return slots, answers // slots

    @property
    def capacity(self) -> int:
        return self.log.rows + self.rounds * self.slots[1]

    @property
    def block(self) -> int:
        """Paths in a block. It must not depend on how the work is spread."""
        width = len(self.spec.uses) + self.slots[0] * (1 + self.log.responses.shape[1])
        work = follower_of(self.spec).footprint * (len(self.prior.mean) + len(self.spec.uses))
        fitting = min(_BUFFER_ELEMENTS // (self.capacity * width), _WORK_ELEMENTS // work)
        return int(np.clip(fitting, 1, _MOST_PATHS))


class Played(NamedTuple):
    """Paths fill the first axis and rounds the second."""

    paths: NDArray[np.int64]
    #: With which `advise` repeats each path's actions.
    seeds: NDArray[np.int64]
    truths: Floats
    actions: Floats
    #: Counts by option, or the mean of each response.
    answers: Floats
    regret: Floats
    estimates: Floats
    low: Floats
    high: Floats
    #: The status of each path's last fit.
    statuses: NDArray[np.int64]


@np.errstate(all="ignore")
def play(setup: Setup, choice: Choice, first: int, count: int, truths: Floats | None) -> Played:
    """Paths `first` to `first + count`. Without `truths`, each draws its own from the posterior."""
    spec, paths, follower = setup.spec, first + np.arange(count), follower_of(setup.spec)
    seeds = (Streams(setup.seed).child(paths).uniform() * 2**31).astype(np.int64)
    if truths is None:
        known = model_of(spec, setup.log), setup.prior, setup.estimates
        truths = exact_draws(*known, Streams(setup.seed).child(_TRUTHS, paths), setup.mixing)
    least, logs = _least_costs(setup, truths), _Logs(setup, count)
    fits, change = taken(setup.estimates, np.zeros(count, int)), np.full(count, setup.change)
    # The last mode is as good a start as any where there is one peak, or a long log to hold it.
    warm = spec.parameter_degree <= 1 or (fits.status[0] == Status.OK and setup.log.rows > LONG)
    history = []
    for index in range(setup.rounds):
        cycle, answered = index % len(setup.contexts), setup.log.round_count + index
        context, later = setup.contexts[cycle], setup.rounds - index - 1
        turn = Turn(Streams(seeds).child(answered, 0), answered + 1, later, setup.followers)
        decision = Decision(
            trusting(spec, fits, setup.prior, change), context[:, None], turn, choice
        )
        if not decision.found.all():
            raise no_finite_cost(spec)
        settings = spec.settings(decision.actions, context)
        streams = Streams(setup.seed).child(_ANSWERS, paths, index)
        responses, counts = follower.draw(settings, truths.T, setup.followers, streams)
        costs = follower.expected_cost(settings, truths.T)
        if not (np.isfinite(costs).all() and np.isfinite(responses).all()):
            raise no_finite_cost(spec, f"an action that '{choice.name}' played")
        before, model = fits.estimate, Independent(logs.append(settings, responses, counts))
        fits = widened(
            estimate(model, setup.prior, fits.mode if warm and index else None), setup.excess
        )
        if answered:
            change = np.linalg.norm(fits.estimate - before, axis=1)
        regret = setup.followers * (costs - least[cycle]).clip(0)
        answers = counts if spec.options else responses.mean(axis=0)
        history.append(
            (decision.actions.T, answers.T, regret, fits.estimate, *fits.intervals(spec)[1:])
        )

    actions, answers, regret, estimates, low, high = (
        np.stack(x, axis=1) for x in zip(*history, strict=True)
    )
    return Played(paths, seeds, truths, actions, answers, regret, estimates, low, high, fits.status)


def _least_costs(setup: Setup, truths: Floats) -> Floats:
    """(contexts, paths): the expected cost of the best action."""
    distinct, which = np.unique(truths, axis=0, return_inverse=True)
    known = certain(setup.spec, distinct)
    costs = [best_actions(known, distinct, x[:, None])[1] for x in setup.contexts[: setup.rounds]]
    if not np.isfinite(costs).all():
        raise no_finite_cost(setup.spec)
    return np.array(costs)[:, which.ravel()]


class _Logs:
    """The logs of a block of paths, which grow in step."""

    def __init__(self, setup: Setup, paths: int) -> None:
        log, (self.slots, self.rows_a_round) = setup.log, setup.slots
        self.past, self.rows = answers_of(setup.spec, log), log.rows
        shapes = (len(self.past.settings),), (self.slots, log.responses.shape[1]), (self.slots,)
        # Rows past those of a setting say what was on offer: in a simulated round, everything.
        self.buffers = [np.ones((*shape, paths, setup.capacity)) for shape in shapes]
        for buffer, part in zip(self.buffers, self.past[1:4], strict=True) if log.rows else ():
            buffer[..., : log.rows] = part
        new = np.arange(setup.rounds)
        self.rounds = np.append(log.rounds, log.round_count + new.repeat(self.rows_a_round))
        # The rounds of a log without time all get the same time, so that nothing moves among them.
        times = np.zeros(log.round_count) if log.times is None else log.times
        gaps = np.diff(times)[np.diff(times) > 0]
        step = np.median(gaps) if gaps.size else 1.0
        self.times = np.append(times, (times[-1] if log.rows else 0) + step * (new + 1))
        ones = np.ones(setup.capacity - log.rows)
        self.weights = None if log.weights is None else np.append(log.weights, ones)

    def append(self, settings: Floats, responses: Floats, counts: Floats) -> Answers:
        new = slice(self.rows, self.rows + self.rows_a_round)
        self.rows, width = new.stop, min(len(settings), len(self.buffers[0]))
        self.buffers[0][:width, :, new] = settings[:width, :, None]
        for buffer, part in zip(self.buffers[1:], (responses, counts), strict=True):
            buffer[..., new] = np.moveaxis(part.reshape(-1, self.slots, *part.shape[1:]), 0, -1)
        settings, responses, counts = (buffer[..., : self.rows] for buffer in self.buffers)
        rounds, weights = self.rounds[: self.rows], self.weights
        weights, times = (
            None if weights is None else weights[: self.rows],
            self.times[: rounds[-1] + 1],
        )
        return Answers(self.past.spec, settings, responses, counts, rounds, times, weights)
