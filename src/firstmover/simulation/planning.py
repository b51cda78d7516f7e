"""From a simulation's arguments to its setup and its jobs. Everything is checked here."""

import inspect
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from firstmover.advice import Analysis
from firstmover.advice.values import check_noisy, spec_of
from firstmover.beliefs.posterior import LONG
from firstmover.errors import ArgumentError, LogError
from firstmover.game import Game, Spec
from firstmover.game.derived import HIDDEN
from firstmover.game.values import Codebook, Values, codebook, seed_of, whole_number
from firstmover.inference.estimation import before_any_answer
from firstmover.inference.sampling import anywhere, exact_draws
from firstmover.inference.sandwich import widened
from firstmover.logs import Reading
from firstmover.numerics.points import Floats, Indices
from firstmover.numerics.streams import Streams
from firstmover.policies.decision import cap_of
from firstmover.policies.registry import Choice, parse_policy
from firstmover.simulation import schedule
from firstmover.simulation.own_policy import PolicyFunction, name_of
from firstmover.simulation.parameters import InPlay, in_play, key, levels_named
from firstmover.simulation.setup import FirstFit, Setup
from firstmover.simulation.truths import Course, Truths, filled, given_columns, truths_of
from firstmover.simulation.world import OtherWorld, World

_MOST_DRAWN = 100_000
_FEWEST_SHARED = 40
_THOROUGH_SEARCHES = 2000
#: A stream of random numbers that no policy's can meet.
_TRUTHS = 2**32 - 2

Player = Choice | PolicyFunction


@dataclass(frozen=True)
class Arguments:
    """Those of `simulate` that say what is played, unchecked."""

    game: Game
    rounds: int
    paths: int
    theta: Values | None = None
    thetas: Any = None
    after: Any = None
    truth: Game | None = None
    followers: int = 1
    context: Values | None = None
    contexts: Any = None
    each: str | Sequence[str] | None = None
    last: Values | None = None
    seed: int = 0
    robust: bool = False
    cluster: str | None = None
    trust_model: bool = False
    experiment_cap: float | str | None = None
    reading: Reading = field(default_factory=lambda: Reading())


class Job(NamedTuple):
    policy: Player
    paths: Indices
    course: Course


def policies_of(policy: Any) -> dict[str, Player]:
    given: Sequence[Any] = policy if isinstance(policy, list | tuple) else [policy]
    if not given:
        raise ArgumentError("Name at least one --policy, such as lookahead.")
    policies: dict[str, Player] = {}
    for one in given:
        name, player = (
            (name_of(one), _checked(one)) if callable(one) else (str(one), parse_policy(one))
        )
        if policies.setdefault(name, player) != player:
            raise ArgumentError(
                f"Two policies are called '{name}'. Give each function a `__name__` of its own."
            )
    return policies


def _checked(function: PolicyFunction) -> PolicyFunction:
    try:
        inspect.signature(function).bind(None, None, None)
    except TypeError:
        raise ArgumentError(
            f"The policy {name_of(function)} must take the arguments log, context, rounds_left."
        ) from None
    return function


class Experiment:
    """A checked simulation: its setup, and the truth on each path."""

    def __init__(self, given: Arguments) -> None:
        spec, other = spec_of(given.game), given.truth is not None
        true_spec = spec_of(given.truth) if other else spec
        check_noisy(spec)
        self.paths = whole_number(given.paths, "--paths", 1)
        rounds = whole_number(given.rounds, "--rounds", 1, 10**6)
        followers = whole_number(
            given.followers, "--followers", 1, 10**9 if spec.options else _MOST_DRAWN
        )
        drawn = _is_drawn(given, bool(len(true_spec.free)))
        columns = {} if drawn else given_columns(true_spec, given.theta, given.thetas)
        self.analysis = _analysis(given, given.game)
        log, book = self.analysis.log, dict(self.analysis.book)
        log = replace(log, settings=log.settings[: len(spec.setting_names)])
        derives = (
            _derives(spec) or _derives(true_spec) or self.analysis.posterior.unseen is not None
        )
        true_book = codebook(true_spec.actions, true_spec.context) if other else book
        contexts, hidden = _contexts(given, self.analysis, book, true_book, list(columns), rounds)
        rounds_contexts = schedule.schedule_of(spec, log, book, contexts, hidden, given.last)
        contexts = rounds_contexts.contexts
        world = OtherWorld(spec, book, true_spec, true_book) if other else World(spec)
        true_contexts = _true_contexts(world, spec, contexts, hidden) if other else contexts
        estimated, true = (
            in_play(spec, contexts, book),
            in_play(true_spec, true_contexts, true_book),
        )
        if drawn:
            source = _analysis(given, given.truth) if given.truth else self.analysis
            streams = Streams(seed_of(given.seed)).child(_TRUTHS, np.arange(self.paths))
            values = filled(
                true_spec, true, _draws(source, true, true_contexts, streams), self.paths, "--after"
            )
            self.truths = Truths(values, np.arange(self.paths + 1))
        else:
            self.truths = truths_of(true_spec, true, columns, self.paths, given.thetas is not None)
        searches = (
            self.paths * rounds if spec.remembered else len(self.truths.values) * len(hidden.T)
        )
        together = not (derives or _has_levels(spec)) and contexts.shape[2] == 1
        self.setup = Setup(
            spec=spec,
            world=world,
            rounds=rounds,
            followers=followers,
            seed=seed_of(given.seed),
            schedule=rounds_contexts,
            estimated=estimated,
            true=true,
            log=log,
            first_fit=_first_fit(self.analysis, contexts[:, 0, 0]) if together else None,
            robust=bool(given.robust),
            trust_model=bool(given.trust_model),
            cap=cap_of(given.experiment_cap),
            changing=self.truths.starts is not None,
            thorough=searches * contexts.shape[2] <= _THOROUGH_SEARCHES,
            derives=derives,
        )

    def blocks(self) -> Iterator[Indices]:
        """Of equal size, and of an even number unless that would leave them very small."""
        count = -(-self.paths // self.setup.block)
        count += count % 2 * (self.paths >= _FEWEST_SHARED * count)
        size = -(-self.paths // count)
        return (
            np.arange(first, min(first + size, self.paths)) for first in range(0, self.paths, size)
        )

    def jobs(self, policy: Player) -> Iterator[Job]:
        return (Job(policy, x, self.truths.course(x, self.setup.rounds)) for x in self.blocks())


def _is_drawn(given: Arguments, unknown: bool) -> bool:
    """Whether the truths come from the log's posterior."""
    stated = (given.theta is not None) + (given.thetas is not None)
    # Under --truth, a log may be only where the paths start.
    sources = stated + (given.after is not None and not (stated and given.truth is not None))
    if sources > 1 or (not sources and unknown):
        raise ArgumentError(
            "Say what the truth is, with exactly one of --theta (the same on every path), --thetas "
            "(a file with a row for each path) and --after (drawn from a log's posterior)."
        )
    return unknown and not stated


def _analysis(given: Arguments, game: Game) -> Analysis:
    flags = {"robust": given.robust, "cluster": given.cluster, "trust_model": given.trust_model}
    return Analysis(game, given.after, **flags, **given.reading)  # type: ignore[arg-type]


def _contexts(
    given: Arguments,
    analysis: Analysis,
    book: Codebook,
    true_book: Codebook,
    parameters: list[Any],
    rounds: int,
) -> tuple[Floats, Floats]:
    """The leader's contexts (elements, cycle, rows), and those that only the true game has."""
    spec, truth = analysis.spec, (given.truth or given.game).spec
    flag = "--context" if given.contexts is None else "--contexts"
    secret = np.array([name not in spec.setting_names for name in truth.context.names], dtype=bool)
    own, hidden = (np.full((len(x.context.names), 1), np.nan) for x in (spec, truth))
    if secret.any():
        context = schedule.own_part(truth, given.context, spec)
        hidden = schedule.given_contexts(truth, true_book, context, given.contexts, given.reading)
    try:
        context = schedule.own_part(spec, given.context, truth)
        own = schedule.given_contexts(spec, book, context, given.contexts, given.reading)
    except (ArgumentError, LogError):
        # The table may hold nothing but what the leader does not see.
        if given.contexts is None or not secret.any() or not np.isnan(hidden[~secret]).all():
            raise
    cycle = max(own.shape[1], hidden.shape[1])
    own, hidden = (np.broadcast_to(x, (len(x), cycle))[:, :rounds] for x in (own, hidden))
    own = schedule.with_coming_dates(spec, analysis.log, own, rounds)
    hidden = hidden[:, np.arange(own.shape[1]) % hidden.shape[1]]
    contexts = own[..., None]
    if given.each is not None:
        name = given.each if isinstance(given.each, str) else "".join(map(str, given.each))
        named = levels_named(truth, name, parameters) + list(truth.labels.get(name, ()))
        contexts = schedule.by_level(spec, analysis.log, book, own, given.each, named)
    seen = dict(zip(truth.setting_names, truth.follower_uses, strict=True))
    needed = spec.uses[len(spec.actions.names) :] | np.array(
        [seen.get(x, False) for x in spec.context.names], dtype=bool
    )
    moving = [row - len(spec.actions.names) for row in spec.moves]
    given_moves, contexts = contexts[moving], schedule.completed(spec, contexts, needed, flag)
    if moving and analysis.log.rows and given.each is None:
        contexts[moving] = given_moves
    elif moving and analysis.log.rows:
        contexts[moving] = own[moving, :, None]
    needed = secret & truth.follower_uses[len(truth.actions.names) :]
    hidden = schedule.completed(truth, hidden, needed, flag)
    return contexts, np.nan_to_num(hidden)


def _true_contexts(world: World, spec: Spec, contexts: Floats, hidden: Floats) -> Floats:
    """(elements, cycle, rows), as the true game has them."""
    first, count = len(world.spec.actions.names), len(world.spec.context.names)
    actions = spec.actions.low[:, None].repeat(contexts.shape[2], axis=1)
    places = zip(contexts.swapaxes(0, 1), hidden.T, strict=True)
    settings = [world.settings(np.vstack([actions, own]), secret) for own, secret in places]
    return np.stack(settings, axis=1)[first : first + count]


def _first_fit(analysis: Analysis, context: Floats) -> FirstFit:
    posterior, fitted = analysis.posterior, analysis.posterior.kept
    prior = posterior.prior_in(context)
    estimates = fitted.estimates if fitted.log.rows else before_any_answer(fitted.layout, prior)
    return FirstFit(prior, estimates, posterior.last_change, fitted.excess)


def _derives(spec: Spec) -> bool:
    """Return whether a game needs more of the past than the last action."""
    return spec.tied or spec.follower_derives or len(spec.derived) > len(spec.remembered)


def _has_levels(spec: Spec) -> bool:
    return any(np.isin(part.slots, spec.free).any() for part in spec.by_level)


@np.errstate(all="ignore")
def _draws(
    analysis: Analysis, playing: InPlay, contexts: Floats, streams: Streams
) -> dict[str, Floats]:
    """Draw a truth for each stream from the posterior of a log, by name."""
    posterior, spec, fitted = analysis.posterior, analysis.spec, analysis.posterior.kept
    if levels := posterior.plain_levels:
        values = levels.draws(streams)
    else:
        # A sandwich says that the likelihood is wrong, so draws then keep to the widened Gaussian.
        steps = 0 if fitted.errors != "plain" else 200 if fitted.log.rows <= LONG else 40
        parts = np.array_split(np.arange(len(streams)), -(-len(streams) // 1000))
        fit = fitted.estimates._replace(
            precision=widened(fitted.estimates.precision, fitted.excess)
        )
        values = np.vstack(
            [exact_draws(fitted.model, fitted.prior, fit, streams.take(x), steps) for x in parts]
        ).T
    draws = {
        name: values[at]
        for name, at in fitted.layout.names.items()
        if at is not None and not name.startswith(HIDDEN)
    }
    if spec.population and spec.population.types:
        names = [spec.parameters.names[slot] for slot in spec.population.shares[:-1]]
        total = np.maximum(np.sum([draws[name] for name in names], axis=0), 1)
        draws |= {name: draws[name] / total for name in names}

    known, flat = set(map(key, draws)), contexts.reshape(len(contexts), -1 if len(contexts) else 1)
    positions = playing.positions[spec.free].reshape(len(spec.free), -1)
    for index, name in enumerate(playing.names):
        if playing.free[index] and key(name) not in known and (positions == index).any():
            # A level that the log lacks is like the others, within their spread.
            context = int((positions == index).any(axis=0).argmax())
            own = posterior.belief(flat[:, [context]]).plain.take(np.zeros(len(streams), int))
            drawn = own.draws(streams.child(context), 1, anywhere)
            draws[name] = drawn[:, 0, (positions[:, context] == index).argmax()]
    return draws
