"""Simulate the till export that the README and the tutorial use: python examples/sales.py

Two delicatessens sell four goods for 40 weeks and two days. Like a real export it has a line for
each item, with deliveries, voided orders and refunds among them.
"""

from pathlib import Path

import numpy as np
import pandas as pd

#: For each product: its regular price, its cost, its orders a week, and its elasticity.
GOODS = {
    "Coffee": (12.99, 5.90, 26, -3.4),
    "Granola": (4.49, 2.60, 22, -2.2),
    "Honey": (5.99, 3.60, 16, -2.5),
    "Olive oil": (14.99, 8.90, 18, -2.4),
}
STORES = {"Harbour": 1.2, "Old Town": 0.9}
DAYS = 40 * 7 + 2


def sales(random):
    rows = []
    for store, size in STORES.items():
        for item, (regular, cost, orders, elasticity) in GOODS.items():
            # The manager cuts the price for a fortnight, now and then.
            shifts = random.choice([-1, 0, 0, 0, 0, 0, 0, 0], size=DAYS // 14 + 1)
            shifts[-2:] = 0
            prices = np.round(regular + shifts * round(regular / 12, 1), 2)
            for day in range(DAYS):
                price = prices[day // 14]
                count = random.poisson(size * orders / 7 * (price / regular) ** elasticity)
                for _ in range(count):
                    minute = day * 1440 + 540 + 15 * random.integers(36)
                    rows.append((minute, store, item, random.choice([1, 1, 1, 2]), price, cost))
    lines = pd.DataFrame(rows, columns=["Date", "Location", "Item", "Qty", "Price", "Cost"])
    deliveries = lines.sample(frac=0.03, random_state=random)
    refunds = lines.sample(frac=0.005, random_state=random)
    lines = pd.concat(
        [
            lines.assign(Status="paid"),
            lines.sample(frac=0.01, random_state=random).assign(Status="voided"),
            deliveries.assign(Item="Delivery", Qty=1, Price=3.5, Cost=0, Status="paid"),
            refunds.assign(Qty=-1, Status="paid"),
        ]
    ).sort_values(["Date", "Location"], kind="stable", ignore_index=True)
    times = pd.Timestamp("2026-01-05") + pd.to_timedelta(lines["Date"], unit="min")
    money = {name: lines[name].map("${:.2f}".format) for name in ("Price", "Cost")}
    return lines.assign(Date=times.dt.strftime("%Y-%m-%d %H:%M"), **money)


if __name__ == "__main__":
    path = Path(__file__).with_suffix(".csv")
    sales(np.random.default_rng(3)).to_csv(path, index=False, lineterminator="\n")
