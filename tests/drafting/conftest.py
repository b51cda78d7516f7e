"""Simulated order lines, and a draft of them that leaves out only the slow choice of terms."""

import numpy as np
import pandas as pd
import pytest

from firstmover.drafting import drafted, steps
from firstmover.errors import command_line

GOODS = {"Rye bread": 3.49, "Oat milk": 2.29, "Shipping box": 4.99, "Manual grinder": 7.99}


def simulated_lines(
    goods=GOODS, stores=("Ashford", "Bayside"), weeks=10, rate=9, moves=0.3, seed=0
):
    """Orders of one to three lines from Monday 5 January 2026 on, with an elasticity of -2."""
    rng, rows = np.random.default_rng(seed), []
    for week in range(weeks):
        for store in stores:
            for at, (name, usual) in enumerate(goods.items()):
                price = round(usual + moves * rng.integers(-1, 2), 2)
                for _ in range(rng.poisson(rate * (price / usual) ** -2)):
                    hours = 24 * (7 * week + rng.integers(7)) + rng.choice([9, 13, 17])
                    rows.append(
                        (hours, store, f"A-{at + 1}0", name, rng.geometric(0.6), price, usual)
                    )
    columns = ["time", "store", "sku", "name", "units", "price", "usual"]
    lines = pd.DataFrame(rows, columns=columns).sort_values(["time", "store"], ignore_index=True)
    return lines.assign(
        order=1001 + lines.groupby(["time", "store"]).ngroup(),
        time=pd.Timestamp("2026-01-05") + pd.to_timedelta(lines.time, unit="h"),
        total=(lines.units * lines.price).round(2),
        cost=(0.6 * lines.usual).round(2),
    )


@pytest.fixture(scope="session")
def simulate():
    return simulated_lines


@pytest.fixture(scope="session")
def lines():
    return simulated_lines()


@pytest.fixture
def draft(monkeypatch, tmp_path):
    """Draft a table, or a CSV of it with the settings `csv`. Return the draft and its export."""
    monkeypatch.setattr(steps, "chosen", lambda terms, _: terms)

    def run(table, csv=None, margin="40%", step=None, move="10%", **reading):
        if csv is not None:
            table.to_csv(table_path := tmp_path / "export.csv", index=False, **csv)
            table = table_path
        return drafted(table, None, margin=margin, step=step, move=move, **reading), table

    with command_line():
        yield run
