"""A log's rows as series: which have the same labels, and which are of one shop."""

import numpy as np

from firstmover.game import Spec
from firstmover.logs.log import Log
from firstmover.logs.tables.columns import Codes
from firstmover.logs.tables.keys import group_numbers
from firstmover.results import assignments


def categories(spec: Spec) -> list[int]:
    """Return the rows of a setting that hold the context's labels."""
    first = len(spec.actions.names)
    return [first + at for at, kind in enumerate(spec.context.kinds) if kind == "category"]


def series_of(spec: Spec, log: Log) -> Codes:
    """Number the combinations of labels. A follower that a panel names has series of its own."""
    panels = [] if log.panels is None else [log.panels]
    return group_numbers([*log.settings[categories(spec)], *panels], log.rows)


def described(spec: Spec, log: Log, row: int) -> str:
    """Name a row by its labels and its round, as in "store=Alder in the round 2026-01-05"."""
    labels = {
        spec.setting_names[at]: log.labels[spec.variable_of(at)][int(log.settings[at, row])]
        for at in categories(spec)
        if not np.isnan(log.settings[at, row])
    }
    time = f"the round {log.round_name(int(log.rounds[row]))}"
    return f"{assignments(labels)} in {time}" if labels else time
