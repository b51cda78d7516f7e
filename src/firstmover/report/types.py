"""How followers differ: each type's share and response, and the range of each taste."""

from statistics import NormalDist

import numpy as np

from firstmover.advice import Analysis
from firstmover.advice.exhibits.segments import Segments, segments_of
from firstmover.advice.premises import premises_of
from firstmover.advice.stackelberg import best_actions
from firstmover.game.values import by_name
from firstmover.numerics.points import Floats
from firstmover.report import style
from firstmover.report.parts import Panel, Section, Table, left_out
from firstmover.results import assignments, number

_RESPONSES, _ACTIONS = 6, 4


def sections(
    analysis: Analysis, contexts: Floats | None = None, best: Floats | None = None
) -> list[Section]:
    """None if followers are all alike. `best` starts with the best action in that context.

    A plan has no one context, and shows the types in that of the log's latest row.
    """
    spec, population, log = analysis.spec, analysis.spec.population, analysis.log
    if population is None or (contexts is None and not log.rows):
        return []
    if contexts is None or best is None:
        latest = np.nan_to_num(log.settings[len(spec.actions.names) :, log.rounds.argmax()])
        contexts = spec.settings(spec.actions.low[:, None], latest)[len(spec.actions.names) :]
        best = best_actions(*premises_of(analysis.posterior, contexts)[1:3], contexts)[0][:, 0]
    who, paragraphs, tables, panels = spec.words.follower, [], [], []
    if len(population.types) > 1:
        names = spec.options or spec.responses.names
        found = segments_of(analysis, contexts, best[: len(spec.actions.names)])
        paragraphs += [
            f"Each {who} is of one of {len(population.types)} types. Nobody's type is seen, so one "
            "action must serve them all, and it need not be the best for any one of them.",
            *left_out(_RESPONSES, len(names), "options" if spec.options else "responses"),
        ]
        tables.append(_by_type(analysis, found))
        shown = range(min(len(names), _RESPONSES) - (len(spec.options) == 2))
        panels += [_response(analysis, found, index, best[0]) for index in shown]
    if len(population.spreads):
        paragraphs.append(
            f"Some parameters vary from one {who} to the next, in a bell curve. The range shows "
            "how much they differ, which is not how uncertain their mean is."
        )
        tables.append(_by_taste(analysis))
    return [Section("Who the followers are", paragraphs, tables, panels)] if paragraphs else []


def _by_type(analysis: Analysis, found: Segments) -> Table:
    spec, population = analysis.spec, analysis.spec.population
    assert population is not None
    shares = [analysis.fit.parameters[spec.parameters.names[slot]] for slot in population.shares]
    intervals = [x.interval if x.se is None else f"{x.low:.0%} to {x.high:.0%}" for x in shares]
    rows = [
        ["Share", *(f"{x.estimate:.0%}" for x in shares), "100%"],
        ["95% interval", *intervals, ""],
    ]
    for name, values in list(
        zip(spec.options or spec.responses.names, found.responses, strict=True)
    )[:_RESPONSES]:
        if spec.options:
            rows.append([f"Chance of {name}", *(f"{x:.1%}" for x in values)])
        else:
            rows.append([f"Mean {name}", *(number(x, 3) for x in values)])
    sign, money = (-1, "Profit") if spec.profit else (1, "Cost")
    amounts = (analysis.wording.money(sign * cost, 3) for cost in found.costs)
    rows.append([f"{money} per {spec.words.follower}", *amounts])
    if len(spec.actions.names) <= _ACTIONS:
        own = (assignments(by_name(spec.actions, x, analysis.book)) for x in found.best.T)
        rows.append(["Best for these alone", *own])
    return Table("Each type, at the best action", ["", *_labels(analysis)], rows)


def _by_taste(analysis: Analysis) -> Table:
    spec, population = analysis.spec, analysis.spec.population
    assert population is not None
    names, fitted, rows = spec.parameters.names, analysis.fit.parameters, []
    for own, slot in zip(population.spread_of, population.spreads, strict=True):
        sd = fitted[names[slot]].estimate
        for name in dict.fromkeys(names[index] for index in population.slots[:, own]):
            if name in fitted:
                mean, reach = fitted[name].estimate, NormalDist().inv_cdf(0.9) * sd
                above = NormalDist().cdf(mean / sd) if sd else float(mean > 0)
                ends = f"{number(mean - reach, 3)} to {number(mean + reach, 3)}"
                rows.append([name, number(mean, 3), number(sd, 3), ends, f"{above:.0%}"])
    return Table(
        "How tastes vary", ["Parameter", "Mean", "Spread", "8 in 10 lie in", "Above 0"], rows
    )


def _response(analysis: Analysis, found: Segments, index: int, best: float) -> Panel:
    spec, labels = analysis.spec, _labels(analysis)
    name, action = (spec.options or spec.responses.names)[index], spec.actions.names[0]
    measure = f"Chance of {name}" if spec.options else f"Mean {name}"
    figure, axes = style.chart(f"By type: {name}", action, measure)
    few = len(found.values) <= 6
    looks = [*style.lines(len(labels) - 1), {"color": style.INK, "lw": 2.6}]
    for label, look, curve in zip(labels, looks, found.curves[index].T, strict=True):
        axes.plot(found.values, curve, marker="o" * few, label=style.in_legend(label, 16), **look)
    axes.axvline(best, color=style.GREY, lw=0.8, ls=":", label="Best action")
    if spec.actions.kinds[0] == "category":
        known = analysis.book[spec.actions.owners[0]].labels
        axes.set_xticks(found.values, [known[int(x)] for x in found.values], parse_math=False)
    style.legend(figure, columns=3 if len(labels) > 3 else 4)
    at_best = np.round(found.responses[index], 3)
    told = ", ".join(f"{label} {number(x, 3)}" for label, x in zip(labels, at_best, strict=True))
    return Panel(
        f"types:{name}", figure, f"{measure} against {action}. At the best action: {told}."
    )


def _labels(analysis: Analysis) -> list[str]:
    population = analysis.spec.population
    assert population is not None
    return [*(x if population.named else f"Type {x}" for x in population.types), "Everyone"]
