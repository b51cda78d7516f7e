"""The warnings that followers break the game, in words that an analyst can act on."""

from collections.abc import Iterator

import numpy as np

from firstmover.advice.results import IN_A_SENTENCE
from firstmover.advice.stackelberg import best_actions
from firstmover.advice.values import listed
from firstmover.advice.warnings.fit import how_followers_may_differ
from firstmover.advice.warnings.places import action_in_words, labels_of, round_of, row_in_words
from firstmover.beliefs.doubting import MOST_TILTS, Doubting
from firstmover.beliefs.findings import Findings
from firstmover.beliefs.posterior import Posterior
from firstmover.beliefs.trusting import certain
from firstmover.followers import Accuracy, follower_of
from firstmover.game import Spec
from firstmover.lazy import cached_property
from firstmover.numerics.points import Floats, Indices
from firstmover.results import Notice, counted, exactly, number

#: How many levels or rows a warning names.
_NAMED = 5


def doubt_notices(posterior: Posterior) -> Iterator[Notice]:
    yield from _outside_bounds(posterior)
    if (found := posterior.findings) is None or posterior.shared is None:
        yield from _no_doubt(posterior)
        return
    story = _Story(posterior, posterior.shared, found)
    if found.changed or found.of_levels:
        yield story.changed()
    if found.widening:
        yield story.extra_noise()
    if found.any_odd:
        yield story.odd_rounds()
    if found.shape:
        yield story.poor_fit()


def _outside_bounds(posterior: Posterior) -> Iterator[Notice]:
    spec, log = posterior.spec, posterior.whole_log
    for element in np.flatnonzero(posterior.outside.any(axis=1))[:_NAMED]:
        name, rows = spec.actions.names[element], np.flatnonzero(posterior.outside[element])
        told = [
            f"{exactly(log.settings[element, x])} in {row_in_words(spec, log, x)}" for x in rows[:3]
        ]
        told += [f"{len(rows) - 3:,} more"] * (len(rows) > 3)
        effect = "The advice ignores such a row, and the estimates still count it."
        if posterior.kept is not posterior.fitted and posterior.log.rows == log.rows:
            effect = (
                f"Nothing was sold there, so the advice ignores that {name} and takes the last "
                "known one. The estimates do not."
            )
        elif posterior.fitted.log.rows < log.rows or not np.array_equal(
            posterior.fitted.log.settings[element], log.settings[element]
        ):
            effect = (
                "The game gives such a row no likelihood, so the fit and the advice leave it out."
            )
        elif posterior.kept is posterior.fitted:
            effect = "With --trust-model the advice counts such a row like any other."
        yield Notice(
            "outside_bounds",
            f"In {counted(len(rows), 'row')}, {name} lies far outside the game's bounds, "
            f"{exactly(spec.actions.low[element])} to {exactly(spec.actions.high[element])}, and "
            f"far from the other rows: {listed(told)}. {effect} Correct a slip, such as cents for "
            "dollars or 0 for a missing value. If it is real, widen the bounds.",
            (name,),
        )


def _no_doubt(posterior: Posterior) -> Iterator[Notice]:
    spec, count = posterior.spec, follower_of(posterior.spec).tilts
    if posterior.trust_model or posterior.log.times is None:
        return
    if count > MOST_TILTS:
        cause = f"With {count} {'options' if spec.options else 'responses'}, more than {MOST_TILTS}"
    elif posterior.kept.is_panel and posterior.layout.tables:
        cause = "With --panel and parameters by level together"
    else:
        return
    yield Notice(
        "no_doubt",
        f"{cause}, the game is taken to be right, and no change over time will be noticed. To "
        "check, fit the first and the second half of the log apart. --trust-model silences this.",
    )


class _Story:
    def __init__(self, posterior: Posterior, shared: Doubting, found: Findings) -> None:
        self.posterior, self.shared, self.found = posterior, shared, found
        self.spec, self.log, self.unit = posterior.spec, posterior.log, posterior.spec.words.round
        self.names = [self.spec.parameters.names[slot] for slot in self.spec.free]
        #: The variance of each parameter that moves the answers by one unit; 0 if it cannot move.
        self.movement = shared.tracked.frame.scales.movement[0, : len(self.names)]
        self.allowed_for = "The advice allows for that."
        if self.log.times is None:
            self.allowed_for = (
                "The action to play next allows for that; the best on the estimates does not."
            )

    def changed(self) -> Notice:
        told, involved = ["Some followers are not what they were."], list[str]()
        if self.found.changed:
            told, involved = self._changed_together()
        for sentence, names in self._changed_alone():
            told.append(sentence)
            involved += names
        told.append(
            "The estimates average over the whole log; the advice follows the change, and 'now' "
            "has the present values."
        )
        return Notice("changed", " ".join(filter(None, told)), tuple(dict.fromkeys(involved)))

    def extra_noise(self) -> Notice:
        words, found = self.spec.words, self.found
        poisson = any(part.name == "poisson" for part in self.spec.distributions)
        if found.from_shocks:
            cause = f"something moves the answers of one {words.round} together"
            remedy = (
                "If you know what, such as the weather or a rival's offer, add it to the context."
            )
        else:
            cause = "answers vary more than the game's own noise allows"
            remedy = "Make the size of the noise a parameter, or add what drives it to the context."
        remedy = 'Try distribution = "negative_binomial".' if poisson else remedy
        return Notice(
            "extra_noise",
            f"{words.round.capitalize()}s differ by more than chance: {cause}. The plain errors "
            f"are about {number(found.widening, 2)} times too small; the advice and the forecasts "
            f"allow for that. {remedy}",
        )

    def odd_rounds(self) -> Notice:
        spec, log, found, unit = self.spec, self.log, self.found, self.unit
        rows, told = found.odd_rows[~np.isin(log.rounds[found.odd_rows], found.odd_rounds)], []
        if log.times is None:
            # Without time a round has no name, and its place in the file must not matter.
            rows = np.append(rows, np.unique(log.rounds, return_index=True)[1][found.odd_rounds])
            told = sorted({row_in_words(spec, log, row) for row in rows[:1000]})
        elif names := [log.round_name(index) for index in found.odd_rounds]:
            names = names if len(names) <= 20 else [f"{len(names) - 19} earlier ones", *names[-19:]]
            many = len(names) > 1
            told = [f"{unit}{'s' * many} {', '.join(names[:-1])}{' and ' * many}{names[-1]}"]
        if log.times is not None:
            told += [
                row_in_words(spec, log, row)
                for row in rows[np.argsort(-log.rounds[rows], kind="stable")][:_NAMED]
            ]
            told += [counted(len(rows) - _NAMED, "more row")] * (len(rows) > _NAMED)
        for run in [x for x in found.silences if not (x.opens or x.closes)][:_NAMED]:
            since, until = (round_of(log, row) for row in (run.first, run.last))
            told.append(
                f"the lack of any sale{labels_of(spec, log, run.first)} from {since} to {until}"
            )
        many, which = len(told) > 1 or len(found.odd_rounds) > 1, listed(told)
        return Notice(
            "odd_rounds",
            f"{which[0].upper()}{which[1:]} {'look' if many else 'looks'} like bad data, such as "
            f"an outage or a slip in typing. The advice discounts {'them' if many else 'it'}, and "
            "the estimates do not: correct or remove what is wrong."
            + f" The latest may also start a lasting change, which the next {unit}s will show."
            * (found.undecided and log.times is not None),
        )

    def poor_fit(self) -> Notice:
        spec, log, found, shared = self.spec, self.log, self.found, self.shared
        follower, settings = (
            follower_of(spec, Accuracy.ROUGH),
            log.settings[:, log.counts.any(axis=0)],
        )
        settings = np.unique(np.nan_to_num(settings[:, :: 1 + settings.shape[1] // 2**14]), axis=1)
        settings = settings[:, :: 1 + settings.shape[1] // 512]
        offsets = self.posterior.offsets(settings).T[:, None]
        theta = shared.now()[0] if found.changed or found.any_odd else shared.plain.estimate
        game, sd = follower.moments(settings[:, None], theta.T[..., None] + offsets)
        own, tilt = shared.parameters(settings[:, None], shared.mean.T[..., None], np.zeros(1, int))
        misses = np.nan_to_num(
            (follower.moments(settings[:, None], own + offsets, tilt)[0] - game) / sd
        )[:, 0]

        shape = shared.tracked.frame.shape
        tilts = np.unique(shape.tilts)
        answer = tilts[abs(misses[tilts]).max(axis=1).argmax()]
        elements, name = (
            shape.elements[shape.tilts == answer],
            (spec.options or spec.responses.names)[answer],
        )

        def near(row: int) -> str:
            action = np.full(len(spec.actions.names), np.nan)
            action[elements] = settings[elements, row]
            return action_in_words(spec, action)

        more, less = (
            ("chosen more often", "chosen less often") if spec.options else ("higher", "lower")
        )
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
        grouped = log.clusters is not None or self.posterior.kept.is_panel
        if not grouped and log.counts.sum(axis=0).max() <= 1:
            differ += " If the same followers answer many times, use --cluster."
        return Notice(
            "poor_fit",
            f"The game's shape misses by more than chance. Against its predictions, '{name}' is "
            f"{listed(told)}. {self.allowed_for} To mend the game, add {term}.{differ}",
            tuple(spec.actions.names[element] for element in elements),
        )

    def _changed_together(self) -> tuple[list[str], list[str]]:
        log, (firsts, rounds, means, sds), jumps = self.log, self.found.course, self.found.jumps
        gaps = abs(means[-1] - means) / np.hypot(sds[-1], sds)
        if len(jumps):
            before, names = max(int(jumps[-1]) - 1, 0), [log.round_name(x) for x in firsts[jumps]]
            since = f"They changed at about {self.unit} {names[-1]}"
            since += f", and before that at {listed(names[:-1])}" if len(names) > 1 else ""
        else:
            before = int(np.nan_to_num(gaps * (self.movement > 0)).max(axis=1).argmax())
            start = log.round_name(rounds[before])
            since = f"They have been drifting, most clearly since about {self.unit} {start}"
        old, new = means[before], self.shared.now()[0][0]
        what, slots = self._moved(old, new, gaps[before] > 2)
        row = int(np.flatnonzero(log.rounds == log.rounds.max())[-1])
        told = [
            "Followers are not what they were.",
            f"{since}.",
            f"{what}.",
            self._effect(row, new - old),
        ]
        return told, [self.names[slot] for slot in slots]

    def _changed_alone(self) -> Iterator[tuple[str, list[str]]]:
        """Yield sentences, each with the names of the values concerned. Some may be empty."""
        spec, log, found = self.spec, self.log, self.found
        names = {at: name for name, at in self.posterior.layout.names.items()}
        for closes, verb in (True, "stopped selling in"), (False, "started selling after"):
            runs = [x for x in found.silences if (x.closes if closes else x.opens and not x.closes)]
            for run in runs[:_NAMED]:
                when = f"{self.unit} {round_of(log, run.first if closes else run.last)}"
                yield (
                    f"The {labels_of(spec, log, run.first).removeprefix(' in ')} {verb} {when}.",
                    [],
                )
            if len(runs) > _NAMED:
                yield f"So did {counted(len(runs) - _NAMED, 'other')}.", []
            if runs:
                effect = (
                    "is expected to sell nothing" if closes else "is judged by its time of selling"
                )
                yield f"Such a level {effect}, and leaves the others alone.", []
        for rank, (first, last, sizes, errors) in enumerate(found.level_jumps):
            positions = self.posterior.layout.positions(log.settings[:, last, None])[:, 0]
            new = self.now[positions]
            what, slots = self._moved(new - sizes, new, abs(sizes) > 2.5 * errors)
            when = f"at about {self.unit} {round_of(log, first)}"
            sentence = f"There was a change{labels_of(spec, log, last)} {when}. {what}."
            sentence += f" {self._effect(last, sizes)}".rstrip() if not rank else ""
            yield (
                sentence * (rank < _NAMED),
                [names[at] for at in positions[slots].tolist() if at in names],
            )
        if len(found.level_jumps) > _NAMED:
            yield f"{counted(len(found.level_jumps) - _NAMED, 'other level')} changed too.", []
        if (drift := found.level_drift) is not None:
            slot = int(self._effects(drift).argmax())
            yield (
                f"Each level drifts on its own: {self.names[slot]} moves by about "
                f"{number(drift[slot], 2)} a {self.unit}, so older {self.unit}s count for less.",
                [self.names[slot]],
            )

    @cached_property
    def now(self) -> Floats:
        now = self.posterior.now()
        assert now is not None
        return now[0]

    def _effects(self, change: Floats) -> Floats:
        return np.where(self.movement > 0, abs(change) / np.sqrt(self.movement), 0.0)

    def _moved(self, old: Floats, new: Floats, clear: np.ndarray) -> tuple[str, Indices]:
        """Say which parameters moved, or if the log cannot tell, the likeliest. Return them too."""
        effects, clear = self._effects(new - old), clear & (self.movement > 0)
        chosen = np.flatnonzero(clear if clear.any() else effects >= effects.max() / 3)
        chosen = chosen[np.argsort(-effects[chosen])][:4]
        moves = listed(
            [f"{self.names[i]} from {number(old[i], 3)} to {number(new[i], 3)}" for i in chosen]
        )
        start = (
            "What moved:" if clear.any() else "The log cannot yet say what moved; its best guess is"
        )
        return f"{start} {moves}", chosen

    def _effect(self, row: int, change: Floats) -> str:
        """Say what a change in θ has done to the best action, in the context of one row."""
        spec, first = self.spec, len(self.spec.actions.names)
        if spec.tied or spec.follower_derives:
            return ""
        context = spec.padded(self.log.settings[:, row])[first:, None].copy()
        own = context[: len(spec.context.names), 0]
        own[:] = np.where(np.isnan(own), spec.context.default, own)
        if (np.isnan(own) & spec.uses[first:]).any():
            return ""
        belief = self.posterior.belief(context)
        old = (
            self.shared.now()[0]
            + self.posterior.offsets(spec.settings(spec.actions.low[:, None], context[:, 0]))
            - change
        )
        (before, cost), (after, least) = (
            best_actions(certain(spec, old), old, context),
            best_actions(belief, belief.mean, context),
        )
        if not np.isfinite(cost + least).all():
            return ""
        return _best_action_moved(spec, before[:, 0], after[:, 0], labels_of(spec, self.log, row))


def _best_action_moved(spec: Spec, before: Floats, after: Floats, where: str) -> str:
    if (before == after).all():
        return f"The best action{where} is still {action_in_words(spec, after)}."
    if len(after) > IN_A_SENTENCE:
        most = int(abs((after - before) / (spec.actions.high - spec.actions.low + 1e-300)).argmax())
        change = f"{spec.actions.names[most]} from {number(before[most])} to {number(after[most])}"
        return f"That moves the best action{where}: most of all {change}."
    old, new = action_in_words(spec, before), action_in_words(spec, after)
    return f"That moves the best action{where} from {old} to {new}."
