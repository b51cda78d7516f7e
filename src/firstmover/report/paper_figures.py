"""The three figures of Chen et al., drawn from our runs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy import stats

from firstmover.numerics.points import Floats
from firstmover.report.style import BAND, BLUE, GREY, INK, by_round, label, legend, lines, styled
from firstmover.simulation.experiments import TRUTH, Runs, short_name


@styled()
def learning_errors(learning: Mapping[str, Runs]) -> Figure:
    """The density of each element of √T (θ̂ − θ), beside the normal of the same moments."""
    # Spreads differ a hundredfold, so each policy gets its own scale and a title that states it.
    figure = Figure(figsize=(8.4, 0.8 + 1.55 * len(learning)), layout="constrained")
    grid = figure.subplots(len(learning), len(TRUTH), squeeze=False)
    for row, (policy, runs) in zip(grid, learning.items(), strict=True):
        for axes, name, errors in zip(row, TRUTH, runs.scaled_errors().T, strict=True):
            spread = errors.std(ddof=1)
            reach = max(3.5 * spread, np.abs(errors).max())
            points = np.linspace(-reach, reach, 200)
            _density(axes, errors, points, color=BLUE, label="simulated")
            normal = stats.norm.pdf(points, errors.mean(), spread)
            axes.plot(points, normal, ":", color=INK, linewidth=1.2, label="fitted normal")
            label(axes, f"{short_name(policy)}, {name}: sd {spread:.3g}", "", "")
    for axes in grid[-1]:
        axes.set_xlabel("√T × (estimate − truth)")
    for axes in grid[:, 0]:
        axes.set_ylabel("density")
    figure.suptitle("Errors after the last round. Each panel has its own scale.")
    legend(figure)
    return figure


@styled()
def playing_actions(playing: Mapping[str, Runs]) -> Figure:
    """The least, the median and the quartiles of ‖u − u*‖ / ‖u*‖, by round."""
    figure = Figure(figsize=(8.4, 3.8), layout="constrained")
    middle, nearest = figure.subplots(1, 2)
    for (policy, runs), look in zip(playing.items(), lines(len(playing)), strict=True):
        rounds = np.arange(1, runs.distances.shape[1] + 1)
        least, low, median, high = np.quantile(runs.distances, [0, 0.25, 0.5, 0.75], axis=0)
        middle.plot(rounds, median, label=short_name(policy), **look)
        middle.fill_between(rounds, low, high, color=look["color"], alpha=BAND, linewidth=0)
        nearest.plot(rounds, least, linewidth=1, **look)
    for axes, title in (middle, "Median and quartiles"), (nearest, "Least over the paths"):
        label(axes, title, "round", "‖u − u*‖ / ‖u*‖")
        axes.set_yscale("log")
        by_round(axes)
    legend(figure, len(playing))
    return figure


@styled()
def playing_estimates(playing: Mapping[str, Runs]) -> Figure:
    """The density of each estimate at each checkpoint."""
    rounds = next(iter(playing.values())).checkpoints()
    figure = Figure(figsize=(8.4, 8.6), layout="constrained")
    grid = figure.subplots(len(rounds), len(TRUTH))
    for row, round in zip(grid, rounds, strict=True):
        for index, (axes, (name, truth)) in enumerate(zip(row, TRUTH.items(), strict=True)):
            samples = [truth + runs.errors[:, round - 1, index] for runs in playing.values()]
            # Wild paths would squeeze the rest into a line, so they are counted and not drawn.
            gaps = np.abs(np.array(samples) - truth)
            reach = 6 * np.median(gaps, axis=1).max()
            outside = " / ".join(f"{share:.0%}" for share in (gaps > reach).mean(axis=1))
            points = np.linspace(truth - reach, truth + reach, 600)
            for policy, sample, look in zip(playing, samples, lines(len(playing)), strict=True):
                _density(axes, sample, points, label=short_name(policy), **look)
            label(axes, f"{name}, round {round}", "", "" if index else "density")
            axes.set_title(outside, loc="right", fontsize=7.5, fontweight="normal", color=GREY)
            axes.axvline(truth, color=GREY, linewidth=0.8, label="truth")
    for axes in grid[-1]:
        axes.set_xlabel("estimate")
    names = " / ".join(map(short_name, playing))
    figure.suptitle(f"Estimates. In grey, the share of paths outside the panel: {names}.")
    legend(figure, len(playing) + 1)
    return figure


def _density(axes: Axes, sample: Floats, points: Floats, **look: Any) -> None:
    # Silverman's width, from the paths in view alone, so that wild ones do not blur the middle.
    seen = sample[(points[0] <= sample) & (sample <= points[-1])]
    width = 0.9 * min(seen.std(), stats.iqr(seen) / 1.34 or np.inf) * len(seen) ** -0.2
    axes.plot(points, stats.norm.pdf(points[:, None], sample, width).mean(axis=1), **look)
    axes.xaxis.set_major_locator(MaxNLocator(4))
