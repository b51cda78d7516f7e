"""The two ways out: a report as a file, and its figures as matplotlib objects."""

import os
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Unpack

from matplotlib.figure import Figure

from firstmover.advice import Analysis
from firstmover.advice.results import Gain, paragraphs
from firstmover.errors import ArgumentError
from firstmover.game import Game
from firstmover.logs import Reading
from firstmover.report import comparison, destination, evidence, html
from firstmover.report.decision import Decision
from firstmover.report.parts import Page
from firstmover.report.style import styled
from firstmover.results import Notice, Result, assignments
from firstmover.simulation import Simulation
from firstmover.study import Study, snapshot

_PLAN = {"policy": "lookahead", "horizon": 100, "followers": 1, "seed": 0, "pending": ()}


class Settings(Reading, total=False):
    """As for `advise`. Left out or None, each is the study's own, or else `advise`'s default."""

    context: Mapping[str, float] | None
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
    action: dict[str, float] | None
    gain: Gain | None
    warnings: tuple[Notice, ...]

    def __str__(self) -> str:
        lines = [f"Wrote {self.path}."]
        if self.action is not None:
            lines.append(f"Best action: {assignments(self.action)}")
        if self.gain is not None:
            lines.append(str(self.gain))
        filled = (textwrap.fill(line, 92, subsequent_indent="  ") for line in lines[1:])
        return paragraphs(["\n".join([lines[0], *filled])], self.warnings)


def write_report(
    subject: Game | Study | Simulation,
    log: Any = None,
    *,
    out: str | os.PathLike[str],
    **settings: Unpack[Settings],
) -> Report:
    """Write one self-contained HTML file on a game and its log, a study, or a simulation."""
    path = destination.destination(out)
    page, decision = _page(subject, log, settings)
    destination.write(path, html.render(page))
    if decision is None:
        return Report(str(path), None, None, tuple(page.warnings))
    return Report(str(path), dict(decision.advice.best.action), decision.gain, tuple(page.warnings))


def figures(
    subject: Game | Study | Simulation, log: Any = None, **settings: Unpack[Settings]
) -> dict[str, Figure]:
    """The figures that `write_report` would show, by name, such as `"cost:price"`."""
    page, _ = _page(subject, log, settings)
    return {panel.name: panel.figure for section in page.sections for panel in section.panels}


@styled()
def _page(subject: Any, log: Any, settings: Settings) -> tuple[Page, Decision | None]:
    if unknown := settings.keys() - Settings.__optional_keys__:
        raise TypeError(f"unexpected keyword argument '{min(unknown)}'")
    given: dict[str, Any] = {
        name: value for name, value in settings.items() if value is not None and value is not False
    }
    if isinstance(subject, Simulation):
        if log is not None or given:
            raise ArgumentError("A simulation's report takes no log and no settings. Drop them.")
        return comparison.page(subject), None
    context = given.pop("context", None)
    plan = dict(_PLAN)
    if isinstance(subject, Study):
        if log is not None or given.keys() - {*_PLAN, "robust"}:
            raise ArgumentError(
                "A study holds its own log and clusters. Drop the log, --cluster and the flags "
                "for reading a log."
            )
        held = snapshot(subject)
        subject, log = held.game, held.log
        plan = {name: getattr(held, name) for name in _PLAN}
        if not held.horizon and "horizon" not in given:
            # A study that has outlived its horizon plays the best action.
            plan |= {"policy": "greedy", "horizon": 1}
        given = {"robust": held.robust, "cluster": held.cluster} | given
    elif not isinstance(subject, Game):
        raise ArgumentError(
            f"Expected a Game, a Study or a Simulation, not a {type(subject).__name__}. "
            "Open a file first, with Game.load or Study.open."
        )
    plan = {name: given.pop(name, default) for name, default in plan.items()}
    return evidence.page(Analysis(subject, log, **given), context, plan)
