"""The cost of an action that reaches later rounds: the mean over those left, if it is kept.

Later rounds take each answer at its mean. Columns across rows stay as they are in the first.
"""

from typing import Any

import numpy as np

from firstmover.followers.protocol import Follower
from firstmover.game.derived import HORIZON
from firstmover.game.spec import Spec
from firstmover.numerics.points import Floats

#: After this many rounds, the rest are taken to be like the last.
_MOST_ROUNDS = 400
#: Rounds are alike once no value moves by more than this share.
_SETTLED = 1e-5


class Lasting:
    """A follower like `one_round`, whose expected cost is that mean."""

    def __init__(self, spec: Spec, one_round: Follower) -> None:
        self.spec, self.one_round, (self._horizon,) = spec, one_round, spec.columns(HORIZON)
        lasts, graph = spec.columns("last"), spec.program.graph
        rows = {(x.node, x.lag): row for row, x in lasts.items()}
        #: The rows that take a node's value from the round before; and those that take another's.
        self._fed = {row: x.node for row, x in lasts.items() if x.lag == 1} | dict(spec.moves)
        self._passed = {row: rows[x.node, x.lag - 1] for row, x in lasts.items() if x.lag > 1}
        self._answered = any(x.vector == "response" for x in graph.inputs(self._fed.values()))

    def __getattr__(self, name: str) -> Any:
        return getattr(vars(self)["one_round"], name)

    def expected_cost(self, settings: Floats, theta: Floats, tilt: Floats | None = None) -> Floats:
        rounds = float(np.nan_to_num(settings[self._horizon], nan=1.0).max(initial=1))
        total, salvage = np.zeros(()), self.spec.salvage
        for done in range(int(rounds)):
            cost = self.one_round.expected_cost(settings, theta, tilt)
            if done + 1 == rounds and salvage is None:
                return (total + cost) / rounds
            settings, settled = self._after(settings, theta, tilt)
            if settled or done == _MOST_ROUNDS:
                total = total + (rounds - done) * cost
                break
            total = total + cost
        if salvage is not None and not np.isnan(settings[self._horizon]).all():
            total = total - self.spec.program.graph.run([salvage], {"setting": settings})[0]
        return np.asarray(total / rounds)

    def _after(self, settings: Floats, theta: Floats, tilt: Floats | None) -> tuple[Floats, bool]:
        """Return the next round's settings, and whether they are the same."""
        vectors = {"setting": settings}
        if self._answered:
            vectors["response"] = self.one_round.moments(settings, theta, tilt)[0]
        values = dict(
            zip(
                self._fed,
                self.spec.program.graph.run(list(self._fed.values()), vectors),
                strict=True,
            )
        )
        values |= {row: settings[source] for row, source in self._passed.items()}
        if not any(
            (~(abs(x - settings[row]) <= _SETTLED * abs(x)) & ~np.isnan(x)).any()
            for row, x in values.items()
        ):
            return settings, True
        batch = np.broadcast_shapes(settings.shape[1:], *(x.shape for x in values.values()))
        later = np.array(np.broadcast_to(settings, (len(settings), *batch)))
        for row, x in values.items():
            later[row] = x
        return later, False
