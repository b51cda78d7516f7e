"""The expected cost or profit against each action, with its uncertainty and the actions tried."""

import numpy as np
from matplotlib.axes import Axes

from firstmover.advice import Analysis
from firstmover.advice.exhibits.curves import Curve, cost_curves
from firstmover.advice.results import PlanRow
from firstmover.advice.values import action_of
from firstmover.game import Spec
from firstmover.game.values import Values
from firstmover.numerics.points import Floats
from firstmover.report import style, totals
from firstmover.report.decision import IN_A_SENTENCE, Decision
from firstmover.report.parts import Panel, Section, left_out
from firstmover.results import number

_ELEMENTS = 24
#: An element with no more values than this is drawn as points, not as a curve.
_FEW = 6


def section(analysis: Analysis, decision: Decision) -> Section:
    spec = analysis.spec
    count = len(spec.actions.names)
    panels = [_profile(spec, decision)] if count > IN_A_SENTENCE else []
    curves = cost_curves(analysis, decision.contexts, decision.best[:count], min(count, _ELEMENTS))
    panels += [_curve(analysis, at, decision.best, curve) for at, curve in enumerate(curves)]
    better, amount = ("Higher", "profit") if spec.profit else ("Lower", "cost")
    text = (
        f"{better} is better. The line is the expected {amount}, and the band holds the true "
        f"{amount} with 95% probability. The marks along the bottom are the values "
        "tried: away from them, the curve rests on the form of the model."
    )
    if count > 1:
        text += " In each figure the other actions stay at their best"
        text += ", or as near as the constraints allow." if spec.constraint_texts else "."
    notes = left_out(_ELEMENTS, count, "actions") + totals.rules_left_aside(decision.advice.rules)
    title = f"What each action would {'earn' if spec.profit else 'cost'}"
    return Section(title, [text, *notes], panels=panels)


def of_row(
    analysis: Analysis, row: PlanRow, name: str, last: Values | None, horizon: int, most: int
) -> list[Panel]:
    """The curves of one row of a plan."""
    assert row.best is not None
    spec, best = analysis.spec, action_of(analysis.spec, row.best.action, analysis.book)
    # The row's last action may be that of a pending trial, which the log lacks.
    before = row.gain.last if row.gain and not row.gain._is_baseline else last
    contexts = analysis.contexts(row.context, before, horizon)
    curves = cost_curves(analysis, contexts, best, min(len(best), most))
    setting = np.concatenate([best, contexts[: len(spec.context.names), 0]])
    return [_curve(analysis, at, setting, curve, name) for at, curve in enumerate(curves)]


def _curve(
    analysis: Analysis, element: int, setting: Floats, curve: Curve, where: str = ""
) -> Panel:
    """`setting` is the best action in its context."""
    spec, words, best = analysis.spec, analysis.wording, setting[element]
    name, values = spec.actions.names[element], curve.values
    amount, sign = ("Profit", -1) if spec.profit else ("Cost", 1)
    expected, low, high = (sign * part for part in curve[1:])
    at_best = expected[values == best][0]
    label = style.in_money(f"Expected {amount.lower()} per {words.follower}", words.unit)
    label = (
        label if len(label) <= 32 else style.in_money(f"{amount} per {words.follower}", words.unit)
    )
    figure, axes = style.chart(f"{amount} against {name}" + f": {where}" * bool(where), name, label)
    is_category = spec.kinds[element] == "category"
    labels = analysis.book[spec.variable_of(element)].labels if is_category else []
    if len(values) <= _FEW or spec.actions.values[element] is not None:
        axes.plot(values, expected, "o", color=style.BLUE, label="Expected")
        axes.vlines(values, low, high, style.BLUE, alpha=2 * style.BAND, lw=7, label="95% range")
        axes.margins(x=0.2 if len(values) <= _FEW else 0.05)
        if labels:
            shown = [style.shorten(labels[int(value)], 12) for value in values]
            axes.set_xticks(values, shown, parse_math=False, rotation=90 * (len(values) > 4))
        elif len(values) <= _FEW:
            axes.set_xticks(values)
    else:
        axes.plot(values, expected, color=style.BLUE, label="Expected")
        axes.fill_between(
            values, low, high, color=style.BLUE, alpha=style.BAND, lw=0, label="95% range"
        )
    axes.plot(best, at_best, "*", color=style.VERMILION, ms=13, label="Best")
    axes.margins(y=0.12)
    tried = _mark_tried(axes, analysis.log.settings[element, _same_labels(analysis, setting)])
    style.legend(figure, columns=4)
    ends, worst = (
        ("greatest", "least") if spec.profit else ("least", "most"),
        np.fmax.reduce(curve.cost),
    )
    description = (
        f"Expected {amount.lower()} against {name}. It is {ends[0]}, {words.money(at_best)}, at "
        f"{labels[int(best)] if labels else number(best)}, and at {ends[1]} "
        f"{words.money(sign * worst)}. {'' if labels else tried}"
    )
    return Panel(f"cost:{name}", figure, description)


def _same_labels(analysis: Analysis, setting: Floats) -> np.ndarray:
    """The log's rows whose context has the same labels, in the categories that matter."""
    spec, first = analysis.spec, len(analysis.spec.actions.names)
    kinds = enumerate(spec.context.kinds, start=first)
    rows = [at for at, kind in kinds if kind == "category" and spec.follower_uses[at]]
    return (analysis.log.settings[rows] == setting[rows, None]).all(axis=0)


def _mark_tried(axes: Axes, played: Floats) -> str:
    tried = np.unique(played[np.isfinite(played)])
    if not tried.size:
        return "No value has been tried."
    if tried.size > 400:
        # Marks closer than this would merge in the picture, and only add to its size.
        cells = np.round((tried - tried[0]) / np.ptp(tried) * 400)
        tried = tried[np.unique(cells, return_index=True)[1]]
    foot = axes.get_xaxis_transform()
    heights = np.full(tried.size, 0.035)
    axes.plot(tried, heights, "|", color=style.INK, ms=9, transform=foot, label="Tried")
    return f"The values tried run from {number(tried[0])} to {number(np.nanmax(played))}."


def _profile(spec: Spec, decision: Decision) -> Panel:
    """A long action, such as a day's prices, seen whole."""
    names = spec.actions.names
    places = np.arange(len(names))
    figure, axes = style.chart("The best action and the last", "Action", "Value")
    axes.plot(places, decision.best[places], "o-", color=style.VERMILION, ms=4, label="Best now")
    if decision.last is not None:
        axes.plot(places, decision.last[places], "x", color=style.GREY, ms=5, label="Last played")
    ticks = np.unique(np.linspace(0, len(names) - 1, 4).round().astype(int))
    axes.set_xticks(ticks, [style.shorten(names[tick], 12) for tick in ticks])
    style.legend(figure)
    return Panel("best", figure, "The best action beside the last one, as in the table above.")
