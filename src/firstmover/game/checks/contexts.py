"""Whether a context leaves the followers any answer."""

import numpy as np

from firstmover.errors import ArgumentError
from firstmover.game.spec import Spec
from firstmover.game.variables import Floats
from firstmover.results import assignments


@np.errstate(all="ignore")
def check_limits(spec: Spec, contexts: Floats) -> None:
    """Refuse contexts (elements, rows) whose ceiling, such as a stock, is below every answer."""
    graph, first = spec.program.graph, len(spec.actions.names)
    settings = np.vstack([np.full((first, contexts.shape[1]), np.nan), contexts])
    for each in spec.distributions:
        limits = [node for node in (each.ceiling, each.floor) if node is not None]
        reads = sorted({at for x in graph.inputs(limits) for at in range(x.start, x.stop)})
        # A limit that an action moves is the constraints' business.
        if each.ceiling is None or not reads or reads[0] < first or reads[-1] >= len(settings):
            continue
        ceiling, *floor = graph.run(limits, {"setting": settings})
        least = np.maximum(floor[0] if floor else -np.inf, spec.responses.low[each.elements.start])
        wrong = np.atleast_2d(ceiling < least).any(axis=0)
        for row in np.flatnonzero(wrong)[:1]:
            named = {spec.setting_names[at]: settings[at, row] for at in reads[:6]}
            raise ArgumentError(
                f"The context {assignments(named)} puts the ceiling of "
                f"'{spec.responses.owners[each.elements.start]}' below its least value, so that "
                "no answer is possible. Correct the context."
            )
