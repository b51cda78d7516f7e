"""The filters of each game's latest log, so that asking again after one more round costs a step.

It changes no result: `track` gives the same with and without its `earlier`.
"""

from collections.abc import Callable
from weakref import WeakKeyDictionary

import numpy as np

from firstmover.beliefs.time.tracking import Tracked, track
from firstmover.beliefs.trusting import Trusting
from firstmover.game import Spec
from firstmover.models.answers import Answers

_MOST_NUMBERS = 2**20
_latest: WeakKeyDictionary[Spec, tuple[list[np.ndarray], Tracked]] = WeakKeyDictionary()


def track_again(answers: Answers, plain_after: Callable[[int], Trusting]) -> Tracked:
    """For a log with time, whose `plain_after(n)` rests on its first n rounds and nothing else."""
    seen, earlier = _latest.get(answers.spec, ([], None))
    if earlier and not all(map(np.array_equal, seen, _contents(answers, earlier.rounds))):
        earlier = None
    tracked = track(answers, plain_after, earlier)
    if answers.settings.size + answers.responses.size <= _MOST_NUMBERS:
        _latest[answers.spec] = _contents(answers, tracked.rounds), tracked
    return tracked


def _contents(answers: Answers, rounds: int) -> list[np.ndarray]:
    """A copy of all that is in the first rounds."""
    assert answers.times is not None
    part = answers.take(answers.rounds < rounds)
    settings = np.where(np.isnan(part.settings), np.inf, part.settings)
    return [settings, part.responses, part.counts, part.rounds, answers.times[:rounds].copy()]
