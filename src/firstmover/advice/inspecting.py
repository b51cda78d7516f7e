"""What given actions would cost and bring: one in detail, or a table of them."""

import numpy as np

from firstmover.advice.contexts import parameters_at
from firstmover.advice.plans import ROWS
from firstmover.advice.premises import Premises, premises_of
from firstmover.advice.prospects import expected_costs, forecasts_of, scene_at
from firstmover.advice.results import Inspection, Predicted, Wording
from firstmover.advice.stackelberg import no_finite_cost
from firstmover.advice.values import named
from firstmover.advice.warnings.integrals import checked_cost, density_notices
from firstmover.beliefs.posterior import Posterior
from firstmover.followers import Accuracy, follower_of
from firstmover.game.values import Codebook, by_name
from firstmover.numerics.points import Floats
from firstmover.policies.criteria import CRITERIA, criterion_of
from firstmover.results import Notice


@np.errstate(all="ignore")
def inspection(
    premises: Premises, setting: Floats, followers: int, book: Codebook, notices: tuple[Notice, ...]
) -> Inspection:
    spec, size = premises.point.spec, len(premises.point.spec.actions.names)
    theta, tilt = premises.point.parameters(
        setting[:, None, None], premises.states.T[..., None], np.zeros(1, int)
    )
    columns = setting[:, None], theta[..., 0]
    cost, inexact = checked_cost(
        spec, setting, theta[:, 0, 0], None if tilt is None else tilt[:, 0, 0]
    )
    if not np.isfinite(cost):
        raise no_finite_cost(spec, "this action")
    follower = follower_of(spec, Accuracy.CHECK)
    means = follower.moments(*columns, None if tilt is None else tilt[..., 0])[0][:, 0]
    names, held = parameters_at(spec, setting[size:], book)
    unknown = ~held[spec.free] & ~spec.hidden
    information, criteria = None, dict.fromkeys(CRITERIA)
    if not spec.best_response:
        matrix = follower.information(*columns)[unknown][:, unknown]
        information = tuple(map(tuple, matrix[..., 0].tolist()))
        criteria = {name: float(criterion_of(matrix, name)[0]) for name in CRITERIA}
        inexact = inexact or tuple(density_notices(spec, columns[0], theta[:, 0, 0]))
    if not scene_at(premises.point, columns[0]).allows(setting[:size, None, None]).all():
        message = "This action is outside the game's bounds, steps or constraints."
        notices += (Notice("infeasible", f"{message} It would never be advised."),)
    return Inspection(
        action=by_name(spec.actions, setting[:size], book),
        expected_cost=cost,
        response=named(spec.options or spec.responses.names, means),
        parameters=tuple(names[index] for index in spec.free[unknown]),
        information=information,
        criteria=criteria,
        warnings=tuple(dict.fromkeys([*notices, *inexact])),
        _has_options=bool(spec.options),
        forecast=forecasts_of(premises.belief, columns[0], followers)[0],
        _followers=followers,
        _wording=Wording.of(spec),
    )


def predicted(
    posterior: Posterior, settings: Floats, shown: Floats, followers: int, book: Codebook
) -> list[Predicted]:
    """Predict each setting. `shown` are their contexts, with NaN for what nobody gave."""
    spec, size, rows = posterior.spec, len(posterior.spec.actions.names), []
    for first in range(0, settings.shape[1], ROWS):
        own = settings[:, first : first + ROWS]
        premises = premises_of(posterior, own[size:])
        costs, forecasts = (
            expected_costs(premises, own),
            forecasts_of(premises.belief, own, followers),
        )
        if not np.isfinite(costs).all():
            raise no_finite_cost(
                spec, f"row {first + 1 + int(np.isfinite(costs).argmin())} of --rows"
            )
        for index, (cost, forecast) in enumerate(zip(costs.tolist(), forecasts, strict=True)):
            context = by_name(spec.context, shown[:, first + index], book)
            rows.append(
                Predicted(context, by_name(spec.actions, own[:size, index], book), cost, forecast)
            )
    return rows
