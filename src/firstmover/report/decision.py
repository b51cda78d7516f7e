"""What to play, what it should gain over the last action played, and how sure that is."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from firstmover.advice import Advice, Analysis
from firstmover.numerics.points import Floats
from firstmover.report.parts import Section, Table
from firstmover.results import Result, assignments, counted, number

_DRAWS = 2000
#: An action with more elements than this reads better in a table than in a sentence.
IN_A_SENTENCE = 4


@dataclass(frozen=True, repr=False)
class Gain(Result):
    """How much less the best action should cost per follower than the `last` one played."""

    last: dict[str, float]
    estimate: float
    #: A 95% interval.
    low: float
    high: float
    #: The probability that the gain is above zero.
    chance: float

    def __str__(self) -> str:
        if self.low == self.high == 0:
            return (
                "The last action played is just as good, so there is nothing to gain by a change."
            )
        last = f" ({assignments(self.last)})" if len(self.last) <= IN_A_SENTENCE else ""
        change = "gain" if self.estimate >= 0 else "lose"
        return (
            f"It should {change} {number(abs(self.estimate), 3)} per follower against the last "
            f"action played{last}. With 95% probability the gain lies between "
            f"{number(self.low, 3)} and {number(self.high, 3)}, and the chance that it beats the "
            f"last action is {_percent(self.chance)}."
        )


@dataclass(frozen=True)
class Decision:
    advice: Advice
    #: The best action and the last one played, each followed by today's context.
    best: Floats
    last: Floats | None
    gain: Gain | None
    #: The estimates, then draws from the posterior.
    thetas: Floats


def decide(analysis: Analysis, advice: Advice, context: Floats) -> Decision:
    names, log = analysis.spec.actions.names, analysis.log
    best = np.array([*(advice.best.action[name] for name in names), *context])
    thetas = np.vstack([analysis.estimate, analysis.draws(_DRAWS)])
    if not log.rows:
        return Decision(advice, best, None, None, thetas)
    row = np.flatnonzero(log.rounds == log.rounds.max())[-1]
    last = np.concatenate([log.settings[: len(names), row], context])
    return Decision(advice, best, last, _gain(analysis, best, last, thetas), thetas)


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


def _gain(analysis: Analysis, best: Floats, last: Floats, thetas: Floats) -> Gain | None:
    if not np.isfinite(last).all():
        return None
    costs = analysis.expected_costs(np.stack([last, best]), thetas)
    if not np.isfinite(costs).all():
        return None
    gains = costs[:, 0] - costs[:, 1]
    low, high = np.quantile(gains[1:], [0.025, 0.975])
    played = dict(zip(analysis.spec.actions.names, last.tolist(), strict=False))
    return Gain(played, float(gains[0]), float(low), float(high), float(np.mean(gains[1:] > 0)))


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
    if not analysis.feasible(decision.last[None])[0]:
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


def _percent(share: float) -> str:
    return "over 99%" if share > 0.99 else "under 1%" if share < 0.01 else f"{share:.0%}"
