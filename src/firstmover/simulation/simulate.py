"""Play policies against simulated followers, to see what they cost before money is at stake."""

import os
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import ExitStack, closing
from typing import Any, Unpack

import numpy as np

from firstmover.actions.effort import BRISK
from firstmover.actions.feasible import feasible_set
from firstmover.advice.advising import blindness
from firstmover.advice.warnings.integrals import checked_cost, density_notices
from firstmover.game import Game
from firstmover.game.values import Values, whole_number
from firstmover.logs import Reading
from firstmover.policies.registry import Choice
from firstmover.results import Notice
from firstmover.simulation import trace as tracing
from firstmover.simulation.loop import Played, play
from firstmover.simulation.outcomes import Simulation, Tally
from firstmover.simulation.own_policy import PolicyFunction
from firstmover.simulation.planning import Arguments, Experiment, Player, policies_of
from firstmover.spreading.cluster import cluster_for
from firstmover.spreading.processes import in_order


def simulate(
    game: Game,
    *,
    policy: str | PolicyFunction | Sequence[str | PolicyFunction],
    rounds: int,
    paths: int,
    theta: Values | None = None,
    thetas: Any = None,
    after: Any = None,
    truth: Game | str | os.PathLike[str] | None = None,
    followers: int = 1,
    context: Values | None = None,
    contexts: Any = None,
    each: str | Sequence[str] | None = None,
    last: Values | None = None,
    seed: int = 0,
    trust_model: bool = False,
    experiment_cap: float | str | None = None,
    trace: str | os.PathLike[str] | bool | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    robust: bool = False,
    cluster: str | None = None,
    progress: Callable[[float], object] | None = None,
    **reading: Unpack[Reading],
) -> Simulation:
    """Play each policy on `paths` independent paths of `rounds` rounds, with the same noise.

    A policy is a name, or a function `policy(log, context, rounds_left)` that returns an action.
    The truth is `theta` on every path, or comes from the table `thetas`, or is drawn from the
    posterior of the log `after`, from which each path then plays on. With `truth`, followers
    answer by that game instead. `trace` is a file to write, or True for `Simulation.trace`.
    `scheduler` is a Dask address or `Client`. `progress` is called with the share of work done.
    """
    policies = policies_of(policy)
    if workers is not None:
        workers = whole_number(workers, "--workers", 1, 1024)
    if isinstance(truth, str | os.PathLike):
        truth = Game.load(truth)
    sources = [x.spec.source for x in (game, truth) if isinstance(x, Game)]
    tracing.check_apart(trace, [*sources, thetas, after, contexts])
    experiment = Experiment(
        Arguments(
            game=game,
            rounds=rounds,
            paths=paths,
            theta=theta,
            thetas=thetas,
            after=after,
            truth=truth,
            followers=followers,
            context=context,
            contexts=contexts,
            each=each,
            last=last,
            seed=seed,
            robust=robust,
            cluster=cluster,
            trust_model=trust_model,
            experiment_cap=experiment_cap,
            reading=reading,
        )
    )
    setup, done = experiment.setup, 0
    tallies = {name: Tally(setup) for name in policies}
    kept = tracing.InMemory(setup) if trace is True else None
    with ExitStack() as stack:
        write: Callable[[str, Played], None] | None = kept.write if kept else None
        if trace is not None and not isinstance(trace, bool):
            write = stack.enter_context(tracing.to_file(trace, setup, policies))
        client = stack.enter_context(cluster_for(workers, scheduler))
        for name, played in stack.enter_context(closing(play_all(experiment, policies, client))):
            tallies[name].add(played)
            if write:
                write(name, played)
            done += len(played.paths)
            if progress:
                progress(done / (experiment.paths * len(policies)))
    inherited = experiment.analysis.fit.warnings if after is not None else ()
    return Simulation(
        policies={name: tally.outcome() for name, tally in tallies.items()},
        rounds=setup.rounds,
        paths=experiment.paths,
        followers=setup.followers,
        warnings=(*inherited, *_notices(experiment, policies, tallies)),
        _curves={name: tally.curves() for name, tally in tallies.items()},
        _trace=kept.frame() if kept else None,
        _words=setup.spec.words,
        _profit=setup.spec.profit,
        _levels=(setup.schedule.rows, each if isinstance(each, str) else "+".join(each))
        if each
        else None,
        _truth=None if truth is None else truth.spec.source,
        _changing=setup.changing,
    )


def play_all(
    experiment: Experiment, policies: Mapping[str, Player], client: Any = None
) -> Generator[tuple[str, Played], None, None]:
    """Each policy's blocks of paths, in order."""
    setup = experiment.setup
    jobs = (job for policy in policies.values() for job in experiment.jobs(policy))
    names = (name for name in policies for _ in experiment.blocks())
    # A user's functions may keep state, or need modules that only this process has imported.
    written = setup.spec.text is not None and setup.world.spec.text is not None
    played = in_order(play, setup, jobs, client, lambda job: written and not callable(job[0]))
    with closing(played):
        yield from zip(names, played, strict=True)


@np.errstate(all="ignore")
def _notices(
    experiment: Experiment, policies: Mapping[str, Player], tallies: Mapping[str, Tally]
) -> list[Notice]:
    setup, notices = experiment.setup, list[Notice]()
    spec, world, schedule = setup.spec, setup.world, setup.schedule
    context = np.where(
        np.isnan(schedule.contexts[:, 0, 0]), spec.context.default, schedule.contexts[:, 0, 0]
    )
    earlier = (
        np.full(len(spec.derived), np.nan)
        if setup.derives
        else schedule.last[:, schedule.groups[0, 0]]
    )
    context = np.append(context, earlier)
    actions = feasible_set(spec, context[:, None]).candidates(BRISK, np.zeros(1, int))
    settings = spec.settings(actions[:, 0, :16], context)
    theta = experiment.truths.values[0, setup.true.positions[world.spec.free, 0, 0]]
    first = world.settings(settings[:, :1], schedule.hidden[:, 0])
    notices += checked_cost(world.spec, first[:, 0], theta)[1]
    if not notices and setup.comparable:
        notices += density_notices(spec, first, theta)
    for name, policy in policies.items():
        if isinstance(policy, Choice):
            own = theta if setup.comparable else spec.parameters.start[spec.free]
            notices += blindness(spec, policy, settings, own)
        if (unsettled := tallies[name].unsettled) and setup.comparable:
            message = (
                f"Under '{name}', {unsettled:,} of {experiment.paths:,} paths ended with no "
                "estimate to trust. Their error is the posterior mode's, and no interval counts as "
                "a miss. More rounds or followers, or a policy that explores, would mend this."
            )
            notices.append(Notice("no_estimate", message))
    return notices
