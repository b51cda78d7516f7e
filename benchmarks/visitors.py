"""python -m benchmarks.visitors: what `decide` loses with late answers, and whether its
probabilities hold. Renewals run in the background, so the regret varies a little between runs.
"""

import tempfile
from collections import Counter, deque
from pathlib import Path

import numpy as np
from scipy import stats

import firstmover as fm
from benchmarks.servers import OFFER, chance
from benchmarks.speed.timing import verdict

VISITORS, LATE, PATHS, DECISIONS = 1000, 25, 24, 100_000
PRICES = np.arange(10, 100.5, 0.5)


def regret(path: Path, seed: int, worth: float, slope: float) -> float:
    study, random = fm.Study.create(path, OFFER, seed=seed), np.random.default_rng(seed)
    best, lost, waiting = ((PRICES - 20) * chance(PRICES, worth, slope)).max(), 0.0, deque()
    for visitor in range(VISITORS):
        made = study.decide(key=visitor)
        buys = chance(made.action["price"], worth, slope)
        lost += best - (made.action["price"] - 20) * buys
        waiting.append((made.id, "buy" if random.random() < buys else "leave"))
        if len(waiting) > LATE:
            study.tell(*waiting.popleft())
    study.renew()
    return lost


def frequencies(path: Path) -> float:
    past = [{"price": 35, "buy": 30, "leave": 10}, {"price": 60, "buy": 11, "leave": 29}]
    desk = fm.Study.create(path, OFFER, past, holdout="10%", baseline={"price": 46})._served()
    policy = desk.renew()
    desk.commit(made := [desk.decision(policy, policy.offer(None), x) for x in range(DECISIONS)])
    seen = Counter((x.outcome.action["price"], x.outcome.probability) for x in made)
    return stats.chisquare(list(seen.values()), [DECISIONS * p for _, p in seen]).pvalue


def main() -> None:
    random = np.random.default_rng(0)
    slopes = random.uniform(0.04, 0.12, PATHS)
    thetas = [{"worth": x * random.uniform(35, 65), "slope": x} for x in slopes]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        chance_of_fit = frequencies(folder / "frequencies.study")
        print(f"{DECISIONS:,} decisions against their probabilities: p = {chance_of_fit:.2f}")
        ours = np.mean([regret(folder / f"{at}", at, **x) for at, x in enumerate(thetas)])
    print(f"Regret over {VISITORS:,} visitors, each answered {LATE} visitors late: {ours:,.0f}")
    for followers in 1, LATE:
        played = {"rounds": VISITORS // followers, "followers": followers}
        run = fm.simulate(
            fm.Game.load(OFFER), policy="thompson", thetas=thetas, paths=PATHS, **played
        )
        theirs = run.policies["thompson"].regret.mean
        ratio = verdict(ours / theirs, most=1.5)
        print(f"thompson, {followers} in a round: {theirs:,.0f}; ours over that: {ratio}")


if __name__ == "__main__":
    main()
