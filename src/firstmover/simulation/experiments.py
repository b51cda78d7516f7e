"""The two experiments of Chen et al. on their own game, with our policies beside theirs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib.resources import as_file, files
from typing import NamedTuple

import numpy as np

from firstmover.advice import solve
from firstmover.game import Game
from firstmover.numerics.points import Floats
from firstmover.simulation.loop import Played
from firstmover.simulation.planning import Arguments, Experiment, policies_of
from firstmover.simulation.simulate import play_all

TRUTH = {"q1": 20.0, "q2": 10.0, "q3": 30.0}
FISHERS = ("fisher:criterion=trace", "fisher:criterion=D", "fisher:criterion=E")
BALANCE = "balance:criterion=E,mu0=4e7,eta=2,alpha=1e3"
DESIGN = "design:criterion=A"


class Plan(NamedTuple):
    policies: tuple[str, ...]
    rounds: int
    paths: int


LEARNING = Plan((*FISHERS, "uniform", DESIGN), rounds=20, paths=50)
PLAYING = Plan((BALANCE, "greedy", "lookahead"), rounds=100, paths=300)


class Runs(NamedTuple):
    """One policy's paths. Paths fill the first axis and rounds the second."""

    #: θ̂ − θ, with the parameters last.
    errors: Floats
    #: ‖u − u*‖ / ‖u*‖.
    distances: Floats
    regret: Floats

    def scaled_errors(self) -> Floats:
        """√T (θ̂ − θ) after the last round."""
        return np.asarray(np.sqrt(self.errors.shape[1]) * self.errors[:, -1])

    def checkpoints(self) -> list[int]:
        """The end of each fifth of the run: the paper's rounds 20, 40, 60, 80 and 100."""
        return [self.errors.shape[1] * fifth // 5 for fifth in range(1, 6)]


@dataclass(frozen=True)
class Experiments:
    """Runs by policy. Within an experiment, path i meets the same noise under every policy."""

    learning: Mapping[str, Runs]
    playing: Mapping[str, Runs]


def paper_game() -> Game:
    with as_file(files("firstmover") / "starters" / "quadratic" / "game.toml") as path:
        return Game.load(path)


def run_experiments(
    plans: tuple[Plan, Plan] = (LEARNING, PLAYING),
    progress: Callable[[float], object] | None = None,
) -> Experiments:
    """Play the learning plan, then the playing plan. `progress` gets the share of work done."""
    game = paper_game()
    best = np.array(list(solve(game, theta=TRUTH).action.values()))
    total = sum(len(plan.policies) * plan.rounds * plan.paths for plan in plans)
    done, results = 0, []
    for plan in plans:
        # As in the paper, every policy takes the game to be right.
        arguments = Arguments(game, plan.rounds, plan.paths, theta=TRUTH, trust_model=True)
        experiment = Experiment(arguments)
        blocks: dict[str, list[Played]] = {name: [] for name in plan.policies}
        for name, played in play_all(experiment, policies_of(plan.policies)):
            blocks[name].append(played)
            done += played.regret.size
            if progress:
                progress(done / total)
        results.append({name: _runs_of(parts, best) for name, parts in blocks.items()})
    return Experiments(*results)


def _runs_of(blocks: list[Played], best: Floats) -> Runs:
    played = Played(*map(np.concatenate, zip(*blocks, strict=True)))
    return Runs(
        errors=played.estimates - played.truths,
        distances=np.linalg.norm(played.actions[:, :, 0] - best, axis=-1) / np.linalg.norm(best),
        regret=played.regret[:, :, 0],
    )


def short_name(policy: str) -> str:
    """`fisher D` for `fisher:criterion=D`: short enough for a table or an axis."""
    return "balance" if policy == BALANCE else policy.replace(":criterion=", " ")
