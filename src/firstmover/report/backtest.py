"""The page of a backtest: each game's scores, and its error round by round."""

import numpy as np

from firstmover.evaluation import Backtest
from firstmover.report import style
from firstmover.report.parts import Page, Panel, Section, Table
from firstmover.results import counted, number


def page(backtest: Backtest) -> Page:
    word, (headline, *explained) = backtest._wording.round, backtest._explained
    scores = Table("Scores", ["Forecast by", "Error", "Log score", "Coverage"], backtest._rows)
    by_round = f"A single bad {word} can decide the error. A peak that all share was a surprise."
    return Page(
        title="How well each game forecasts",
        source=f"The last {counted(len(backtest.rounds), word)} of {backtest._source}.",
        headline=headline,
        sections=[
            Section("The result", [" ".join(explained)], [scores]),
            Section(f"{style.capital(word)} by {word}", [by_round], panels=[_errors(backtest)]),
        ],
        warnings=backtest.warnings,
    )


def _errors(backtest: Backtest) -> Panel:
    games, rounds, word = backtest.games, backtest.rounds, backtest._wording.round
    figure, axes = style.chart(
        f"Error in each {word}", style.capital(word), "Error", height=2.8 + 0.1 * len(games)
    )
    for (name, score), look in zip(games.items(), style.lines(len(games)), strict=True):
        axes.plot(score.errors, label=style.shorten(name, 24), marker="o", ms=3, **look)
    ticks = np.unique(np.linspace(0, len(rounds) - 1, 3).round().astype(int))
    axes.set_xticks(ticks, [style.shorten(rounds[at], 12) for at in ticks], parse_math=False)
    axes.set_ylim(bottom=0)
    style.legend(figure)
    overall = "; ".join(f"{name} {number(score.error)}" for name, score in games.items())
    return Panel("error", figure, f"The error in each {word}. Over all of them: {overall}.")
