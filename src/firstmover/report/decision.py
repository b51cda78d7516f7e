"""What to play, what it should gain over the last action played, and how sure that is."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from firstmover.advice import Advice, Analysis
from firstmover.advice.results import IN_A_SENTENCE, Gain
from firstmover.advice.values import action_of
from firstmover.numerics.points import Floats
from firstmover.report.parts import Section, Table
from firstmover.results import assignments, counted, number


@dataclass(frozen=True)
class Decision:
    advice: Advice
    #: The best action and the last one played, each followed by today's context.
    best: Floats
    last: Floats | None
    gain: Gain | None
    #: One context, as a column.
    contexts: Floats


def decide(analysis: Analysis, advice: Advice, contexts: Floats) -> Decision:
    def setting(action: Floats) -> Floats:
        return np.concatenate([action, contexts[: len(analysis.spec.context.names), 0]])

    best, last = action_of(analysis.spec, advice.best.action, analysis.book), analysis.last_action()
    return Decision(
        advice, setting(best), None if last is None else setting(last), advice.gain, contexts
    )


def headline(action: Mapping[str, float]) -> str:
    if len(action) > IN_A_SENTENCE:
        return "On today's evidence, play the action in the column “Best now” below."
    return f"On today's evidence, play {assignments(action)}."


def section(analysis: Analysis, decision: Decision, horizon: int, followers: int) -> Section:
    spec, advice = analysis.spec, decision.advice
    actions = len(spec.actions.names)
    paragraphs = [_comparison(analysis, decision), _worth(advice)]
    if analysis.fit.status != "ok":
        paragraphs.insert(
            0,
            "The log does not settle every parameter, so all of this rests partly on the first "
            "guesses in the game.",
        )
    (trial,) = advice.actions
    plan = (
        f"With {counted(horizon, 'round')} left and {counted(followers, 'follower')} in each, the"
    )
    if advice.policy == "greedy":
        plan = "The"
    # The policy's search stops at fewer digits than that for the best action.
    gap = np.array([*trial.values()]) - decision.best[:actions]
    if (abs(gap) <= 1e-4 * (spec.actions.high - spec.actions.low) * (spec.actions.step == 0)).all():
        advised = "the same action for the next round"
    elif actions > IN_A_SENTENCE:
        advised = "the column “Try next” for the next round"
    else:
        advised = f"trying {assignments(trial)} for the next round instead"
    paragraphs.append(f"{plan} policy {advice.policy} advises {advised}. {advice.reason}")
    if context := dict(zip(spec.context.names, decision.best[actions:], strict=True)):
        paragraphs.append(f"All of this is for the context {assignments(context)}.")
    tables = [_table(spec.actions.names, decision)] if actions > IN_A_SENTENCE else []
    return Section("The decision", paragraphs, tables)


def _comparison(analysis: Analysis, decision: Decision) -> str:
    if decision.last is None:
        return "Nothing has been played yet, so there is no last action to compare it with."
    if (absent := np.isnan(decision.last)).any():
        name = analysis.spec.setting_names[absent.argmax()]
        return f"The log does not give the last {name} played, so the gain cannot be worked out."
    if decision.gain is None:
        return "The gain over the last action cannot be worked out: its cost may not be finite."
    if np.array_equal(decision.last, decision.best):
        return "That is the last action played, so there is nothing to change."
    if not analysis.allows(decision.last[: len(analysis.spec.actions.names)], decision.contexts):
        return f"{decision.gain} The game as it stands does not allow that last action."
    return str(decision.gain)


def _worth(advice: Advice) -> str:
    cost, regret = advice.best.expected_cost, advice.best.expected_regret
    profit = f", that is, a profit of {number(-cost)}" if cost < 0 else ""
    text = f"The best action's expected cost is {number(cost)} per follower{profit}."
    if regret is not None and np.isfinite(regret):
        text += f" Knowing the parameters exactly would be worth about {number(regret, 2)} more."
    return text


def _table(names: tuple[str, ...], decision: Decision) -> Table:
    columns = {
        "Best now": decision.best,
        "Try next": np.array([*decision.advice.actions[0].values()]),
    }
    if decision.last is not None:
        columns = {"Last played": decision.last} | columns
    rows = [
        [name, *(_exact(values[index]) for values in columns.values())]
        for index, name in enumerate(names)
    ]
    return Table("The actions", ["Action", *columns], rows)


def _exact(value: float) -> str:
    """Unrounded, so that an action is feasible as printed."""
    return "-" if np.isnan(value) else repr(float(value)).removesuffix(".0")
