"""The warnings that followers with levels break the game, in words that an analyst can act on."""

from collections.abc import Iterator

import numpy as np

from firstmover.advice.stackelberg import best_actions
from firstmover.advice.values import listed
from firstmover.advice.warnings.doubt import action_in_words, best_action_moved
from firstmover.beliefs.level_doubt import Doubts
from firstmover.beliefs.levels.effects import LevelPosterior
from firstmover.beliefs.levels.residuals import Residuals
from firstmover.beliefs.trusting import certain
from firstmover.game import Spec
from firstmover.inference.levels.borrowing import Borrowed, widened
from firstmover.logs import Log
from firstmover.models.levelled import Levelled
from firstmover.numerics.points import Floats, Indices
from firstmover.results import Notice, number

#: The log Bayes factor at which drift is worth a word; and the squared residual of an odd cell.
_DRIFT_ODDS, _ODD = 4.5, 40.0
#: Errors that are too small by less than this are left unsaid.
_NOTABLE = 1.1
_BINS, _NAMED = 8, 5


def doubt_notices(
    log: Log, model: Levelled, plain: Borrowed, doubts: Doubts | None, now: LevelPosterior
) -> Iterator[Notice]:
    if doubts is not None:
        story = _Story(log, model, doubts, now)
        yield from story.changed()
        yield from story.extra_noise(plain)
        yield from story.odd_rounds()
    residuals = doubts.residuals if doubts else Residuals(model, plain.values)
    yield from _poor_fit(
        model.layout.spec, log, residuals, doubts.weights if doubts else np.ones(log.rows)
    )


class _Story:
    def __init__(self, log: Log, model: Levelled, doubts: Doubts, now: LevelPosterior) -> None:
        self.log, self.model, self.doubts, self.now = log, model, doubts, now
        self.spec, self.layout = model.layout.spec, model.layout
        names = [self.spec.parameters.names[slot] for slot in self.spec.free]
        for slot, (table, column, _) in self.layout.varying.items():
            names[slot] = table.parts[column].name
        #: How much a unit of each slot moves the answers.
        self.effects = np.sqrt((doubts.residuals.factors**2).sum(axis=(0, 2)))
        self.names, self.round = names, self.spec.words.round

    def changed(self) -> Iterator[Notice]:
        (together, shared), (alone, own) = self._changed_together(), self._changed_alone()
        if together or alone:
            yield Notice(
                "changed",
                f"{together or 'Some followers are not what they were.'}{alone} The advice follows "
                "the change, and 'now' has the present values.",
                tuple(dict.fromkeys([*shared, *own])),
            )

    def _changed_together(self) -> tuple[str, list[str]]:
        shared, slots = self.doubts.shared, self.doubts.slots
        if shared is None or not (shared.jumps or shared.drift_odds > _DRIFT_ODDS):
            return "", []
        told, involved = [], []
        for jump in shared.jumps:
            what, names = self._moved(slots, jump.size, jump.error)
            told.append(f"since about {self._when(jump.round)}, {what}")
            involved += names
        if shared.drift_odds > _DRIFT_ODDS:
            drifted = shared.moves[-1] - sum(jump.size for jump in shared.jumps)
            what, names = self._moved(slots, drifted, np.sqrt(np.diag(shared.excess)))
            told.append(f"they have been drifting since {self._when(0)}, and by now {what}")
            involved += names
        row = int(np.flatnonzero(self.doubts.moments == self.doubts.moments.max())[0])
        factor = self.layout.tables[0].levels.factor
        where = f" in every {factor.name}" if factor.rows and not factor.part else ""
        effect = self._effect(row, slots, shared.moves[-1])
        return f"Followers{where} are not what they were: {'; '.join(told)}.{effect}", involved

    def _changed_alone(self) -> tuple[str, list[str]]:
        own, slots, starts = self.doubts.own, self.doubts.own_slots, self.doubts.starts
        if own is None or starts is None or (table := self.layout.blocks) is None:
            return "", []
        levels = np.flatnonzero(own.jumped)
        levels = levels[np.argsort(-(abs(own.sizes) / own.errors)[levels].max(axis=1, initial=0))]
        factor, labels = table.levels.factor.name, table.levels.labels
        told, involved = list[str](), []
        for level in levels:
            what, names = self._moved(slots, own.sizes[level], own.errors[level])
            involved += [f"{name}[{labels[level]}]" for name in names]
            if len(told) < _NAMED:
                rows = np.flatnonzero(self.model.positions[slots[0]] // len(table.parts) == level)
                row = int(rows[self.doubts.moments[rows].argmax()])
                effect = "" if told else self._effect(row, slots, own.sizes[level])
                since = self._when(starts[own.jumped[level]])
                told.append(f" In {factor} '{labels[level]}', since about {since}, {what}.{effect}")
        if len(levels) > _NAMED:
            told.append(f" So too in {listed([labels[level] for level in levels[_NAMED:]])}.")
        if own.drift.any() and own.drift_odds > _DRIFT_ODDS:
            steps = np.sqrt(np.diag(own.drift))
            most = int((steps * self.effects[slots]).argmax())
            involved.append(self.names[slots[most]])
            told.append(
                f" Each {factor} drifts on its own: {involved[-1]} moves by about "
                f"{number(steps[most], 2)} a {self.round}, so older {self.round}s count for less."
            )
        return "".join(told), involved

    def extra_noise(self, plain: Borrowed) -> Iterator[Notice]:
        doubts, told = self.doubts, []
        if (own := float(np.sqrt(doubts.noise.inflation.mean()))) > _NOTABLE:
            robust = widened(self.model, plain, None).covariance.border
            at = self.layout.constant[self.layout.shared] - self.layout.inner
            factors = np.sqrt(np.diag(robust)[at] / np.diag(plain.covariance.border)[at])
            worst = ""
            if factors.max(initial=0) > 1.3 * own:
                name = self.names[self.layout.shared[factors.argmax()]]
                worst = f", and that of {name} {number(factors.max(), 2)} times"
            told.append(
                "Answers differ by more than the game's own noise explains, so the plain errors "
                f"are about {number(own, 2)} times too small{worst}."
            )
            if any(part.name == "poisson" for part in self.spec.distributions):
                told.append('Try distribution = "negative_binomial".')
        if doubts.shared is not None and doubts.shared.widening > _NOTABLE:
            told.append(
                f"Each {self.round} brings a shock that all levels share, so its rows are not so "
                "many separate pieces of evidence. That makes the plain errors of what the levels "
                f"have in common up to {number(doubts.shared.widening, 2)} times too small. If you "
                "know the cause, add it to the context."
            )
        if told:
            yield Notice("extra_noise", f"{' '.join(told)} Advice and forecasts allow for it.")

    def odd_rounds(self) -> Iterator[Notice]:
        doubts, told = self.doubts, []
        if doubts.odd.any():
            names = [
                self._when(int(moment)).removeprefix(f"{self.round} ")
                for moment in np.flatnonzero(doubts.odd)
            ]
            told.append(f"{self.round}{'s' * (len(names) > 1)} {listed(names)}, at every level")
        odd = (doubts.noise.squares > _ODD)[doubts.cells]
        rows = np.flatnonzero(odd & ~doubts.odd[doubts.moments] if doubts.odd.any() else odd)
        rows = rows[np.unique(doubts.cells[rows], return_index=True)[1]]
        rows = rows[np.argsort(-doubts.noise.squares[doubts.cells[rows]], kind="stable")]
        for row in rows[:_NAMED]:
            when = self._when(doubts.moments[row]) if len(doubts.times) else self._action(row)
            told.append(f"{when}{self._where(row)}")
        if len(rows) > _NAMED:
            told.append(f"and {len(rows) - _NAMED:,} more")
        if not told:
            return
        remedy = "Check them for an outage, an empty shelf or a slip in typing."
        latest = len(doubts.times) - 1
        if latest > 0 and (doubts.odd[latest] or latest in doubts.moments[rows]):
            remedy += f" The next {self.round} will show whether the latest was a lasting change."
        yield Notice(
            "odd_rounds",
            f"These look like bad data, and the advice discounts them: {'; '.join(told)}. {remedy}",
        )

    def _when(self, moment: int) -> str:
        row = int((self.doubts.moments == moment).argmax())
        return f"{self.round} {self.log.round_name(int(self.log.rounds[row]))}"

    def _where(self, row: int) -> str:
        found = {}
        for table, _, source in self.layout.varying.values():
            levels = table.levels
            if not levels.factor.part and len(levels.factor.rows) == 1:
                level = int(levels.level_of(self.log.settings[source, row : row + 1])[0])
                found[levels.factor.name] = (*levels.labels, "")[level]
        return "".join(f" in {name} '{label}'" for name, label in found.items())

    def _action(self, row: int) -> str:
        action = self.log.settings[: len(self.spec.actions.names), row]
        return f"the answer to {action_in_words(self.spec, action)}"

    def _moved(self, slots: Indices, sizes: Floats, errors: Floats) -> tuple[str, list[str]]:
        """Which parameters moved, or if the log cannot say which, the likeliest."""
        clear = np.flatnonzero(abs(sizes) > 2.5 * errors)
        effects = abs(sizes) * self.effects[slots]
        chosen = clear if len(clear) else np.flatnonzero(effects >= effects.max() / 3)
        chosen = chosen[np.argsort(-effects[chosen])][:3]
        names = [self.names[slots[index]] for index in chosen]
        if not len(clear) and len(chosen) > 1:
            return f"{listed(names, 'or')} moved; the log cannot yet say which", names
        moves = [
            f"{name} {'rose' if sizes[i] > 0 else 'fell'} by {number(abs(sizes[i]), 2)}"
            for name, i in zip(names, chosen, strict=True)
        ]
        return listed(moves), names

    def _effect(self, row: int, slots: Indices, change: Floats) -> str:
        """What a change does to the best action, in the context of one row."""
        spec, first = self.spec, len(self.spec.actions.names)
        logged = spec.padded(self.log.settings[:, row])[first:]
        default = np.append(spec.context.default, np.full(len(spec.remembered), np.nan))
        context = np.where(np.isnan(logged), default, logged)[:, None]
        if (np.isnan(context[: len(spec.context.names), 0]) & spec.uses[first:]).any():
            return ""
        states = self.now.mean(self.now.positions(context)).repeat(2, axis=0)
        states[0, slots] -= change
        actions, costs = best_actions(certain(spec, states), states, context)
        if not np.isfinite(costs).all():
            return ""
        return best_action_moved(spec, actions[:, 0], actions[:, 1], self._where(row))


def _poor_fit(spec: Spec, log: Log, residuals: Residuals, weights: Floats) -> Iterator[Notice]:
    """A score test for a tilt in each stretch of an action's range."""
    answers = spec.options or spec.responses.names
    elements = np.flatnonzero(spec.follower_uses[: len(spec.actions.names)])
    worst, told = 0.0, ""
    for element in (index for index in elements if spec.kinds[index] == "number"):
        values = log.settings[element]
        edges = np.unique(np.quantile(values, np.linspace(0, 1, _BINS + 1)[1:-1], method="lower"))
        bins = np.searchsorted(edges, values)
        for tilt, name in enumerate(answers[: len(residuals.tilt_scores)]):
            scores = np.bincount(bins, weights * residuals.tilt_scores[tilt])
            information = np.bincount(bins, weights * residuals.tilt_information[tilt])
            squares = np.where(information > 0, scores**2 / information, 0.0)
            # Beyond chance, which is rarer than 1 in 1,000 tests; and large enough to matter.
            hurdle = len(squares) + 20 + 3 * np.log(len(elements) * len(answers))
            if squares.sum() > max(hurdle, 0.005 * log.counts.any(axis=0).sum(), worst):
                worst, own = squares.sum(), values[bins == squares.argmax()]
                span = " to ".join(dict.fromkeys(number(x) for x in (own.min(), own.max())))
                side = "above" if scores[squares.argmax()] > 0 else "below"
                told = f"where {spec.actions.names[element]} is {span}, '{name}' comes out {side}"
    if told:
        yield Notice(
            "poor_fit",
            f"The game's shape misses by more than chance: most of all {told} its prediction. The "
            "advice keeps that shape, and may be off. Try a term that bends or steps there, such "
            "as a square, or a comparison with a round number.",
        )
