"""python -m benchmarks.regret [GAME ...]: the regret of lookahead beside each rival's."""

import sys
from statistics import geometric_mean

import numpy as np
import optuna

import firstmover as fm
from benchmarks import by_hand
from benchmarks.cases import CASES, SEED
from benchmarks.rivals import RIVALS
from firstmover.results import number

PATHS = 300
_PUBLISHED = "balance:criterion=E,mu0=4e7,eta=2,alpha=1e3"


def main(names: list[str]) -> None:
    print(f"| game | lookahead | trusting | {' | '.join(RIVALS)} | ratio to the best rival |")
    print("|---" * (len(RIVALS) + 4) + "|")
    ratios = {name: compare(name) for name in names}
    if others := [ratio for name, ratio in ratios.items() if name != "paper"]:
        print(f"\nBesides the paper's game: worst ratio {max(others):.2f}, ", end="")
        print(f"geometric mean {geometric_mean(others):.2f}")
    if "paper" in names:
        regrets = [black_box(seed) for seed in range(50)]
        error = np.std(regrets, ddof=1) / len(regrets) ** 0.5
        print(f"Optuna's TPE, 50 paths: {number(np.mean(regrets))} ± {number(error)}")
        calibrate()


def compare(name: str) -> float:
    case = CASES[name]
    columns = {"lookahead": ["lookahead"], "trusting": ["lookahead:trust=1"], **RIVALS}
    if name == "paper":
        columns["balance"] = [_PUBLISHED]
    policies = [policy for column in columns.values() for policy in column]
    result = fm.simulate(case.game, policy=policies, **case.arguments(PATHS, SEED))
    outcomes = result.policies
    best = [
        min(column, key=lambda policy: outcomes[policy].regret.mean) for column in columns.values()
    ]
    regrets = [outcomes[policy].regret for policy in best]
    ratio = regrets[0].mean / min(regret.mean for regret in regrets[2:])
    cells = " | ".join(map(str, regrets))
    print(f"| {name} | {cells} ({best[-1].partition('=')[2]}) | {ratio:.2f} |", flush=True)
    if name in ("paper", "offer"):
        _print_coverage(name, result)
    return ratio


def black_box(seed: int) -> float:
    """The regret of Optuna's default sampler, which sees only each round's cost."""
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    random, regret = np.random.default_rng(seed), 0.0
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    for _ in range(CASES["paper"].rounds):
        trial = study.ask()
        action = np.array([trial.suggest_float(name, 10, 100) for name in ("u_1", "u_2")])
        response = random.multivariate_normal(*by_hand.law(action, by_hand.TRUTH))
        study.tell(trial, by_hand.leader_cost(action, response))
        regret += by_hand.expected_cost(action, by_hand.TRUTH) - by_hand.LEAST_COST
    return regret


def calibrate() -> None:
    offer = CASES["offer"]
    one_truth = offer._replace(scatter=0).arguments(PATHS, SEED)
    _print_coverage("offer, one truth", fm.simulate(offer.game, policy="lookahead", **one_truth))


def _print_coverage(name: str, result: fm.Simulation) -> None:
    for policy in result.policies.keys() & {"lookahead", "lookahead:trust=1"}:
        print(f"  Coverage in {name}, {policy}: {result.policies[policy].coverage}")
    for warning in result.warnings:
        if "'lookahead" in warning.message.split(",")[0]:
            print(f"  {warning.message}")


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(CASES):
        sys.exit(f"There is no game {', '.join(unknown)}. Choose from {', '.join(CASES)}.")
    main(sys.argv[1:] or list(CASES))
