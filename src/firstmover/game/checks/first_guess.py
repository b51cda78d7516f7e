"""Whether a game can be played at its first guess.

A cost may rightly be undefined at some actions or responses, so each check tries many and refuses
the game only if all of them fail.
"""

import math

import numpy as np

from firstmover.game.checks.integrability import decays, is_positive_definite
from firstmover.game.place import Place, excerpt
from firstmover.game.plane import Plane
from firstmover.game.spec import Spec
from firstmover.game.symbolic.structure import degrees
from firstmover.game.variables import Floats

_PROBES = 64
#: How many elements the probes may compute in all.
_BUDGET = 20_000_000


def check_first_guess(spec: Spec, follower_key: str) -> None:
    """`follower_key` is what the game calls the follower's cost."""
    top = Place(spec.source)
    formulas, start = spec.formulas, spec.parameters.start
    sides = formulas.parameter_constraints(start)
    for text, left, right in zip(spec.parameter_constraint_texts, *sides, strict=True):
        if not (left <= right or math.isclose(left, right, rel_tol=1e-12)):
            raise (top / "follower.parameter_constraints").error(
                f"the first guess breaks \"{excerpt(text)}\". Change the parameters' 'start'."
            )
    rationality = float(formulas.rationality(start))
    if not 0 <= rationality < math.inf:
        raise (top / "follower.rationality").error(
            f"it is {rationality:g} at the first guess, and must be a number of 0 or more. "
            "Change it, or the 'start' of its parameters."
        )
    settings, responses = _probes(spec)
    # Context without a default is only guessed at here, so it is never the reason to refuse.
    guessed = np.isnan(spec.padded(np.concatenate([spec.actions.low, spec.context.default])))
    guessed[len(spec.setting_names) :] = spec.follower_derives
    _check_costs(spec, settings, responses, guessed, follower_key)
    if spec.program.response_constraints:
        _check_plane(spec, settings, guessed)
    if spec.distributions:
        _check_distributions(spec, settings, guessed)
    elif not np.isfinite([spec.responses.low, spec.responses.high]).all():
        _check_integral(spec, settings, responses, rationality, follower_key)


def _check_costs(
    spec: Spec, settings: Floats, responses: Floats, guessed: np.ndarray, follower_key: str
) -> None:
    top, program = Place(spec.source), spec.program
    offered = spec.formulas.available(settings) if spec.options else np.True_
    if not offered.any() and not spec.available_uses.any():
        raise (top / "follower.available").error("no option is available. Allow at least one.")
    vectors = {"setting": settings, "theta": spec.parameters.start[:, None], "response": responses}
    leader_key = "profit" if spec.profit else "cost"
    players = (
        ("follower", follower_key, program.follower_cost),
        ("leader", leader_key, program.leader_cost),
    )
    for player, key, root in players:
        nodes = program.graph.needed([root])
        values = dict(zip(nodes, program.graph.run(nodes, vectors), strict=True))
        finite = np.isfinite(values[root])
        broken = np.any(offered & ~finite, axis=-1) & ~np.any(offered & finite, axis=-1)
        if not broken.any():
            continue
        reach, _ = degrees(program.graph, [root], {"setting": guessed})
        certain = (np.isfinite(values[node]).any(axis=-1) | (reach[node] > 0) for node in values)
        if all(fine.all() for fine in certain):
            continue
        which = f" for '{spec.options[broken.argmax()]}'" if spec.options else ""
        raise (top / player / key).error(
            f"there is no finite {key}{which} at the first guess. Look for a division by zero, an "
            "overflow, or a log or root of a negative number, and change 'start' or the bounds."
        )


def _check_distributions(spec: Spec, settings: Floats, guessed: np.ndarray) -> None:
    graph = spec.program.graph
    vectors = {"setting": settings, "theta": spec.parameters.start[:, None]}
    for name, distribution in zip(spec.responses.sizes, spec.distributions, strict=True):
        place = Place(spec.source) / "follower.responses" / name
        limits = [end for end in (distribution.floor, distribution.ceiling) if end is not None]
        roots = [*distribution.arguments.values(), *limits]
        values = dict(zip(roots, graph.run(roots, vectors), strict=True))
        reach, _ = degrees(graph, roots, {"setting": guessed})
        for key, root in distribution.arguments.items():
            signed = key == "mean_log" or (key == "mean" and distribution.name == "normal")
            fine = np.isfinite(values[root]) & (signed | (values[root] > 0))
            fine |= (key == "dispersion") & (values[root] == 0)
            if not (fine.any(axis=-1) | (reach[root] > 0)).all():
                raise (place / key).error(
                    f"at the first guess this is not a finite number{' above 0' * (not signed)}. "
                    "Change it, or the 'start' of its parameters."
                )
        if len(limits) == 2 and not any(reach[end].any() for end in limits):
            room = values[limits[0]] < values[limits[1]]
            if not room.any(axis=-1).all():
                raise place.error("'floor' must be below 'ceiling'. Swap them.")


def _check_plane(spec: Spec, settings: Floats, guessed: np.ndarray) -> None:
    place, plane = Place(spec.source) / "follower.constraints", Plane(spec)
    if plane.rank >= plane.size:
        raise place.error("these fix every response, and leave the follower no choice. Remove one.")
    if not plane.rank:
        raise place.error("the responses cancel out of these. Remove them.")
    if np.isnan(plane.at(settings)[1]).all() and not guessed[spec.follower_uses.nonzero()].any():
        raise place.error("these contradict or repeat each other. Remove one.")


def _check_integral(
    spec: Spec, settings: Floats, responses: Floats, rationality: float, key: str
) -> None:
    follows = Place(spec.source) / "follower"
    if rationality == 0:
        raise (follows / "rationality").error(
            "it is 0 at the first guess, and an unbounded response then has no finite integral. "
            "Start it above 0, or give every response a 'min' and a 'max'."
        )
    finite = np.isfinite(spec.formulas.follower_cost(settings, spec.parameters.start, responses))
    tried = np.flatnonzero(finite)[: 16 if len(responses) <= 20 else 3]
    if not tried.size:
        return
    if spec.gaussian:
        if not any(is_positive_definite(spec, settings[:, probe]) for probe in tried):
            raise (follows / key).error(
                "there is no finite integral at the first guess: the cost's quadratic part is not "
                "positive definite, so it does not rise in every direction of the responses. "
                "Change the parameters' 'start', or give the responses a 'min' and a 'max'."
            )
    elif not any(decays(spec, settings[:, probe], responses[:, probe]) for probe in tried):
        raise (follows / key).error(
            "there is no finite integral at the first guess: the cost does not rise fast enough "
            "as a response grows without bound. Change the parameters' 'start', or give the "
            "responses a 'min' and a 'max'."
        )


def _probes(spec: Spec) -> tuple[Floats, Floats]:
    """Settings and responses inside their bounds, one in each column, the most ordinary first."""
    size = sum(math.prod(node.shape) for node in spec.program.graph.nodes)
    count = min(_PROBES, max(2, _BUDGET // size))
    random = np.random.default_rng(0)

    def shares(rows: int) -> Floats:
        drawn = random.uniform(size=(rows, count))
        # Some near each corner, where a budget or a domain often confines the game.
        drawn[:, 1::4] *= 0.01
        drawn[:, 2::4] = 1 - 0.01 * drawn[:, 2::4]
        return drawn

    def magnitudes(rows: int) -> Floats:
        scale = 10 ** random.uniform(-4, 8, size=count)
        scale[:4] = np.array([1, 0.1, 10, 1000])[:count]
        return scale * random.uniform(0.5, 1, size=(rows, count))

    signs = np.where(np.arange(count) % 5 == 4, -1.0, 1.0)
    low, high = spec.actions.low[:, None], spec.actions.high[:, None]
    actions = low + (high - low) * shares(len(low))
    # Under bounds that are far too wide, only actions of a much smaller size make sense.
    origin, small = np.clip(0, low, high), actions[:, 3::4]
    small[:] = origin + (small - origin) * 10.0 ** -np.arange(small.shape[1])
    for row, (values, step) in enumerate(zip(spec.actions.values, spec.actions.step, strict=True)):
        if values is not None:
            actions[row] = random.choice(values, size=count)
        elif step:
            actions[row] = low[row] + step * np.round((actions[row] - low[row]) / step)
    default = spec.context.default[:, None]
    context = np.where(np.isnan(default), signs * magnitudes(len(default)), default)

    low, high = spec.responses.low[:, None], spec.responses.high[:, None]
    away = magnitudes(len(low))
    with np.errstate(all="ignore"):
        responses = np.select(
            [np.isfinite(high - low), np.isfinite(low), np.isfinite(high)],
            [low + (high - low) * shares(len(low)), low + away, high - away],
            signs * away,
        )
    return spec.padded(np.concatenate([actions, context])), responses
