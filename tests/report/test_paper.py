"""The paper command: its rules on made-up runs, and the whole of it at a small size."""

import json
import tomllib
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from firstmover.cli import main
from firstmover.report import paper
from firstmover.simulation.claims import claims_of, mean, measure
from firstmover.simulation.experiments import BALANCE, FISHERS, Experiments, Plan, Runs

PATHS = 200
NORMAL = stats.norm.ppf((np.arange(PATHS) + 0.5) / PATHS)


def runs(errors=NORMAL, distance=1.0, early=1.0):
    """100 rounds that are all alike, but that the first 20 are scaled by `early`."""
    scale = np.where(np.arange(100) < 20, early, 1.0)
    distances = distance * np.outer(np.exp(NORMAL / 4), scale)
    return Runs(np.outer(errors, scale)[..., None].repeat(3, axis=2), distances, distances)


def verdicts(fishers, balance):
    learning = {**dict(zip(FISHERS, fishers, strict=True)), "uniform": runs()}
    claims = claims_of(Experiments(learning, {BALANCE: balance, "greedy": runs()}))
    return [claim.verdict for claim in claims]


def test_runs_as_the_paper_describes_bear_out_every_claim():
    assert verdicts([runs(NORMAL / 2)] * 3, runs(early=0.5)) == ["holds"] * 7


def test_contrary_runs_bear_out_none():
    skewed = runs(3 * np.exp(NORMAL))
    assert verdicts([skewed] * 3, runs(2 * NORMAL, distance=2)) == ["does not hold"] * 7


def test_a_claim_true_of_one_criterion_holds_partly():
    skewed = runs(3 * np.exp(NORMAL))
    assert verdicts([skewed, skewed, runs(NORMAL / 2)], runs())[:3] == ["partly"] * 3


def test_a_lead_within_the_noise_or_a_small_one_is_not_enough():
    shuffled = runs(0.98 * np.random.default_rng(0).permutation(NORMAL))
    found = verdicts([shuffled] * 3, runs(early=0.9))
    assert (found[2], found[5]) == ("does not hold", "does not hold")


def test_the_bootstrap_gives_the_standard_error_of_a_mean():
    assert measure(mean, NORMAL).se == pytest.approx(PATHS**-0.5, rel=0.1)


def test_the_starter_is_the_papers_game():
    starter = files("firstmover") / "starters" / "quadratic" / "game.toml"
    ours = Path(__file__).parents[1] / "games" / "paper.toml"
    assert tomllib.loads(starter.read_text("utf-8")) == tomllib.loads(ours.read_text("utf-8"))


def test_a_small_run_writes_its_figures_and_gives_their_numbers(tmp_path):
    plans = Plan((FISHERS[1], "uniform"), 5, 8), Plan((BALANCE, "greedy"), 5, 8)
    shares = []
    result = paper.reproduce(tmp_path / "new" / "folder", shares.append, _plans=plans)
    assert shares == [0.25, 0.5, 0.75, 1]
    assert [Path(file).read_bytes()[1:4] for file in result.files] == [b"PNG"] * 3
    numbers = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert len(numbers["learning"]["policies"]["uniform"]["scaled_errors"]["q1"]) == 8
    greedy = numbers["playing"]["policies"]["greedy"]
    assert len(greedy["distances"]["median"]) == 5
    assert greedy["estimates"]["5"]["q3"]["mean"]["value"] == pytest.approx(30, rel=0.5)
    assert str(result).count("Rule:") == len(numbers["claims"]) == 7


@pytest.mark.parametrize("out", ["file", "file/below", "taken"])
def test_a_folder_that_cannot_be_written_is_refused_before_the_run(
    out, tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(paper, "run_experiments", lambda *_: pytest.fail("It ran."))
    (tmp_path / "file").write_text("mine")
    (tmp_path / "taken" / "playing-actions.png").mkdir(parents=True)
    assert main(["paper", "--out", str(tmp_path / out)]) == 2
    assert "--out: cannot write" in capsys.readouterr().err
    assert (tmp_path / "file").read_text() == "mine"
