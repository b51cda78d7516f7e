"""What `fit`, `solve`, `inspect` and `advise` return, and how each reads."""

import math
import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from firstmover.advice.level_text import (
    LEVELS_SHOWN,
    levels_table,
    many_levels,
    plan_table,
    plan_totals,
    prediction_table,
    rule_costs,
    total_gain,
    totals_table,
)
from firstmover.errors import for_caller
from firstmover.game import Spec
from firstmover.results import Notice, Result, assignments, counted, money, number, table

#: An action with more elements than this reads better in a table than in a sentence.
IN_A_SENTENCE = 4
_STATUS = {
    "too_few": "Too few answers for an estimate",
    "unidentified": "The log cannot tell some parameters apart",
    "separated": "The log puts no limit on some parameters",
    "not_converged": "The fit did not settle",
}


class Wording(NamedTuple):
    """How a game's own words and sign are put into text."""

    unit: str = ""
    follower: str = "follower"
    round: str = "round"
    profit: bool = False
    #: Whether figures rest on past actions that nobody has said were random.
    trusts_past: bool = False

    @classmethod
    def of(cls, spec: Spec) -> "Wording":
        return cls(*spec.words, spec.profit)

    @property
    def assumption(self) -> str:
        """A sentence to end the text of a gain; or nothing."""
        told = "This takes the log's actions for an experiment; if they were not, use"
        return for_caller(f" {told} --past observed.") * self.trusts_past

    def money(self, value: float, digits: int = 4) -> str:
        return money(self.unit, value, digits)


PLAIN_WORDS = Wording()


@dataclass(frozen=True, repr=False)
class Estimate(Result):
    """One parameter: its standard error and 95% interval are None unless the log pins it down."""

    estimate: float
    se: float | None
    low: float | None
    high: float | None
    fixed: bool = False

    def __str__(self) -> str:
        return f"{number(self.estimate)} ({self.interval})"

    @property
    def interval(self) -> str:
        if self.se is None:
            return "fixed" if self.fixed else "not pinned down"
        return f"{number(self.low)} to {number(self.high)}"


@dataclass(frozen=True, repr=False)
class Now(Result):
    """One parameter in the coming round, with its 95% interval."""

    estimate: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{number(self.estimate)} ({number(self.low)} to {number(self.high)})"


@dataclass(frozen=True, repr=False)
class Forecast(Result):
    """An option's count in the coming round, or a response's mean: 95 times in 100 in the range."""

    mean: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{number(self.mean, 3)} ({number(self.low, 3)} to {number(self.high, 3)})"


@dataclass(frozen=True, repr=False)
class Experiment(Result):
    """Its extra cost now and its saving in later rounds, both over all followers."""

    cost: float
    saving: float

    def __str__(self) -> str:
        return f"costs {number(self.cost, 2)}, saves {number(self.saving, 2)}"


@dataclass(frozen=True, repr=False)
class Gain(Result):
    """How much less the best action should cost per follower than the `last` one, or a baseline."""

    last: dict[str, Any]
    estimate: float
    #: A 95% interval.
    low: float
    high: float
    #: The probability that the gain is above zero.
    chance: float
    _is_baseline: bool = False
    _wording: Wording = PLAIN_WORDS
    #: How many rows of a plan it is the sum of. `last` is then only the first row's.
    _rows: int = 1

    def __str__(self) -> str:
        if self._rows > 1:
            return total_gain(self)
        rival = "baseline" if self._is_baseline else "last action"
        played = rival + " played" * (not self._is_baseline)
        if self.low == self.high == 0:
            return f"The {played} is just as good, so there is nothing to gain by a change."
        last = f" ({assignments(self.last)})" if len(self.last) <= IN_A_SENTENCE else ""
        change = "gain" if self.estimate >= 0 else "lose"
        amount = self._wording.money
        return (
            f"It should {change} {amount(abs(self.estimate), 3)} per {self._wording.follower} "
            f"against the {played}{last}. With 95% probability the gain lies between "
            f"{amount(self.low, 3)} and {amount(self.high, 3)}, and the chance that it beats the "
            f"{rival} is {percent(self.chance)}.{self._caveat}{self._wording.assumption}"
        )

    @property
    def _caveat(self) -> str:
        """A sentence for an estimate that lies outside its own interval; or nothing."""
        if self.low == self.high or self.low <= self.estimate <= self.high:
            return ""
        return (
            " The gain lies outside its own range: it takes the game as fitted, and the range also "
            "allows for the ways in which the log departs from that. Go by the range."
        )


@dataclass(frozen=True, repr=False)
class RuleCost(Result):
    """One of the leader's rules, in the best plan."""

    name: str
    #: The least room that it leaves in any row, in the units of its sides.
    slack: float
    #: About what dropping it would earn in a round. None for a rule on one row's own actions.
    cost: float | None

    def __str__(self) -> str:
        return f"{self.name}: slack {number(self.slack)}, cost {number(self.cost)}"


@dataclass(frozen=True, repr=False)
class Total(Result):
    """An expected sum over a plan's rows: with the last actions kept, and with those planned."""

    kept: float
    planned: float

    def __str__(self) -> str:
        return f"{number(self.kept)} to {number(self.planned)}"


@dataclass(frozen=True, repr=False)
class FirstStage(Result):
    """How strongly the instruments move one regressor: their F statistic, with robust errors."""

    f: float

    def __str__(self) -> str:
        return f"F = {number(self.f, 3)}"


@dataclass(frozen=True, repr=False)
class Starts(Result):
    """How many starts the search for the types tried, and how many reached the best maximum."""

    tried: int
    reached: int

    def __str__(self) -> str:
        return f"{self.reached} of {self.tried} starts reached this maximum."


@dataclass(frozen=True, repr=False)
class Fit(Result):
    """What a log says about the follower's parameters."""

    status: str
    observations: int
    log_likelihood: float
    parameters: Mapping[str, Estimate]
    #: "maximum_likelihood" if the status is "ok", else "posterior_mode".
    basis: str
    #: "plain", "robust" or "clustered".
    errors: str
    warnings: tuple[Notice, ...]
    #: The parameters in the coming round; None without time, or if the model is trusted.
    now: Mapping[str, Now] | None = None
    #: None without types.
    starts: Starts | None = None
    #: None without instruments.
    first_stage: Mapping[str, FirstStage] | None = None
    #: Of two games fitted to one log, the one with the lower value is better. None without answers.
    aic: float | None = field(init=False, default=None)
    bic: float | None = field(init=False, default=None)

    def __post_init__(self) -> None:
        free = [name for name, found in self.parameters.items() if not found.fixed]
        # The types' shares add up to 1, so one of them is no parameter of its own.
        count = len(free) - any(name.startswith("types.share[") for name in free)
        for name, penalty in ("aic", 2), ("bic", math.log(max(self.observations, 1))):
            value = penalty * count - 2 * self.log_likelihood if self.observations else None
            object.__setattr__(self, name, value)

    def __str__(self) -> str:
        likelihood = f"Log-likelihood: {self.log_likelihood:,.3f}"
        if self.aic is not None:
            likelihood += f"   AIC: {self.aic:,.1f}   BIC: {self.bic:,.1f}"
        likelihood += f"\n{self.starts}" if self.starts else ""
        for name, stage in (self.first_stage or {}).items():
            likelihood += f"\nFirst stage of {name}: {stage}"
        return paragraphs([f"{summary(self)}\n{likelihood}"], self.warnings)


@dataclass(frozen=True, repr=False)
class Solution(Result):
    """The best action at one value of the parameters. Costs are per follower."""

    action: Mapping[str, Any]
    expected_cost: float
    #: What not knowing the parameters is expected to cost; None without a log.
    expected_regret: float | None
    warnings: tuple[Notice, ...]
    gain: Gain | None = None
    _wording: Wording = PLAIN_WORDS
    #: Empty in the rows of a plan, which has them as a whole.
    rules: tuple[RuleCost, ...] = ()

    def __str__(self) -> str:
        return paragraphs(
            [f"{_wrapped('Best action: ', self.action)}\n{_stakes(self)}"], self.warnings
        )


@dataclass(frozen=True, repr=False)
class Inspection(Result):
    """What one action is expected to cost, to bring about and to teach, for one follower."""

    action: Mapping[str, Any]
    expected_cost: float
    #: Each option's probability, or each response's mean.
    response: Mapping[str, float]
    #: The rows of `information`: the parameters that are not fixed.
    parameters: tuple[str, ...]
    information: tuple[tuple[float, ...], ...] | None
    criteria: Mapping[str, float | None]
    warnings: tuple[Notice, ...]
    _has_options: bool
    forecast: Mapping[str, Forecast] = field(default_factory=dict)
    _followers: int = 1
    _wording: Wording = PLAIN_WORDS

    def __str__(self) -> str:
        header = ("option", "probability") if self._has_options else ("response", "mean")
        parts = [
            f"{_wrapped('Action: ', self.action)}\n{_cost(self.expected_cost, self._wording)}",
            table(header, [(name, number(value)) for name, value in self.response.items()]),
            _filled(_expectation(self)),
        ]
        if self.information:
            rows = zip(self.parameters, self.information, strict=True)
            matrix = table(
                ("", *self.parameters), [(name, *map(number, row)) for name, row in rows]
            )
            scores = ", ".join(f"{name} {number(value)}" for name, value in self.criteria.items())
            shown = f"{matrix}\n" if len(self.parameters) <= 8 else ""
            blind = "\n  A 0 means that this action alone cannot tell all the parameters apart."
            parts.append(
                f"Information in one answer (more teaches more):\n{shown}  Criteria: {scores}"
                + blind * (0 in self.criteria.values())
            )
        return paragraphs(parts, self.warnings)


@dataclass(frozen=True, repr=False)
class PlanRow(Result):
    """The advice for one context of a plan. All else is None if no action is allowed there."""

    context: Mapping[str, Any]
    action: Mapping[str, Any] | None = None
    kind: str | None = None
    #: Its warnings are only those that concern this row.
    best: Solution | None = None
    gain: Gain | None = None
    forecast: Mapping[str, Forecast] | None = None
    experiment: Experiment | None = None
    #: The actions to play after this one, in a batch.
    _batch: tuple[Mapping[str, Any], ...] = ()

    def __str__(self) -> str:
        advised = f"{assignments(self.action)} ({self.kind})" if self.action else "no action"
        return f"{assignments(self.context)}: {advised}"


@dataclass(frozen=True, repr=False)
class Advice(Result):
    """What to play next and why, what looks best so far, and the fit that both rest on."""

    actions: tuple[Mapping[str, Any], ...]
    policy: str
    reason: str
    best: Solution
    fit: Fit
    #: All of them: those of `fit` and `best` too.
    warnings: tuple[Notice, ...]
    #: "forced" if only one action is allowed, "best" if none is expected to cost less, else
    #: "experiment".
    kind: str = "best"
    experiment: Experiment | None = None
    gain: Gain | None = None
    #: For the first of the actions.
    forecast: Mapping[str, Forecast] = field(default_factory=dict)
    #: With `each` or `contexts`. Then `gain` is the rows' sum, and the rest is the first row's.
    plan: tuple[PlanRow, ...] | None = None
    _followers: int = 1
    _has_options: bool = False
    _wording: Wording = PLAIN_WORDS
    rules: tuple[RuleCost, ...] = ()
    #: For a plan: each answer's sum; and those of the profit or cost, and of a term `revenue`.
    totals: Mapping[str, Total] | None = None
    money: Mapping[str, Total] | None = None
    #: The values behind `best`, if they are not the estimates.
    _used: Mapping[str, float] = field(default_factory=dict)

    def __str__(self) -> str:
        if self.plan is not None:
            parts = [plan_table(self.plan, self._wording), _filled(plan_totals(self), "  ")]
            parts += (
                totals_table(self),
                *filter(None, [_filled(rule_costs(self.rules, self._wording), "  ")]),
            )
            return paragraphs([*parts, summary(self.fit, self._used)], self.warnings)
        many = len(self.actions) > 1
        lines = ["Play next, in any order:"] * many
        lines += [_wrapped("  " if many else "Play next: ", action) for action in self.actions]
        lines += [_filled(text, "  ") for text in (self.reason, _expectation(self))]
        best = (
            f"{_wrapped('Best on the estimates so far: ', self.best.action)}\n{_stakes(self.best)}"
        )
        return paragraphs(["\n".join(lines), best, summary(self.fit, self._used)], self.warnings)


@dataclass(frozen=True, repr=False)
class Predicted(Result):
    """What one row's action should cost per follower, and bring in the coming round."""

    context: Mapping[str, Any]
    action: Mapping[str, Any]
    expected_cost: float
    forecast: Mapping[str, Forecast]

    def __str__(self) -> str:
        told = ", ".join(f"{name} {forecast}" for name, forecast in self.forecast.items())
        return f"{assignments({**self.context, **self.action})}: {told}"


@dataclass(frozen=True, repr=False)
class Prediction(Result):
    """The coming round at each row of a table, in the table's order."""

    rows: tuple[Predicted, ...]
    warnings: tuple[Notice, ...]
    _wording: Wording = PLAIN_WORDS

    def __str__(self) -> str:
        return paragraphs([prediction_table(self.rows, self._wording)], self.warnings)


def summary(fit: Fit, used: Mapping[str, float] | None = None) -> str:
    answers = counted(fit.observations, "answer")
    if fit.status == "ok":
        title = (
            f"Estimates from {answers}{'' if fit.errors == 'plain' else f', {fit.errors} errors'}:"
        )
    else:
        title = (
            f"{_STATUS[fit.status]} ({answers}).\n"
            "These values blend the log with your first guesses (the posterior mode):"
        )
    many = many_levels(fit.parameters)
    rows = [
        [name, number(found.estimate), number(found.se), found.interval]
        for name, found in fit.parameters.items()
        if name.partition("[")[0] not in many
    ]
    header = ["parameter", "estimate", "std. error", "95% interval"]
    if used:
        header, rows = [*header, "in the advice"], [[*x, number(used.get(x[0]))] for x in rows]
    tables = [table(header, rows)] if rows or not many else []
    tables += [levels_table(many)] if many else []
    if changed := [name for x in fit.warnings if x.code == "changed" for name in x.parameters]:
        now = {name: found for name, found in (fit.now or {}).items() if name in changed}
        shown = list(now.items())[:LEVELS_SHOWN]
        lines = [
            (name, number(x.estimate), f"{number(x.low)} to {number(x.high)}") for name, x in shown
        ]
        tables += [table(("changed", "now", "95% interval"), lines)] * bool(lines)
    return "\n".join([title, "\n\n".join(tables)])


def paragraphs(parts: Iterable[str], warnings: Iterable[Notice]) -> str:
    return "\n\n".join([*parts, *(_filled(str(notice)) for notice in warnings)])


def _filled(text: str, indent: str = "") -> str:
    return textwrap.fill(
        text, 92, initial_indent=indent, subsequent_indent="  ", break_on_hyphens=False
    )


def _wrapped(label: str, action: Mapping[str, Any]) -> str:
    return _filled(assignments(action), label)


def percent(share: float) -> str:
    return "over 99%" if share > 0.99 else "under 1%" if share < 0.01 else f"{share:.0%}"


def _expectation(result: Advice | Inspection) -> str:
    shown = [f"{name} {forecast}" for name, forecast in result.forecast.items()]
    shown = shown if len(shown) <= 6 else [*shown[:4], f"and {len(shown) - 4:,} more in the JSON"]
    who = counted(result._followers, result._wording.follower)
    mean = "" if result._has_options or result._followers == 1 else "the mean of "
    return f"Forecast for {mean}{who}, with 95% ranges: {', '.join(shown)}."


def _cost(cost: float, wording: Wording) -> str:
    if wording.profit:
        return f"  Expected profit per {wording.follower}: {wording.money(-cost)}"
    gain = f" (a gain of {wording.money(-cost)})" if cost < 0 else ""
    return f"  Expected cost per {wording.follower}: {wording.money(cost)}{gain}"


def _stakes(solution: Solution) -> str:
    wording = solution._wording
    lines = [_cost(solution.expected_cost, wording)]
    if solution.expected_regret == 0:
        lines.append("  It was also the best for each plausible value of the parameters tried.")
    elif solution.expected_regret is not None:
        regret, verb = (
            wording.money(solution.expected_regret, 2),
            "earn" if wording.profit else "save",
        )
        lines.append(
            f"  Knowing the parameters exactly would {verb} about {regret} more per "
            f"{wording.follower}."
        )
    if solution.gain is not None:
        lines.append(_filled(str(solution.gain), "  "))
    if costs := rule_costs(solution.rules, wording):
        lines.append(_filled(costs, "  "))
    return "\n".join(lines)
