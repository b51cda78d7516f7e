"""Compiled code is reused across processes, and a bad cache costs only time."""

import os
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import firstmover as fm
from firstmover.actions.feasible import feasible_set
from firstmover.followers import follower_of
from firstmover.inference.answers import pack
from firstmover.inference.estimation import estimate
from firstmover.inference.prior import prior_of
from firstmover.numerics.compiled import run
from firstmover.numerics.linear import inverse
from firstmover.policies.decision import decide, effort_for
from firstmover.policies.registry import parse_policy
from firstmover.policies.scene import Turn, belief_of

# Sixteen rows need LAPACK, which a process that compiles nothing has to link for itself.
SCRIPT = """
import sys, jax, numpy as np, firstmover as fm
from firstmover.numerics.compiled import run
from firstmover.numerics.linear import inverse
def invert(spec, matrix):
    print("traced", end=" ")
    return inverse(matrix)
print(run(invert, fm.Game.load(sys.argv[1]).spec, 4 * np.eye(16))[0, 0], jax.numpy.ones(1).dtype)
"""


def process(cache):
    game = Path(__file__).parents[1] / "games" / "offer.toml"
    environment = {**os.environ, "FIRSTMOVER_CACHE": str(cache)}
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT, game], env=environment, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.strip()


def test_the_cache_is_used_mended_and_dispensable(tmp_path):
    assert process(tmp_path) == "traced 0.25 float32"
    assert process(tmp_path) == "0.25 float32"
    (stored,) = tmp_path.iterdir()
    stored.write_bytes(stored.read_bytes()[:-40])
    assert process(tmp_path) == "traced 0.25 float32"
    assert process(stored / "not a folder") == "traced 0.25 float32"


def invert(spec, matrices):
    return inverse(matrices)


@pytest.mark.parametrize("size", [2, 3, 7, 20])
def test_the_inverse_matches_numpy_in_any_units(games, size):
    random = np.random.default_rng(size)
    factors, units = random.normal(size=(5, size, 2 * size)), 10 ** random.uniform(-9, 9, size)
    matrices = factors @ factors.transpose(0, 2, 1)
    matrices[0] *= -1
    found = run(invert, games("offer").spec, (matrices * np.outer(units, units)).transpose(1, 2, 0))
    found = found.transpose(2, 0, 1) * np.outer(units, units)
    np.testing.assert_allclose(found[1:], np.linalg.inv(matrices[1:]), rtol=1e-7)
    assert not np.isfinite(found[0]).all()


def whole_paths(spec, empty, prior, pool, truths):
    def path(truth):
        def round(answers, index):
            fitted = estimate(spec, answers, prior)
            belief = belief_of(fitted, prior)
            turn = Turn(index + 1, 29 - index, 50, jnp.array([0, index, 0]))
            action = decide(
                spec, belief, turn, pool, choice=parse_policy("lookahead"), exhaustive=True
            ).action
            _, counts = follower_of(spec).draw(jax.random.key(index), action, truth, 50)
            settings, counts = (
                answers.settings.at[:, index].set(action),
                answers.counts.at[:, index].set(counts),
            )
            return answers._replace(settings=settings, counts=counts, rows=index + 1), action[0]

        return jax.lax.scan(round, empty, jnp.arange(30))[1][-1]

    return jax.vmap(path)(truths)


def test_a_whole_round_runs_under_vmap_and_scan(games):
    spec, none = games("offer").spec, np.zeros(0)
    empty = pack(np.ones((1, 1)), np.arange(2.0)[:, None, None], np.zeros((2, 1)))
    pool, _ = feasible_set(spec, none).pool(effort_for(spec, parse_policy("lookahead")), none)
    truths = [{"worth": 5, "slope": 0.1}, {"worth": 8, "slope": 0.1}]
    last = run(whole_paths, spec, empty, prior_of(spec, none), pool, np.array([[5, 0.1], [8, 0.1]]))
    best = [fm.solve(games("offer"), theta=truth).action["price"] for truth in truths]
    assert list(last) == pytest.approx(best, abs=4)
