"""Simulate the logs that ship with the starters: python examples/starter_logs.py

Each follower is written out in plain NumPy, so the logs also check the package from outside.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

STARTERS = Path(__file__).parents[1] / "src" / "firstmover" / "starters"


def vector(name, values):
    return {f"{name}_{index + 1}": column for index, column in enumerate(values.T)}


def pricing(random):
    price = np.repeat([40, 50, 45, 55, 35], 2)
    buy = random.binomial(40, expit(4 - 0.08 * price))
    return {"price": price, "buy": buy, "leave": 40 - buy}


def security(random):
    gain, fine = np.array([8, 5, 3, 6]), np.array([2, 6, 1, 7])
    cover = random.multinomial(30, [0.4, 0.25, 0.15, 0.2], size=30) / 20
    chances = softmax(-(6 * cover - 0.5 * gain + 0.3 * fine), axis=1)
    counts = random.multinomial(5, chances)
    sites = ["port", "depot", "bridge", "station"]
    return vector("cover", cover) | dict(zip(sites, counts.T, strict=True))


def tariff(random):
    hour = np.arange(1, 25)
    morning, evening = np.exp(-(((hour - 8) / 2) ** 2)), np.exp(-(((hour - 19) / 3) ** 2))
    usual = 0.5 + 0.7 * morning + 1.3 * evening
    flex = 0.01 + 0.02 * morning + 0.04 * evening
    # Each day's changes cancel, so the mean price is the flat one.
    changes = random.integers(0, 16, size=(60, 12))
    price = 25 + random.permuted(np.hstack([changes, -changes]), axis=1)
    price[-1] = 25
    use = random.normal(usual - flex * (price - 25), 0.1)
    return vector("price", price) | vector("use", use.round(3))


def quadratic(random):
    u = random.uniform(10, 100, size=(20, 2)).round(1)
    covariance = np.linalg.inv([[20, 10], [10, 30]])
    mean = -u @ (covariance @ [[16, 8], [9, 31]]).T
    v = mean + random.normal(size=u.shape) @ np.linalg.cholesky(covariance).T
    return vector("u", u) | vector("v", v.round(4))


if __name__ == "__main__":
    for starter in (pricing, security, tariff, quadratic):
        log = pd.DataFrame(starter(np.random.default_rng(4)))
        log.to_csv(STARTERS / starter.__name__ / "log.csv", index=False, lineterminator="\n")
