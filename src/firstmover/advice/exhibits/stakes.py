"""Which of a plan's changes earn too little to be worth the trouble."""

import numpy as np

from firstmover.advice.analysis import Analysis
from firstmover.advice.results import Advice, PlanRow
from firstmover.advice.stackelberg import scene_for
from firstmover.advice.values import action_of
from firstmover.advice.whole_plans import broken_rules
from firstmover.game.values import vector
from firstmover.numerics.points import Floats

#: A change is trifling if it earns less than this share of a mean row's expected cost or profit.
_TRIFLE = 0.0025


def contexts_of(analysis: Analysis, rows: list[PlanRow], horizon: int) -> Floats:
    """Return the rows' contexts as formulas take them."""
    spec, book = analysis.spec, analysis.book
    given = [vector(spec.context, row.context, "--context", "context", book) for row in rows]
    return analysis.history.completed(np.reshape(given, (len(rows), -1)).T, None, horizon)


@np.errstate(all="ignore")
def trifles(analysis: Analysis, advice: Advice, horizon: int) -> tuple[frozenset[int], float]:
    """Return the rows that may as well keep their last action, and the gain that counts as small.

    Where rows are decided together, one's gain is not what its change is worth. Then either all
    changes are trifling, or none is.
    """
    rows, spec = advice.plan or (), analysis.spec
    limit = _TRIFLE * float(np.mean([abs(row.best.expected_cost) for row in rows if row.best]))
    changed = [at for at, x in enumerate(rows) if x.gain and x.action != x.gain.last]
    gains = {at: gain for at in changed if (gain := rows[at].gain) and rows[at].kind == "best"}
    if not (gains and advice.gain) or advice.gain._is_baseline:
        return frozenset(), limit
    if spec.tied:
        small = list(gains) * (len(gains) == len(changed) and abs(advice.gain.estimate) < limit)
        checked = [row for row in rows if row.action and small]
    else:
        small = [at for at, gain in gains.items() if abs(gain.estimate) < limit]
        checked = [rows[at] for at in small]
    if not small:
        return frozenset(), limit
    allowed = _may_keep(analysis, checked, horizon)
    if spec.tied:
        return frozenset(small if allowed.all() else ()), limit
    return frozenset(np.compress(allowed, small).tolist()), limit


def _may_keep(analysis: Analysis, rows: list[PlanRow], horizon: int) -> np.ndarray:
    spec, contexts = analysis.spec, contexts_of(analysis, rows, horizon)
    kept = [row.gain.last if row.gain else row.action for row in rows]
    last = np.transpose([action_of(spec, action or {}, analysis.book) for action in kept])
    belief = analysis.posterior.belief(contexts)
    scene = scene_for(belief, contexts)
    if not spec.tied:
        return scene.allows(last[..., None])[:, 0]
    snapped = np.where(spec.keeps[:, None], spec.actions.low[:, None], last)
    broken = list(broken_rules(belief, contexts, last, last).values())
    return np.asarray(scene.on_lattice(snapped[..., None])[:, 0] & ~np.any(broken, axis=0))
