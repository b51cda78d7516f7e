"""A plan seen whole: where its gain comes from, and how far its actions move."""

import numpy as np

from firstmover.advice import Analysis
from firstmover.game.values import Values
from firstmover.report import costs, style
from firstmover.report.parts import Panel, Section
from firstmover.report.plan import Plan
from firstmover.results import counted, number

_BARS, _ELEMENTS = 12, 3


def section(analysis: Analysis, plan: Plan, last: Values | None) -> Section:
    gains = {at: gain.estimate for at, gain in enumerate(plan.outlook.gains) if gain}
    largest = sorted(gains, key=lambda at: -gains[at])[:_BARS]
    panels, paragraphs = [], []
    if any(gains.values()):
        panels.append(_gains(plan, largest))
        if len(gains) > _BARS:
            paragraphs.append(f"The gains drawn are the {_BARS} largest of {len(gains):,}.")
    actions = analysis.spec.actions
    numeric = [x for x, kind in zip(actions.names, actions.kinds, strict=True) if kind == "number"]
    panels += [_moves(plan, name) for name in numeric[:_ELEMENTS] if gains]
    example = largest[0] if largest else next(at for at, row in enumerate(plan.rows) if row.best)
    name = plan.names[example]
    name = f"{plan.noun} {name}" if name.isdecimal() else name
    panels += costs.of_row(analysis, plan.rows[example], name, last, _ELEMENTS)
    paragraphs.append(
        f"As an example, {name} is drawn over all the {plan.thing}s that are "
        "allowed there. Its band holds the true value with 95% probability."
    )
    return Section(
        "Where the gain comes from" if gains else "An example", paragraphs, panels=panels
    )


def _gains(plan: Plan, rows: list[int]) -> Panel:
    gains = [gain for at in rows if (gain := plan.outlook.gains[at])]
    label = style.in_money(f"Gain a {plan.words.round}", plan.words.unit)
    figure, axes = style.chart(
        f"Gain by {plan.noun}", label, "", height=1.4 + 0.16 * max(len(rows), 10)
    )
    places = np.arange(len(rows))
    axes.barh(places, [gain.estimate for gain in gains], 0.65, color=style.SKY, label="Expected")
    ends = [gain.low for gain in gains], [gain.high for gain in gains]
    axes.hlines(places, *ends, style.INK, lw=1.1, label="95% range")
    axes.axvline(0, color=style.INK, lw=0.8)
    axes.set_yticks(places, [style.shorten(plan.names[at], 18) for at in rows], parse_math=False)
    axes.invert_yaxis()
    axes.grid(axis="y", visible=False)
    style.legend(figure)
    spoken = (
        f"{plan.names[at]}, {plan.money(x.estimate)}" for at, x in zip(rows, gains, strict=True)
    )
    return Panel("gains", figure, f"The largest gains a {plan.words.round}: {'; '.join(spoken)}.")


def _moves(plan: Plan, name: str) -> Panel:
    moves = [
        (row.gain.last[name], row.action[name], row.kind == "experiment")
        for row in plan.rows
        if row.gain and row.action
    ]
    last, new, experiment = np.array(moves).T
    figure, axes = style.chart(f"New {name} against {plan.last.lower()}", plan.last, f"New {name}")
    size = 5 if len(moves) <= 100 else 3
    for kept, marker, colour, label in (
        (experiment == 0, "o", style.BLUE, "Best"),
        (experiment == 1, "D", style.VERMILION, "Experiment"),
    ):
        if kept.any():
            points = np.unique(np.stack([last[kept], new[kept]]), axis=1)
            axes.plot(
                *points, marker, color=colour, ms=size, label=label, rasterized=len(moves) > 500
            )
    ends = min(last.min(), new.min()), max(last.max(), new.max())
    axes.plot(ends, ends, "--", color=style.GREY, lw=1, zorder=1, label="No change")
    style.legend(figure, columns=3)
    description = (
        f"The new {name} against the earlier one, in {counted(len(moves), plan.noun)}. It rises in "
        f"{(new > last).sum():,} and falls in {(new < last).sum():,}, and runs from "
        f"{number(new.min())} to {number(new.max())}."
    )
    return Panel(f"changes:{name}", figure, description)
