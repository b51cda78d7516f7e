"""A study at one moment, in the form that fits, advice and reports take."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from firstmover.game import Game
from firstmover.logs import Log
from firstmover.results import Notice

if TYPE_CHECKING:
    from firstmover.advice import Advice


@dataclass(frozen=True)
class Snapshot:
    game: Game
    log: Log
    robust: bool
    cluster: str | None
    policy: str
    #: The rounds left: 0 in a study that has outlived its horizon.
    horizon: int
    followers: int
    seed: int
    #: The action and the context of each trial that waits for its answer.
    pending: tuple[dict[str, float], ...]

    @property
    def errors(self) -> dict[str, Any]:
        return {"robust": self.robust, "cluster": self.cluster}

    def advise(self, batch: int, context: dict[str, float]) -> "Advice":
        """The study's policy while rounds are left, and the best action after that."""
        from firstmover.advice import advise

        planned = min(batch, self.horizon)
        advice = advise(
            self.game,
            self.log,
            policy=self.policy if planned else "greedy",
            horizon=max(1, self.horizon),
            followers=self.followers,
            batch=max(1, planned),
            context=context,
            seed=self.seed,
            pending=self.pending,
            **self.errors,
        )
        if planned == batch:
            return advice
        best = (dict(advice.best.action) for _ in range(batch - planned))
        reason = "The study has outlived its horizon, so it plays the action that looks best."
        message = (
            "Past its horizon a study no longer explores. If more rounds are to come, say how "
            "many with 'study update --horizon N'."
        )
        return replace(
            advice,
            actions=(*advice.actions[:planned], *best),
            reason=advice.reason if planned else reason,
            warnings=(*advice.warnings, Notice("past_horizon", message)),
        )
