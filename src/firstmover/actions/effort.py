"""How hard a search tries."""

from typing import NamedTuple


class Effort(NamedTuple):
    #: A feasible set of at most this many actions is searched in full.
    exhaustive: int
    #: Else this many candidates are scored, and the best few, far apart, are refined.
    candidates: int
    starts: int
    iterations: int
    #: Where refining stops, as a share of an action's size.
    precision: float
    #: How many of the most promising elements are moved in pairs.
    pairs: int
    #: Whether to try other moves even where Newton's step does as its model predicts.
    wary: bool = False
    #: About how many actions are scored in one call.
    block: int = 2**14

    def scaled(self, footprint: int, elements: int) -> "Effort":
        """With fewer candidates for a slow follower, and more iterations in a large game."""
        slow = max(footprint // 64, 1)
        candidates = max(self.candidates // slow, min(self.candidates, 16 * min(elements, 8)))
        return self._replace(
            exhaustive=max(self.exhaustive // slow, 2 * candidates),
            candidates=candidates,
            starts=min(self.starts, 2 + elements * 2),
            iterations=self.iterations * (1 + min(elements // 8, 2)),
            block=max(self.block // max(footprint // 16, 1), 64),
        )


#: For `solve`, which runs once.
THOROUGH = Effort(
    exhaustive=2**17, candidates=4096, starts=16, iterations=150, precision=1e-7, pairs=8, wary=True
)
#: For a policy that scores an action at one value of the parameters.
STEADY = Effort(exhaustive=2**13, candidates=512, starts=3, iterations=40, precision=1e-5, pairs=4)
#: For a policy that averages over the posterior, and whose score is itself an estimate.
BRISK = Effort(exhaustive=2**9, candidates=64, starts=1, iterations=8, precision=1e-3, pairs=3)
