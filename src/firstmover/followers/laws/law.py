"""What a named distribution offers, and the censoring that those of one number share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from firstmover.followers.normal_rules import NormalRule
from firstmover.followers.protocol import Accuracy
from firstmover.numerics.linear import product
from firstmover.numerics.points import Floats, Mask

#: From values of one element, (nodes, *batch), to as many costs.
Integrand = Callable[[Floats], Floats]
#: An answer this near a limit, relative to its size, is on it: limits are computed, and so rounded.
_ON_LIMIT = 1e-9


class Moments(NamedTuple):
    """The covariance is diag(variance) − tie tie'."""

    mean: Floats
    variance: Floats
    tie: Floats | None = None


@dataclass(frozen=True)
class Law(ABC):
    """The distribution of one declared response. Each field is (elements or 1, *batch).

    Answers are (slots, elements, *batch). `slopes` are the derivatives of the location, and of the
    scale if there is one, by the parameters: each (elements or 1, parameters, *batch).
    """

    location: Floats
    scale: Floats | None = None
    floor: Floats | None = None
    ceiling: Floats | None = None
    total: Floats | None = None

    #: Whether the location is the logarithm of the first argument that the game gives.
    logarithmic: ClassVar[bool] = False
    #: Whether `from_normal` is exact and smooth between the limits, element by element.
    gaussian: ClassVar[bool] = False

    @abstractmethod
    def terms(self, answers: Floats, order: int) -> list[Floats]:
        """By slot and element: the log density, and at order 1 its derivative by each argument."""

    @abstractmethod
    def factors(self, slopes: list[Floats], exact: bool) -> list[Floats]:
        """Of the information. Unless `exact`, what has no closed form may be approximate."""

    @abstractmethod
    def curvature(self, answers: Floats, counts: Floats, slopes: list[Floats]) -> Floats:
        """(parameters, parameters, *batch): the observed information less that of the inexact
        `factors`, if the arguments were linear in the parameters."""

    @abstractmethod
    def moments(self) -> Moments: ...

    @abstractmethod
    def quantiles(self, shares: Floats) -> Floats:
        """Answers, from as many independent uniform numbers."""

    @abstractmethod
    def from_normal(self, z: Floats, accuracy: Accuracy) -> tuple[Floats, Floats | float]:
        """Nodes for an integral, from standard normal ones, and what that does to their weights."""

    @abstractmethod
    def mean_of(self, function: Integrand, element: int, rule: NormalRule) -> Floats:
        """The mean of a function of one element."""

    def mapped(self, change: Callable[[Floats], Floats]) -> Self:
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(self, **{name: change(x) for name, x in given.items() if x is not None})


class Scalar(Law):
    """Independent elements. An answer on a limit stands for all values at or beyond it.

    Terms come as the value, then the derivatives by location and scale, then with order 2 those by
    location twice, by both, and by the scale twice. Without a scale, those by it are left out.
    """

    @abstractmethod
    def inside(self, answers: Floats, order: int) -> list[Floats]:
        """The terms of answers between the limits."""

    @abstractmethod
    def beyond(self, limit: Floats, side: int, order: int) -> list[Floats]:
        """The terms of an answer on the ceiling (side 1) or on the floor (side −1)."""

    @abstractmethod
    def information(self, exact: bool) -> list[Floats]:
        """In the order of the second derivatives."""

    @property
    def limits(self) -> list[tuple[Floats, int]]:
        return [(x, side) for x, side in ((self.floor, -1), (self.ceiling, 1)) if x is not None]

    def censored(self, values: Floats) -> Floats:
        return np.clip(values, self.floor, self.ceiling) if self.limits else values

    def terms(self, answers: Floats, order: int) -> list[Floats]:
        found = self.inside(answers, order)
        if not self.limits:
            return found
        shape = np.broadcast_shapes(found[0].shape, *(limit.shape for limit, _ in self.limits))
        found, before = [np.array(np.broadcast_to(x, shape)) for x in found], np.zeros(shape, bool)
        for on_limit, limit, side in self._on_limits(answers, shape):
            tail = self._where(on_limit).beyond(_at(limit, on_limit), side, order)
            for values, part in zip(found, tail, strict=True):
                # Where the floor meets the ceiling, the answer is certain.
                values[on_limit] = np.where(before[on_limit], 0.0, part)
            before = on_limit
        return found

    def factors(self, slopes: list[Floats], exact: bool) -> list[Floats]:
        own, *others = (x[:, None] for x in self.information(exact))
        root = np.sqrt(np.maximum(own, 0.0))
        if not others:
            return [root * slopes[0]]
        if not others[0].any():
            return [root * slopes[0], np.sqrt(others[1]) * slopes[1]]
        shared = np.where(root > 0, others[0] / root, 0.0)
        rest = np.sqrt(np.maximum(others[1] - shared**2, 0.0))
        return [root * slopes[0] + shared * slopes[1], rest * slopes[1]]

    def curvature(self, answers: Floats, counts: Floats, slopes: list[Floats]) -> Floats:
        seconds = self.terms(answers, 2)[1 + len(slopes) :]
        excess = [
            -counted(counts, second + expected)
            for second, expected in zip(seconds, self.information(exact=False), strict=True)
        ]
        found = sandwiched(slopes[0], excess[0], slopes[0])
        if len(slopes) > 1:
            both = sandwiched(slopes[0], excess[1], slopes[1])
            found = found + both + both.swapaxes(0, 1) + sandwiched(slopes[1], excess[2], slopes[1])
        return found

    def _on_limits(
        self, answers: Floats, shape: tuple[int, ...]
    ) -> Iterator[tuple[Mask, Floats, int]]:
        for limit, side in self.limits:
            on_limit = side * (answers - limit) >= -_ON_LIMIT * abs(answers)
            if on_limit.any():
                yield np.broadcast_to(on_limit, shape), limit, side

    def _where(self, chosen: Mask) -> Self:
        return self.mapped(lambda x: _at(x, chosen))


def counted(counts: Floats, terms: Floats) -> Floats:
    """The sum over slots of terms (slots, elements, *batch). An empty slot may hold anything."""
    weights = counts[:, None]
    return (weights * (terms if counts.all() else np.where(weights != 0, terms, 0.0))).sum(axis=0)


def sandwiched(left: Floats, middle: Floats, right: Floats) -> Floats:
    """Σ over elements of left · middle · right'."""
    return product(left.swapaxes(0, 1), middle[:, None] * right)


def _at(values: Floats, chosen: Mask) -> Floats:
    return np.broadcast_to(values, chosen.shape)[chosen]
