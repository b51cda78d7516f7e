"""A plan seen whole: where its gain comes from, and how far its actions move."""

import numpy as np

from firstmover.advice import Analysis
from firstmover.game.values import Values
from firstmover.report import costs, style, totals
from firstmover.report.parts import Panel, Section
from firstmover.report.plan import Plan
from firstmover.results import counted, number

_BARS, _ELEMENTS = 12, 3


def sections(analysis: Analysis, plan: Plan, last: Values | None) -> list[Section]:
    if plan.interact:
        # A row's own gain, or its curve alone, would leave out what it does to the others.
        return []
    gains = {at: gain for at, gain in enumerate(plan.outlook.gains) if gain}
    largest = sorted(gains, key=lambda at: -gains[at].estimate)[:_BARS]
    panels, paragraphs = [], []
    if any(gain.estimate for gain in gains.values()):
        own, names = [gains[at] for at in largest], [plan.names[at] for at in largest]
        ends = [gain.low for gain in own], [gain.high for gain in own]
        title = f"Gain by {plan.noun}"
        panels.append(gain_bars(plan, "gains", title, names, [x.estimate for x in own], ends))
        if len(gains) > _BARS:
            paragraphs.append(f"The gains drawn are the {_BARS} largest of {len(gains):,}.")
    actions = analysis.spec.actions
    numeric = [x for x, kind in zip(actions.names, actions.kinds, strict=True) if kind == "number"]
    panels += [_moves(plan, name) for name in numeric[:_ELEMENTS] if gains]
    example = largest[0] if largest else next(at for at, row in enumerate(plan.rows) if row.best)
    name = plan.names[example]
    name = f"{plan.noun} {name}" if name.isdecimal() else name
    panels += costs.of_row(analysis, plan.rows[example], name, last, plan.horizon, _ELEMENTS)
    paragraphs.append(
        f"As an example, {name} is drawn over all the {plan.thing}s that are "
        "allowed there. Its band holds the true value with 95% probability."
    )
    paragraphs += totals.rules_left_aside(plan.advice.rules)
    title = "Where the gain comes from" if gains else "An example"
    return [Section(title, paragraphs, panels=panels)]


def gain_bars(
    plan: Plan,
    key: str,
    title: str,
    names: list[str],
    gains: list[float],
    ends: tuple[list[float], list[float]] | None = None,
) -> Panel:
    """Draw a bar for each gain, with the `ends` of its 95% range if it has one."""
    label = style.in_money(f"Gain a {plan.words.round}", plan.words.unit)
    figure, axes = style.chart(title, label, "", height=1.4 + 0.16 * max(len(names), 10))
    places = np.arange(len(names))
    axes.barh(places, gains, 0.65, color=style.SKY, label="Expected")
    axes.axvline(0, color=style.INK, lw=0.8)
    axes.set_yticks(places, [style.shorten(name, 18) for name in names], parse_math=False)
    axes.invert_yaxis()
    axes.grid(axis="y", visible=False)
    if ends:
        axes.hlines(places, *ends, style.INK, lw=1.1, label="95% range")
        style.legend(figure)
    spoken = (f"{name}, {plan.money(x)}" for name, x in zip(names, gains, strict=True))
    return Panel(key, figure, f"The largest gains a {plan.words.round}: {'; '.join(spoken)}.")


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
