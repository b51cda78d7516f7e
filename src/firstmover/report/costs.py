"""The expected cost against each action, with its uncertainty and the actions tried."""

import numpy as np
from matplotlib.axes import Axes

from firstmover.advice import Analysis
from firstmover.advice.curves import Curve, cost_curves
from firstmover.game import Spec
from firstmover.numerics.points import Floats
from firstmover.report import style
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
    panels += [_curve(analysis, at, decision.best[at], curve) for at, curve in enumerate(curves)]
    text = (
        "Lower is better. The line is the expected cost at the estimates, and the band holds the "
        "true cost with 95% probability. The marks along the bottom are the values tried: away "
        "from them, the curve rests on the form of the model."
    )
    if count > 1:
        text += " In each figure the other actions stay at their best"
        text += ", or as near as the constraints allow." if spec.constraint_texts else "."
    notes = left_out(_ELEMENTS, count, "actions")
    return Section("What each action would cost", [text, *notes], panels=panels)


def _curve(analysis: Analysis, element: int, best: float, curve: Curve) -> Panel:
    name, (values, costs, low, high) = analysis.spec.actions.names[element], curve
    best_cost = costs[values == best][0]
    figure, axes = style.chart(f"Cost against {name}", name, "Expected cost per follower")
    if len(values) <= _FEW or analysis.spec.actions.values[element] is not None:
        axes.plot(values, costs, "o", color=style.BLUE, label="Expected")
        axes.vlines(values, low, high, style.BLUE, alpha=2 * style.BAND, lw=7, label="95% range")
        axes.margins(x=0.2 if len(values) <= _FEW else 0.05)
        if len(values) <= _FEW:
            axes.set_xticks(values)
    else:
        axes.plot(values, costs, color=style.BLUE, label="Expected")
        axes.fill_between(
            values, low, high, color=style.BLUE, alpha=style.BAND, lw=0, label="95% range"
        )
    axes.plot(best, best_cost, "*", color=style.VERMILION, ms=13, label="Best")
    axes.margins(y=0.12)
    tried = _mark_tried(axes, analysis.log.settings[element])
    style.legend(figure, columns=4)
    description = (
        f"Expected cost against {name}. It is least, {number(best_cost)}, at "
        f"{number(best)}, and at most {number(np.fmax.reduce(costs))}. {tried}"
    )
    return Panel(f"cost:{name}", figure, description)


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
