"""The estimates and their intervals."""

import math
from collections.abc import Mapping
from itertools import islice

from firstmover.advice import Analysis, Fit
from firstmover.report import levels, style
from firstmover.report.parts import Panel, Section, Table
from firstmover.results import counted, number

_ROWS = 13
_ERRORS = {
    "plain": "",
    "robust": " The intervals are robust: they hold even if the model is somewhat wrong.",
    "clustered": " The intervals allow the answers within a cluster to depend on each other.",
}


def section(analysis: Analysis, used: Mapping[str, float]) -> Section:
    fit, names, factors = analysis.fit, unknowns(analysis), levels.by_factor(analysis)
    if not names and not factors:
        return Section("The estimates", ["The game has no unknown parameters."])
    follower = analysis.wording.follower
    answers = counted(fit.observations, "answer" if follower == "follower" else follower)
    if fit.status == "ok":
        text = f"These values fit the {answers} best, and owe nothing to the first guesses."
    else:
        text = (
            f"The log, with {answers}, has no best fit to trust, so these values blend it with the "
            "first guesses."
        )
    text += _ERRORS[fit.errors]
    if any(notice.code in ("extra_noise", "changed") for notice in fit.warnings):
        text += " The warnings below say why their intervals are too narrow."
    paragraphs = [text]
    if factors:
        paragraphs.append(
            f"Each {' and each '.join(factors)} has its own estimate here, from its own rows. The "
            "advice is steadier: it lets them borrow from each other, as far as they are alike."
        )
    if used:
        paragraphs.append("To check the advice by hand, take the values that it used.")
    tables = [_table(analysis, names, used)] * bool(names) + levels.tables(factors, used)
    bounded = [name for name in names if has_interval(fit, name)]
    count = math.ceil(len(bounded) / _ROWS)
    remaining = iter(bounded)
    panels = [
        _intervals(fit, list(islice(remaining, math.ceil(len(bounded) / count))), index)
        for index in range(count)
    ]
    return Section("The estimates", paragraphs, tables, panels + levels.panels(factors))


def unknowns(analysis: Analysis) -> list[str]:
    """The parameters that are not fixed, without those that have a value for each level."""
    stems = {part.name for part in analysis.spec.by_level}
    parameters = analysis.fit.parameters.items()
    return [name for name, x in parameters if not x.fixed and name.partition("[")[0] not in stems]


def _table(analysis: Analysis, names: list[str], used: Mapping[str, float]) -> Table:
    fit, header = analysis.fit, ["Parameter", "Estimate", "Std. error", "95% interval"]
    found = ((name, fit.parameters[name]) for name in names)
    rows = [[name, number(x.estimate), number(x.se), x.interval] for name, x in found]
    if used:
        header.append("Used in the advice")
        rows = [[*row, number(used.get(row[0]))] for row in rows]
    if fit.now and any(notice.code == "changed" for notice in fit.warnings):
        header.append(f"In the coming {analysis.wording.round}")
        rows = [[*row, str(fit.now[row[0]])] for row in rows]
    return Table("The parameters", header, rows)


def has_interval(fit: Fit, name: str) -> bool:
    ends = fit.parameters[name].low, fit.parameters[name].high
    return all(end is not None and math.isfinite(end) for end in ends)


def _intervals(fit: Fit, names: list[str], index: int) -> Panel:
    figure, axes = style.chart(
        "Estimates and 95% intervals",
        "Each parameter on its own scale",
        "Parameter",
        height=1.2 + 0.36 * len(names),
    )
    spoken = []
    for row, name in enumerate(names):
        value = fit.parameters[name]
        low, high = value.low or 0.0, value.high or 0.0
        # Parameters differ in their units; only zero is common to all.
        scale = max(abs(low), abs(high)) or 1.0
        axes.plot([low / scale, high / scale], [row, row], color=style.BLUE)
        axes.plot(value.estimate / scale, row, "o", color=style.BLUE, ms=5)
        edge, side = (high, "right") if abs(high) >= abs(low) else (low, "left")
        axes.text(edge / scale, row - 0.17, value.interval, ha=side, size=8, color=style.GREY)
        spoken.append(f"{name} from {value.interval}")
    axes.axvline(0, color=style.INK, lw=0.8)
    axes.set_xticks([0])
    axes.set_yticks(range(len(names)), [style.shorten(name, 18) for name in names])
    axes.set_ylim(len(names) - 0.6, -0.7)
    key = f"estimates:{index + 1}" if index else "estimates"
    return Panel(key, figure, f"95% intervals: {'; '.join(spoken)}.")
