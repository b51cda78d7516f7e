"""The repeated game: decide, answer, fit, for one policy on one block of paths."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from firstmover.actions.feasible import feasible_set
from firstmover.advice.stackelberg import least_cost, no_finite_cost
from firstmover.followers import follower_of
from firstmover.game import Spec
from firstmover.inference.answers import Answers, block_for, capacity_for, pack_log
from firstmover.inference.diagnosis import Status
from firstmover.inference.estimation import Fitted
from firstmover.inference.intervals import intervals
from firstmover.inference.prior import Prior
from firstmover.inference.sandwich import widened
from firstmover.logs import Log
from firstmover.numerics.compiled import run
from firstmover.numerics.points import Floats
from firstmover.policies.decision import effort_for
from firstmover.policies.registry import Choice
from firstmover.policies.scene import Turn, belief_of
from firstmover.simulation import stages

_MOST_PATHS = 50
_BUFFER_ELEMENTS = 2**18
_WORK_ELEMENTS = 2**11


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
    fitted: Fitted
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
        return capacity_for(self.log.rows + self.rounds * self.slots[1])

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


def play(setup: Setup, choice: Choice, first: int, count: int, truths: Floats | None) -> Played:
    """Paths `first` to `first + count`. Without `truths`, each draws its own from the posterior."""
    spec, size = setup.spec, setup.block
    # Every block has one shape; the paths past `count` are copies that nobody reads.
    real = np.minimum(np.arange(size), count - 1)
    paths, seed = first + real, np.int64(setup.seed)
    seeds = np.array(
        [np.random.SeedSequence([setup.seed, p]).generate_state(1)[0] >> 1 for p in paths]
    )
    if truths is None:
        known = pack_log(setup.log, merge=False), setup.prior, setup.fitted
        truths = np.asarray(run(stages.truths_after, spec, *known, paths, seed, setup.mixing))
    truths = truths[real]
    least = _least_costs(setup, truths)
    logs, effort = _Logs(setup), effort_for(spec, choice)
    fitted = jax.tree.map(
        lambda part: np.repeat(np.asarray(part)[None], size, axis=0), setup.fitted
    )
    change, history = np.full(size, setup.change), []
    # The last mode is as good a start as any where there is one peak, or a long log to hold it.
    long = setup.fitted.status == Status.OK and capacity_for(setup.log.rows) > capacity_for(0)
    warm = spec.parameter_degree <= 1 or long

    for index in range(setup.rounds):
        cycle, answered = index % len(setup.contexts), setup.log.round_count + index
        context = setup.contexts[cycle]
        feasible = feasible_set(spec, context)
        pool, exhaustive = feasible.pool(effort, context)
        beliefs = belief_of(fitted, setup.prior, change)
        turns = Turn(
            round=np.full(size, answered + 1),
            later=np.full(size, setup.rounds - index - 1),
            followers=np.full(size, setup.followers),
            seeds=np.stack([seeds, np.full(size, answered), np.zeros(size, int)], axis=1),
        )
        decided = run(
            stages.decide_all, spec, beliefs, turns, pool, choice=choice, exhaustive=exhaustive
        )
        if not np.isfinite(decided.score).all():
            raise no_finite_cost(spec)
        actions = feasible.printed(decided.action.T, effort.precision)
        settings = spec.settings(actions, context).T
        responses, weights, costs = run(
            stages.answer_all, spec, settings, truths, paths, seed, index, followers=setup.followers
        )
        if not (np.isfinite(costs).all() and np.isfinite(responses).all()):
            raise no_finite_cost(spec, f"an action that '{choice.name}' played")
        logs.append(settings, responses, weights)
        before = fitted.estimate
        fitted = run(
            stages.fit_all, spec, logs.answers(), setup.prior, fitted.mode if warm else None
        )
        fitted = widened(fitted, setup.excess)
        if answered:
            change = np.linalg.norm(fitted.estimate - before, axis=1)
        regret = setup.followers * (costs - least[cycle]).clip(0)
        answers = weights if spec.options else responses.mean(axis=1)
        history.append((actions.T, answers, regret, fitted.estimate, *intervals(spec, fitted)[1:]))

    by_round = (np.stack(part, axis=1) for part in zip(*history, strict=True))
    return Played(*(part[:count] for part in (paths, seeds, truths, *by_round, fitted.status)))


def _least_costs(setup: Setup, truths: Floats) -> Floats:
    """(contexts, paths): the expected cost of the best action."""
    distinct, which = np.unique(truths, axis=0, return_inverse=True)
    costs = [
        [least_cost(setup.spec, truth, context) for truth in distinct]
        for context in setup.contexts[: setup.rounds]
    ]
    return np.array(costs)[:, which.ravel()]


class _Logs:
    """The logs of a block of paths, which grow in step."""

    def __init__(self, setup: Setup) -> None:
        log, (self.slots, self.rows_a_round) = setup.log, setup.slots
        self.rows = log.rows
        shapes = (len(log.settings),), (self.slots, log.responses.shape[1]), (self.slots,)
        self.buffers = [np.zeros((setup.block, *shape, setup.capacity)) for shape in shapes]
        if log.rows:
            for buffer, part in zip(
                self.buffers, (log.settings, log.responses, log.counts), strict=True
            ):
                buffer[..., : log.rows] = part

    def append(self, settings: Any, responses: Any, counts: Any) -> None:
        start, self.rows = self.rows, self.rows + self.rows_a_round
        shape = (len(counts), self.rows_a_round, self.slots)
        responses = np.moveaxis(responses.reshape(*shape, -1), 1, -1)
        padded = self.rows + block_for(capacity_for(self.rows))
        self.buffers[0][..., start:padded] = settings[..., None]
        self.buffers[1][..., start:padded] = responses[..., :1]
        self.buffers[1][..., start : self.rows] = responses
        self.buffers[2][..., start : self.rows] = np.moveaxis(counts.reshape(shape), 1, -1)

    def answers(self) -> Answers:
        capacity = capacity_for(self.rows)
        return Answers._make([*(buffer[..., :capacity] for buffer in self.buffers), self.rows])
