"""Parameters with a value for each level of a factor: the keys `by` and `reference`."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from firstmover.errors import suggestion
from firstmover.game import limits
from firstmover.game.calendar.dates import PARTS
from firstmover.game.labels import label_text
from firstmover.game.language.scope import Scope, canonical
from firstmover.game.place import Place, excerpt
from firstmover.game.spec import ByLevel, Factor
from firstmover.game.symbolic.graph import Input, Node
from firstmover.game.variables import Actions, Context, Parameters, elements, label_of

_CALL = re.compile(r"(\w+)\s*\(\s*(\w+)\s*\)")
_LAST_LEVEL = {"month": 12, "weekday": 7, "weekofyear": 53, "year": 9999}


def read_factors(table: Any, actions: Actions, context: Context, place: Place) -> dict[str, Factor]:
    """The factor of each parameter that has one."""
    factors = {}
    for name, entry in table.items():
        if "by" in entry and entry["by"] != "follower.types":
            factors[name] = _factor(entry["by"], actions, context, place / name / "by")
        elif "reference" in entry:
            raise (place / name / "reference").error(
                "only a parameter with 'by' a category or a date has a reference level. Remove it."
            )
    return factors


def declare_by_level(
    scope: Scope,
    parameters: Parameters,
    factors: Mapping[str, Factor],
    table: Mapping[str, Any],
    place: Place,
) -> tuple[Parameters, tuple[ByLevel, ...]]:
    """Name the parameters in `scope`, with a slot of θ for each level that a setting needs."""
    names: list[str] = []
    sizes: dict[str, int | None] = {}
    sources: list[int] = []
    held: list[int] = []
    found: list[ByLevel] = []
    first = 0
    for name, size in parameters.sizes.items():
        factor, at, start = factors.get(name), place / name, len(names)
        reference = _reference(scope, factor, table[name], at) if factor else None
        own = elements(name, size)
        if factor and not factor.rows:
            levels = list(scope.codes[factor.variable])
            for index, element in enumerate(own):
                slots = tuple(range(len(names), len(names) + len(levels)))
                names += [f"{element}[{level}]" for level in levels]
                sources += [first + index] * len(levels)
                held += [slot for slot in slots if levels[slot - slots[0]] == reference]
                found.append(ByLevel(element, factor, slots, reference))
            sizes |= dict.fromkeys(names[start:])
            _bind_by_action(scope, name, size, found[-len(own) :], at)
        elif factor and scope.graph[scope.find(factor.variable, at)].shape:
            if size is not None:
                raise _two_sizes(factor, at)
            sizes[name] = len(factor.rows)
            names += elements(name, len(factor.rows))
            sources += [first] * len(factor.rows)
            found.append(ByLevel(name, factor, tuple(range(start, len(names))), reference))
            scope.declare_one(name, len(factor.rows), "parameter", "theta", start, at)
        else:
            sizes[name] = size
            names += own
            sources += range(first, first + len(own))
            scope.declare_one(name, size, "parameter", "theta", start, at)
            if factor:
                found += [ByLevel(x, factor, (start + i,), reference) for i, x in enumerate(own)]
        first += len(own)
    columns = {key: getattr(parameters, key)[sources] for key in ("start", "sd", "low", "high")}
    for key, column in columns.items():
        column[held] = np.nan if key == "sd" else 0.0
        column.flags.writeable = False
    return replace(parameters, names=tuple(names), sizes=sizes, **columns), tuple(found)


def _factor(written: Any, actions: Actions, context: Context, place: Place) -> Factor:
    if isinstance(written, list) and written and all(isinstance(x, str) for x in written):
        return _crossed([_factor(x, actions, context, place) for x in written], place)
    if not isinstance(written, str):
        raise place.error(
            f'expected a name in quotes, such as "store" or "month(day)", or a list of such names, '
            f"not {excerpt(repr(written))}."
        )
    call = _CALL.fullmatch(written.strip())
    part, name = call.groups() if call else (None, written.strip())
    kinds = {**actions.declared_kinds, **context.declared_kinds}
    spellings = {canonical(variable): variable for variable in (*actions.sizes, *context.sizes)}
    if canonical(name) not in spellings:
        raise place.error(
            f"'{excerpt(name)}' is not a category or a date of this game. "
            f"{suggestion(name[:80], [*kinds, 'follower.types'])}"
        )
    name = spellings[canonical(name)]
    if name not in kinds:
        remedy = "date" if part else "category"
        raise place.error(f"'{name}' is a number. Declare it with kind = \"{remedy}\".")
    if (kinds[name] == "date") != (part is not None) or (part and part not in PARTS):
        wanted = f'"{name}"' if kinds[name] == "category" else f'"month({name})", year or weekday'
        raise place.error(f"'{name}' is a {kinds[name]}. Write by = {wanted}.")
    rows = [len(actions.names) + row for row, owner in enumerate(context.owners) if owner == name]
    return Factor(f"{part}({name})" if part else name, name, part, tuple(rows))


def _crossed(factors: list[Factor], place: Place) -> Factor:
    """Return the factor whose levels are the combinations of several."""
    if len(set(factors)) < len(factors) or len(factors) > limits.CROSSED:
        raise place.error(f"name up to {limits.CROSSED} categories, each of them once.")
    if len(factors) == 1:
        return factors[0]
    if several := [x.name for x in factors if len(x.rows) != 1]:
        raise place.error(
            f"'{several[0]}' is an action, or has a size. List only categories of the context."
        )
    return factors[0]._replace(name=" and ".join(x.name for x in factors), margins=tuple(factors))


def _reference(scope: Scope, factor: Factor, entry: Mapping[str, Any], place: Place) -> str | None:
    if "reference" not in entry:
        return None
    at = place / "reference"
    if factor.margins:
        raise at.error("a parameter by several categories has no reference level. Remove this.")
    label = label_of(entry["reference"], at)
    if "min" in entry and entry["min"] == entry.get("max"):
        raise at.error("a fixed parameter is the same at every level. Remove 'by', or its bounds.")
    if not factor.part:
        return scope.codes[factor.variable].labels[scope.code(factor.variable, label, at)]
    if not label.isdecimal() or not 1 <= int(label) <= _LAST_LEVEL[factor.part]:
        raise at.error(f"a {factor.part} is a whole number from 1 to {_LAST_LEVEL[factor.part]}.")
    return label_text(int(label))


def _bind_by_action(
    scope: Scope, name: str, size: int | None, parts: list[ByLevel], place: Place
) -> None:
    """Let `name` stand for the value at the level that the action has."""
    graph, factor = scope.graph, parts[0].factor
    action = scope.find(factor.variable, place)
    if size is not None and graph[action].shape:
        raise _two_sizes(factor, place)
    nodes = []
    for part in parts:
        terms = []
        for code, slot in enumerate(part.slots):
            read = Input("theta", slot, slot + 1, part.name, "parameter")
            value = graph.append(Node("input", (), (), read))
            chosen = graph.apply("==", [action, graph.constant(code)], place)
            terms.append(graph.apply("*", [value, chosen], place))
        nodes.append(reduce(lambda a, b: graph.apply("+", [a, b], place), terms))
    scope.reserve(name, "parameter", place)
    scope.bind(name, nodes[0] if size is None else graph.apply("stack", nodes, place))


def _two_sizes(factor: Factor, place: Place) -> Exception:
    return (place / "size").error(
        f"'{factor.variable}' has a size, so this parameter is already a vector, with a value for "
        "each of its labels. Remove 'size'."
    )
