"""The estimates of parameters that have a value for each level, however many levels there are."""

from collections.abc import Mapping

import numpy as np

from firstmover.advice import Analysis, Estimate
from firstmover.report import style
from firstmover.report.parts import Panel, Table
from firstmover.results import number

#: The most levels that a figure names, that it draws, and that a table lists.
_NAMED, _DRAWN, _LISTED = 24, 300, 1000
_PARAMETERS = 6
#: For one parameter: each level's estimate.
Levels = dict[str, Estimate]


def by_factor(analysis: Analysis) -> dict[str, dict[str, Levels]]:
    """For each factor, such as "store", its parameters."""
    factors = {part.name: part.factor.name for part in analysis.spec.by_level}
    found: dict[str, dict[str, Levels]] = {}
    for name, estimate in analysis.fit.parameters.items():
        stem, bracket, label = name.partition("[")
        if bracket and stem in factors:
            found.setdefault(factors[stem], {}).setdefault(stem, {})[label[:-1]] = estimate
    return found


def tables(factors: Mapping[str, Mapping[str, Levels]], used: Mapping[str, float]) -> list[Table]:
    found = []
    for factor, parameters in factors.items():
        shown = dict(list(parameters.items())[:_PARAMETERS])
        labels = list(dict.fromkeys(label for levels in shown.values() for label in levels))
        columns = {factor: labels[:_LISTED]}
        for name, levels in shown.items():
            columns[name] = [str(levels.get(label, "-")) for label in labels[:_LISTED]]
            values = [used.get(f"{name}[{label}]") for label in labels[:_LISTED]]
            if any(value is not None for value in values):
                columns[f"{name} in the advice"] = [number(value) for value in values]
        rows = list(zip(*columns.values(), strict=True))
        part = f": the first {_LISTED:,} of {len(labels):,}" * (len(labels) > _LISTED)
        found.append(
            Table(f"By {factor}, with 95% intervals{part}", list(columns), rows, folded=True)
        )
    return found


def panels(factors: Mapping[str, Mapping[str, Levels]]) -> list[Panel]:
    every = [(factor, *item) for factor, own in factors.items() for item in own.items()]
    return list(filter(None, (_panel(*each) for each in every[:_PARAMETERS])))


def _panel(factor: str, name: str, levels: Levels) -> Panel | None:
    pinned = [label for label, found in levels.items() if found.se is not None or found.fixed]
    if not pinned:
        return None
    # Months and weekdays have an order of their own.
    labels = pinned if factor.endswith(")") else sorted(pinned, key=lambda x: levels[x].estimate)
    places = np.unique(np.linspace(0, len(labels) - 1, _DRAWN).round().astype(int))
    drawn = [levels[labels[at]] for at in places]
    estimate, low, high = np.array([(x.estimate, x.low, x.high) for x in drawn], dtype=float).T
    named = len(labels) <= _NAMED
    height = max(3.0, 1.2 + 0.17 * len(labels)) if named else 3.0
    figure, axes = style.chart(
        f"{name} by {factor}", name, "" if named else f"{factor}, in order", height
    )
    width = 1.8 if named else 0.6
    axes.hlines(places + 1, low, high, style.SKY, lw=width, label="95% interval")
    axes.plot(estimate, places + 1, "o", color=style.BLUE, ms=2 + 2 * named, label="Estimate")
    if named:
        axes.set_yticks(places + 1, [style.shorten(x, 18) for x in labels], parse_math=False)
    elif reach := np.ptp(np.quantile(estimate, [0.02, 0.98])):
        # A few levels with little history would otherwise flatten the rest.
        (left, right), middle = axes.get_xlim(), np.median(estimate)
        axes.set_xlim(max(left, middle - 2 * reach), min(right, middle + 2 * reach))
    axes.invert_yaxis()
    style.legend(figure)
    lowest, highest = (labels[places[at]] for at in (estimate.argmin(), estimate.argmax()))
    description = (
        f"The estimates of {name} for {len(labels):,} levels of {factor}. They run from "
        f"{number(estimate.min())} for {lowest} to {number(estimate.max())} for {highest}."
    )
    return Panel(f"levels:{name}", figure, description)
