"""Parameters by level, written out as ordinary ones, for the fit of followers who differ.

Each is replaced by a sum of new parameters times new rows of the setting, as a regression's dummy
variables are. The game that results serves for the likelihood alone.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from firstmover.game import Spec
from firstmover.game.place import Place
from firstmover.game.symbolic.graph import Graph, Input, Node
from firstmover.game.variables import Parameters
from firstmover.models.answers import Answers
from firstmover.models.layout import Layout
from firstmover.numerics.points import Floats, Indices


class Term(NamedTuple):
    """One parameter by level: its values are `basis @ coefficients`."""

    #: (levels + 1,): where they stand in the layout's long vector.
    positions: Indices
    basis: Floats
    #: Of the coefficients.
    start: Floats
    low: Floats
    high: Floats


def one_for_each_level(layout: Layout) -> list[Term]:
    terms = []
    for at in _columns(layout):
        own = np.flatnonzero(~layout.references[at[:-1]])
        limits = (x[at[own]] for x in (layout.start, layout.low, layout.high))
        terms.append(Term(at, np.eye(len(at))[:, own], *limits))
    return terms


def in_proportion_to(layout: Layout, values: Floats) -> list[Term]:
    """Far fewer coefficients: levels keep the pattern that they have in `values`."""
    terms = []
    for at in _columns(layout):
        basis = values[at, None]
        if not layout.references[at].any():
            basis = np.column_stack([basis - basis.mean(), np.ones(len(at))])
        start, endless = np.array([1, values[at].mean()]), np.full(basis.shape[1], np.inf)
        terms.append(Term(at, basis, start[: basis.shape[1]], -endless, endless))
    return terms


def written_out(answers: Answers, layout: Layout, terms: list[Term]) -> tuple[Answers, Floats]:
    """Answers to a game without levels, and the matrix from its θ to the layout's long vector."""
    spec, population = answers.spec, answers.spec.population
    assert population is not None
    graph, place, rows = spec.program.graph.extension(), Place(spec.source), [answers.settings]
    positions, sums = layout.positions(answers.settings[:, 0]), {}
    first = len(population.parameters.names)
    for term in terms:
        size, level = len(term.start), np.zeros(layout.size, int)
        level[term.positions] = np.arange(len(term.positions))
        coefficients = _read(graph, "theta", first, size)
        for index in np.flatnonzero(np.isin(positions[:, 0], term.positions)):
            dummies = _read(graph, "setting", sum(map(len, rows)), size)
            sums[int(spec.free[index])] = graph.apply("@", [dummies, coefficients], place)
            rows.append(term.basis[level[positions[index]]].T[:, None])
        first += size
    written = _with_sums(spec, graph, sums, terms)

    matrix, column = np.zeros((layout.size, len(written.free))), len(layout.shared)
    matrix[layout.constant[layout.shared], np.arange(column)] = 1
    for term in terms:
        matrix[term.positions, column : column + len(term.start)] = term.basis
        column += len(term.start)
    return answers._replace(spec=written, settings=np.concatenate(rows)), matrix


def _columns(layout: Layout) -> list[Indices]:
    return [at for table in layout.tables for at in table.positions.T]


def _read(graph: Graph, vector: str, start: int, size: int) -> int:
    read = Input(vector, start, start + size, "levels", "parameter")
    return graph.append(Node("input", (), (size,), read))


def _with_sums(spec: Spec, graph: Graph, sums: dict[int, int], terms: list[Term]) -> Spec:
    """Each slot in `sums` is held at 0, which keeps its spread, and has that node added to it."""
    population, program, place = spec.population, spec.program, Place(spec.source)
    assert population is not None
    copies: dict[int, int] = {}
    for position, node in enumerate(program.graph.nodes):
        copies[position], args = position, tuple(copies[arg] for arg in node.args)
        reads = node.op == "input" and node.detail.vector == "theta"
        slots = range(node.detail.start, node.detail.stop) if reads else ()
        if any(slot in sums for slot in slots):
            parts = [sums.get(slot, graph.constant(0.0)) for slot in slots]
            added = graph.apply("stack", parts, place) if node.shape else parts[0]
            copies[position] = graph.apply("+", [position, added], place)
        elif args != node.args:
            copies[position] = graph.append(node._replace(args=args))

    whole = _extended(spec.parameters, [*sums], terms)
    one = _extended(
        population.parameters, [x for x in sums if x not in population.spread_of], terms
    )
    new = np.arange(len(spec.parameters.names), len(whole.names))
    layout = np.hstack([population.slots, np.tile(new, (len(population.slots), 1))])
    return replace(
        spec,
        parameters=whole,
        population=population._replace(parameters=one, slots=layout),
        by_level=(),
        program=replace(
            program,
            graph=graph,
            follower_cost=copies[program.follower_cost],
            rationality=copies[program.rationality],
        ),
        distributions=tuple(
            x._replace(arguments={name: copies[node] for name, node in x.arguments.items()})
            for x in spec.distributions
        ),
    )


def _extended(parameters: Parameters, held: list[int], terms: list[Term]) -> Parameters:
    start, low, high = (
        np.concatenate([getattr(x, key) for x in (parameters, *terms)])
        for key in ("start", "low", "high")
    )
    start[held] = low[held] = high[held] = 0
    new = len(start) - len(parameters.names)
    names = (*parameters.names, *(f"levels_{index + 1}" for index in range(new)))
    sd = np.append(parameters.sd, np.full(new, np.nan))
    return Parameters(names, dict.fromkeys(names), start, sd, low, high)
