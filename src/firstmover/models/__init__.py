"""The likelihood of a whole log."""

from firstmover.game import Spec
from firstmover.logs import Log
from firstmover.models.answers import answers_of
from firstmover.models.independent import Independent
from firstmover.models.protocol import Model

__all__ = ["Model", "model_of"]


def model_of(spec: Spec, log: Log) -> Model:
    return Independent(answers_of(spec, log))
