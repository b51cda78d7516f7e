"""The policies by name, and the way one is written: `name` or `name:key=value,key=value`."""

import math
from typing import NamedTuple

from firstmover.beliefs.protocol import Belief
from firstmover.errors import ArgumentError, suggestion
from firstmover.policies.balance import BALANCE
from firstmover.policies.criteria import CRITERIA
from firstmover.policies.design import DESIGN
from firstmover.policies.fisher import FISHER
from firstmover.policies.fixed import FIXED
from firstmover.policies.greedy import GREEDY
from firstmover.policies.lookahead import LOOKAHEAD
from firstmover.policies.scene import Policy
from firstmover.policies.thompson import THOMPSON
from firstmover.policies.uniform import UNIFORM

POLICIES: dict[str, Policy] = {
    "lookahead": LOOKAHEAD,
    "design": DESIGN,
    "fisher": FISHER,
    "balance": BALANCE,
    "greedy": GREEDY,
    "thompson": THOMPSON,
    "uniform": UNIFORM,
    "fixed": FIXED,
}


class Choice(NamedTuple):
    """A policy with a value for each of its options."""

    name: str
    options: tuple[tuple[str, str | float | None], ...]
    #: The option `trust=1`, of a policy that would otherwise doubt the game.
    trusts: bool = False

    @property
    def policy(self) -> Policy:
        return POLICIES[self.name]

    @property
    def doubts(self) -> bool:
        return self.policy.doubts and not self.trusts

    def belief(self, belief: Belief) -> Belief:
        """The one that it plays from."""
        return belief if self.doubts else belief.plain


def parse_policy(text: object) -> Choice:
    if not isinstance(text, str):
        raise ArgumentError(f"--policy takes a name such as 'lookahead', not {text!r}.")
    name, _, rest = (part.strip() for part in text.partition(":"))
    if name not in POLICIES:
        raise ArgumentError(f"--policy: there is no policy '{name}'. {suggestion(name, POLICIES)}")
    policy, given = POLICIES[name], dict[str, str | float]()
    defaults = {**policy.options, "trust": 0.0} if policy.doubts else policy.options
    for item in filter(str.strip, rest.split(",")):
        key, equals, value = (part.strip() for part in item.partition("="))
        place = f"--policy {text}"
        if not defaults and policy is not FIXED:
            raise ArgumentError(f"{place}: '{name}' has no options. Write just {name}.")
        if not equals or key in given:
            raise ArgumentError(f"{place}: write each option once, as {name}:key=value,key=value.")
        if policy is FIXED:
            given[key] = value
        elif key in defaults:
            read = _criterion if isinstance(defaults[key], str) else _number
            given[key] = read(value, f"{place}: {key}")
        else:
            raise ArgumentError(
                f"{place}: '{name}' has no option '{key}'. {suggestion(key, defaults)}"
            )
    if (trust := given.pop("trust", 0) if policy.doubts else 0) not in (0, 1):
        raise ArgumentError(f"--policy {text}: trust must be 1, to trust the game, or 0.")
    return Choice(name, tuple({**policy.options, **given}.items()), trust == 1)


def _criterion(value: str, place: str) -> str | float:
    for name in CRITERIA:
        if name.lower() == value.lower():
            return name
    raise ArgumentError(f"{place} must be one of {', '.join(CRITERIA)}, not '{value}'.")


def _number(value: str, place: str) -> str | float:
    try:
        number = float(value)
    except ValueError:
        number = math.nan
    if not 0 <= number < math.inf:
        raise ArgumentError(f"{place} must be a number of 0 or more, not '{value}'.")
    return number
