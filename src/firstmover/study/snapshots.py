"""A study at one moment, in the form that fits, advice and reports take."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from firstmover.game import Game
from firstmover.game.values import Named
from firstmover.logs import Log, Reading
from firstmover.results import Notice
from firstmover.study.controls import Holdout

if TYPE_CHECKING:
    from firstmover.advice import Advice, Analysis


@dataclass(frozen=True)
class Snapshot:
    game: Game
    log: Log
    robust: bool
    cluster: str | None
    trust_model: bool
    policy: str
    #: The rounds left: 0 in a study that has outlived its horizon.
    horizon: int
    followers: int
    seed: int
    experiment_cap: float | str | None
    #: The action and the context of each trial that waits for its answer.
    pending: tuple[Named, ...]
    #: How the study reads tables, for a table of contexts.
    reading: Reading
    holdout: Holdout | None
    #: How many trials were asked so far; and the last event that changed an answer or a setting.
    trials: int
    version: int
    #: Which of the log's rows are decisions for single visitors.
    of_visitors: np.ndarray

    def analysis(self) -> "Analysis":
        from firstmover.advice import Analysis

        flags: Any = {"robust": self.robust, "cluster": self.cluster, **self.reading}
        return Analysis(self.game, self.log, trust_model=self.trust_model, **flags)

    def advise(self, analysis: "Analysis", batch: int = 1, **asked: Any) -> "Advice":
        """The study's policy while rounds are left, and the best action after that."""
        planned = min(batch, self.horizon)
        advice = analysis.advise(
            policy=self.policy if planned else "greedy",
            horizon=max(1, self.horizon),
            followers=self.followers,
            batch=max(1, planned),
            seed=self.seed,
            pending=self.pending,
            experiment_cap=self.experiment_cap,
            **{name: value for name, value in asked.items() if value is not None},
        )
        if planned == batch:
            return advice
        message = (
            "Past its horizon a study no longer explores. If more rounds are to come, say how "
            "many with 'study update --horizon N'."
        )
        advice = replace(advice, warnings=(*advice.warnings, Notice("past_horizon", message)))
        if not planned:
            reason = "The study has outlived its horizon, so it plays the action that looks best."
            advice = replace(advice, reason=reason)
        if advice.plan:
            return advice
        best = (dict(advice.best.action) for _ in range(batch - planned))
        return replace(advice, actions=(*advice.actions[:planned], *best))
