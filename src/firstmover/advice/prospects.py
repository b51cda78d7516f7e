"""What a setting should cost, and what the coming round should bring there.

Settings are (elements, problems): an action, and its context below it.
"""

import numpy as np

from firstmover.advice.premises import Premises
from firstmover.advice.results import Forecast, Gain, Wording
from firstmover.advice.stackelberg import scene_for
from firstmover.beliefs.protocol import Belief
from firstmover.followers import Accuracy, follower_of
from firstmover.game.sections.distributions import COUNTS, SALES
from firstmover.game.spec import Spec
from firstmover.game.values import Named
from firstmover.numerics.points import Floats
from firstmover.numerics.streams import Streams
from firstmover.policies.cases import Cases
from firstmover.policies.scene import Scene

_DRAWS, _FEWEST_DRAWS = 1000, 200
#: A plan of more rows than this takes its means over a few draws.
_LARGE, _FEW_DRAWS = 2000, 16
#: The mean of more answers than this is taken to be normal, given the state.
_ONE_BY_ONE = 30
_ENDS = [0.025, 0.975]
#: The chance that the noise is as the game has it, whatever the belief has learned.
_GAME_NOISE = 0.01


def draw_count(spec: Spec, rows: int) -> int:
    """Return fewer for a slow follower, or for many rows. Draws are mirrored, so it is even."""
    work = follower_of(spec, Accuracy.ROUGH).footprint * rows
    return 2 * int(np.clip(2**17 // work, _FEWEST_DRAWS // 2, _DRAWS // 2))


@np.errstate(all="ignore")
def coming_round(belief: Belief, contexts: Floats, rows: int) -> Cases:
    """Draw the cases over which rules on answers and totals are averaged, in a plan of `rows`.

    Unless the plan is very large, they are the very draws of its forecasts.
    """
    count = draw_count(belief.spec, rows) if rows <= _LARGE else _FEW_DRAWS
    scene = scene_for(belief, contexts, Accuracy.ROUGH)
    shocks = belief.round_effects(scene.turn.streams.child(0), count).shock
    return Cases(belief, contexts, scene.draws(count), shocks)


def scene_at(belief: Belief, settings: Floats, accuracy: Accuracy = Accuracy.FINE) -> Scene:
    return scene_for(belief, settings[len(belief.spec.actions.names) :], accuracy)


@np.errstate(all="ignore")
def expected_costs(
    premises: Premises, settings: Floats, accuracy: Accuracy = Accuracy.CHECK
) -> Floats:
    """Return each setting's cost in the states that are acted on."""
    scene = scene_at(premises.point, settings, accuracy)
    return scene.cost_of(settings[..., None], premises.states[:, None], scene.problems)[:, 0, 0]


def gains_of(
    lasts: list[Named], values: Floats, baseline: bool, wording: Wording
) -> list[Gain | None]:
    """Sum up each row of gains (rows, 1 + draws): the estimate, and then its draws.

    A row with a cost that is not finite has None.
    """
    finite, values = np.asarray(np.isfinite(values).all(axis=1)), np.nan_to_num(values)
    columns = (
        values[:, 0],
        *np.quantile(values[:, 1:], _ENDS, axis=1),
        (values[:, 1:] > 0).mean(axis=1),
    )
    return [
        Gain(last, *numbers, baseline, wording) if known else None  # type: ignore[call-arg]
        for last, numbers, known in zip(lasts, np.transpose(columns).tolist(), finite, strict=True)
    ]


class Predictive:
    """The distribution of the coming round's answers, as a mixture over draws from the belief."""

    @np.errstate(all="ignore")
    def __init__(
        self, belief: Belief, settings: Floats, offered: Spec | None = None, rows: int = 0
    ) -> None:
        """With `offered`, the settings end in what was on offer. `rows` counts the whole plan's."""
        self.spec = belief.spec
        scene = scene_at(belief, settings[: self.spec.width], Accuracy.ROUGH)
        count, self.settings = draw_count(self.spec, rows or settings.shape[1]), settings[..., None]
        states = scene.draws(count).transpose(2, 0, 1)
        self.follower = scene.follower = follower_of(offered or self.spec, Accuracy.ROUGH)
        self.theta, self.tilt = belief.parameters(self.settings, states, scene.problems)
        shock, self.noise = belief.round_effects(scene.turn.streams.child(0), count)
        if shock is not None:
            self.tilt = shock if self.tilt is None else self.tilt + shock
        self.batch = len(scene.problems), count
        moments = scene.answering(scene.problems).moments(self.settings, self.theta, self.tilt)
        #: (options or responses, problems, draws)
        self.mean, self.sd = (x + np.zeros(self.batch) for x in moments)

    @np.errstate(all="ignore")
    def forecasts(self, followers: int | np.ndarray) -> Floats:
        """Return (mean, low and high; options or responses; problems).

        Only for options may `followers` differ by problem, as a column.
        """
        spec, mean, random = self.spec, self.mean, np.random.default_rng(0)
        if spec.options:
            seen = random.binomial(followers, np.nan_to_num(mean).clip(0, 1)) + 0 * mean
            return np.stack([_mean_of_finite(followers * mean), *_ends(seen)])
        if followers > _ONE_BY_ONE or spec.best_response:
            seen = mean + self.sd / followers**0.5 * random.standard_normal(mean.shape)
        else:
            settings, theta = self._flat(self.settings), self._flat(self.theta)
            streams = Streams(np.tile(np.arange(self.batch[1]), self.batch[0]))
            tilt = None if self.tilt is None else self._flat(self.tilt)
            seen = self.follower.draw(settings, theta, int(followers), streams, tilt)[0]
            seen = seen.mean(axis=0).reshape(mean.shape)
        if np.any(self.noise != 1):
            limits = spec.responses.low[:, None, None], spec.responses.high[:, None, None]
            scaled = (mean + self.noise * (seen - mean)).clip(*limits)
            for law in (x for x in spec.distributions if x.name in SALES):
                # Less noise does not make a sale of none, nor a part of a count.
                own = np.where(seen[law.elements] == 0, 0.0, scaled[law.elements])
                scaled[law.elements] = own.round() if law.name in COUNTS and followers == 1 else own
            seen = scaled
        return np.stack([_mean_of_finite(mean), *_ends(seen)])

    @np.errstate(all="ignore")
    def log_densities(self, responses: Floats, counts: Floats) -> Floats:
        """Return the log density of each problem's answers, as a log holds them."""

        def by_draw(answers: Floats, scale: Floats | float) -> Floats:
            logs = self.follower.log_density(self.settings, self.theta, answers, self.tilt)
            logs = logs - len(self.mean) * np.log(scale) + np.zeros(self.batch)
            return np.where(counts[..., None] > 0, counts[..., None] * logs, 0.0).sum(axis=0)

        logs = np.nan_to_num(by_draw(responses[..., None], 1.0), nan=-np.inf, neginf=-np.inf)
        if not self.spec.options and np.any(self.noise != 1):
            own = by_draw(self.mean + (responses[..., None] - self.mean) / self.noise, self.noise)
            own = np.nan_to_num(own, nan=-np.inf, neginf=-np.inf)
            logs = np.logaddexp(logs + np.log(_GAME_NOISE), own + np.log1p(-_GAME_NOISE))
        return np.logaddexp.reduce(logs, axis=1) - np.log(self.batch[1])

    def _flat(self, values: Floats) -> Floats:
        return np.broadcast_to(values, (len(values), *self.batch)).reshape(
            len(values), np.prod(self.batch)
        )


def forecasts_of(
    belief: Belief, settings: Floats, followers: int, rows: int = 0
) -> list[dict[str, Forecast]]:
    names = belief.spec.options or belief.spec.responses.names
    values = Predictive(belief, settings, rows=rows).forecasts(followers).T.tolist()
    return [{name: Forecast(*x) for name, x in zip(names, row, strict=True)} for row in values]


def _mean_of_finite(values: Floats) -> Floats:
    finite = np.isfinite(values)
    return np.where(finite, values, 0.0).sum(axis=-1) / finite.sum(axis=-1)


def _ends(values: Floats) -> Floats:
    """Pick values that were drawn, so that a count has whole ends. NaN sorts last."""
    positions = np.array(_ENDS)[:, None, None] * ((~np.isnan(values)).sum(axis=-1) - 1)
    ranks = np.stack([np.floor(positions[0]), np.ceil(positions[1])], axis=-1).astype(int)
    return np.moveaxis(np.take_along_axis(np.sort(values), ranks, axis=-1), -1, 0)
