"""From a game's tables to its `Spec`."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from firstmover.game import limits, variables
from firstmover.game.compiler import Compiler
from firstmover.game.first_guess import check_first_guess
from firstmover.game.formulas import Program
from firstmover.game.graph import Graph
from firstmover.game.options import read_options
from firstmover.game.place import Place
from firstmover.game.scope import Scope
from firstmover.game.spec import Spec
from firstmover.game.structure import structure

_TOP = ("name", "constants", "parameters", "context", "terms", "leader", "follower")
_LEADER = ("actions", "cost", "constraints")
_FOLLOWER = ("options", "responses", "cost", "available", "rationality", "parameter_constraints")
_SETTING = ("action", "context value")


def build(document: Mapping[str, Any], source: str, text: str | None) -> Spec:
    top = Place(source)
    leads, follows = top / "leader", top / "follower"
    leader, follower = _players(document, top)

    parameters = variables.read_parameters(document.get("parameters", {}), top / "parameters")
    context = variables.read_context(document.get("context", {}), top / "context")
    actions = variables.read_actions(leader.get("actions", {}), leads / "actions")
    responses = variables.read_responses(follower.get("responses", {}), follows / "responses")
    options = () if responses.names else read_options(follower["options"], follows / "options")

    scope = Scope()
    graph = scope.graph
    for name, value in (top / "constants").table(document.get("constants", {})).items():
        scope.reserve(name, "constant", top / "constants" / name)
        scope.bind(name, graph.constant(variables.numbers(value, top / "constants" / name)))
    scope.declare(parameters, "parameter", "theta", top / "parameters")
    scope.declare(actions, "action", "setting", leads / "actions")
    scope.declare(context, "context value", "setting", top / "context", len(actions.names))
    scope.declare(responses, "response", "response", follows / "responses")

    compiler = Compiler(scope, options)
    compiler.define_terms((top / "terms").table(document.get("terms", {})), top / "terms")
    if options:
        cost = compiler.per_option(follower["cost"], follows / "cost", absent=None)
        leader_cost = compiler.per_option(leader["cost"], leads / "cost", absent=0.0)
        available = compiler.per_option(follower.get("available", 1), follows / "available", 1.0)
        compiler.restrict([available], _SETTING, follows / "available")
    else:
        cost = compiler.number(follower["cost"], follows / "cost")
        leader_cost = compiler.number(leader["cost"], leads / "cost")
        available = graph.constant(np.zeros(0))
    written = follower.get("rationality", 1)
    best_response = written in (math.inf, "inf") and not (written == "inf" and "inf" in scope)
    rationality = compiler.number(1 if best_response else written, follows / "rationality")
    compiler.restrict([rationality], ("parameter",), follows / "rationality")
    rules = compiler.constraints(leader.get("constraints", []), leads / "constraints", _SETTING)
    priors = compiler.constraints(
        follower.get("parameter_constraints", []), follows / "parameter_constraints", ("parameter",)
    )

    width = len(actions.names) + len(context.names)
    in_responses = {"response": np.ones(len(responses.names), dtype=bool)}
    in_parameters = {"theta": parameters.low < parameters.high}
    in_actions = {"setting": np.arange(width) < len(actions.names)}
    sides = [side for pair in rules.sides for side in pair]
    follower_degree = structure(graph, [cost], in_responses).degree
    leader_structure = structure(graph, [leader_cost], in_responses)
    bounded = np.isfinite([responses.low, responses.high]).any()
    gaussian = follower_degree == 2 and not bounded
    if not gaussian and len(responses.names) > limits.OTHER_RESPONSES:
        raise (follows / "responses").error(
            f"{len(responses.names)} response elements are past the limit of "
            f"{limits.OTHER_RESPONSES}. Up to {limits.GAUSSIAN_RESPONSES} are allowed if none has "
            "a bound and the follower's cost is quadratic in them."
        )

    spec = Spec(
        name=document.get("name"),
        source=source,
        text=text,
        parameters=parameters,
        actions=actions,
        context=context,
        options=options,
        responses=responses,
        best_response=best_response,
        follower_uses=_uses(graph, [cost, available], width),
        available_uses=_uses(graph, [available], width),
        uses=_uses(graph, [cost, available, leader_cost, *sides], width),
        follower_degree=follower_degree,
        leader_degree=leader_structure.degree,
        parameter_degree=sum(
            structure(graph, [factor], in_parameters).degree for factor in (rationality, cost)
        ),
        constraint_degree=structure(graph, sides, in_actions).degree,
        leader_is_smooth=leader_structure.smooth,
        gaussian=gaussian,
        equalities=np.array(rules.equalities, dtype=bool),
        constraint_texts=rules.texts,
        parameter_constraint_texts=priors.texts,
        program=Program(
            graph, cost, leader_cost, available, rationality, rules.sides, priors.sides
        ),
    )
    check_first_guess(spec)
    return spec


def _players(document: Any, top: Place) -> tuple[Mapping[str, Any], Mapping[str, Any]]:
    """The leader's and the follower's tables, each with the keys that it must have."""
    top.table(document, _TOP)
    if not isinstance(document.get("name", ""), str):
        raise (top / "name").error("expected a title in quotes.")
    leads, follows = top / "leader", top / "follower"
    leader = leads.table(document.get("leader", {}), _LEADER)
    follower = follows.table(document.get("follower", {}))
    if "constraints" in follower:
        raise (follows / "constraints").error(
            "constraints on responses are not yet supported. Bound each response with 'min' and "
            "'max'; inequalities on parameters go in 'parameter_constraints'."
        )
    follows.table(follower, _FOLLOWER)
    for table, place in ((leader, leads), (follower, follows)):
        if "cost" not in table:
            raise place.error(f"'cost' is missing. Add cost = \"...\" under [{place.key}].")
    if ("options" in follower) == bool(follower.get("responses")):
        raise follows.error(
            "give exactly one of 'options', a list of names, and 'responses', a table of "
            "continuous answers."
        )
    if "available" in follower and "options" not in follower:
        raise (follows / "available").error("this is only for a follower with options. Remove it.")
    return leader, follower


def _uses(graph: Graph, roots: list[int], width: int) -> NDArray[np.bool_]:
    used = np.zeros(width, dtype=bool)
    for read in graph.inputs(roots):
        if read.vector == "setting":
            used[read.start : read.stop] = True
    return used
