"""What another action than the advice is expected to cost, and which rules it breaks."""

from collections.abc import Iterator, Sequence

import numpy as np

from firstmover.actions.lattice import Lattice
from firstmover.advice import Analysis
from firstmover.game.values import Named, vector
from firstmover.results import exactly
from firstmover.study.controls import broken_rules
from firstmover.study.ledger import Entry
from firstmover.study.results import Override


def judged(
    analysis: Analysis, entry: Entry, action: Named, others: Sequence[Entry], followers: int
) -> Override:
    """`others` are the other rows of the trial's plan."""
    spec, context = analysis.spec, entry.context
    context = {name: x for name, x in context.items() if name in spec.context.names}
    rows = [context | action, context | entry.action]
    new, old = analysis.predict(rows, followers=followers).rows
    broken = list(_broken(analysis, context, action))
    if entry.held and action != entry.action:
        broken.append("the holdout: this row is a control, and must keep its action")
    cost = followers * (new.expected_cost - old.expected_cost)
    advised = dict(entry.action)
    tries = entry.notes.get("kind") == "experiment"
    return Override(
        int(entry.id), action, advised, cost, tuple(broken), new.forecast, False, spec.words, tries
    )


def _broken(analysis: Analysis, context: Named, action: Named) -> Iterator[str]:
    spec, book, own = analysis.spec, analysis.book, analysis.spec.actions
    values = vector(own, action, "--action", "action", book)
    snapped = Lattice(spec).snap(values[:, None])[:, 0]
    for name, value, near, low, high in zip(
        own.names, values, snapped, own.low, own.high, strict=True
    ):
        if not low <= value <= high:
            yield f"the bounds of {name}, {exactly(low)} to {exactly(high)}"
        elif not np.isclose(value, near, rtol=1e-9):
            yield f"the steps of {name}: the nearest is {near:.10g}"
    given = vector(spec.context, context, "--context", "context", book)[:, None]
    setting = np.vstack([values[:, None], analysis.history.completed(given, None)])
    texts = np.array(spec.constraint_texts, dtype=object)[broken_rules(spec, setting)[:, 0]]
    yield from (f'the rule "{text}"' for text in dict.fromkeys(texts))
