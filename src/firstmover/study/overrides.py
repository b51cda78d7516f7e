"""What another action than the advice is expected to cost, and which rules it breaks."""

from collections.abc import Iterator, Sequence

import numpy as np

from firstmover.actions.lattice import Lattice
from firstmover.advice import Analysis
from firstmover.advice.inspecting import predicted
from firstmover.advice.whole_plans import broken_rules
from firstmover.game import Spec
from firstmover.game.values import Named
from firstmover.numerics.points import Floats
from firstmover.results import exactly
from firstmover.study.arguments import columns_of
from firstmover.study.asking import history_of
from firstmover.study.ledger import Entry
from firstmover.study.results import Override


@np.errstate(all="ignore")
def judged(
    analysis: Analysis, entry: Entry, action: Named, pending: Sequence[Entry], followers: int
) -> Override:
    """Set the pending plan with this action against the same plan with the trial as advised."""
    spec, posterior, book = analysis.spec, analysis.posterior, analysis.book
    others = [x for x in pending if spec.tied and x.round == entry.round and x is not entry]
    earlier = [x for x in pending if x.round != entry.round and int(x.id) < int(entry.id)]
    settings = [x.setting for x in others]
    history = history_of(analysis, [x.setting for x in earlier])
    new, old = (columns_of(spec.actions, [x, *settings], book) for x in (action, entry.action))
    shown = columns_of(spec.context, [entry.context, *settings], book)
    after, before = (history.settings_of(x, shown, None) for x in (new, old))
    # A price also moves the sales of the rows whose formulas read it.
    read = posterior.spec.rows_read([*spec.follower_roots, spec.program.leader_cost])
    same = np.isclose(after[read], before[read], rtol=1e-12, equal_nan=True).all(axis=0)
    moved = ~same | (np.arange(shown.shape[1]) == 0)
    rows, advised = (
        predicted(posterior, x[:, moved], shown[:, moved], followers, book) for x in (after, before)
    )
    cost = sum(x.expected_cost - y.expected_cost for x, y in zip(rows, advised, strict=True))
    last, contexts = history.last_actions(shown, None), history.completed(shown, None)
    broken = list(_off_the_game(spec, new, last[:, 0], shown))
    if spec.rules and action != entry.action:
        belief = posterior.belief(contexts)
        found, anyway = (broken_rules(belief, contexts, last, x) for x in (new, old))
        broken += [f'the rule "{x}"' for x in found if found[x][0] or (found[x] & ~anyway[x]).any()]
    if entry.held and action != entry.action:
        broken.append("the holdout: this row is a control, and must keep its action")
    return Override(
        id=int(entry.id),
        action=action,
        advised=dict(entry.action),
        cost=followers * cost,
        broken=tuple(broken) if action != entry.action else (),
        forecast=rows[0].forecast,
        recorded=False,
        _words=spec.words,
        _was_experiment=entry.notes.get("kind") == "experiment",
    )


def _off_the_game(spec: Spec, actions: Floats, last: Floats, contexts: Floats) -> Iterator[str]:
    """Check the first row's bounds and steps, and that it is like the rows that share it."""
    own, first = spec.actions, len(spec.actions.names)
    nearest = Lattice(spec).snap(actions[:, :1])[:, 0]
    for at, (name, value) in enumerate(zip(own.names, actions[:, 0], strict=True)):
        if spec.keeps[at] and value == last[at]:
            pass
        elif not own.low[at] <= value <= own.high[at]:
            yield f"the bounds of {name}, {exactly(own.low[at])} to {exactly(own.high[at])}"
        elif not np.isclose(value, nearest[at], rtol=1e-9):
            yield f"the steps of {name}: the nearest is {nearest[at]:.10g}"
        if (per := spec.shared_by[at]) is not None:
            labels = contexts[[row - first for row in per]]
            if (actions[at, (labels == labels[:, :1]).all(axis=0)] != value).any():
                group = " and ".join(spec.setting_names[row] for row in per) or "round"
                yield f"the rule of one {name} for each {group}"
