"""What to play, what it should gain over the last action played, and how sure that is."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from firstmover.advice import Advice, Analysis
from firstmover.advice.results import IN_A_SENTENCE, Gain
from firstmover.advice.stackelberg import scene_for
from firstmover.advice.values import action_of, given_context
from firstmover.game.values import Named, Values, by_name
from firstmover.numerics.points import Floats
from firstmover.report import totals
from firstmover.report.parts import Section, Table
from firstmover.results import assignments, counted, exactly

_FORECASTS = 6


@dataclass(frozen=True)
class Decision:
    advice: Advice
    #: The best action and the last one played, each followed by today's context.
    best: Floats
    last: Floats | None
    gain: Gain | None
    #: One context, as a column.
    contexts: Floats
    #: That context by name, as far as it was given or has defaults.
    context: Named


def decide(
    analysis: Analysis, advice: Advice, context: Values | None, before: Values | None, horizon: int
) -> Decision:
    spec, gain = analysis.spec, advice.gain
    contexts = analysis.contexts(context, before, horizon)
    named = by_name(spec.context, given_context(spec, context, analysis.book), analysis.book)

    def setting(action: Floats) -> Floats:
        return np.concatenate([action, contexts[: len(analysis.spec.context.names), 0]])

    best = action_of(spec, advice.best.action, analysis.book)
    last = analysis.history.last_actions(contexts, None)[:, 0]
    last = action_of(spec, gain.last, analysis.book) if gain else last
    return Decision(
        advice,
        setting(best),
        None if np.isnan(last).all() else setting(last),
        gain,
        contexts,
        named,
    )


def unsettled(analysis: Analysis) -> list[str]:
    """The sentence that must come first if the fit has no best value to trust."""
    text = (
        "The log does not settle every parameter, so all of this rests partly on the first "
        "guesses in the game."
    )
    return [] if analysis.fit.status == "ok" else [text]


def headline(action: Mapping[str, float | str]) -> str:
    if len(action) > IN_A_SENTENCE:
        return "On today's evidence, play the action in the column “Best now” below."
    return f"On today's evidence, play {assignments(action)}."


def section(analysis: Analysis, decision: Decision, horizon: int, followers: int) -> Section:
    spec, advice = analysis.spec, decision.advice
    actions = len(spec.actions.names)
    paragraphs = [*unsettled(analysis), _comparison(analysis, decision), _worth(analysis, advice)]
    (trial,), words = advice.actions, analysis.wording
    plan = (
        f"With {counted(horizon, words.round)} left and {counted(followers, words.follower)} in "
        "each, the"
    )
    if advice.policy == "greedy":
        plan = "The"
    # The policy's search stops at fewer digits than that for the best action.
    gap = action_of(spec, trial, analysis.book) - decision.best[:actions]
    low, high = spec.actions.span(decision.best[:, None])
    if (abs(gap) <= 1e-4 * (high - low) * (spec.actions.step == 0)).all():
        advised = f"the same action for the next {words.round}"
    elif actions > IN_A_SENTENCE:
        advised = f"the column “Try next” for the next {words.round}"
    else:
        advised = f"trying {assignments(trial)} for the next {words.round} instead"
    paragraphs.append(f"{plan} policy {advice.policy} advises {advised}. {advice.reason}")
    paragraphs.append(_forecast(analysis, advice, followers))
    if decision.context:
        paragraphs.append(f"All of this is for the context {assignments(decision.context)}.")
    tables = [_table(spec.actions.names, advice)] if actions > IN_A_SENTENCE else []
    tables += totals.rules_tables(advice.rules, words, followers)
    return Section("The decision", paragraphs, tables)


def _comparison(analysis: Analysis, decision: Decision) -> str:
    if decision.last is None:
        where = " in this context" * bool(analysis.log.rows)
        return f"Nothing has been played{where} yet, so there is no last action to compare it with."
    if (absent := np.isnan(decision.last)).any():
        name = analysis.spec.setting_names[absent.argmax()]
        return f"The log does not give the last {name} played, so the gain cannot be worked out."
    if decision.gain is None:
        return "The gain over the last action cannot be worked out: its cost may not be finite."
    rival = "baseline" if decision.gain._is_baseline else "last action"
    if np.array_equal(decision.last, decision.best):
        played = " played" * (not decision.gain._is_baseline)
        return f"That is the {rival}{played}, so there is nothing to change."
    scene = scene_for(analysis.posterior.belief(decision.contexts), decision.contexts)
    if not scene.allows(decision.last[: len(analysis.spec.actions.names), None, None]).all():
        return f"{decision.gain} The game as it stands does not allow that {rival}."
    return str(decision.gain)


def _worth(analysis: Analysis, advice: Advice) -> str:
    cost, regret, words = advice.best.expected_cost, advice.best.expected_regret, analysis.wording
    if words.profit:
        text = f"The best action's expected profit is {words.money(-cost)} per {words.follower}."
    else:
        profit = f", that is, a profit of {words.money(-cost)}" if cost < 0 else ""
        text = (
            f"The best action's expected cost is {words.money(cost)} per {words.follower}{profit}."
        )
    if regret is not None and np.isfinite(regret):
        text += (
            f" Knowing the parameters exactly would be worth about {words.money(regret, 2)} more."
        )
    return text


def _forecast(analysis: Analysis, advice: Advice, followers: int) -> str:
    shown = [f"{name} {forecast}" for name, forecast in advice.forecast.items()]
    more = f", and {len(shown) - _FORECASTS:,} more" * (len(shown) > _FORECASTS)
    mean = " on average" * (not analysis.spec.options and followers > 1)
    return f"That should bring{mean}, with 95% ranges: {', '.join(shown[:_FORECASTS])}{more}."


def _table(names: tuple[str, ...], advice: Advice) -> Table:
    columns = {"Best now": advice.best.action, "Try next": advice.actions[0]}
    if gain := advice.gain:
        columns = {"Baseline" if gain._is_baseline else "Last played": gain.last, **columns}
    rows = [[name, *(exactly(action[name]) for action in columns.values())] for name in names]
    return Table("The actions", ["Action", *columns], rows)
