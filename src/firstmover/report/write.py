"""The two ways out: a report as a file, and its figures as matplotlib objects."""

import os
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Unpack

from matplotlib.figure import Figure

from firstmover.advice import Advice, Analysis
from firstmover.advice.results import Gain, PlanRow, paragraphs
from firstmover.errors import ArgumentError
from firstmover.evaluation import Backtest
from firstmover.game import Game
from firstmover.game.values import Values
from firstmover.logs import Reading
from firstmover.report import backtest, comparison, destination, earned, evidence, html
from firstmover.report.parts import Page
from firstmover.report.style import styled
from firstmover.results import Notice, Result, assignments
from firstmover.simulation import Simulation
from firstmover.study import Study, snapshot
from firstmover.study.asking import next_advice

#: What a study holds, with the defaults for a game and a log; and what is asked each time.
_HELD = {
    "policy": "lookahead",
    "horizon": 100,
    "followers": 1,
    "seed": 0,
    "pending": (),
    "experiment_cap": None,
}
_ASKED = ("context", "each", "contexts", "last", "baseline")
#: The flags for reading that a table of contexts follows.
_FOR_CONTEXTS = ("columns", "decimal", "date_order")


class Settings(Reading, total=False):
    """As for `advise`. Left out or None, each is the study's own, or else `advise`'s default."""

    context: Values | None
    each: str | Sequence[str] | None
    contexts: Any
    last: Values | None
    baseline: Values | None
    experiment_cap: float | str | None
    trust_model: bool
    policy: str | None
    horizon: int | None
    followers: int | None
    seed: int | None
    robust: bool
    cluster: str | None


@dataclass(frozen=True, repr=False)
class Report(Result):
    """Where a report was written, and the decision that it opens with, if it has one."""

    path: str
    action: dict[str, Any] | None
    gain: Gain | None
    warnings: tuple[Notice, ...]
    #: With `each` or `contexts`. Then `action` is the first row's, and `gain` the rows' sum.
    plan: tuple[PlanRow, ...] | None = None
    _summary: Sequence[str] = ()

    def __str__(self) -> str:
        lines = [f"Wrote {self.path}.", *self._summary]
        filled = (textwrap.fill(line, 92, subsequent_indent="  ") for line in lines[1:])
        return paragraphs(["\n".join([lines[0], *filled])], self.warnings)


def write_report(
    subject: Game | Study | Simulation | Backtest,
    log: Any = None,
    *,
    out: str | os.PathLike[str],
    **settings: Unpack[Settings],
) -> Report:
    """Write one self-contained HTML file on a game and its log, a study, or a simulation."""
    path = destination.destination(out)
    page, advice = _page(subject, log, settings)
    destination.write(path, html.render(page))
    if advice is None:
        return Report(str(path), None, None, tuple(page.warnings))
    action, gain = dict(advice.best.action), advice.gain
    summary = [f"Best action: {assignments(action)}", *([str(gain)] if gain else [])]
    if advice.plan is not None:
        summary = [page.headline, *(f"{x.label}: {x.value} ({x.detail})" for x in page.key_figures)]
    return Report(str(path), action, gain, tuple(page.warnings), advice.plan, summary)


def figures(
    subject: Game | Study | Simulation | Backtest, log: Any = None, **settings: Unpack[Settings]
) -> dict[str, Figure]:
    """The figures that `write_report` would show, by name, such as `"cost:price"`."""
    page, _ = _page(subject, log, settings)
    sections = [*([page.opening.section] if page.opening else []), *page.sections]
    return {panel.name: panel.figure for section in sections for panel in section.panels}


@styled()
def _page(subject: Any, log: Any, settings: Settings) -> tuple[Page, Advice | None]:
    if unknown := settings.keys() - Settings.__optional_keys__:
        raise TypeError(f"unexpected keyword argument '{min(unknown)}'")
    given: dict[str, Any] = {
        name: value for name, value in settings.items() if value is not None and value is not False
    }
    if isinstance(subject, Simulation | Backtest):
        if log is not None or given:
            noun = type(subject).__name__.lower()
            raise ArgumentError(f"A {noun}'s report takes no log and no settings. Drop them.")
        if isinstance(subject, Backtest):
            return backtest.page(subject), None
        return comparison.page(subject), None
    asked = {name: given.pop(name) for name in _ASKED if name in given}
    plan, study = dict(_HELD), None
    if isinstance(subject, Study):
        own = {*_HELD, "robust", "trust_model", *(_FOR_CONTEXTS if "contexts" in asked else ())}
        if log is not None or given.keys() - own:
            raise ArgumentError(
                "A study holds its own log and clusters. Drop the log, --cluster and the flags "
                "for reading a log."
            )
        study, held = subject, snapshot(subject)
        subject, log = held.game, held.log
        plan = {name: getattr(held, name) for name in _HELD}
        if not held.horizon and "horizon" not in given:
            # A study that has outlived its horizon plays the best action.
            plan |= {"policy": "greedy", "horizon": 1}
        errors = {"robust": held.robust, "cluster": held.cluster, "trust_model": held.trust_model}
        given = errors | dict(held.reading) | given
    elif not isinstance(subject, Game):
        raise ArgumentError(
            f"Expected a Game, a Study or a Simulation, not a {type(subject).__name__}. "
            "Open a file first, with Game.load or Study.open."
        )
    plan = {name: given.pop(name, default) for name, default in plan.items()}
    analysis = Analysis(subject, log, **given)
    if study is None:
        return evidence.page(analysis, plan | asked)
    advice = next_advice(held, analysis, plan, asked)
    page, advice = evidence.page(analysis, plan | asked, advice)
    return replace(page, opening=earned.opening(study.impact())) if held.holdout else page, advice
