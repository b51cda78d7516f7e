"""How a warning names an action, a round or a row of the log."""

import numpy as np

from firstmover.advice.results import IN_A_SENTENCE
from firstmover.game import Spec
from firstmover.game.values import by_name, codebook
from firstmover.logs import Log
from firstmover.numerics.points import Floats
from firstmover.results import assignments


def action_in_words(spec: Spec, action: Floats) -> str:
    """Give it to four digits, and only its first few elements."""
    rounded = np.array([float(f"{value:.4g}") for value in action])
    named = by_name(spec.actions, rounded, codebook(spec.actions))
    shown = dict(list(named.items())[:IN_A_SENTENCE])
    return assignments(shown) + ", …" * (len(named) > len(shown))


def round_of(log: Log, row: int) -> str:
    return log.round_name(int(log.rounds[row]))


def labels_of(spec: Spec, log: Log, row: int) -> str:
    """Return " in store 'A', product 'B'", for the categories of which the log has several."""
    told = []
    for name in spec.context.codes:
        if spec.context.sizes[name] is None and len(labels := log.labels.get(name, ())) > 1:
            code = log.settings[spec.setting_names.index(name), row]
            told += [f"{name} '{labels[int(code)]}'"] if np.isfinite(code) else []
    return f" in {', '.join(told)}" if told else ""


def row_in_words(spec: Spec, log: Log, row: int) -> str:
    """Name a row by its round, or without time by its action; and by its labels."""
    if log.times is not None:
        return f"{spec.words.round} {round_of(log, row)}{labels_of(spec, log, row)}"
    action = action_in_words(spec, log.settings[: len(spec.actions.names), row])
    action = f"({action})" if "," in action else action
    return f"the {spec.words.round} at {action}{labels_of(spec, log, row)}"
