"""The derived columns of a setting: what a row's formulas read from other rows and rounds.

They follow the actions and the context. NaN stands for "no such rows", and the formulas then take
the row's own value. So a setting that is padded with NaN is a row alone, with no past.
"""

from typing import NamedTuple

#: Over the rows of one round; over a row's earlier rounds; and under the belief.
ACROSS, EARLIER, BELIEVED = ("sum", "mean", "min", "max"), ("last", "usual"), ("expected", "kept")
#: The rounds left; and what stands in for something unseen, which is 0 in a coming round.
HORIZON, UNSEEN = "horizon", "unseen"
#: Starts the names of the parameters of what is unseen. It is a letter that no keyboard has.
HIDDEN = "\u01c3"


class Derived(NamedTuple):
    kind: str
    #: The node of the number that it is made from.
    node: int
    #: The rows of the setting whose labels make a group, for those across rows.
    per: tuple[int, ...] = ()
    #: How many rounds back, for `last`.
    lag: int = 0


class Rule(NamedTuple):
    """One comparison of a leader's constraint: `left <= right`, or `left == right`."""

    name: str
    left: int
    right: int
    equal: bool
    #: Whether it speaks of answers, or of other rows' actions.
    of_plan: bool
