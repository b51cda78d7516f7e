"""Repeat the experiments of Chen et al.: their figures in a folder, and their claims checked."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import numpy as np

from firstmover.errors import ArgumentError
from firstmover.numerics.points import Floats
from firstmover.report import paper_figures
from firstmover.report.style import save
from firstmover.results import Result, table
from firstmover.simulation.claims import Claim, claims_of, mean, measure, median, variance
from firstmover.simulation.experiments import (
    LEARNING,
    PLAYING,
    TRUTH,
    Plan,
    Runs,
    run_experiments,
    short_name,
)

_FILES = ("learning-errors.png", "playing-actions.png", "playing-estimates.png")
_QUANTILES = {"least": 0, "lower_quartile": 0.25, "median": 0.5, "upper_quartile": 0.75}


@dataclass(frozen=True, repr=False)
class Experiment(Result):
    rounds: int
    paths: int
    #: Each policy's figures, as numbers.
    policies: Mapping[str, Mapping[str, Any]]

    def tabulated(self, title: str, columns: Mapping[str, str]) -> str:
        rows = [
            [short_name(policy), *(str(figures[key]) for key in columns)]
            for policy, figures in self.policies.items()
        ]
        heading = f"{title}: {self.paths:,} simulated paths of {self.rounds:,} rounds"
        return f"{heading}\n{table(['policy', *columns.values()], rows)}"


@dataclass(frozen=True, repr=False)
class Reproduction(Result):
    learning: Experiment
    playing: Experiment
    claims: tuple[Claim, ...]
    files: tuple[str, ...]

    def __str__(self) -> str:
        regrets = {"mean_regret": "mean regret", "median_regret": "median regret"}
        parts = [
            self.learning.tabulated("Learning", {"scaled_squared_error": "T × squared error"}),
            self.playing.tabulated("Playing", regrets),
            "The paper's claims. One holds if all its cases pass, and partly if some do.\n"
            "Algorithm 1 is fisher, Algorithm 2 is balance, and ± is a standard error.",
            *map(str, self.claims),
            "\n  ".join(["Wrote", *self.files]),
        ]
        return "\n\n".join(parts)


def reproduce(
    out: str | os.PathLike[str],
    progress: Callable[[float], object] | None = None,
    *,
    _plans: tuple[Plan, Plan] = (LEARNING, PLAYING),
) -> Reproduction:
    """Run both experiments, and draw their figures into the folder `out`, made if it is missing."""
    paths = _writable(Path(out))
    experiments = run_experiments(_plans, progress)
    figures = (
        paper_figures.learning_errors(experiments.learning),
        paper_figures.playing_actions(experiments.playing),
        paper_figures.playing_estimates(experiments.playing),
    )
    for figure, path in zip(figures, paths, strict=True):
        try:
            save(figure, path)
        except OSError as error:
            raise _refusal(path, error) from None
    return Reproduction(
        learning=_experiment(experiments.learning, _learning_numbers),
        playing=_experiment(experiments.playing, _playing_numbers),
        claims=claims_of(experiments),
        files=tuple(map(str, paths)),
    )


def _writable(folder: Path) -> list[Path]:
    """The figures' paths, tried now so that a slip does not cost the whole run."""
    paths = [folder / name for name in _FILES]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=folder).close()
    except OSError as error:
        raise _refusal(folder, error) from None
    for path in filter(Path.exists, paths):
        try:
            path.open("ab").close()
        except OSError as error:
            raise _refusal(path, error) from None
    return paths


def _refusal(path: Path, error: OSError) -> ArgumentError:
    reason = "it is a file, not a folder" if isinstance(error, FileExistsError) else error.strerror
    return ArgumentError(f"--out: cannot write to {path}: {reason}. Choose another folder.")


def _experiment(
    policies: Mapping[str, Runs], numbers: Callable[[Runs], Mapping[str, Any]]
) -> Experiment:
    paths, rounds = next(iter(policies.values())).regret.shape
    return Experiment(rounds, paths, {name: numbers(runs) for name, runs in policies.items()})


def _learning_numbers(runs: Runs) -> dict[str, Any]:
    errors = runs.scaled_errors()
    return {
        "scaled_squared_error": measure(mean, (errors**2).sum(axis=1)),
        "scaled_errors": dict(zip(TRUTH, errors.T.tolist(), strict=True)),
    }


def _playing_numbers(runs: Runs) -> dict[str, Any]:
    regret = runs.regret.sum(axis=1)
    return {
        "mean_regret": measure(mean, regret),
        "median_regret": measure(median, regret),
        "distances": {
            name: np.quantile(runs.distances, share, axis=0).tolist()
            for name, share in _QUANTILES.items()
        },
        "estimates": {
            str(round): _moments(runs.errors[:, round - 1]) for round in runs.checkpoints()
        },
    }


def _moments(errors: Floats) -> dict[str, Any]:
    return {
        name: {"mean": measure(mean, truth + column), "variance": measure(variance, column)}
        for (name, truth), column in zip(TRUTH.items(), errors.T, strict=True)
    }
