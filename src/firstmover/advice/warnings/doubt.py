"""The four warnings that followers break the game, in words that an analyst can act on."""

from collections.abc import Iterator

import numpy as np

from firstmover.advice.results import IN_A_SENTENCE
from firstmover.advice.stackelberg import best_actions
from firstmover.advice.values import listed
from firstmover.advice.warnings.fit import how_followers_may_differ
from firstmover.beliefs.doubting import MOST_TILTS, Doubting
from firstmover.beliefs.findings import Findings
from firstmover.beliefs.trusting import certain
from firstmover.followers import Accuracy, follower_of
from firstmover.game import Spec
from firstmover.game.values import by_name, codebook
from firstmover.logs import Log
from firstmover.numerics.points import Floats
from firstmover.results import Notice, assignments, number


def doubt_notices(log: Log, belief: Doubting, found: Findings) -> Iterator[Notice]:
    if found.changed:
        yield _changed(log, belief, found)
    if found.widening:
        yield _extra_noise(belief.spec, found)
    if len(found.odd):
        yield _odd_rounds(belief.spec, log, found)
    if found.shape:
        yield _poor_fit(log, belief, found)


def too_large_to_doubt(spec: Spec, log: Log) -> Iterator[Notice]:
    if log.times is not None and (count := follower_of(spec).tilts) > MOST_TILTS:
        yield Notice(
            "no_doubt",
            f"With {count} {'options' if spec.options else 'responses'}, more than {MOST_TILTS}, "
            "the game is taken to be right, and no change over time will be noticed. To check, "
            "fit the first and the second half of the log apart. --trust-model silences this.",
        )


def action_in_words(spec: Spec, action: Floats) -> str:
    """To four digits, and only the first few elements."""
    rounded = np.array([float(f"{value:.4g}") for value in action])
    named = by_name(spec.actions, rounded, codebook(spec.actions))
    shown = dict(list(named.items())[:IN_A_SENTENCE])
    return assignments(shown) + ", …" * (len(named) > len(shown))


def best_action_moved(spec: Spec, before: Floats, after: Floats, where: str = "") -> str:
    if (before == after).all():
        return f" The best action{where} is still {action_in_words(spec, after)}."
    if len(after) > IN_A_SENTENCE:
        most = int(abs((after - before) / (spec.actions.high - spec.actions.low + 1e-300)).argmax())
        change = f"{spec.actions.names[most]} from {number(before[most])} to {number(after[most])}"
        return f" That moves the best action{where}: most of all {change}."
    old, new = action_in_words(spec, before), action_in_words(spec, after)
    return f" That moves the best action{where} from {old} to {new}."


def _allowed_for(log: Log) -> str:
    if log.times is None:
        return "The action to play next allows for that; the best on the estimates does not."
    return "The advice allows for that."


def _changed(log: Log, belief: Doubting, found: Findings) -> Notice:
    spec, unit = belief.spec, belief.spec.words.round
    gaps = abs(found.means[-1] - found.means) / np.hypot(found.sds[-1], found.sds)
    if len(found.jumps):
        before = max(int(found.jumps[-1]) - 1, 0)
        names = [log.round_name(index) for index in found.jump_rounds]
        since = f"They changed at about {unit} {names[-1]}"
        since += f", and before that at {listed(names[:-1])}" if len(names) > 1 else ""
    else:
        before = int(np.nan_to_num(gaps).max(axis=1).argmax())
        start = log.round_name(found.rounds[before])
        since = f"They have been drifting, most clearly since about {unit} {start}"
    old, new = found.means[before], belief.now()[0][0]
    movement = belief.tracked.frame.scales.movement[0, : len(old)]
    effects = np.where(movement > 0, abs(new - old) / np.sqrt(movement), 0.0)
    clear = (gaps[before] > 2) & (movement > 0)
    chosen = np.flatnonzero(clear if clear.any() else effects >= effects.max() / 3)
    chosen = chosen[np.argsort(-effects[chosen])][:4]
    names = [spec.parameters.names[index] for index in spec.free[chosen]]
    moves = [
        f"{name} from {number(old[i], 3)} to {number(new[i], 3)}"
        for name, i in zip(names, chosen, strict=True)
    ]
    what = (
        f"What moved: {listed(moves)}"
        if clear.any()
        else f"The log cannot yet say what moved; its best guess is {listed(moves)}"
    )
    return Notice(
        "changed",
        f"Followers are not what they were. {since}. {what}.{_effect(log, belief, old, new)} The "
        "estimates average over the whole log; the advice follows the change, and 'now' has the "
        "present values.",
        tuple(names),
    )


def _effect(log: Log, belief: Doubting, old: Floats, new: Floats) -> str:
    """On the best action, in the context of the latest row."""
    spec, first = belief.spec, len(belief.spec.actions.names)
    logged = spec.padded(log.settings[:, np.flatnonzero(log.rounds == log.rounds.max())[-1]])[
        first:
    ]
    default = np.append(spec.context.default, np.full(len(spec.remembered), np.nan))
    context = np.where(np.isnan(logged), default, logged)[:, None]
    if (np.isnan(context[: len(spec.context.names), 0]) & spec.uses[first:]).any():
        return ""
    before, cost = best_actions(certain(spec, old[None]), old[None], context)
    after, least = best_actions(belief, belief.mean, context)
    if not np.isfinite(cost + least).all():
        return ""
    where = " in the latest context" * bool(spec.uses[first:].any())
    return best_action_moved(spec, before[:, 0], after[:, 0], where)


def _extra_noise(spec: Spec, found: Findings) -> Notice:
    words, factor = spec.words, f"about {number(found.widening, 2)} times too small"
    poisson = any(part.name == "poisson" for part in spec.distributions)
    if found.from_shocks and not poisson:
        cause = f"something moves all the {words.follower}s of one {words.round} together"
        remedy = "If you know what, such as the weather or a rival's offer, add it to the context."
    else:
        cause = "answers vary more than the game's own noise allows"
        remedy = (
            'Try distribution = "negative_binomial".'
            if poisson
            else "Make the size of the noise a parameter, or add what drives it to the context."
        )
    return Notice(
        "extra_noise",
        f"{words.round.capitalize()}s differ by more than chance: {cause}. The plain errors are "
        f"{factor}; the advice and the forecasts allow for that. {remedy}",
    )


def _odd_rounds(spec: Spec, log: Log, found: Findings) -> Notice:
    unit, many = spec.words.round, len(found.odd) > 1
    if log.times is None:
        # Without time a round has no name, and its place in the file must not matter.
        rows = np.unique(log.rounds, return_index=True)[1][found.odd]
        played = sorted(
            action_in_words(spec, log.settings[: len(spec.actions.names), row]) for row in rows
        )
        which = f"The {len(rows)} {unit}s" if many else f"A {unit}"
        which += f" at {listed([f'({x})' if ',' in x else x for x in dict.fromkeys(played)])}"
    else:
        names = [log.round_name(index) for index in found.odd]
        names = names if len(names) <= 20 else [f"{len(names) - 19} earlier ones", *names[-19:]]
        which = (
            f"{unit.capitalize()}{'s' * many} {', '.join(names[:-1])}{' and ' * many}{names[-1]}"
        )
    return Notice(
        "odd_rounds",
        f"{which} {'look' if many else 'looks'} like bad data, such as an outage or a slip in "
        f"typing. {_allowed_for(log)} The estimates still count "
        f"{'them' if many else 'it'}: correct or remove what is wrong."
        + f" It may also be the start of a lasting change, which the next {unit}s will show."
        * found.undecided,
    )


def _poor_fit(log: Log, belief: Doubting, found: Findings) -> Notice:
    spec, follower = belief.spec, follower_of(belief.spec, Accuracy.ROUGH)
    settings = np.unique(np.nan_to_num(log.settings[:, log.counts.any(axis=0)]), axis=1)
    settings = settings[:, None, :: 1 + settings.shape[1] // 512]
    theta = belief.now()[0] if found.changed or len(found.odd) else belief.plain.estimate
    game, sd = follower.moments(settings, theta.T[..., None])
    parameters = belief.parameters(settings, belief.mean.T[..., None], np.zeros(1, int))
    misses = np.nan_to_num((follower.moments(settings, *parameters)[0] - game) / sd)[:, 0]
    shape = belief.tracked.frame.shape
    tilts = np.unique(shape.tilts)
    answer = tilts[abs(misses[tilts]).max(axis=1).argmax()]
    elements, name = (
        shape.elements[shape.tilts == answer],
        (spec.options or spec.responses.names)[answer],
    )

    def near(row: int) -> str:
        action = np.full(len(spec.actions.names), np.nan)
        action[elements] = settings[elements, 0, row]
        return action_in_words(spec, action)

    more, less = ("chosen more often", "chosen less often") if spec.options else ("higher", "lower")
    ends = [(misses[answer].argmax(), more, 1), (misses[answer].argmin(), less, -1)]
    told = [
        f"{word} near {near(row)}"
        for row, word, sign in ends
        if sign * misses[answer, row] >= abs(misses[answer]).max() / 4
    ]
    first = spec.actions.names[elements[0]]
    term = (
        f"a step, such as a parameter times ({first} > …) at a round number or a rival's price"
        if found.shape == "steps"
        else f"a curve, such as a parameter times {first}**2"
    )
    differ = how_followers_may_differ(spec)
    allowed_for = log.clusters is not None or (spec.population and log.panels is not None)
    if not allowed_for and log.counts.sum(axis=0).max() <= 1:
        differ += " If the same followers answer many times, use --cluster."
    return Notice(
        "poor_fit",
        f"The game's shape misses by more than chance. Against its predictions, '{name}' is "
        f"{listed(told)}. {_allowed_for(log)} To mend the game, "
        f"add {term}.{differ}",
        tuple(spec.actions.names[element] for element in elements),
    )
