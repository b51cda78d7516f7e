"""The page of a simulation: regret and error by policy."""

import math

import numpy as np

from firstmover.report import style
from firstmover.report.parts import Page, Panel, Section, Table
from firstmover.results import counted, number
from firstmover.simulation import Simulation
from firstmover.simulation.outcomes import describe, describe_regret

_Z = 1.96


def page(simulation: Simulation) -> Page:
    outcomes = simulation.policies
    ranked = sorted(outcomes, key=lambda name: _or_inf(outcomes[name].regret.mean))
    regrets = Table(
        f"Regret after {counted(simulation.rounds, simulation._words.round)}",
        ["Policy", "Mean", "Std. error", "Median", "95th pct."],
        [[name, *map(number, outcomes[name].regret.to_dict().values())] for name in ranked],
    )
    sections = [
        Section(
            "The result",
            [
                f"{describe_regret(simulation)} Lower is better. It holds for the truths "
                "simulated: under a single truth, a lucky first guess flatters a policy that never "
                "explores.",
                *_lead(simulation, ranked),
            ],
            [regrets],
        ),
        Section(
            "Regret, round by round",
            [
                "A curve that flattens is a policy that has found the best action. A mean far "
                "above the median comes from a few very costly paths."
            ],
            panels=[_panel(simulation, "regret", "mean"), _panel(simulation, "regret", "median")],
        ),
    ]
    if outcomes[ranked[0]].coverage:
        sections.append(_learning(simulation, ranked))
    least = number(outcomes[ranked[0]].regret.mean)
    verdict = f"the least mean regret: {least}" if ranked[1:] else f"a mean regret of {least}"
    return Page(
        title="What each policy would cost",
        source=describe(simulation),
        headline=f"The policy {ranked[0]} has {verdict}.",
        sections=sections,
        warnings=simulation.warnings,
    )


def _or_inf(value: float | None) -> float:
    return math.inf if value is None or math.isnan(value) else value


def _lead(simulation: Simulation, ranked: list[str]) -> list[str]:
    if len(ranked) < 2:
        return []
    first, second = (simulation.policies[name].regret for name in ranked[:2])
    lead = _or_inf(second.mean) - _or_inf(first.mean)
    if lead > _Z * math.hypot(_or_inf(first.se), _or_inf(second.se)):
        return [f"Its lead over {ranked[1]} is larger than the noise of the simulation."]
    return [f"Its lead over {ranked[1]} may be only noise. Simulate more paths to tell them apart."]


def _learning(simulation: Simulation, ranked: list[str]) -> Section:
    rows = []
    for name in ranked:
        outcome = simulation.policies[name]
        assert outcome.coverage
        rows.append([name, number(outcome.squared_error), f"{min(outcome.coverage.values()):.0%}"])
    table = Table("In the last round", ["Policy", "Mean squared error", "Coverage"], rows)
    paragraphs = [
        "The squared error is the squared distance from the estimates to the truth. A policy can "
        "have little regret and a large error, if the error does not change which action is best.",
        "Coverage is how often the 95% interval held the truth, for the parameter that did worst.",
    ]
    panels = [_panel(simulation, "squared_error", centre) for centre in ("mean", "median")]
    return Section("How well each policy learns", paragraphs, [table], panels)


def _panel(simulation: Simulation, measure: str, centre: str) -> Panel:
    noun = measure.replace("_", " ")
    spread = "95% interval" if centre == "mean" else "quartiles"
    count = len(simulation._curves)
    figure, axes = style.chart(
        f"{centre.capitalize()} {noun}, with {spread}",
        simulation._words.round.capitalize(),
        "Regret so far" if measure == "regret" else "Squared error",
        height=2.8 + 0.2 * count,
    )
    rounds = np.arange(1, simulation.rounds + 1)
    shown = np.unique(np.linspace(0, simulation.rounds - 1, 400).round().astype(int))
    lines = []
    for (name, curves), look in zip(simulation._curves.items(), style.lines(count), strict=True):
        band = getattr(curves, measure)
        line, low, high = band.median, band.low, band.high
        if centre == "mean":
            line, low, high = band.mean, band.mean - _Z * band.se, band.mean + _Z * band.se
        marker = "o" if simulation.rounds == 1 else None
        label = style.in_legend(name, 50)
        axes.plot(rounds[shown], line[shown], label=label, marker=marker, **look)
        edges = np.maximum(low[shown], 0), high[shown]
        axes.fill_between(rounds[shown], *edges, color=look["color"], alpha=style.BAND, lw=0)
        lines.append(line)
    # Errors fall by orders of magnitude, and policies can lie as far apart.
    span = np.array(lines)[:, -1:] if measure == "regret" else np.array(lines)
    span = span[np.isfinite(span) & (span > 0)]
    if span.size and span.max() > 30 * span.min():
        axes.set_yscale("log")
        axes.set_ylim(bottom=span.min() / (30 if measure == "regret" else 3))
        axes.set_ylabel(f"{axes.get_ylabel()} (log scale)")
    style.by_round(axes)
    style.legend(figure, columns=1 if max(map(len, simulation._curves)) > 20 else 2)
    last = "; ".join(
        f"{name} {number(line[-1])}" for name, line in zip(simulation._curves, lines, strict=True)
    )
    key = measure if centre == "mean" else f"{measure}:median"
    return Panel(key, figure, f"The {centre} {noun} by round. In the last round: {last}.")
