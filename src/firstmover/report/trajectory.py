"""The parameters over time, with the changes and the rounds of bad data marked."""

import numpy as np

from firstmover.advice import Analysis
from firstmover.advice.exhibits.trajectory import Trajectory, trajectory_of
from firstmover.advice.values import listed
from firstmover.report import style
from firstmover.report.parts import Panel, Section, left_out
from firstmover.results import number

_TITLE = "Have the followers changed?"
_PARAMETERS = 8


def sections(analysis: Analysis) -> list[Section]:
    """None without time, or if the model is trusted."""
    log, word, trajectory = analysis.log, analysis.wording.round, trajectory_of(analysis.posterior)
    if trajectory is None or len(trajectory.rounds) < 3:
        return []
    codes = {notice.code for notice in analysis.fit.warnings}
    verdict = (
        "Yes: see the warning 'changed'." if "changed" in codes else "The log shows no change."
    )
    text = (
        f"{verdict} Each line is a parameter as it stood after each {word}, for someone who "
        "allows for drift, jumps and bad data. It can move again after it has settled, which an "
        "estimate over the whole log cannot."
    )
    for label, rounds in ("A jump is", trajectory.jumps), ("Bad data is", trajectory.odd):
        if len(rounds):
            text += f" {label} marked at {listed([log.round_name(index) for index in rounds])}."
    # Those that moved most come first.
    order = np.argsort(-np.nan_to_num(trajectory.movement), kind="stable")[:_PARAMETERS]
    panels = [_panel(analysis, trajectory, index) for index in sorted(order)]
    notes = left_out(_PARAMETERS, len(trajectory.names), "parameters")
    return [Section(_TITLE, [text, *(x.replace("first ", "") for x in notes)], panels=panels)]


def _panel(analysis: Analysis, trajectory: Trajectory, index: int) -> Panel:
    log, word, name = analysis.log, analysis.wording.round, trajectory.names[index]
    places = style.round_positions(log)
    mean, low, high = (x[:, index] for x in (trajectory.means, trajectory.low, trajectory.high))
    figure, axes = style.chart(f"Over time: {name}", style.capital(word), name, height=2.8)
    x = places[trajectory.rounds]
    axes.plot(x, mean, color=style.BLUE, label="At the time")
    axes.fill_between(x, low, high, color=style.BLUE, alpha=style.BAND, lw=0, label="95% range")
    if (whole := analysis.fit.parameters.get(name)) is not None:
        axes.axhline(whole.estimate, color=style.GREY, ls=":", lw=1.2, label="Whole log")
    # The first rounds know so little that their band would flatten the rest.
    later = slice(len(x) // 8 + 1, None)
    bottom, top = low[later].min(), high[later].max()
    if bottom < top:
        axes.set_ylim(bottom - 0.15 * (top - bottom), top + 0.1 * (top - bottom))
    edge = axes.get_xaxis_transform()
    if len(trajectory.jumps):
        axes.vlines(
            places[trajectory.jumps],
            0,
            1,
            style.VERMILION,
            "--",
            label="Jump",
            transform=edge,
            lw=1.2,
        )
    if len(trajectory.odd):
        heights = np.full(len(trajectory.odd), 0.04)
        axes.plot(
            places[trajectory.odd], heights, "x", color=style.INK, transform=edge, label="Bad data"
        )
    style.by_time(axes, log)
    style.legend(figure, columns=3)
    description = (
        f"{name} over time. After the first few {word}s it ran from {number(mean[later].min())} to "
        f"{number(mean[later].max())}, and it ends at {number(mean[-1])}."
    )
    return Panel(f"now:{name}", figure, description)
