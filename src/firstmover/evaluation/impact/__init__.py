"""What the advice earned: realised profit against that of controls, with no model of demand."""

from firstmover.evaluation.impact.calls import impact
from firstmover.evaluation.impact.results import Impact

__all__ = ["Impact", "impact"]
