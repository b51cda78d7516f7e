"""The likelihood of a whole log."""

from firstmover.game import Spec
from firstmover.logs import Log
from firstmover.models.answers import Answers, answers_of
from firstmover.models.independent import Independent
from firstmover.models.protocol import Model
from firstmover.numerics.points import Indices

__all__ = ["Model", "model_for", "model_of"]


def model_of(spec: Spec, log: Log) -> Model:
    return model_for(answers_of(spec, log), log.panels)


def model_for(answers: Answers, panels: Indices | None = None) -> Model:
    """`panels` says which follower each row is from, which matters only if followers differ.

    In any rows past its end, each answer is a new follower's.
    """
    if answers.spec.population is None:
        return Independent(answers)
    from firstmover.models.mixtures.panel import Panel

    return Panel(answers, panels)
