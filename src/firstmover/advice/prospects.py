"""What an action should gain over another, and what the coming round should bring."""

import numpy as np

from firstmover.advice.results import Forecast, Gain, Wording
from firstmover.advice.stackelberg import scene_for
from firstmover.beliefs.protocol import Belief
from firstmover.followers import Accuracy
from firstmover.game.values import Named
from firstmover.numerics.points import Floats
from firstmover.numerics.streams import Streams
from firstmover.policies.scene import Scene

_DRAWS, _FEWEST_DRAWS = 1000, 200
#: The mean of more answers than this is taken to be normal, given the state.
_ONE_BY_ONE = 30
_ENDS = [0.025, 0.975]


def draw_count(scene: Scene) -> int:
    """Fewer for a slow follower, or for many problems. Always even, since draws are mirrored."""
    work = scene.follower.footprint * len(scene.problems)
    return 2 * int(np.clip(2**17 // work, _FEWEST_DRAWS // 2, _DRAWS // 2))


@np.errstate(all="ignore")
def gains(
    belief: Belief, acted_on: tuple[Belief, Floats], contexts: Floats, last: Floats, best: Floats
) -> Floats:
    """(problems, 1 + draws): how much less `best` costs than `last`, as estimated and by draw."""
    pair, (own, states) = np.stack([last, best], axis=2), acted_on
    exact, rough = scene_for(own, contexts), scene_for(belief, contexts, Accuracy.ROUGH)
    estimate = exact.cost(pair, states[:, None], exact.problems)
    drawn = rough.cost(pair, rough.draws(draw_count(rough)), rough.problems)
    return np.hstack([estimate, drawn]) @ np.array([1.0, -1.0])


def gain_of(last: Named, values: Floats, baseline: bool, wording: Wording) -> Gain | None:
    """From one row of `gains`, or a sum of rows. None if a cost is not finite."""
    if not np.isfinite(values).all():
        return None
    low, high = np.quantile(values[1:], _ENDS).tolist()
    return Gain(
        last, float(values[0]), low, high, float(np.mean(values[1:] > 0)), baseline, wording
    )


@np.errstate(all="ignore")
def forecasts(belief: Belief, contexts: Floats, actions: Floats, followers: int) -> Floats:
    """(mean, low and high; options or responses; problems), for one action of each problem."""
    scene = scene_for(belief, contexts, Accuracy.ROUGH)
    count, follower = draw_count(scene), scene.follower
    settings = scene.settings(actions[..., None], scene.problems)
    theta, tilt = belief.parameters(settings, scene.draws(count).transpose(2, 0, 1), scene.problems)
    luck = belief.luck(scene.turn.streams.child(0), count)
    theta = theta + luck.twist
    if luck.shock is not None:
        tilt = luck.shock if tilt is None else tilt + luck.shock
    batch, random = (len(scene.problems), count), np.random.default_rng(0)
    moments = scene.answering(scene.problems).moments(settings, theta, tilt)
    mean, sd = (x + np.zeros(batch) for x in moments)
    if belief.spec.options:
        seen = random.binomial(followers, np.nan_to_num(mean).clip(0, 1)) + 0 * mean
        mean = followers * mean
    elif followers > _ONE_BY_ONE or belief.spec.best_response:
        seen = mean + sd / followers**0.5 * random.standard_normal(mean.shape)
    else:
        flat = [None if x is None else _flat(x, batch) for x in (settings, theta, tilt)]
        streams = Streams(np.tile(np.arange(count), batch[0]))
        answers, _ = follower.draw(flat[0], flat[1], followers, streams, flat[2])  # type: ignore[arg-type]
        seen = answers.mean(axis=0).reshape(mean.shape)
    if not belief.spec.options and np.any(luck.noise != 1):
        limits = belief.spec.responses.low[:, None, None], belief.spec.responses.high[:, None, None]
        seen = (mean + luck.noise * (seen - mean)).clip(*limits)
    return np.stack([_mean_of_finite(mean), *_ends(seen)])


def forecast_of(names: tuple[str, ...], values: Floats) -> dict[str, Forecast]:
    """From one problem's part of `forecasts`."""
    return {name: Forecast(*column) for name, column in zip(names, values.T.tolist(), strict=True)}


def _flat(values: Floats, batch: tuple[int, int]) -> Floats:
    return np.broadcast_to(values, (len(values), *batch)).reshape(len(values), batch[0] * batch[1])


def _mean_of_finite(values: Floats) -> Floats:
    finite = np.isfinite(values)
    return np.where(finite, values, 0.0).sum(axis=-1) / finite.sum(axis=-1)


def _ends(values: Floats) -> Floats:
    """Values that were drawn, so that a count's interval has whole ends. NaN sorts last."""
    positions = np.array(_ENDS)[:, None, None] * ((~np.isnan(values)).sum(axis=-1) - 1)
    ranks = np.stack([np.floor(positions[0]), np.ceil(positions[1])], axis=-1).astype(int)
    return np.moveaxis(np.take_along_axis(np.sort(values), ranks, axis=-1), -1, 0)
