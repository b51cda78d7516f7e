"""The expected cost against each action, with its uncertainty and the actions tried."""

import numpy as np
from matplotlib.axes import Axes

from firstmover.advice import Analysis
from firstmover.game import Spec
from firstmover.numerics.points import Floats
from firstmover.report import style
from firstmover.report.decision import IN_A_SENTENCE, Decision
from firstmover.report.parts import Panel, Section, left_out
from firstmover.results import number

_ELEMENTS, _POINTS, _DRAWS = 24, 41, 400
#: An element with no more values than this is drawn as points, not as a curve.
_FEW = 6


def section(analysis: Analysis, decision: Decision) -> Section:
    spec = analysis.spec
    count = len(spec.actions.names)
    thetas = decision.thetas[: 1 + _DRAWS]
    panels = [_profile(spec, decision)] if count > IN_A_SENTENCE else []
    varied = [_varied(analysis, decision.best, at) for at in range(min(count, _ELEMENTS))]
    costs = np.hsplit(analysis.expected_costs(np.vstack(varied), thetas), len(varied))
    panels += [_curve(analysis, at, varied[at], costs[at]) for at in range(len(varied))]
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


def _varied(analysis: Analysis, best: Floats, element: int) -> Floats:
    """The best setting, and copies of it in which one element runs over its range."""
    actions = analysis.spec.actions
    low, step, listed = actions.low[element], actions.step[element], actions.values[element]
    values = np.linspace(low, actions.high[element], _POINTS)
    if listed is not None:
        values = listed[np.linspace(0, len(listed) - 1, _POINTS).round().astype(int)]
    elif step:
        values = np.minimum(low + step * np.round((values - low) / step), values[-1])
    settings = np.tile(best, (_POINTS, 1))
    settings[:, element] = values
    if analysis.spec.constraint_texts:
        # Unless staggered within their steps, the others would all give up a step at once, and
        # the curve would be a saw.
        stagger = actions.step * np.linspace(-0.49, 0.49, len(actions.names))
        stagger[element] = 0
        targets = settings.copy()
        targets[~analysis.feasible(settings), : stagger.size] += stagger
        moved = analysis.nearest_feasible(targets, hold=element)
        # A value that cannot be held stays infeasible, and leaves a gap in the curve.
        held = abs(moved[:, element] - values) <= 1e-4 * np.ptp(values)
        settings[held] = moved[held]
    return np.vstack([best, settings])


def _curve(analysis: Analysis, element: int, settings: Floats, costs: Floats) -> Panel:
    """The first setting is the best one, and the first row of costs is at the estimates."""
    name = analysis.spec.actions.names[element]
    values, allowed = settings[:, element], analysis.feasible(settings)
    best, best_cost = values[0], costs[0, 0]
    # Of the settings that share a value, the cheapest allowed one is drawn.
    order = np.lexsort((costs[0], ~allowed, values))
    kept = order[np.unique(values[order], return_index=True)[1]]
    values, costs = values[kept], costs[:, kept]
    costs = np.where(allowed[kept] & np.isfinite(costs), costs, np.nan)
    low, high = np.quantile(costs[1:], [0.025, 0.975], axis=0)

    figure, axes = style.chart(f"Cost against {name}", name, "Expected cost per follower")
    if len(values) <= _FEW or analysis.spec.actions.values[element] is not None:
        axes.plot(values, costs[0], "o", color=style.BLUE, label="Expected")
        axes.vlines(values, low, high, style.BLUE, alpha=2 * style.BAND, lw=7, label="95% range")
        axes.margins(x=0.2 if len(values) <= _FEW else 0.05)
        if len(values) <= _FEW:
            axes.set_xticks(values)
    else:
        axes.plot(values, costs[0], color=style.BLUE, label="Expected")
        axes.fill_between(
            values, low, high, color=style.BLUE, alpha=style.BAND, lw=0, label="95% range"
        )
    axes.plot(best, best_cost, "*", color=style.VERMILION, ms=13, label="Best")
    axes.margins(y=0.12)
    tried = _mark_tried(axes, analysis.log.settings[element])
    style.legend(figure, columns=4)
    description = (
        f"Expected cost against {name}. It is least, {number(best_cost)}, at "
        f"{number(best)}, and at most {number(np.fmax.reduce(costs[0]))}. {tried}"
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
