"""What a study's calls return."""

import csv
import io
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from firstmover.game.spec import Words
from firstmover.logs import csv_text
from firstmover.results import Notice, Result, assignments, counted, exactly, money
from firstmover.study.controls import described
from firstmover.study.decisions import FIRST

if TYPE_CHECKING:
    from firstmover.advice import Advice, Fit, Solution

#: How many trials or logs a status lists for a person.
_LISTED = 10


@dataclass(frozen=True, repr=False)
class Trial(Result):
    """An action to play, and the id under which to tell its answer."""

    id: int
    action: Mapping[str, Any]
    context: Mapping[str, Any]
    #: In a study with a holdout: "holdout" for a control, and else as the advice says.
    kind: str | None = None

    def to_dict(self) -> dict[str, Any]:
        return {key: x for key, x in super().to_dict().items() if x is not None}

    def __str__(self) -> str:
        labels = {name: x for name, x in self.context.items() if isinstance(x, str)}
        return (
            f"Trial {self.id}: {assignments(self.action)}"
            + f" for {assignments(labels)}" * bool(labels)
            + " (holdout)" * (self.kind == "holdout")
        )


@dataclass(frozen=True, repr=False)
class Decision(Result):
    """One visitor's action, and the id under which to tell their answer."""

    id: int
    action: Mapping[str, Any]
    #: The chance that this action had, in this context.
    probability: float
    #: Of the policy. The same key and context get the same action for as long as it stands.
    version: int
    #: "best", "experiment", "forced" or "holdout".
    kind: str

    def __str__(self) -> str:
        return f"Decision {self.id}: {assignments(self.action)}, with chance {self.probability:.3g}"


@dataclass(frozen=True, repr=False)
class Override(Result):
    """What it means to play another action than the advice in a pending trial."""

    id: int
    action: Mapping[str, Any]
    advised: Mapping[str, Any]
    #: How much more it is expected to cost in the coming round, over all rows and followers.
    cost: float
    #: The rules, bounds and steps that it breaks.
    broken: tuple[str, ...]
    forecast: Mapping[str, Any]
    recorded: bool
    _words: Words = field(default_factory=Words)
    _was_experiment: bool = False

    @property
    def _effect(self) -> str:
        if not math.isfinite(self.cost):
            return "The game cannot say what it will cost."
        if self.action == self.advised:
            return "That is the advice."
        amount = money(self._words.money, abs(self.cost), 3)
        verb = "cost" if self.cost >= 0 else "gain"
        told = f"It is expected to {verb} {amount} this {self._words.round}, against the advice."
        return told + " That was an experiment, to earn more later." * self._was_experiment

    def __str__(self) -> str:
        plays = f"Trial {self.id} {'now plays' if self.recorded else 'would play'}"
        lines = [f"{plays} {assignments(self.action)}. {self._effect}"]
        return "\n".join(lines + [f"  It breaks {rule}." for rule in self.broken])


@dataclass(frozen=True, repr=False)
class Trials(Result, Sequence[Trial]):
    """The trials of one ask, as a sequence, and the advice that they follow."""

    trials: tuple[Trial, ...]
    advice: "Advice"
    #: The rounds left after these.
    horizon: int
    #: The file that the plan was written to.
    _out: str | None = None
    _is_plan: bool = False
    _word: str = "round"

    def __getitem__(self, index: Any) -> Any:
        return self.trials[index]

    def __len__(self) -> int:
        return len(self.trials)

    def to_dict(self) -> dict[str, Any]:
        own = super().to_dict()
        return own.pop("advice") | own

    def __str__(self) -> str:
        left = f"{counted(self.horizon, self._word)} left."
        trials, how = list(map(str, self.trials)), "Record each answer with 'study tell'."
        if self._is_plan:
            trials = [f"The rows are trials {self.trials[0].id} to {self.trials[-1].id}."]
            how = "Record the answers with 'study tell --responses FILE'."
        if self._out:
            how = f"Fill in {self._out}, and record it with 'study tell --responses {self._out}'."
        return "\n".join([str(self.advice), "", *trials, f"{left} {how}"])


@dataclass(frozen=True, repr=False)
class Receipt(Result):
    """A change that is safely on disk, and how the study stands after it."""

    message: str
    #: The trial or the added log that changed, if one did.
    id: int | str | None
    observations: int
    pending: tuple[int, ...]
    warnings: tuple[Notice, ...]

    def __str__(self) -> str:
        stands = f"The study has {_holdings(self.observations, self.pending)}."
        return "\n".join([f"{self.message} {stands}", *map(str, self.warnings)])


@dataclass(frozen=True, repr=False)
class Opening(Receipt):
    """The receipt of a new study that has a holdout."""

    #: `share`, `by`, `controls`, and `detectable`: the gain that it can show after so many rounds.
    holdout: Mapping[str, Any]
    _words: Words

    def __str__(self) -> str:
        first, *rest = super().__str__().split("\n")
        return "\n".join([first, described(self.holdout, self._words), *rest])


@dataclass(frozen=True, repr=False)
class Status(Result):
    """What a study has learned, and what it is waiting for."""

    observations: int
    pending: tuple[int, ...]
    fit: "Fit"
    #: None while some context has no value.
    best: "Solution | None"
    #: The pending trials, with their actions.
    trials: tuple[Trial, ...]
    #: `{id, why}` for each void.
    voided: tuple[Mapping[str, Any], ...]
    policy: str
    #: The rounds left.
    horizon: int
    followers: int
    seed: int
    trust_model: bool
    experiment_cap: float | str | None
    warnings: tuple[Notice, ...]
    #: As in the receipt of `study init`; None without one.
    holdout: Mapping[str, Any] | None = None
    #: How many were made for single visitors. Those that have no answer yet are `pending` too.
    decisions: int = 0
    #: `seconds`, and the `response` that a decision gets after them; or None.
    expire: Mapping[str, Any] | None = None
    _words: Words = field(default_factory=Words)

    def __str__(self) -> str:
        summary = (
            f"The study has {_holdings(self.observations, self.pending)}. It plays {self.policy} "
            f"for {counted(self.followers, self._words.follower)} a {self._words.round}, with "
            f"{counted(self.horizon, self._words.round)} left."
        )
        summary += " It trusts the game's model." * self.trust_model
        if self.experiment_cap is not None:
            summary += f" An experiment may cost at most {exactly(self.experiment_cap)}."
        summary += f" It has made {counted(self.decisions, 'decision')}." * bool(self.decisions)
        summary += f"\n{described(self.holdout, self._words)}" if self.holdout else ""
        voids = [f"{entry_name(void['id'])}: {void['why']}" for void in self.voided]
        lines = [summary, *_listed("Pending", self.trials), *_listed("Voided", voids)]
        # The fit's warnings are the best action's too, and are shown once.
        own = [x for x in self.best.warnings if x not in self.fit.warnings] if self.best else []
        best = self.best and replace(self.best, warnings=tuple(own))
        blocks = ["\n".join(lines), self.fit, best, "\n".join(map(str, self.warnings))]
        return "\n\n".join(str(block) for block in blocks if block)


@dataclass(frozen=True, repr=False)
class History(Result):
    """All that was ever done to a study: `{time, kind, id, summary}` for each event."""

    events: tuple[Mapping[str, Any], ...]

    def __str__(self) -> str:
        width = max(6, *(len(event["kind"]) for event in self.events))
        return "\n".join(f"{e['time']}  {e['kind']:<{width}}  {e['summary']}" for e in self.events)


@dataclass(frozen=True, repr=False)
class Export(Result, Sequence[dict[str, Any]]):
    """The answers that stand: a sequence of rows that `fit` takes as a log. It prints as CSV."""

    _columns: Mapping[str, Sequence[Any]]

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[row] for row in range(len(self))[index]]
        return {name: cells[index] for name, cells in self._columns.items()}

    def __len__(self) -> int:
        return len(self._columns["count"])

    def to_dict(self) -> dict[str, Any]:
        return {"columns": list(self._columns), "rows": list(self)}

    def __str__(self) -> str:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(map(csv_text, self._columns))
        writer.writerows(zip(*map(_cells, self._columns.values()), strict=True))
        return text.getvalue()


def entry_name(id: int | str) -> str:
    return id if isinstance(id, str) else f"{'decision' if id >= FIRST else 'trial'} {id}"


def _holdings(observations: int, pending: Sequence[int]) -> str:
    return f"{counted(observations, 'answer')} and {counted(len(pending), 'pending trial')}"


def _listed(title: str, items: Sequence[object]) -> list[str]:
    more = f", the last {_LISTED} of {len(items):,}" if len(items) > _LISTED else ""
    return [f"{title}{more}:", *(f"  {item}" for item in items[-_LISTED:])] if items else []


def _cells(values: Sequence[Any]) -> Iterator[str]:
    for value in values:
        if isinstance(value, str):
            # The writer quotes a line feed, but not a carriage return alone.
            yield csv_text(value).replace("\r", "\n")
        else:
            yield "" if value is None else repr(value).removesuffix(".0")
