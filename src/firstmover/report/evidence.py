"""The page of a log or a study: the decision, then what it rests on."""

from typing import Any

from firstmover.advice import Analysis
from firstmover.report import answers, costs, decision, estimates, history
from firstmover.report.decision import Decision
from firstmover.report.parts import Page
from firstmover.results import counted


def page(
    analysis: Analysis, context: dict[str, float] | None, plan: dict[str, Any]
) -> tuple[Page, Decision]:
    """`plan` holds the policy, horizon, followers, seed and pending trials."""
    advice = analysis.advice(context=context, batch=1, **plan)
    decided = decision.decide(analysis, advice, analysis.contexts(context))
    sections = [
        decision.section(analysis, decided, plan["horizon"], plan["followers"]),
        costs.section(analysis, decided),
        estimates.section(analysis),
        answers.section(analysis),
        history.section(analysis, decided),
    ]
    found = [notice for section in sections for notice in section.warnings]
    warnings = [*advice.fit.warnings, *advice.best.warnings, *advice.warnings, *found]
    log = analysis.log
    size = f"{counted(log.observations, 'answer')} in {counted(log.round_count, 'round')}"
    return Page(
        title=analysis.spec.name or "What to play next",
        source=f"From {size}.",
        headline=decision.headline(advice.best.action),
        sections=sections,
        warnings=tuple(dict.fromkeys(warnings)),
    ), decided
