"""The page of a log or a study: the decision or the plan, then what it rests on."""

from collections.abc import Sequence
from typing import Any

from firstmover.advice import Advice, Analysis
from firstmover.advice.values import listed
from firstmover.report import (
    answers,
    cause,
    costs,
    decision,
    estimates,
    groups,
    history,
    plan_figures,
    trajectory,
    types,
)
from firstmover.report.parts import KeyFigure, Page, Section
from firstmover.report.plan import Plan
from firstmover.results import counted


def page(
    analysis: Analysis, asked: dict[str, Any], advice: Advice | None = None
) -> tuple[Page, Advice]:
    """`asked` holds the keywords of `Analysis.advise`, with the horizon and the followers."""
    advice, figures = advice or analysis.advise(**asked), list[KeyFigure]()
    horizon, followers, last = asked["horizon"], asked["followers"], asked.get("last")
    if advice.plan is None:
        decided = decision.decide(analysis, advice, asked.get("context"), last, horizon)
        headline = decision.headline(advice.best.action)
        sections = [
            decision.section(analysis, decided, horizon, followers),
            *cause.sections(analysis),
            costs.section(analysis, decided),
            *types.sections(analysis, decided.contexts, decided.best),
            estimates.section(analysis, advice._used),
            answers.section(analysis),
            *trajectory.sections(analysis),
            history.section(analysis, decided),
        ]
    else:
        plan = Plan(analysis, advice, followers, horizon)
        headline, figures = plan.headline, plan.key_figures
        sections = [
            plan.section(decision.unsettled(analysis)),
            *cause.sections(analysis),
            *groups.sections(plan),
            *plan_figures.sections(analysis, plan, last),
            answers.section(analysis),
            *types.sections(analysis),
            estimates.section(analysis, advice._used),
            *trajectory.sections(analysis),
            history.section(analysis, None),
        ]
    return Page(
        title=analysis.spec.name or "What to play next",
        source=_source(analysis),
        headline=headline,
        sections=sections,
        warnings=_warnings(advice, sections),
        key_figures=figures,
        assumptions=_assumptions(analysis),
    ), advice


def _warnings(advice: Advice, sections: Sequence[Section]) -> tuple[Any, ...]:
    own = [*advice.fit.warnings, *(() if advice.plan else advice.best.warnings), *advice.warnings]
    codes = {notice.code for notice in own}
    found = [x for section in sections for x in section.warnings if x.code not in codes]
    return tuple(dict.fromkeys([*own, *found]))


def _source(analysis: Analysis) -> str:
    log, words = analysis.log, analysis.wording
    noun = "answer" if words.follower == "follower" else words.follower
    size = f"From {counted(log.observations, noun)}"
    if log.times is None and words.round != "round":
        return f"{size}."
    size += f" in {counted(log.round_count, words.round)}"
    if log.times is None or log.round_count < 2:
        return f"{size}."
    return f"{size}, {log.round_name(0)} to {log.round_name(log.round_count - 1)}."


def _assumptions(analysis: Analysis) -> list[str]:
    round = analysis.wording.round
    if analysis.trust_model:
        model = "The game describes the followers correctly, and they do not change over time."
    elif analysis.log.times is None:
        model = (
            "The game describes the followers well, but for misfit that the log shows. The log has "
            "no dates or rounds, so they are taken not to change."
        )
    else:
        model = (
            f"The coming {round} is like the recent ones. Gains and forecasts allow for as much "
            "change, noise and misfit as the log shows, and for no more."
        )
    memory = f"Followers answer each {round} on its own: they do not stock up,"
    if analysis.spec.reaches:
        memory = f"Earlier {round}s matter only as the game says. Followers do not"
    return [
        model,
        f"{memory} wait for a better offer or try to mislead the learner.",
        _of_the_past(analysis),
    ]


def _of_the_past(analysis: Analysis) -> str:
    if names := list(analysis.log.instruments or ()):
        return f"What {listed(names)} did to the answers, it did only through the actions."
    if analysis.posterior.unseen is not None:
        return (
            "Trials were played as advised, and nothing unlogged came with them, such as a display "
            "with each price cut."
        )
    return (
        "Past actions were not set by something unseen that also moved the answers, as when prices "
        "are raised for a busy season."
    )
