"""The repeated game: decide, answer, fit, for one policy on one block of paths.

A round has a row for each path, or for each level of each path. Rows fill the last axis.
"""

from typing import NamedTuple

import numpy as np

from firstmover.actions.effort import STEADY, THOROUGH
from firstmover.actions.feasible import feasible_set
from firstmover.actions.search import search
from firstmover.advice.stackelberg import no_finite_cost
from firstmover.followers import follower_of
from firstmover.numerics.points import Floats, Indices, Mask
from firstmover.numerics.streams import Streams
from firstmover.policies.registry import Choice
from firstmover.simulation.categories import TrueRounds
from firstmover.simulation.learning import OneByOne, Together
from firstmover.simulation.own_policy import PolicyFunction, ask
from firstmover.simulation.path_logs import PathLogs
from firstmover.simulation.setup import Setup
from firstmover.simulation.truths import Course

#: A stream of random numbers that no policy's can meet.
_ANSWERS = 2**32 - 1


class Played(NamedTuple):
    """Paths fill the first axis and rounds the second."""

    paths: Indices
    #: With which `advise` repeats each path's actions.
    seeds: Indices
    #: These three have the round's rows next. Answers are counts, or each response's mean.
    actions: Floats
    answers: Floats
    regret: Floats
    #: So does this: the context values with `next`.
    moved: Floats
    #: These four have the parameters in play next.
    truths: Floats
    estimates: Floats
    low: Floats
    high: Floats
    #: Whether each path's last fit has a maximum to trust.
    settled: Mask


def play(setup: Setup, policy: Choice | PolicyFunction, paths: Indices, course: Course) -> Played:
    spec, schedule, rows = setup.spec, setup.schedule, setup.schedule.rows
    seeds = (Streams(setup.seed).child(paths).uniform() * 2**31).astype(np.int64)
    history = PathLogs(spec, setup.log, len(paths), setup.rounds, rows, setup.followers)
    choice = policy if isinstance(policy, Choice) else None
    learner = (Together if setup.first_fit else OneByOne)(setup, history, seeds, choice)
    followers, last = _Followers(setup, paths, course), schedule.last[:, None].repeat(len(paths), 1)
    rounds = []
    for index in range(setup.rounds):
        groups = schedule.groups[index % schedule.cycle]
        contexts = schedule.contexts[:, index % schedule.cycle]
        if isinstance(learner, OneByOne) and setup.derives:
            contexts = learner.contexts(contexts, index)
        elif rows > 1 or spec.remembered:
            remembered = last[:, :, groups].reshape(len(last), len(paths) * rows)
            contexts = np.vstack([np.tile(contexts, len(paths)), remembered])
        if not spec.tied:
            feasible_set(spec, contexts).check()
        if isinstance(policy, Choice):
            actions = learner.decide(contexts, index)
        else:
            actions = ask(policy, setup, history, paths, contexts, index)
        settings = np.vstack(
            [actions, np.broadcast_to(contexts, (len(contexts), actions.shape[1]))]
        )
        responses, counts, regret = followers.answer(settings, index, history)
        history.append(settings, responses, counts)
        known = learner.learn(index)
        last[:, :, groups] = actions[list(spec.remembered)].reshape(len(last), len(paths), rows)
        answers = counts if spec.options else responses.mean(axis=0)
        by_path = (
            x.T.reshape(len(paths), rows, *x.shape[:-1])
            for x in (actions, answers, regret, settings[[*spec.moves]])
        )
        rounds.append((*by_path, course.values[course.at(index)], *known[:3]))
    parts = (np.stack(part, axis=1) for part in zip(*rounds, strict=True))
    return Played._make([paths, seeds, *parts, known.settled])


class _Followers:
    """The true followers of a block of paths, who alone know the truth."""

    def __init__(self, setup: Setup, paths: Indices, course: Course) -> None:
        self.setup, self.world, self.paths, self.course = setup, setup.world, paths, course
        #: For each place in the cycle: the truths that were last seen there, and the least costs.
        self.least: dict[int, tuple[Indices, Floats]] = {}
        self.rounds = [TrueRounds(setup) for _ in paths if setup.derives]

    @np.errstate(all="ignore")
    def answer(
        self, settings: Floats, index: int, history: PathLogs
    ) -> tuple[Floats, Floats, Floats]:
        """Responses, counts, and the regret over all followers. No policy changes the noise."""
        setup, rows, truths = self.setup, self.setup.schedule.rows, self.course.at(index)
        place = index % setup.schedule.cycle
        hidden, slots = setup.schedule.hidden[:, place], setup.true.positions[:, place]
        theta = self.course.values[truths][:, slots[self.world.spec.free]]
        theta = theta.transpose(1, 0, 2).reshape(theta.shape[1], settings.shape[1])
        streams = Streams(setup.seed).child(_ANSWERS, self.paths.repeat(rows), index)
        if rows > 1:
            streams = streams.child(np.tile(np.arange(rows), len(self.paths)))
        if setup.derives:
            parts = zip(
                self.rounds,
                *(np.split(x, len(self.paths), axis=1) for x in (settings, theta)),
                strict=True,
            )
            found = [
                own.of(history.log(path, setup.schedule.book), x, y, index)
                for path, (own, x, y) in enumerate(parts)
            ]
            true, regrets = (np.hstack(x) for x in zip(*found, strict=True))
            return *self.world.answers(
                true, theta, setup.followers, streams
            ), setup.followers * regrets
        responses, counts = self.world.draw(settings, hidden, theta, setup.followers, streams)
        costs = self.world.cost(settings, hidden, theta)
        if not all(np.isfinite(part).all() for part in (costs, responses, counts)):
            raise no_finite_cost(self.world.spec, f"an action that was played in round {index + 1}")
        seen, least = self.least.get(place, (np.full(len(truths), -1), np.empty(len(theta.T))))
        moved = (self.course.values[seen] != self.course.values[truths]).any(axis=1) | (seen < 0)
        if (stale := (moved & (seen != truths)).repeat(rows) | bool(setup.spec.remembered)).any():
            contexts = settings[len(setup.spec.actions.names) :, stale]
            least[stale] = self._least_costs(contexts, hidden, theta[:, stale])
            self.least[place] = truths, least
        return responses, counts, setup.followers * np.maximum(costs - least, 0)

    def _least_costs(self, contexts: Floats, hidden: Floats, theta: Floats) -> Floats:
        """The expected cost of the best action that each context allows."""
        spec, both = self.setup.spec, np.vstack([contexts, theta, np.zeros(theta.shape[1])])
        _, first, which = np.unique(
            np.nan_to_num(both, nan=np.inf), axis=1, return_index=True, return_inverse=True
        )
        contexts, theta = contexts[:, first], theta[:, first]
        if shared := np.array_equal(contexts[:, 1:], contexts[:, :-1], equal_nan=True):
            contexts = contexts[:, :1]
        sets = np.arange(len(first)) * (not shared)

        def cost(actions: Floats, problems: Indices) -> Floats:
            own = contexts[:, [0] if shared else problems, None]
            batch = np.broadcast_shapes(actions.shape[1:], own.shape[1:])
            settings = np.concatenate(
                [np.broadcast_to(x, (len(x), *batch)) for x in (actions, own)]
            )
            return self.world.cost(settings, hidden, theta[:, problems, None])

        effort = THOROUGH if self.setup.thorough else STEADY._replace(precision=1e-6)
        effort = effort.scaled(follower_of(self.world.spec).footprint, len(spec.actions.names))
        least = search(feasible_set(spec, contexts), cost, effort, sets)[1]
        if not np.isfinite(least).all():
            raise no_finite_cost(self.world.spec)
        return least[which.ravel()]
