"""A study's export numbers every round, also those of an added log that had no time."""

import re

import numpy as np

from firstmover.logs.cells.headers import Headers
from firstmover.logs.cells.labels import groups
from firstmover.logs.cells.rounds import Rounds
from firstmover.logs.tables.columns import Mask

#: An export with an added log that had time has this column, with 0 for the logs that had none.
HAS_TIME = "has_time"


def without_false_time(rounds: Rounds, headers: Headers, kept: Mask) -> Rounds | None:
    """With no distance between the rounds of such a log; None if there are no others."""
    trials = headers.table.columns[0]
    if trials.header != "trial" or "round" in headers.mapping or "trial" in headers.variables:
        return rounds
    codes, names = groups(trials)
    is_log = np.array([bool(re.fullmatch(r"log-\d+", name)) for name in [*names, ""]])
    timeless = is_log[codes]
    if flags := headers.called(HAS_TIME):
        flagged, texts = groups(flags)
        timeless &= np.array([text == "0" for text in [*texts, ""]])[flagged]
    if timeless[kept].all():
        return None
    owners = np.full(len(rounds.times), -1)
    owners[rounds.codes] = np.where(timeless, codes, -1)[kept]
    within = (owners[1:] == owners[:-1]) & (owners[1:] >= 0)
    closed = np.cumsum(np.append(0, np.diff(rounds.times) * within))
    return rounds._replace(times=rounds.times - closed)
