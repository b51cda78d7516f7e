"""How the actions and the estimates moved over the rounds."""

import numpy as np
from matplotlib.ticker import MaxNLocator

from firstmover.advice import Analysis, Fit
from firstmover.logs import Log
from firstmover.report import style
from firstmover.report.decision import IN_A_SENTENCE, Decision
from firstmover.report.estimates import has_interval, unknowns
from firstmover.report.parts import Panel, Section, left_out
from firstmover.results import counted, number

_TITLE = "Round by round"
_PARAMETERS, _FITS, _POINTS = 8, 12, 600


def section(analysis: Analysis, decision: Decision) -> Section:
    log, actions = analysis.log, analysis.spec.actions.names
    if log.round_count < 2:
        return Section(_TITLE, ["There is nothing to show until the log has two rounds."])
    rounds = np.unique(np.ceil(np.arange(1, _FITS + 1) * log.round_count / _FITS).astype(int))
    names = unknowns(analysis)
    fits = [analysis.fitted.first_rounds(count).fit for count in rounds[:-1] if names] + [
        analysis.fit
    ]
    rows = np.argsort(log.rounds, kind="stable")
    if log.rows > _POINTS:
        # At random, because a fixed stride could hide a cycle in the actions.
        rows = rows[np.sort(np.random.default_rng(0).choice(log.rows, _POINTS, replace=False))]
    recorded = np.flatnonzero(np.isfinite(log.settings[: len(actions)]).any(axis=1)).tolist()
    if len(recorded) > IN_A_SENTENCE:
        panels = [_all_actions(log, rows, actions)]
    else:
        panels = [_action(log, rows, at, actions[at], decision.best[at]) for at in recorded]
    panels += [_estimate(name, rounds, fits) for name in names[:_PARAMETERS]]
    paragraphs = [
        "The actions played, and the estimates as they stood after some of the rounds. Estimates "
        "should settle as the log grows. If they keep drifting out of their earlier bands, the "
        "followers may be changing.",
        *left_out(_PARAMETERS, len(names), "parameters"),
    ]
    if len(rows) < log.rows:
        paragraphs.append(f"The actions shown are those of {len(rows)} rows drawn at random.")
    return Section(_TITLE, paragraphs, panels=panels)


def _action(log: Log, rows: np.ndarray, element: int, name: str, best: float) -> Panel:
    played = log.settings[element]
    figure, axes = style.chart(f"Played: {name}", "Round", name, height=2.6)
    size = 4.5 if len(rows) <= 100 else 2.5
    axes.plot(log.rounds[rows] + 1, played[rows], "o", color=style.BLUE, ms=size, label="Played")
    axes.axhline(best, color=style.VERMILION, ls="--", lw=1.2, label="Best now")
    axes.margins(y=0.1)
    style.by_round(axes)
    style.legend(figure)
    description = (
        f"{name} over {counted(log.round_count, 'round')}. It ran from {number(np.nanmin(played))} "
        f"to {number(np.nanmax(played))}; the best value now is {number(best)}."
    )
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


def _estimate(name: str, rounds: np.ndarray, fits: list[Fit]) -> Panel:
    values = [fit.parameters[name] for fit in fits]
    estimate, low, high = np.array([(v.estimate, v.low, v.high) for v in values], dtype=float).T
    trusted = np.array([fit.status == "ok" for fit in fits])
    figure, axes = style.chart(f"Estimate: {name}", "Rounds in the log", name, height=2.6)
    axes.plot(rounds, estimate, color=style.BLUE)
    for kept, face, label in ((trusted, style.BLUE, "Best fit"), (~trusted, "w", "Part guess")):
        if kept.any():
            axes.plot(
                rounds[kept], estimate[kept], "o", color=style.BLUE, mfc=face, ms=4, label=label
            )
    if has_interval(fits[-1], name):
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
    style.by_round(axes)
    style.legend(figure, columns=3)
    description = (
        f"The estimate of {name} went from {number(estimate[0])} after round {rounds[0]:,} to "
        f"{number(estimate[-1])} after round {rounds[-1]:,}."
    )
    return Panel(f"history:{name}", figure, description)
