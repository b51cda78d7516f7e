"""What every policy must do, and each deterministic one against its formula on a dense grid."""

import numpy as np
import pytest
from scipy import special, stats

import firstmover as fm
from firstmover.policies.criteria import CRITERIA, criterion_of
from firstmover.policies.registry import POLICIES

SALES = [{"price": 30, "buy": 16, "leave": 4}, {"price": 60, "buy": 6, "leave": 14}]
ANSWERS = [
    {"u_1": 10, "u_2": 50, "v_1": -0.9, "v_2": -54.6},
    {"u_1": 20, "u_2": 80, "v_1": -3.3, "v_2": -87.4},
    {"u_1": 15, "u_2": 20, "v_1": -9.1, "v_2": -22.3},
]
RF = np.array([[16.0, 8], [9, 31]])


def by_numpy(matrices, criterion):
    eigenvalues = np.linalg.eigvalsh(matrices)
    return {
        "A": 1 / (1 / eigenvalues).mean(axis=-1),
        "D": eigenvalues.prod(axis=-1) ** (1 / eigenvalues.shape[-1]),
        "E": eigenvalues[..., 0],
        "trace": eigenvalues.sum(axis=-1),
    }[criterion]


@pytest.mark.parametrize("size", [1, 2, 3, 6, 20])
def test_criteria_match_numpy_and_vanish_on_a_singular_matrix(size):
    factors = np.random.default_rng(size).normal(size=(9, size, size + 1))
    factors[0, :, size - 1 :] = 0
    matrices = factors @ factors.transpose(0, 2, 1)
    found = [criterion_of(matrices.transpose(1, 2, 0), name) for name in CRITERIA]
    for name, values in zip(CRITERIA, found, strict=True):
        np.testing.assert_allclose(values[1:], by_numpy(matrices[1:], name), rtol=1e-8)
        assert values[0] == 0 or name == "trace"


def paper_by_hand(actions, theta):
    """The cost and the information of the paper's game, from its formulas."""
    covariance = np.linalg.inv([[theta[0], theta[1]], [theta[1], theta[2]]])
    mean, r2 = -actions @ RF.T @ covariance, np.array([[400, 34], [34, 4]])
    cost = (actions @ [[20.5, 1], [1, 4]] * actions + mean @ [[12, 42], [13, 1]] * actions).sum(
        axis=1
    )
    cost += (mean @ r2 * mean).sum(axis=1) + np.trace(r2 @ covariance)
    slopes = np.array([[[1, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1]]])
    pulls, bends = np.einsum("iab,nb->nia", slopes, mean), slopes @ covariance
    return cost, pulls @ covariance @ pulls.transpose(0, 2, 1) + np.einsum(
        "iab,jba", bends, bends
    ) / 2


@pytest.mark.parametrize(
    "policy",
    ["greedy", *(f"fisher:criterion={name}" for name in ("trace", "D", "E")), "balance:mu0=4e7"],
)
def test_the_papers_policies_are_as_good_as_a_dense_grid(games, policy):
    def estimate(log):
        return np.array([x.estimate for x in fm.fit(games("paper"), log).parameters.values()])

    played = fm.advise(games("paper"), ANSWERS, policy=policy).actions[0]
    grid = np.stack(np.meshgrid(*[np.linspace(10, 100, 301)] * 2), axis=-1).reshape(-1, 2)
    cost, information = paper_by_hand(np.vstack([list(played.values()), grid]), estimate(ANSWERS))
    change = np.linalg.norm(estimate(ANSWERS) - estimate(ANSWERS[:2]))
    assert change > 2.1, "the bonus must be switched on for this test to mean anything"
    if policy.startswith("fisher"):
        score = -by_numpy(information, policy.partition("=")[2])
    else:
        score = cost - (policy != "greedy") * 4e7 / 4 * by_numpy(information, "E")
    assert score[0] <= score[1:].min() + 1e-7 * abs(score[0])


def test_design_adds_to_the_prior_the_log_and_what_is_pending(games):
    prices = np.arange(10, 100.1, 0.5)

    def information(price):
        buy, slope = special.expit(2 - 0.02 * price), np.array([1, -price])
        return 20 * buy * (1 - buy) * np.outer(slope, slope)

    known, expected = np.diag([4.0**-2, 0.1**-2]) + information(25), []
    for _ in range(3):
        scores = by_numpy(np.array([known + information(price) for price in prices]), "D")
        expected.append({"price": prices[scores.argmax()]})
        known = known + information(expected[-1]["price"])
    advice = fm.advise(
        games("offer"), policy="design:criterion=D", followers=20, batch=3, pending=[{"price": 25}]
    )
    assert list(advice.actions) == expected


@pytest.mark.parametrize("policy", [name + ":price=50" * (name == "fixed") for name in POLICIES])
@pytest.mark.parametrize("log", [None, SALES], ids=["no log", "a log"])
def test_every_policy_gives_feasible_and_repeatable_advice(games, policy, log):
    first, second = (fm.advise(games("offer"), log, policy=policy, batch=3, seed=5) for _ in "12")
    assert first.to_dict() == second.to_dict()
    assert all(action["price"] in np.arange(10, 100.1, 0.5) for action in first.actions)
    assert ("blind" in [note.code for note in first.warnings]) == (policy in ("fisher", "balance"))


def test_uniform_is_uniform_over_a_constrained_set(games):
    text = games("offer").spec.text.replace(", step = 0.5", "")
    game = fm.Game.parse(
        text.replace(
            "[leader.actions]", '[leader]\nconstraints = ["price <= 40"]\n[leader.actions]'
        )
    )
    prices = [action["price"] for action in fm.advise(game, policy="uniform", batch=300).actions]
    assert stats.kstest(prices, stats.uniform(10, 30).cdf).pvalue > 0.01


def test_lookahead_explores_only_while_there_are_rounds_to_profit_in(games):
    log = [{"price": 41, "buy": 142, "leave": 58}, {"price": 47, "buy": 115, "leave": 85}]
    last, early = (fm.advise(games("offer"), log, horizon=h, followers=20) for h in (1, 10_000))
    best = early.best.action["price"]
    assert abs(early.actions[0]["price"] - best) > abs(last.actions[0]["price"] - best) + 3
    assert "experiment" in early.reason
    assert "save" not in last.reason


def test_expected_regret_matches_brute_force(games):
    log = [{**row, "buy": 10 * row["buy"], "leave": 10 * row["leave"]} for row in SALES]
    solution, prices = fm.solve(games("offer"), log), np.arange(10, 100.1, 0.5)
    worth, slope = (
        x.ravel() for x in np.meshgrid(np.linspace(1, 7, 200), np.linspace(0.02, 0.13, 200))
    )
    logs = stats.norm(2, 4).logpdf(worth) + stats.norm(0.02, 0.1).logpdf(slope)
    for row in log:
        logs += stats.binom(200, special.expit(worth - slope * row["price"])).logpmf(row["buy"])
    costs = (20 - prices) * special.expit(worth[:, None] - slope[:, None] * prices)
    regrets = costs[:, prices == solution.action["price"]][:, 0] - costs.min(axis=1)
    assert solution.expected_regret == pytest.approx(special.softmax(logs) @ regrets, rel=0.2)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ("lookahed", "Did you mean 'lookahead'"),
        ("fisher:criterion=Z", "one of A, D, E, trace"),
        ("balance:mu=1", "Did you mean 'mu0'"),
        ("balance:eta=nan", "a number of 0 or more"),
        ("balance:eta", "key=value"),
        ("greedy:x=1", "has no options"),
    ],
)
def test_a_mistyped_policy_gets_its_remedy(games, policy, message):
    with pytest.raises(fm.ArgumentError, match=message):
        fm.advise(games("offer"), policy=policy)


def test_lookahead_survives_draws_whose_cost_overflows():
    game = fm.Game(
        parameters={"base": {"start": 1, "sd": 3000}},
        actions={"price": {"min": 2, "max": 10, "step": 1}},
        responses={"log_sales": {}},
        follower_cost="(log_sales - base + price / 2)**2",
        leader_cost="(2 - price) * exp(log_sales)",
    )
    # The best price is 4 whatever the base.
    assert fm.advise(game).actions[0] == {"price": 4}


def test_an_expected_regret_that_one_draw_decides_gets_a_warning():
    game = fm.Game(
        parameters={"slope": {"start": 0.5, "sd": 3}},
        actions={"price": {"min": 2, "max": 10, "step": 1}},
        responses={"log_sales": {}},
        follower_cost="(log_sales + slope * price)**2",
        leader_cost="(2 - price) * exp(log_sales)",
    )
    informed = [{"price": price, "log_sales": -price / 2} for price in range(2, 10)]
    vague, sure = (fm.solve(game, log).warnings for log in ([], informed))
    assert ([note.code for note in vague], sure) == (["too_few", "vague_regret"], ())
