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
    flex = 0.015 + 0.01 * morning + 0.02 * evening
    # Each day's changes cancel, so the mean price is the flat one.
    changes = random.integers(0, 16, size=(60, 12))
    price = 25 + random.permuted(np.hstack([changes, -changes]), axis=1)
    price[-1] = 25
    share = usual * np.exp(-flex * (price - 25))
    use = 22 * np.array([random.dirichlet(2000 * row / row.sum()) for row in share])
    return vector("price", price) | vector("use", use.round(3))


def quadratic(random):
    u = random.uniform(10, 100, size=(20, 2)).round(1)
    covariance = np.linalg.inv([[20, 10], [10, 30]])
    mean = -u @ (covariance @ [[16, 8], [9, 31]]).T
    v = mean + random.normal(size=u.shape) @ np.linalg.cholesky(covariance).T
    return vector("u", u) | vector("v", v.round(4))


def retail(random):
    stores = ["Ashford", "Bayside", "Castle Hill", "Downtown", "Elm Park", "Fairview"]
    stores += ["Glenview", "Harbour", "Kingsway", "Lakeside", "Mill Road", "Northgate"]
    weeks = pd.date_range("2026-01-05", periods=26, freq="7D").strftime("%Y-%m-%d")
    shape = len(weeks), len(stores)
    usual = random.lognormal(5, 0.4, len(stores))
    elasticity = random.permuted(np.linspace(-3.4, -1.8, len(stores)))
    # Each manager picks a price every other week, and the leaflet goes out every fifth week.
    ladder = np.array([4.49, 4.99, 5.49, 5.99, 6.49, 6.99, 7.49])
    price = random.choice(ladder, size=(len(weeks) // 2, len(stores))).repeat(2, axis=0)
    price[-2:] = random.choice(ladder[1:-2], size=len(stores))
    promo = np.broadcast_to((np.arange(len(weeks)) % 5 == 3)[:, None], shape)
    mean = usual * (price / 6) ** elasticity * np.exp(0.3 * promo)
    stock = np.broadcast_to(10 * np.ceil(usual / 4), shape)
    demand = random.negative_binomial(40, 40 / (40 + mean))
    return {
        "store": np.tile(stores, len(weeks)),
        "week": np.repeat(weeks, len(stores)),
        "price": price.ravel(),
        "units": np.minimum(demand, stock).astype(int).ravel(),
        "unit_cost": np.repeat([3.6, 3.75], price.size // 2),
        "stock": stock.astype(int).ravel(),
        "promo": promo.astype(int).ravel(),
    }


def category(random):
    stores = ["Ashford", "Bayside", "Castle Hill", "Downtown", "Elm Park", "Fairview"]
    products = ["Breakfast", "Decaf", "Espresso", "House blend", "Single origin"]
    weeks = pd.date_range("2026-01-05", periods=40, freq="7D").strftime("%Y-%m-%d")
    shape = len(weeks), len(stores), len(products)
    cost, own = np.array([4.2, 3.9, 5.3, 2.7, 5.0]), np.array([-4.2, -3.6, -4.0, -4.4, -3.8])
    regular = np.array([5.99, 6.99, 7.49, 4.49, 9.99]) + random.choice([-0.3, 0, 0.3], shape[1:])
    typical = np.outer(random.lognormal(0, 0.3, len(stores)), [120, 40, 90, 150, 30])
    # Managers try other prices at random, and the last two weeks are at the regular ones.
    moves = random.choice([0.8, 0.9, 1, 1.1], shape, p=[0.1, 0.15, 0.55, 0.2])
    moves[-2:] = 1
    price = ((regular * moves + 0.01).round(1) - 0.01).round(2)
    promo = (random.random((len(weeks), 1, len(products))) < 0.12) & (moves < 1)
    dearer, weight = np.log(price / price.mean(axis=0)), typical * regular
    index = np.log((weight * np.exp(-3 * dearer)).sum(axis=2) / weight.sum(axis=1)) / -3
    before = np.concatenate([dearer[:1], dearer[:-1]])
    mean = typical * np.exp(own * dearer + 1.4 * index[..., None] + 0.4 * before + 0.3 * promo)
    week, store, product = np.indices(shape).reshape(3, -1)
    return {
        "store": np.take(stores, store),
        "product": np.take(products, product),
        "week": weeks[week],
        "price": price.ravel(),
        "units": random.negative_binomial(40, 40 / (40 + mean)).ravel(),
        "unit_cost": cost[product],
        "promo": promo.astype(int).ravel(),
    }


if __name__ == "__main__":
    for starter in (pricing, security, tariff, quadratic, retail, category):
        log = pd.DataFrame(starter(np.random.default_rng(4)))
        log.to_csv(STARTERS / starter.__name__ / "log.csv", index=False, lineterminator="\n")
