"""A plan whose rows have several labels, summed by each: by product, and by store."""

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.ticker import PercentFormatter

from firstmover.report import plan_figures, style
from firstmover.report.amounts import change, decimals_for
from firstmover.report.parts import Panel, Section, Table
from firstmover.report.plan import Plan
from firstmover.results import counted, exactly

#: The most labels that a table shows unfolded, that it lists, and that a figure names.
_OPEN, _LISTED, _NAMED = 25, 1000, 16
#: For each label of a category: its rows of the plan.
Groups = dict[str, list[int]]


def sections(plan: Plan) -> list[Section]:
    if len(plan.categories) < 2 or plan.outlook.gain is None:
        return []
    groups = {name: _groups(plan, name) for name in plan.categories}
    # A label that only repeats the rows says nothing new.
    groups = {name: own for name, own in groups.items() if len(own) < len(plan.rows)}
    if not groups:
        return []
    names = sorted(groups, key=lambda name: len(groups[name]))
    text = (
        f"These gains are those of the best {plan.thing}s. For its size, each is less sure than "
        "their total."
    )
    if plan.interact:
        text += f" Each includes what the other rows' new {plan.thing}s bring to it."
    panels = [_gains(plan, name, groups[name]) for name in names]
    if plan.moved and len(plan.categories) == len(names) == 2:
        panels.append(_map(plan, plan.moved, *((name, groups[name]) for name in names)))
    title = f"By {' and by '.join(name.replace('_', ' ') for name in names)}"
    return [Section(title, [text], [_table(plan, x, groups[x]) for x in names], panels)]


def _groups(plan: Plan, name: str) -> Groups:
    found: Groups = {}
    for at, row in enumerate(plan.rows):
        found.setdefault(exactly(row.context.get(name, "-")), []).append(at)
    return found


def _gain(plan: Plan, rows: list[int]) -> float:
    return sum(gain.estimate for at in rows if (gain := plan.outlook.gains[at]))


def _table(plan: Plan, name: str, groups: Groups) -> Table:
    gains = {label: _gain(plan, rows) for label, rows in groups.items()}
    decimals, lines = decimals_for(list(gains.values())), []
    for label, rows in list(groups.items())[:_LISTED]:
        changes = f"{sum(at in plan.changed for at in rows):,} of {len(rows):,}"
        means = _means(plan, plan.moved, rows) if plan.moved else []
        lines.append([label, changes, *means, plan.money(gains[label], decimals)])
    noun = name.replace("_", " ")
    means = [f"Mean new {plan.moved}", "Change"] * bool(plan.moved)
    header = [style.capital(noun), "Rows moved", *means, f"Gain a {plan.words.round}"]
    caption = f"By {noun}" + f": the first {_LISTED:,} of {len(groups):,}" * (len(groups) > _LISTED)
    return Table(caption, header, lines, folded=len(groups) > _OPEN)


def _means(plan: Plan, name: str, rows: list[int]) -> list[str]:
    own = (plan.rows[at] for at in rows)
    pairs = [(x.gain.last[name], x.action[name]) for x in own if x.gain and x.action]
    if not pairs:
        return ["-"] * 2
    last, new = np.mean(pairs, axis=0).tolist()
    decimals = max(decimals_for([last, new]), 2)
    share = new / last - 1 if last > 0 else None
    return [f"{new:,.{decimals}f}", change(share)]


def _gains(plan: Plan, name: str, groups: Groups) -> Panel:
    gains = {label: _gain(plan, rows) for label, rows in groups.items()}
    largest = sorted(gains, key=lambda label: -abs(gains[label]))[:_NAMED]
    largest.sort(key=lambda label: -gains[label])
    title = f"Gain by {name.replace('_', ' ')}" + f": {_NAMED} largest" * (len(gains) > _NAMED)
    return plan_figures.gain_bars(
        plan, f"gains:{name}", title, largest, [gains[x] for x in largest]
    )


def _map(plan: Plan, action: str, across: tuple[str, Groups], down: tuple[str, Groups]) -> Panel:
    """Draw each row's change as a colour, with one category across and the other down."""
    places = np.zeros((2, len(plan.rows)), int)
    for own, (_, groups) in zip(places, (down, across), strict=True):
        for index, rows in enumerate(groups.values()):
            own[rows] = index
    shares = np.array([own.get(action, np.nan) for own in plan.outlook.shares])
    cells = np.full((len(down[1]), len(across[1])), np.nan)
    cells[tuple(places)] = shares
    figure, axes = style.chart(f"Change in {action}", "", "", height=3.4)
    reach = float(np.nan_to_num(abs(shares)).max()) or 1.0
    colours = LinearSegmentedColormap.from_list("change", [style.BLUE, "#f2f2f2", style.VERMILION])
    image = axes.imshow(
        cells, colours, vmin=-reach, vmax=reach, aspect="auto", interpolation="nearest"
    )
    figure.colorbar(image, format=PercentFormatter(1))
    axes.grid(visible=False)
    for axis, (name, groups), turn in (axes.xaxis, across, 90), (axes.yaxis, down, 0):
        labels = [style.shorten(x, 14) for x in groups] if len(groups) <= _NAMED else []
        axis.set_ticks(range(len(labels)), labels, parse_math=False, rotation=turn)
        if not labels:
            axis.set_label_text(counted(len(groups), name), parse_math=False)
    description = (
        f"The change in {action} for each {across[0]} and {down[0]}. It rises in "
        f"{(shares > 0).sum():,} and falls in {(shares < 0).sum():,}, by at most {reach:.0%}."
    )
    return Panel(f"map:{action}", figure, description)
