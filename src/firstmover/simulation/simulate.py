"""Play policies against simulated followers, to see what they cost before money is at stake."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Unpack

import numpy as np

from firstmover.actions.effort import BRISK
from firstmover.actions.feasible import feasible_set
from firstmover.advice import Analysis
from firstmover.advice.advising import blindness
from firstmover.advice.integrals import checked_cost, density_notices
from firstmover.advice.values import check_noisy, spec_of
from firstmover.game import Game
from firstmover.game.values import Values, whole_number
from firstmover.logs import Reading
from firstmover.numerics.points import Floats
from firstmover.policies.registry import Choice
from firstmover.results import Notice
from firstmover.simulation.loop import Setup, play
from firstmover.simulation.outcomes import Simulation, Tally
from firstmover.simulation.planning import jobs_for, policies_of, setup_for, truths_of
from firstmover.simulation.spreading import cluster_for, in_order
from firstmover.simulation.trace import check_apart, trace_writer


def simulate(
    game: Game,
    *,
    policy: str | Sequence[str],
    rounds: int,
    paths: int,
    theta: Values | None = None,
    thetas: Any = None,
    after: Any = None,
    followers: int = 1,
    context: Values | None = None,
    contexts: Any = None,
    seed: int = 0,
    trace: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    robust: bool = False,
    cluster: str | None = None,
    progress: Callable[[float], object] | None = None,
    **reading: Unpack[Reading],
) -> Simulation:
    """Play each policy on `paths` independent paths of `rounds` rounds, with the same noise.

    The truth is `theta` on every path, or a row of the table `thetas` on each, or drawn from the
    posterior of the log `after`, from which each path then plays on. `scheduler` is a Dask
    address or `Client`. `progress` is called with the share of the work done.
    """
    spec, choices = spec_of(game), policies_of(policy)
    check_noisy(spec)
    paths = whole_number(paths, "--paths", 1)
    if workers is not None:
        workers = whole_number(workers, "--workers", 1, 1024)
    truths = truths_of(spec, paths, theta, thetas, after)
    check_apart(trace, [spec.source, thetas, after, contexts])
    tallies = {name: Tally() for name in choices}
    with cluster_for(workers, scheduler) as client:
        analysis = Analysis(game, after, robust=robust, cluster=cluster, **reading)
        setup = setup_for(analysis, rounds, followers, seed, context, contexts)
        jobs = (
            job for choice in choices.values() for job in jobs_for(setup, choice, paths, truths)
        )
        names = (name for name in choices for _ in range(0, paths, setup.block))
        with trace_writer(trace, setup) as write:
            done = 0
            for name, played in zip(names, in_order(play, setup, jobs, client), strict=True):
                tallies[name].add(played)
                write(name, played)
                done += len(played.paths)
                if progress:
                    progress(done / (paths * len(choices)))
    parameters = [spec.parameters.names[index] for index in spec.free]
    inherited = analysis.fit.warnings if after is not None else ()
    return Simulation(
        policies={name: tally.outcome(parameters) for name, tally in tallies.items()},
        rounds=setup.rounds,
        paths=paths,
        followers=setup.followers,
        warnings=(*inherited, *_notices(setup, choices, tallies, played.truths[0], paths)),
        _curves={name: tally.curves() for name, tally in tallies.items()},
    )


def _notices(
    setup: Setup,
    choices: Mapping[str, Choice],
    tallies: Mapping[str, Tally],
    truth: Floats,
    paths: int,
) -> Iterator[Notice]:
    spec, context = setup.spec, setup.contexts[0]
    actions = feasible_set(spec, context[:, None]).candidates(BRISK, np.zeros(1, int))
    settings = spec.settings(actions[:, 0, :16], context)
    yield from checked_cost(spec, settings[:, 0], truth)[1] or density_notices(
        spec, settings[:, :1], truth
    )
    for name, choice in choices.items():
        yield from blindness(spec, choice, settings, truth)
        if unsettled := tallies[name].unsettled:
            yield Notice(
                "no_estimate",
                f"Under '{name}', {unsettled:,} of {paths:,} paths ended with no estimate to "
                "trust. Their error is the posterior mode's, and no interval counts as a miss. "
                "More rounds or followers, or a policy that explores, would mend this.",
            )
