"""What `fit`, `solve`, `inspect` and `advise` return, and how each reads."""

import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from firstmover.results import Notice, Result, assignments, counted, number, table

_STATUS = {
    "too_few": "Too few answers for an estimate",
    "unidentified": "The log cannot tell some parameters apart",
    "separated": "The log puts no limit on some parameters",
    "not_converged": "The fit did not settle",
}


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

    def __str__(self) -> str:
        likelihood = f"Log-likelihood: {self.log_likelihood:,.3f}"
        return paragraphs([f"{summary(self)}\n{likelihood}"], self.warnings)


@dataclass(frozen=True, repr=False)
class Solution(Result):
    """The best action at one value of the parameters. Costs are per follower."""

    action: Mapping[str, float]
    expected_cost: float
    #: What not knowing the parameters is expected to cost; None without a log.
    expected_regret: float | None
    warnings: tuple[Notice, ...]

    def __str__(self) -> str:
        return paragraphs(
            [f"{_wrapped('Best action: ', self.action)}\n{_stakes(self)}"], self.warnings
        )


@dataclass(frozen=True, repr=False)
class Inspection(Result):
    """What one action is expected to cost, to bring about and to teach, for one follower."""

    action: Mapping[str, float]
    expected_cost: float
    #: Each option's probability, or each response's mean.
    response: Mapping[str, float]
    #: The rows of `information`: the parameters that are not fixed.
    parameters: tuple[str, ...]
    information: tuple[tuple[float, ...], ...] | None
    criteria: Mapping[str, float | None]
    warnings: tuple[Notice, ...]
    _has_options: bool

    def __str__(self) -> str:
        header = ("option", "probability") if self._has_options else ("response", "mean")
        parts = [
            f"{_wrapped('Action: ', self.action)}\n{_cost(self.expected_cost)}",
            table(header, [(name, number(value)) for name, value in self.response.items()]),
        ]
        if self.information:
            rows = zip(self.parameters, self.information, strict=True)
            matrix = table(
                ("", *self.parameters), [(name, *map(number, row)) for name, row in rows]
            )
            scores = ", ".join(f"{name} {number(value)}" for name, value in self.criteria.items())
            shown = f"{matrix}\n" if len(self.parameters) <= 8 else ""
            parts.append(
                f"Information in one answer (more teaches more):\n{shown}  Criteria: {scores}"
            )
        return paragraphs(parts, self.warnings)


@dataclass(frozen=True, repr=False)
class Advice(Result):
    """What to play next and why, what looks best so far, and the fit that both rest on."""

    actions: tuple[Mapping[str, float], ...]
    policy: str
    reason: str
    best: Solution
    fit: Fit
    #: All of them: those of `fit` and `best` too.
    warnings: tuple[Notice, ...]

    def __str__(self) -> str:
        many = len(self.actions) > 1
        lines = ["Play next, in any order:"] * many
        lines += [_wrapped("  " if many else "Play next: ", action) for action in self.actions]
        lines.append(_filled(self.reason, "  "))
        best = (
            f"{_wrapped('Best on the estimates so far: ', self.best.action)}\n{_stakes(self.best)}"
        )
        return paragraphs(["\n".join(lines), best, summary(self.fit)], self.warnings)


def summary(fit: Fit) -> str:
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
    rows = [
        (name, number(found.estimate), number(found.se), found.interval)
        for name, found in fit.parameters.items()
    ]
    return f"{title}\n{table(('parameter', 'estimate', 'std. error', '95% interval'), rows)}"


def paragraphs(parts: Iterable[str], warnings: Iterable[Notice]) -> str:
    return "\n\n".join([*parts, *(_filled(str(notice)) for notice in warnings)])


def _filled(text: str, indent: str = "") -> str:
    return textwrap.fill(
        text, 92, initial_indent=indent, subsequent_indent="  ", break_on_hyphens=False
    )


def _wrapped(label: str, action: Mapping[str, float]) -> str:
    return _filled(assignments(action), label)


def _cost(cost: float) -> str:
    gain = f" (a gain of {number(-cost)})" if cost < 0 else ""
    return f"  Expected cost per follower: {number(cost)}{gain}"


def _stakes(solution: Solution) -> str:
    lines = [_cost(solution.expected_cost)]
    if solution.expected_regret == 0:
        lines.append("  It was also the best for each plausible value of the parameters tried.")
    elif solution.expected_regret is not None:
        regret = number(solution.expected_regret, 2)
        lines.append(
            f"  Knowing the parameters exactly would save about {regret} more per follower."
        )
    return "\n".join(lines)
