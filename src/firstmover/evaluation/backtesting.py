"""Forecasts of a log's last rounds, each from the rounds before it, scored against what came."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from firstmover.advice import Analysis
from firstmover.advice.results import Wording, paragraphs
from firstmover.errors import ArgumentError
from firstmover.evaluation.scores import Sums, naive_sums, round_sums
from firstmover.game import Game
from firstmover.game.values import whole_number
from firstmover.logs import Log, Reading
from firstmover.results import Notice, Result, counted, number, table
from firstmover.spreading.cluster import cluster_for
from firstmover.spreading.processes import in_order

TRUSTED, NAIVE = "trusted", "naive"

_NO_TEST_OF_CAUSE = (
    "Rounds with no trial are forecast with the past trusted, so they cannot show its bias."
)


@dataclass(frozen=True, repr=False)
class Score(Result):
    """How well one way of forecasting did. `naive` gives no range, and so has only an error."""

    #: The root mean squared error: of log(1 + x) for counts, and of shares for options.
    error: float
    #: The mean log density of an answer. Higher is better.
    log_score: float | None
    #: The share of the answers that fell within their 95% range.
    coverage: float | None
    #: The error in each round.
    errors: tuple[float, ...]

    def __str__(self) -> str:
        return f"error {number(self.error)}"


@dataclass(frozen=True, repr=False)
class Backtest(Result):
    """The scores of the game, of those it was set against, of the game trusted, and of `naive`."""

    games: Mapping[str, Score]
    #: What the log calls each round that was forecast.
    rounds: tuple[str, ...]
    warnings: tuple[Notice, ...]
    _measure: str
    _source: str
    _wording: Wording
    #: Whether the log's past is observed, or has instruments.
    _doubts_cause: bool = False

    def __str__(self) -> str:
        rows = table(("forecast by", "error", "log score", "coverage"), self._rows)
        title = (
            f"The last {counted(len(self.rounds), self._wording.round)}, each from those before:"
        )
        return paragraphs([f"{title}\n{rows}", "\n".join(self._explained)], self.warnings)

    @property
    def _rows(self) -> list[list[str]]:
        return [
            [
                name,
                number(x.error),
                number(x.log_score),
                f"{x.coverage:.0%}" if x.coverage is not None else "-",
            ]
            for name, x in self.games.items()
        ]

    @property
    def _explained(self) -> list[str]:
        best = min(self.games, key=lambda name: self.games[name].error)
        return [
            f"The least error is that of {best}.",
            f"The error is the root mean squared miss, in {self._measure}.",
            "A higher log score is better. Coverage is how often the 95% range held the answer.",
            f"'{TRUSTED}' takes the game to be right. '{NAIVE}' is a row's mean over its last 4 "
            f"{self._wording.round}s.",
            *[_NO_TEST_OF_CAUSE] * self._doubts_cause,
        ]


def backtest(
    game: Game,
    log: Any,
    *,
    rounds: int,
    against: Game | Sequence[Game] = (),
    report: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    robust: bool = False,
    cluster: str | None = None,
    trust_model: bool = False,
    **reading: Unpack[Reading],
) -> Backtest:
    """Forecast each of the log's last `rounds` from those before it, at the actions played.

    `against` holds other games for the same log. `report` writes an HTML page of the result.
    `workers` and `scheduler` spread the rounds over Dask.
    """
    if report is not None:
        from firstmover.report.destination import destination

        destination(report)
    count = whole_number(rounds, "--rounds", 1)
    workers = None if workers is None else whole_number(workers, "--workers", 1)
    games = [game, *([against] if isinstance(against, Game | str) else against or ())]
    settings: dict[str, Any] = {"robust": robust, "cluster": cluster, "trust_model": trust_model}
    analyses = [Analysis(each, log, **settings, **reading) for each in games]
    own = analyses[0]
    for each in analyses:
        _check(own, each, count)
    analyses.append(own.with_log(own.whole_log))
    analyses[-1].trust_model = True
    jobs = [(index, back) for index in range(len(analyses)) for back in range(count, 0, -1)]
    with cluster_for(workers, scheduler) as client:
        sums = list(in_order(_forecast, analyses, jobs, client))
    sums += [
        naive_sums(own.spec, own.whole_log, own.whole_log.round_count - back)
        for _, back in jobs[:count]
    ]
    names, whole = [*_names(analyses[:-1]), TRUSTED, NAIVE], own.whole_log
    result = Backtest(
        games={name: _score(sums[i * count : (i + 1) * count]) for i, name in enumerate(names)},
        rounds=tuple(map(whole.round_name, range(whole.round_count - count, whole.round_count))),
        warnings=whole.warnings,
        _measure=sums[0].measure,
        _source=whole.source,
        _wording=own.wording,
        _doubts_cause=whole.past == "observed" or bool(whole.instruments),
    )
    if report is not None:
        from firstmover.report import write_report

        write_report(result, out=report)
    return result


def _forecast(analyses: list[Analysis], index: int, back: int) -> Sums:
    whole = analyses[index].whole_log
    past, now = (whole.take(x(whole.rounds, whole.round_count - back)) for x in (np.less, np.equal))
    if now.is_past.all():
        # Whatever biased the past's actions set these too, so the past foretells them as it stands.
        past = replace(past, past="random", instruments={})
    return round_sums(analyses[index].with_log(past), now)


def _score(rounds: list[Sums]) -> Score:
    squares, cells, logs, answers, covered = np.sum([x[:5] for x in rounds], axis=0).tolist()
    return Score(
        math.sqrt(squares / cells) if cells else math.nan,
        logs / answers if answers else None,
        covered / cells if answers else None,
        tuple(math.sqrt(x.squares / x.cells) if x.cells else math.nan for x in rounds),
    )


def _names(analyses: list[Analysis]) -> list[str]:
    """Name each game by its file, and tell apart those that would share a name."""
    names: list[str] = []
    for spec in (x.spec for x in analyses):
        name = Path(spec.source).name if spec.source.endswith(".toml") else spec.name or "game"
        names.append(f"{name} ({len(names) + 1})" if name in (*names, TRUSTED, NAIVE) else name)
    return names


def _check(own: Analysis, other: Analysis, count: int) -> None:
    log, word = other.whole_log, own.wording.round
    if count >= log.round_count:
        raise ArgumentError(
            f"--rounds is {count:,}, but {log.source} has {counted(log.round_count, word)}, and "
            "each forecast needs an earlier one. Ask for fewer, or give a longer log."
        )
    answers = [x.spec.options or len(x.spec.responses.names) for x in (own, other)]
    if answers[0] != answers[1] or not np.array_equal(
        _sizes(own.whole_log, count), _sizes(log, count)
    ):
        raise ArgumentError(
            f"--against: {other.spec.source} does not read the same answers from {log.source} as "
            f"{own.spec.source} does, so their errors cannot be compared. Give both the same "
            "options or responses, and the same [log]."
        )


def _sizes(log: Log, count: int) -> np.ndarray:
    return np.bincount(log.rounds, log.counts.sum(axis=0))[-count:]
