"""The tables of constants, parameters, actions, context and responses, as flat arrays."""

import datetime
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from firstmover.errors import suggestion
from firstmover.game import limits
from firstmover.game.calendar.dates import day_number
from firstmover.game.labels import Codes, label_text
from firstmover.game.place import Place, excerpt
from firstmover.lazy import cached_property

Floats = NDArray[np.float64]

_FAR_WIDER = 20


@dataclass(frozen=True, eq=False)
class Variables:
    """The variables of one kind, with each vector spread into its elements."""

    names: tuple[str, ...]
    #: Each variable as it was declared, and its size: None for a single number.
    sizes: Mapping[str, int | None]
    #: "category" or "date", for each variable that is not a number.
    declared_kinds: Mapping[str, str] = field(default_factory=dict, kw_only=True)
    #: For each category, the labels that its own entry names.
    codes: Mapping[str, Codes] = field(default_factory=dict, kw_only=True)

    @cached_property
    def owners(self) -> tuple[str, ...]:
        """For each element, the variable that it belongs to."""
        return tuple(name for name, size in self.sizes.items() for _ in range(size or 1))

    @cached_property
    def kinds(self) -> tuple[str, ...]:
        return tuple(self.declared_kinds.get(owner, "number") for owner in self.owners)


@dataclass(frozen=True, eq=False)
class Parameters(Variables):
    start: Floats
    sd: Floats
    low: Floats
    high: Floats


@dataclass(frozen=True, eq=False)
class Actions(Variables):
    low: Floats
    high: Floats
    step: Floats
    values: tuple[Floats | None, ...]

    def span(self, seen: Floats) -> tuple[Floats, Floats]:
        """The bounds, or where they are far wider than all of `seen`, a range around that.

        `seen` starts with a row for each element, and may hold NaN.
        """
        origin, seen = np.clip(0.0, self.low, self.high), seen[: len(self.low)]
        ends = (pick.reduce(seen, axis=1, initial=np.nan) for pick in (np.fmin, np.fmax))
        reach = np.fmax(*(abs(end - origin) for end in ends))
        reach = np.where((reach > 0) & (_FAR_WIDER * reach < self.high - self.low), reach, np.inf)
        return np.maximum(self.low, origin - 3 * reach), np.minimum(self.high, origin + 3 * reach)


@dataclass(frozen=True, eq=False)
class Context(Variables):
    default: Floats


@dataclass(frozen=True, eq=False)
class Responses(Variables):
    low: Floats
    high: Floats


def elements(name: str, size: int | None) -> list[str]:
    return [name] if size is None else [f"{name}_{index + 1}" for index in range(size)]


def numbers(value: Any, place: Place, *, infinite: bool = False) -> Floats:
    """A number, a vector or a matrix."""

    def check(item: Any, depth: int) -> None:
        if isinstance(item, list | tuple):
            if depth == 2 or not item:
                raise place.error("expected a number, a list of numbers or a list of such lists.")
            for inner in item:
                check(inner, depth + 1)
        elif isinstance(item, bool) or not isinstance(item, Real):
            hint = " Write it without quotes." if isinstance(item, str) else ""
            raise place.error(f"expected a number, not {excerpt(repr(item))}.{hint}")

    check(value, 0)
    try:
        array = np.array(value, dtype=float)
    except OverflowError:
        raise place.error("this number is too large. Use larger units.") from None
    except ValueError:
        raise place.error("the rows of a matrix must all have the same length.") from None
    if np.isnan(array).any() or not (infinite or np.isfinite(array).all()):
        raise place.error(f"expected a finite number, not {excerpt(str(value))}.")
    return _frozen(array)


def read_parameters(table: Any, place: Place) -> Parameters:
    keys = ("start", "sd", "min", "max", "by", "reference")
    kind = _Kind(table, place, keys, limits.PARAMETERS, "parameters")
    for entry, _, at in kind:
        if "start" not in entry:
            raise at.error("'start' is missing. Give a first guess, as in { start = 1 }.")
    start, sd = kind.column("start", math.nan), kind.column("sd", math.nan)
    low, high = kind.bounds()
    kind.refuse(
        (sd < 0) | ((sd == 0) & (low < high)),
        "'sd' must be above 0. To fix a parameter, give it the same min and max.",
    )
    kind.refuse((start < low) | (start > high), "'start' must lie between 'min' and 'max'.")
    return Parameters(kind.names, kind.sizes, start, sd, low, high)


def label_of(value: Any, place: Place) -> str:
    if not isinstance(value, str | int | float) or not (label := label_text(value)):
        raise place.error(f"expected a label, as text or a number, not {excerpt(repr(value))}.")
    return label


def label_code(codes: Codes, variable: str, label: str, place: Place) -> int:
    code = codes.add(label)
    if code is None:
        raise place.error(
            f"'{excerpt(label)}' is not a level of '{variable}'. {suggestion(label[:80], codes)}"
        )
    return code


def read_context(table: Any, place: Place) -> Context:
    kind = _Kind(
        table, place, ("default", "kind", "levels", "next"), limits.CONTEXT, "context elements"
    )
    kinds, codes = {}, {}
    for name, entry in list(kind.table.items()):
        at = place / name
        declared = _kind_of(entry, ("number", "category", "date"), "levels" in entry, at)
        if declared == "number":
            if isinstance(entry.get("default"), str | datetime.date):
                raise (at / "default").error(
                    f"expected a number, not {excerpt(repr(str(entry['default'])))}. Write it "
                    'without quotes, or add kind = "category" or kind = "date".'
                )
            continue
        kinds[name] = declared
        if declared == "category":
            codes[name] = _levels(entry["levels"], at / "levels") if "levels" in entry else Codes()
        if "default" in entry:
            default = _coded(entry["default"], name, codes.get(name), at / "default")
            kind.table[name] = {**entry, "default": default}
    default = kind.column("default", math.nan)
    return Context(kind.names, kind.sizes, default, declared_kinds=kinds, codes=codes)


def _kind_of(entry: Mapping[str, Any], known: tuple[str, ...], labelled: bool, at: Place) -> str:
    declared = entry.get("kind", "category" if labelled else "number")
    if declared not in known:
        hint = suggestion(str(declared)[:80], known)
        raise (at / "kind").error(f"unknown kind {excerpt(repr(declared))}. {hint}")
    if labelled and declared != "category":
        raise at.error(f'a {declared} has no labels. Remove them, or write kind = "category".')
    return str(declared)


def _levels(listed: Any, place: Place) -> Codes:
    if not isinstance(listed, list) or not listed:
        raise place.error('expected a list of labels, such as ["north", "south"].')
    if len(listed) > limits.LEVELS:
        raise place.error(f"{len(listed):,} levels are past the limit of {limits.LEVELS:,}.")
    codes = Codes()
    for position, value in enumerate(listed):
        if codes.add(label := label_of(value, place)) != position:
            raise place.error(
                f"'{excerpt(label)}' is listed twice; case and stray spaces do not tell labels "
                "apart. Keep one."
            )
    codes.closed = True
    return codes


def _coded(value: Any, variable: str, codes: Codes | None, place: Place) -> Any:
    """A label's code or a date's days; or a list of them."""
    if isinstance(value, list):
        return [_coded(item, variable, codes, place) for item in value]
    if codes is not None:
        return label_code(codes, variable, label_of(value, place), place)
    return day_number(value, place)


def read_responses(table: Any, place: Place) -> Responses:
    kind = _Kind(table, place, ("min", "max"), limits.GAUSSIAN_RESPONSES, "response elements")
    low, high = kind.bounds()
    kind.refuse(low == high, "'min' must be below 'max'. A fixed value belongs in [constants].")
    return Responses(kind.names, kind.sizes, low, high)


def read_actions(table: Any, place: Place) -> Actions:
    keys = ("min", "max", "step", "values", "kind", "per", "keep")
    kind = _Kind(table, place, keys, limits.ACTIONS, "action elements")
    if not kind.names:
        raise place.error("the leader needs an action, such as price = { min = 1, max = 10 }.")
    values: list[Floats | None] = []
    codes = {}
    for name, (entry, size, at) in zip(kind.sizes, kind, strict=True):
        listed, written = None, entry.get("values")
        labelled = isinstance(written, list) and any(isinstance(item, str) for item in written)
        if _kind_of(entry, ("number", "category"), labelled, at) == "category":
            codes[name] = _levels(written, at / "values")
            written = list(range(len(codes[name])))
        if "values" in entry:
            if entry.keys() & {"min", "max", "step"}:
                raise at.error("give either 'values', or 'min', 'max' and 'step', but not both.")
            listed = numbers(written, at / "values")
            if listed.ndim != 1:
                raise (at / "values").error("expected a list of numbers, such as [0, 1].")
            listed = _frozen(np.unique(listed))
        values += [listed] * (size or 1)
    low, high = (bound.copy() for bound in kind.bounds())
    step = kind.column("step", math.nan)
    kind.refuse(step <= 0, "'step' must be above 0. Leave it out for a continuous action.")
    for index, listed in enumerate(values):
        if listed is not None:
            low[index], high[index] = listed[0], listed[-1]
    with np.errstate(all="ignore"):
        open_ended, too_fine = ~np.isfinite(high - low), np.isinf((high - low) / step)
    kind.refuse(open_ended, "an action needs a finite 'min' and 'max', or a list of 'values'.")
    kind.refuse(too_fine, "'step' is too fine for this range. Leave it out, or make it larger.")
    for tick in np.flatnonzero(step > 0):
        high[tick] = _last_tick(low[tick], high[tick], step[tick])
    step = _frozen(np.nan_to_num(step))
    columns = (_frozen(low), _frozen(high), step, tuple(values))
    kinds = dict.fromkeys(codes, "category")
    return Actions(kind.names, kind.sizes, *columns, declared_kinds=kinds, codes=codes)


def _last_tick(low: float, high: float, step: float) -> float:
    # In the decimals that the user wrote: in binary, 0.3 / 0.1 falls short of 3.
    first, last, width = (Fraction(str(float(value))) for value in (low, high, step))
    ticks = math.floor((last - first) / width + Fraction(1, 10**9))
    return float(min(first + ticks * width, last))


def _frozen(array: Floats) -> Floats:
    array.flags.writeable = False
    return array


class _Kind:
    """One table of variables, with its keys and sizes checked."""

    def __init__(self, table: Any, place: Place, keys: tuple[str, ...], limit: int, noun: str):
        self.table, self.place = dict(place.table(table)), place
        self.sizes: dict[str, int | None] = {}
        for name, entry in self.table.items():
            size = (place / name).table(entry, (*keys, "size")).get("size")
            if size is not None and (type(size) is not int or size < 1):
                raise (place / name / "size").error("expected a whole number, 1 or more.")
            self.sizes[name] = size
        if (total := sum(size or 1 for size in self.sizes.values())) > limit:
            raise place.error(f"{total:,} {noun} are past the limit of {limit:,}. Use fewer.")
        self.names = tuple(name for item in self.sizes.items() for name in elements(*item))

    def __iter__(self) -> Iterator[tuple[Mapping[str, Any], int | None, Place]]:
        return ((self.table[name], size, self.place / name) for name, size in self.sizes.items())

    def column(self, key: str, absent: float) -> Floats:
        column: list[float] = []
        for entry, size, at in self:
            if key not in entry:
                column += [absent] * (size or 1)
                continue
            value = numbers(entry[key], at / key, infinite=key in ("min", "max"))
            if value.shape not in ((), (size,)):
                raise (at / key).error(
                    f"expected one number or a list of {size}, to match 'size'."
                    if size
                    else f"expected one number. For a vector, add size = {len(value)}."
                )
            column += np.broadcast_to(value, size or 1).tolist()
        return _frozen(np.array(column, dtype=float))

    def bounds(self) -> tuple[Floats, Floats]:
        low, high = self.column("min", -math.inf), self.column("max", math.inf)
        self.refuse(low > high, "'min' is above 'max'. Swap them.")
        return low, high

    def refuse(self, wrong: NDArray[np.bool_], message: str) -> None:
        if wrong.any():
            raise (self.place / self.names[int(wrong.argmax())]).error(message)
