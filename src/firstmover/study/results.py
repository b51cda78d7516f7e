"""What a study's calls return."""

import csv
import io
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from firstmover.game.spec import Words
from firstmover.logs import csv_text
from firstmover.results import Notice, Result, assignments, counted, exactly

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

    def __str__(self) -> str:
        labels = {name: x for name, x in self.context.items() if isinstance(x, str)}
        return (
            f"Trial {self.id}: {assignments(self.action)}"
            + f" for {assignments(labels)}" * bool(labels)
        )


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
        return "\n".join(f"{e['time']}  {e['kind']:<6}  {e['summary']}" for e in self.events)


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
    return f"trial {id}" if isinstance(id, int) else id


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
