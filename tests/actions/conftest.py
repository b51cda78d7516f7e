import numpy as np
import pytest

import firstmover as fm
from firstmover.actions.feasible import feasible_set


@pytest.fixture
def allowed():
    """`allowed(actions, constraints, name=values...)` is a feasible set, a context to a value."""

    def build(actions, constraints=(), constants=None, **context):
        values = [np.atleast_2d(value).astype(float) for value in context.values()]
        sizes = [{"size": len(value)} if len(value) > 1 else {} for value in values]
        game = fm.Game(
            actions=actions,
            constraints=list(constraints),
            constants=constants or {},
            context=dict(zip(context, sizes, strict=True)),
            options=["a", "b"],
            leader_cost="0",
            follower_cost="0",
        )
        return feasible_set(game.spec, np.vstack(values) if values else np.zeros((0, 1)))

    return build
