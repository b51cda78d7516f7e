"""Followers who differ: `follower.types`, `by = "follower.types"` and `spread`.

The formulas are compiled for one follower. Here that game's parameters grow into the population's:
one follower's come first, as those of the first type or as means, then the other types', the
shares and the spreads.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from firstmover.errors import GameError
from firstmover.game import limits
from firstmover.game.checks.first_guess import check_first_guess
from firstmover.game.labels import Codes
from firstmover.game.place import Place
from firstmover.game.spec import Population, Spec
from firstmover.game.symbolic.graph import Graph, Input, Node
from firstmover.game.symbolic.structure import structure
from firstmover.game.variables import Parameters, elements, label_of, read_parameters
from firstmover.numerics.points import Floats, Indices

BY_TYPE = "follower.types"
_COLUMNS = {"start": "start", "sd": "sd", "min": "low", "max": "high"}
#: Of the prior on a share: about that of a uniform one.
_SHARE_SD = 0.3


def read_types(follower: Mapping[str, Any], table: Any, top: Place) -> tuple[str, ...]:
    """The types' labels, or none. `table` is that of the parameters."""
    place, written = top / "follower" / "types", follower.get("types")
    entries = (top / "parameters").table(table)
    typed = [name for name, x in entries.items() if isinstance(x, dict) and x.get("by") == BY_TYPE]
    if written is None:
        if typed:
            raise (top / "parameters" / typed[0] / "by").error(
                "the follower has no types. Add types = 2 under [follower]."
            )
        return ()
    count = len(written) if isinstance(written, list) else written
    if type(count) is not int or not 1 <= count <= limits.TYPES:
        raise place.error(
            f"expected a whole number from 1 to {limits.TYPES}, or a list of as many names."
        )
    if not typed and count > 1:
        raise place.error(
            f'the types would all be alike. Add by = "{BY_TYPE}" to the parameters that differ.'
        )
    if not isinstance(written, list):
        return tuple(str(number + 1) for number in range(count))
    labels = tuple(label_of(name, place) for name in written)
    if len(Codes(labels, False)) < count or any(set(label) & set("[]=") for label in labels):
        raise place.error("each type needs a name of its own, without brackets or '='.")
    return labels


def one_follower(table: Any, types: tuple[str, ...], place: Place, index: int = 0) -> Any:
    """The table of parameters for a follower of one type, and of mean tastes."""
    found = {}
    for name, entry in place.table(table).items():
        found[name] = {k: x for k, x in (place / name).table(entry).items() if k != "spread"}
        if entry.get("by") != BY_TYPE:
            continue
        for key in _COLUMNS.keys() & entry.keys():
            value, vector = entry[key], entry.get("size") is not None
            if isinstance(value, list) and (not vector or any(isinstance(x, list) for x in value)):
                if len(value) != len(types):
                    raise (place / name / key).error(
                        f"expected one value, or a list with one for each of {len(types)} types."
                    )
                found[name][key] = value[index]
    return found


def with_population(spec: Spec, table: Any, types: tuple[str, ...], named: bool) -> Spec:
    """`spec` is the game of the first type's mean follower."""
    if not types and not any("spread" in entry for entry in table.values()):
        return spec
    place, own = Place(spec.source) / "parameters", spec.parameters
    slots = {name: _slots(spec, name, entry) for name, entry in table.items()}
    typed = [name for name, entry in table.items() if entry.get("by") == BY_TYPE]
    by_type = np.array([slot for name in typed for slot in slots[name]], dtype=int)
    parts, layout = [_first_type(own, by_type, types)], np.arange(len(own.names))[None]
    for index in range(1, len(types)):
        entries = one_follower({name: table[name] for name in typed}, types, place, index)
        layout = np.vstack([layout, layout[0]])
        layout[-1, by_type] = _positions(parts, len(by_type))
        parts.append(_renamed(read_parameters(entries, place), f"{{}}[{types[index]}]"))
    shares = _positions(parts, len(types))
    parts += [_shares(types)] if types else []
    spread = {name: entry for name, entry in table.items() if "spread" in entry}
    spread_of = np.array([slot for name in spread for slot in slots[name]], dtype=int)
    spreads = _positions(parts, len(spread_of))
    parts += [_spread(name, entry, place) for name, entry in spread.items()]
    parameters = _joined(parts)
    _check_size(parameters, len(spreads), place)

    varying = np.isin(layout[0], [*by_type, *spread_of])
    low, high = np.where(varying, -np.inf, own.low), np.where(varying, np.inf, own.high)
    one, graph = replace(own, low=low, high=high), spec.program.graph
    factors = spec.program.rationality, spec.program.follower_cost
    degree = sum(structure(graph, [x], {"theta": low < high}).degree for x in factors)
    linear = degree <= 1 and not spec.distributions
    population = Population(types, named, one, linear, layout, shares, spread_of, spreads)
    whole = replace(spec, parameters=parameters, population=population, parameter_degree=np.inf)
    _check_followers(spec, whole, population)
    return _with_constraints(whole, population)


def _slots(spec: Spec, name: str, entry: Mapping[str, Any]) -> list[int]:
    own = elements(name, entry.get("size"))
    several = [part for part in spec.by_level if part.name in own and len(part.slots) > 1]
    if several and "spread" in entry:
        raise (Place(spec.source) / "parameters" / name / "spread").error(
            f"'{name}' has several values at once, one for each '{several[0].factor.name}'. Put "
            "the spread on a parameter of its own, and add the two."
        )
    return [] if several else [slot for slot, x in enumerate(spec.parameters.names) if x in own]


def _positions(parts: list[Parameters], count: int) -> Indices:
    """Of the next `count` parameters."""
    return sum(len(part.names) for part in parts) + np.arange(count)


def _first_type(own: Parameters, by_type: Indices, types: tuple[str, ...]) -> Parameters:
    names = tuple(f"{x}[{types[0]}]" if i in by_type else x for i, x in enumerate(own.names))
    sizes: dict[str, int | None] = {}
    for slot, (name, owner) in enumerate(zip(names, own.owners, strict=True)):
        sizes |= {name: None} if slot in by_type else {owner: own.sizes[owner]}
    return replace(own, names=names, sizes=sizes)


def _renamed(parameters: Parameters, pattern: str) -> Parameters:
    names = tuple(pattern.replace("{}", name, 1) for name in parameters.names)
    return replace(parameters, names=names, sizes=dict.fromkeys(names))


def _shares(types: tuple[str, ...]) -> Parameters:
    """The last is what the others leave, so it is stored as fixed."""
    names, count = tuple(f"types.share[{label}]" for label in types), len(types)
    start, last = np.full(count, 1 / count), np.arange(count) == count - 1
    low, high = np.where(last, start, 0.0), np.where(last, start, 1.0)
    return Parameters(names, dict.fromkeys(names), start, np.full(count, _SHARE_SD), low, high)


def _spread(name: str, entry: Mapping[str, Any], place: Place) -> Parameters:
    at = place / name / "spread"
    if not isinstance(entry["spread"], dict):
        raise at.error("expected a table with a first guess, as in spread = { start = 1, sd = 2 }.")
    written = {"min": 0, **at.table(entry["spread"], tuple(_COLUMNS)), "size": entry.get("size")}
    found = read_parameters({"spread": written}, place / name)
    if (found.low < 0).any():
        raise at.error("a spread is a standard deviation, so its 'min' cannot be below 0.")
    names = tuple(f"{element}.spread" for element in elements(name, entry.get("size")))
    return replace(found, names=names, sizes=dict.fromkeys(names))


def _joined(parts: list[Parameters]) -> Parameters:
    columns = [np.concatenate([getattr(x, key) for x in parts]) for key in _COLUMNS.values()]
    for column in columns:
        column.flags.writeable = False
    sizes = {name: size for part in parts for name, size in part.sizes.items()}
    return Parameters(tuple(name for part in parts for name in part.names), sizes, *columns)


def _check_size(parameters: Parameters, spreads: int, place: Place) -> None:
    if spreads > limits.SPREADS:
        raise place.error(
            f"{spreads} spreads are past the limit of {limits.SPREADS}. Keep the main ones."
        )
    if len(parameters.names) > limits.PARAMETERS:
        raise place.error(
            f"with the types' values, shares and spreads, {len(parameters.names)} parameters are "
            f"past the limit of {limits.PARAMETERS}. Use fewer types, or let fewer differ by type."
        )


def _check_followers(one: Spec, whole: Spec, population: Population) -> None:
    """Every type must be able to answer, and so must followers whose tastes are unusual."""

    def check(start: Floats, spec: Spec) -> None:
        check_first_guess(replace(spec, parameters=replace(one.parameters, start=start)), "cost")

    starts = whole.parameters.start
    for start in np.unique(starts[population.slots], axis=0):
        check(start, one)
    # Constraints on parameters hold for the mean follower only.
    program = replace(one.program, parameter_constraints=())
    loose = replace(one, program=program, parameter_constraint_texts=())
    for slot, spread in zip(population.spread_of, population.spreads, strict=True):
        for side in (-4, 4):
            start = one.parameters.start.copy()
            start[slot] += side * starts[spread]
            try:
                check(start, loose)
            except GameError:
                name = one.parameters.names[slot]
                raise (Place(one.source) / "parameters" / name / "spread").error(
                    f"some followers would have {name} = {start[slot]:g}, where the game is not "
                    f"defined. For a value that must stay above 0, write exp({name}) in its place."
                ) from None


def _with_constraints(spec: Spec, population: Population) -> Spec:
    """The constraints on parameters hold for each type, and no share is below 0."""
    graph, place = spec.program.graph.extension(), Place(spec.source)
    sides, texts = [*spec.program.parameter_constraints], [*spec.parameter_constraint_texts]
    first = 0
    for pair in spec.program.parameter_constraints:
        count = int(np.prod(graph[pair[0]].shape))
        for slots in population.slots[1:]:
            left, right = (_for_type(graph, side, slots) for side in pair)
            if (left, right) != pair:
                sides.append((left, right))
                texts += spec.parameter_constraint_texts[first : first + count]
        first += count
    if len(population.shares) > 2:
        start, stop = population.shares[[0, -1]].tolist()
        read = Input("theta", start, stop, "types.share", "parameter")
        shares = graph.append(Node("input", (), (stop - start,), read))
        sides.append((graph.apply("sum", [shares], place), graph.constant(1.0)))
        texts.append(f"{spec.parameters.names[population.shares[-1]]} >= 0")
    program = replace(spec.program, graph=graph, parameter_constraints=tuple(sides))
    return replace(spec, program=program, parameter_constraint_texts=tuple(texts))


def _for_type(graph: Graph, root: int, slots: Indices) -> int:
    """A copy of a formula that reads a type's own slots of θ."""
    copies: dict[int, int] = {}
    for position in graph.needed([root]):
        node, args = graph[position], tuple(copies[arg] for arg in graph[position].args)
        copies[position] = position
        if node.op == "input" and (start := int(slots[node.detail.start])) != node.detail.start:
            read = node.detail._replace(
                start=start, stop=start + node.detail.stop - node.detail.start
            )
            copies[position] = graph.append(node._replace(detail=read))
        elif args != node.args:
            copies[position] = graph.append(node._replace(args=args))
    return copies[root]
