"""From a game's tables to its `Spec`."""

import math
import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from firstmover.game import limits, unseen, variables
from firstmover.game.calendar.dates import day_number
from firstmover.game.checks.first_guess import check_first_guess
from firstmover.game.derived import EARLIER
from firstmover.game.language import deriving
from firstmover.game.language.compiler import ROWS, SETTING, Compiler, Constraints
from firstmover.game.language.scope import Scope
from firstmover.game.log_table import read_log_table
from firstmover.game.options import read_options
from firstmover.game.place import Place, excerpt
from firstmover.game.sections import plans
from firstmover.game.sections.distributions import (
    declares_distributions,
    read_distributions,
    shapes_only,
    with_support,
)
from firstmover.game.sections.factors import declare_by_level, read_factors
from firstmover.game.sections.population import one_follower, read_types, with_population
from firstmover.game.spec import ByLevel, Distribution, Spec, Words
from firstmover.game.symbolic.formulas import Program
from firstmover.game.symbolic.graph import Graph
from firstmover.game.symbolic.structure import Marked, structure

_TOP = ("name", "words", "constants", "parameters", "context", "terms", "leader", "follower", "log")
_LEADER = ("actions", "cost", "profit", "constraints", "salvage")
_FOLLOWER = (
    "options", "responses", "cost", "utility", "constraints", "available", "rationality",
    "parameter_constraints", "types",
)  # fmt: skip


def build(document: Mapping[str, Any], source: str, text: str | None, hidden: int = 0) -> Spec:
    """Check and compile a game, with that many `hidden` terms for something unseen."""
    top = Place(source)
    leads, follows = top / "leader", top / "follower"
    leader, follower, has_distributions = _players(document, top)

    declared, answers = document.get("parameters", {}), follower.get("responses", {})
    declared = {**declared, **unseen.hidden_parameters(hidden)} if hidden else declared
    types = read_types(follower, declared, top)
    unknowns = one_follower(declared, types, top / "parameters")
    parameters = variables.read_parameters(unknowns, top / "parameters")
    context = variables.read_context(document.get("context", {}), top / "context")
    actions = variables.read_actions(leader.get("actions", {}), leads / "actions")
    if has_distributions:
        responses = variables.read_responses(shapes_only(answers), follows / "responses")
        responses = with_support(responses, answers)
    else:
        responses = variables.read_responses(answers, follows / "responses")
    options = () if responses.names else read_options(follower["options"], follows / "options")
    width = len(actions.names) + len(context.names)

    scope = Scope(width)
    graph, scope.options = scope.graph, options
    for name, value in (top / "constants").table(document.get("constants", {})).items():
        scope.reserve(name, "constant", top / "constants" / name)
        scope.bind(name, graph.constant(_constant(value, top / "constants" / name)))
    scope.declare(actions, "action", "setting", leads / "actions")
    scope.declare(context, "context value", "setting", top / "context", len(actions.names))
    scope.declare(responses, "response", "response", follows / "responses")
    factors = read_factors(unknowns, actions, context, top / "parameters")
    parameters, by_level = declare_by_level(
        scope, parameters, factors, unknowns, top / "parameters"
    )

    compiler = Compiler(scope, options)
    compiler.define_terms((top / "terms").table(document.get("terms", {})), top / "terms")
    distributions: tuple[Distribution, ...] = ()
    if has_distributions:
        distributions = read_distributions(compiler, responses, answers, follows / "responses")
        cost = graph.constant(0)
    else:
        cost = _cost(compiler, follower, "utility", follows, absent=None)
        key = "cost" if "cost" in follower else "utility"
        compiler.restrict([cost], (*SETTING, *ROWS, "parameter", "response"), follows / key)
    leader_cost = _cost(compiler, leader, "profit", leads, absent=0.0)
    available = graph.constant(np.zeros(0))
    if options:
        available = compiler.per_option(follower.get("available", 1), follows / "available", 1.0)
        compiler.restrict([available], SETTING, follows / "available")
    written = follower.get("rationality", 1)
    best_response = written in (math.inf, "inf") and not (written == "inf" and "inf" in scope)
    rationality = compiler.number(1 if best_response else written, follows / "rationality")
    compiler.restrict([rationality], ("parameter",), follows / "rationality")
    written_rules = compiler.constraints(
        leader.get("constraints", []), leads / "constraints", (*SETTING, *ROWS)
    )
    every_rule, rules = plans.rules_of(scope, written_rules)
    moves = plans.transitions(compiler, context, document.get("context", {}), top / "context")
    salvage = plans.salvage(compiler, leader, bool(moves), leads / "salvage")
    shared_by = plans.shared_by(scope, actions, leader["actions"], leads / "actions")
    keeps = plans.kept_values(actions, leader["actions"], leads / "actions")
    totals = compiler.constraints(
        follower.get("constraints", []), follows / "constraints", (*SETTING, "response")
    )
    priors = compiler.constraints(
        follower.get("parameter_constraints", []), follows / "parameter_constraints", ("parameter",)
    )

    in_responses = {"response": np.ones(len(responses.names), dtype=bool)}
    in_parameters = {"theta": parameters.low < parameters.high}
    sides = [side for pair in rules.sides for side in pair]
    follower_degree = math.inf if distributions else structure(graph, [cost], in_responses).degree
    follower_roots = [cost, available, *(side for pair in totals.sides for side in pair)]
    for distribution in distributions:
        ends = [end for end in (distribution.floor, distribution.ceiling) if end is not None]
        follower_roots += [*distribution.arguments.values(), *ends]
    compiler.without_belief(follower_roots, follows)
    compiler.without_belief([leader_cost], leads)
    if moves or any(column.kind == "last" for column in scope.columns_under(follower_roots)):
        deriving.horizon(scope)
    if hidden:
        by = unseen.tilts(scope, hidden, len(options or responses.names), follows)
        distributions = tuple(unseen.tilted_law(scope, law, by, follows) for law in distributions)
        if not distributions:
            cost = unseen.tilted_cost(scope, cost, rationality, by, responses, follows)
    in_actions = {"setting": np.arange(width + len(scope.derived)) < len(actions.names)}
    leader_roots = [leader_cost, *(side for pair in written_rules.sides for side in pair)]
    leader_roots += [*moves.values(), *([] if salvage is None else [salvage])]
    tied = keeps.any() or any(per is not None for per in shared_by)
    leader_structure = structure(graph, [leader_cost], in_responses)
    bounded = np.isfinite([responses.low, responses.high]).any()
    gaussian = follower_degree == 2 and not bounded
    if totals.sides:
        _check_totals(graph, totals, gaussian, in_responses, follows / "constraints")
    if not gaussian and not distributions and len(responses.names) > limits.OTHER_RESPONSES:
        raise (follows / "responses").error(
            f"{len(responses.names)} response elements are past the limit of "
            f"{limits.OTHER_RESPONSES}. Up to {limits.GAUSSIAN_RESPONSES} are allowed if none has "
            "a bound and the follower's cost is quadratic in them."
        )

    # What moves from round to round, or is shared by rows, goes by the categories.
    recalled = [scope.find(name, top) for name in context.codes if moves or tied]
    spec = Spec(
        name=document.get("name"),
        source=source,
        text=text,
        document=document,
        parameters=parameters,
        actions=actions,
        context=context,
        options=options,
        responses=responses,
        best_response=best_response,
        follower_uses=_uses(scope, follower_roots, width, by_level),
        available_uses=_uses(scope, [available], width, ()),
        uses=_uses(scope, [*follower_roots, *leader_roots, *recalled], width, by_level),
        follower_degree=follower_degree,
        leader_degree=leader_structure.degree,
        parameter_degree=math.inf
        if distributions
        else sum(
            structure(graph, [factor], in_parameters).degree for factor in (rationality, cost)
        ),
        constraint_degree=structure(graph, sides, in_actions).degree,
        leader_is_smooth=leader_structure.smooth,
        gaussian=gaussian,
        equalities=np.array(rules.equalities, dtype=bool),
        constraint_texts=rules.texts,
        parameter_constraint_texts=priors.texts,
        program=Program(
            graph,
            cost,
            leader_cost,
            available,
            rationality,
            rules.sides,
            priors.sides,
            totals.sides,
        ),
        labels={name: tuple(codes) for name, codes in scope.codes.items()},
        closed=frozenset(name for name, codes in scope.codes.items() if codes.closed),
        derived=tuple(scope.derived),
        follower_derives=bool(scope.columns_under(follower_roots)),
        rules=every_rule,
        shared_by=shared_by,
        keeps=keeps,
        tied=bool(tied or plans.ties_rows(scope, [*follower_roots, *leader_roots])),
        moves={len(actions.names) + element: node for element, node in moves.items()},
        salvage=salvage,
        revenue=plans.revenue(scope, document.get("terms", {}), top),
        distributions=distributions,
        by_level=by_level,
        profit="profit" in leader,
        words=_words(document.get("words", {}), top / "words"),
        reading=read_log_table(document.get("log", {}), top / "log"),
    )
    _check_shared(spec, [side for pair in priors.sides for side in pair], follows)
    check_first_guess(spec, "utility" if "utility" in follower else "cost")
    return with_population(spec, declared, types, named=isinstance(follower.get("types"), list))


@lru_cache(maxsize=16)
def with_unseen(spec: Spec, terms: int) -> Spec:
    """Return the same game with terms for something unseen. Their columns end its settings."""
    return build(spec.document, spec.source, spec.text, terms)


def _players(document: Any, top: Place) -> tuple[Mapping[str, Any], Mapping[str, Any], bool]:
    """The leader's and the follower's tables, and whether the responses have distributions."""
    top.table(document, _TOP)
    if not isinstance(document.get("name", ""), str):
        raise (top / "name").error("expected a title in quotes.")
    leads, follows = top / "leader", top / "follower"
    leader = leads.table(document.get("leader", {}), _LEADER)
    follower = follows.table(document.get("follower", {}), _FOLLOWER)
    has_distributions = declares_distributions(follower.get("responses", {}), follows / "responses")
    _check_one_cost(leader, "profit", leads)
    if not has_distributions:
        _check_one_cost(follower, "utility", follows)
    elif extra := [key for key in ("cost", "utility", "rationality") if key in follower]:
        raise (follows / extra[0]).error(
            "the responses' distributions already say how followers answer. Remove one of the two."
        )
    if ("options" in follower) == bool(follower.get("responses")):
        raise follows.error(
            "give exactly one of 'options', a list of names, and 'responses', a table of "
            "continuous answers."
        )
    if "available" in follower and "options" not in follower:
        raise (follows / "available").error("this is only for a follower with options. Remove it.")
    return leader, follower, has_distributions


def _check_one_cost(player: Mapping[str, Any], opposite: str, place: Place) -> None:
    if "cost" in player and opposite in player:
        raise place.error(f"'{opposite}' is 'cost' with the other sign. Give only one of them.")
    if "cost" not in player and opposite not in player:
        raise place.error(
            f'\'cost\' is missing. Add cost = "..." under [{place.key}], or {opposite} = "...".'
        )


def _cost(
    compiler: Compiler, player: Mapping[str, Any], opposite: str, place: Place, absent: float | None
) -> int:
    """A player's cost, which may be written as its opposite: a profit or a utility."""
    key = "cost" if "cost" in player else opposite
    if compiler.options:
        node = compiler.per_option(player[key], place / key, absent)
    else:
        node = compiler.number(player[key], place / key)
    return node if key == "cost" else compiler.graph.apply("negative", [node], place / key)


def _constant(value: Any, place: Place) -> Any:
    if not isinstance(value, list) and re.match(r"\d{4}-\d\d-\d\d", str(value)):
        return day_number(value, place)
    return variables.numbers(value, place)


def _words(table: Any, place: Place) -> Words:
    for key, word in place.table(table, Words._fields).items():
        if not isinstance(word, str) or len(word) > 40 or not (word.strip() or key == "money"):
            raise (place / key).error("expected a word in quotes, of up to 40 characters.")
    return Words(**{key: " ".join(word.split()) for key, word in table.items()})


def _check_totals(
    graph: Graph, totals: Constraints, gaussian: bool, in_responses: Marked, place: Place
) -> None:
    if not gaussian:
        raise place.error(
            "these are only for a Gaussian follower: responses without 'min' and 'max', and a cost "
            "that is quadratic in them. For positive amounts with a fixed total, use distribution "
            "= \"dirichlet\". Inequalities on parameters go in 'parameter_constraints'."
        )
    text = 0
    for pair in totals.sides:
        if structure(graph, pair, in_responses).degree != 1:
            raise place.error(
                f'"{excerpt(totals.texts[text])}" must be linear in the responses, as in '
                "sum(use) == 30."
            )
        text += math.prod(graph[pair[0]].shape)


def _check_shared(spec: Spec, roots: list[int], follows: Place) -> None:
    """Constraints on parameters tie them together, which a fit level by level cannot follow."""
    slots = {slot: part.name for part in spec.by_level for slot in part.slots}
    for read in spec.program.graph.inputs(roots):
        if read.vector == "theta" and read.start in slots:
            raise (follows / "parameter_constraints").error(
                f"'{slots[read.start]}' has a value for each level. Bound it with 'min' and 'max'."
            )


def _uses(
    scope: Scope, roots: list[int], width: int, by_level: Sequence[ByLevel]
) -> NDArray[np.bool_]:
    """Which elements of the setting `roots` read: by name, level or derived column."""
    used = np.zeros(width, dtype=bool)
    rows = {
        slot: (row, *(margin.rows[0] for margin in part.factor.margins))
        for part in by_level
        for slot, row in zip(part.slots, part.factor.rows, strict=False)
    }
    graph = scope.graph
    for column in scope.columns_under(roots):
        used[list(column.per)] = True
        if column.kind in EARLIER:
            roots = [
                *roots,
                *(
                    x
                    for x in scope.categories
                    if graph[x].op == "input" and graph[x].detail.kind == "context value"
                ),
            ]
    for read in graph.inputs(scope.under(roots)):
        if read.vector == "setting":
            used[read.start : read.stop] = True
        elif read.vector == "theta":
            used[[x for slot in range(read.start, read.stop) for x in rows.get(slot, ())]] = True
    return used
