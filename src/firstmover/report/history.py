"""How the actions and the estimates moved over the rounds."""

from collections.abc import Mapping

import numpy as np
from matplotlib.ticker import MaxNLocator

from firstmover.advice import Analysis, Estimate
from firstmover.advice.fitting import estimates_of
from firstmover.logs import Log
from firstmover.report import style
from firstmover.report.decision import IN_A_SENTENCE, Decision
from firstmover.report.estimates import has_interval, unknowns
from firstmover.report.parts import Panel, Section, left_out
from firstmover.results import counted, number

_PARAMETERS, _FITS, _POINTS = 8, 12, 600


def section(analysis: Analysis, decision: Decision | None) -> Section:
    """A plan has no one best action, and so no `decision`."""
    log, actions, word = analysis.log, analysis.spec.actions.names, _word(analysis)
    title = f"{style.capital(word)} by {word}"
    if log.round_count < 2:
        return Section(title, [f"There is nothing to show until the log has two {word}s."])
    rounds = np.unique(np.ceil(np.arange(1, _FITS + 1) * log.round_count / _FITS).astype(int))
    names = unknowns(analysis)
    fitted = analysis.posterior.fitted
    earlier = (fitted.of_rows(fitted.log.rounds < count) for count in rounds[:-1] if names)
    fits = [*map(estimates_of, earlier), analysis.fit.parameters]
    rows = np.argsort(log.rounds, kind="stable")
    if log.rows > _POINTS:
        # At random, because a fixed stride could hide a cycle in the actions.
        rows = rows[np.sort(np.random.default_rng(0).choice(log.rows, _POINTS, replace=False))]
    recorded = np.flatnonzero(np.isfinite(log.settings[: len(actions)]).any(axis=1)).tolist()
    if len(recorded) > IN_A_SENTENCE:
        panels = [_all_actions(log, rows, actions)]
    else:
        panels = [
            _action(analysis, rows, at, decision.best[at] if decision else None) for at in recorded
        ]
    panels += [_estimate(analysis, name, rounds, fits) for name in names[:_PARAMETERS]]
    paragraphs = [
        f"The actions played, and the estimates as they stood after some of the {word}s. Estimates "
        "should settle as the log grows. If they keep drifting out of their earlier bands, the "
        "followers may be changing.",
        *left_out(_PARAMETERS, len(names), "parameters"),
    ]
    if len(rows) < log.rows:
        paragraphs.append(f"The actions shown are those of {len(rows)} rows drawn at random.")
    return Section(title, paragraphs, panels=panels)


def _word(analysis: Analysis) -> str:
    """Without time each row counts as a round, but it is not one of the user's weeks."""
    word = analysis.wording.round
    return "row" if analysis.log.times is None and word != "round" else word


def _action(analysis: Analysis, rows: np.ndarray, element: int, best: float | None) -> Panel:
    spec, log, word = analysis.spec, analysis.log, _word(analysis)
    name, played = spec.actions.names[element], log.settings[element]
    figure, axes = style.chart(f"Played: {name}", style.capital(word), name, height=2.6)
    x, size = style.round_positions(log)[log.rounds[rows]], 4.5 if len(rows) <= 100 else 2.5
    axes.plot(x, played[rows], "o", color=style.BLUE, ms=size, label="Played")
    description = f"The values of {name} that were played over {counted(log.round_count, word)}."
    if best is not None:
        axes.axhline(best, color=style.VERMILION, ls="--", lw=1.2, label="Best now")
    if spec.kinds[element] == "category":
        labels = [style.shorten(x, 12) for x in log.labels[spec.variable_of(element)]]
        axes.set_yticks(range(len(labels)), labels, parse_math=False)
    else:
        description += f" It ran from {number(np.nanmin(played))} to {number(np.nanmax(played))}."
        description += f" The best value now is {number(best)}." * (best is not None)
    axes.margins(y=0.1)
    style.by_time(axes, log)
    style.legend(figure)
    return Panel(f"played:{name}", figure, description)


def _all_actions(log: Log, rows: np.ndarray, names: tuple[str, ...]) -> Panel:
    rounds, first = np.unique(log.rounds[rows] + 1, return_index=True)
    played = np.ma.masked_invalid(log.settings[: len(names), rows[first]])
    figure, axes = style.chart("Played: all actions", "Round", "Action")
    mesh = axes.pcolormesh(rounds, np.arange(len(names)), played, cmap="cividis", rasterized=True)
    figure.colorbar(mesh, label="Value", ticks=MaxNLocator(5))
    ticks = np.unique(np.linspace(0, len(names) - 1, 6).round().astype(int))
    axes.set_yticks(ticks, [style.shorten(names[tick], 12) for tick in ticks])
    axes.invert_yaxis()
    style.by_round(axes)
    description = (
        f"A map of all {len(names)} actions over {counted(log.round_count, 'round')}, with values "
        f"from {number(played.min())} to {number(played.max())}."
    )
    return Panel("played", figure, description)


def _estimate(
    analysis: Analysis, name: str, counts: np.ndarray, fits: list[Mapping[str, Estimate]]
) -> Panel:
    log, word = analysis.log, _word(analysis)
    values, rounds = [fit[name] for fit in fits], style.round_positions(log)[counts - 1]
    estimate, low, high = np.array([(v.estimate, v.low, v.high) for v in values], dtype=float).T
    trusted = np.array([value.se is not None for value in values])
    figure, axes = style.chart(
        f"Estimate: {name}", f"From the log up to this {word}", name, height=2.6
    )
    axes.plot(rounds, estimate, color=style.BLUE)
    for kept, face, label in ((trusted, style.BLUE, "Best fit"), (~trusted, "w", "Part guess")):
        if kept.any():
            axes.plot(
                rounds[kept], estimate[kept], "o", color=style.BLUE, mfc=face, ms=4, label=label
            )
    if has_interval(analysis.fit, name):
        axes.fill_between(
            rounds, low, high, color=style.BLUE, alpha=style.BAND, lw=0, label="95% interval"
        )
        # An interval between two fits that have none would leave no band.
        axes.vlines(rounds, low, high, color=style.BLUE, alpha=2 * style.BAND)
        # The first fits can be so wild that they would flatten the rest.
        reach = 8 * (high[-1] - low[-1]) + np.ptp(estimate[len(fits) // 3 :])
        if reach > 0:
            bottom, top = axes.get_ylim()
            axes.set_ylim(max(bottom, estimate[-1] - reach), min(top, estimate[-1] + reach))
    style.by_time(axes, log)
    style.legend(figure, columns=3)
    description = (
        f"The estimate of {name} went from {number(estimate[0])} after {word} "
        f"{log.round_name(counts[0] - 1)} to {number(estimate[-1])} after the latest."
    )
    return Panel(f"history:{name}", figure, description)
