"""The optional terms of demand: which the export can support, and which `backtest` bears out."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from firstmover.drafting.contents import within
from firstmover.drafting.sales import MOVED, Sales
from firstmover.drafting.settings import Settings
from firstmover.logs.tables.columns import Floats
from firstmover.logs.tables.keys import group_numbers

#: With more products than this, a store's price level says little about any one of them.
_RELATED = 60
#: A yearly wave is told from a trend only over most of a year.
_SEASON_DAYS = 270
#: A smaller wave than this, in logs, is followed well enough as a drift.
_SLIGHT = 0.08
#: A promotion that adds less than this to the log of units has one effect for all products.
_STRONG = 0.25
#: A backtest is slow, so a term is tried only if a regression gives it a t beyond this.
_T = 2.0


class Parameter(NamedTuple):
    name: str
    keys: dict[str, Any]
    comment: str


class Term(NamedTuple):
    """A part of the log of expected units."""

    #: What it allows for, in words.
    meaning: str
    formula: str
    parameters: Sequence[Parameter]
    #: The lines of `[terms]` that it needs: name, expression and comment.
    needs: Sequence[tuple[str, str, str]] = ()
    #: Whether its effect, if it were left out, would be credited to the price.
    shields_price: bool = False
    #: Its t in a rough regression.
    evidence: float = 0.0


def candidates(sales: Sales, settings: Settings) -> list[Term]:
    """List the terms for which the export has the columns, the length and the variation."""
    period, terms = settings.period, []
    for name in settings.promotions:
        if np.abs(within(sales.columns[name], sales.series)).max() > 1e-9:
            keys: dict[str, Any] = {"start": 0, "sd": 1}
            others = [sales.columns[x] for x in settings.promotions if x != name]
            (size, *_), (t, *_) = sales.slopes(sales.columns[name], sales.moves, *others)
            if size > _STRONG and _is_known_by_product(sales, sales.columns[name] > 0):
                keys["by"] = "product"
            lift = Parameter(f"{name}_lift", keys, "what it adds to the log of units")
            terms.append(
                Term(f"the promotion `{name}`", f"{lift.name} * {name}", [lift], (), True, t)
            )
    waves = []
    if settings.dated and np.ptp(sales.columns[period]) >= _SEASON_DAYS:
        angles = 2 * np.pi * sales.columns[period] / 365.25
        waves = [np.sin(angles), np.cos(angles)]
    if sales.has_moved and sales.log.round_count >= 8:
        terms += _price_terms(sales, settings, waves)
    if not settings.dated:
        return terms
    days = np.unique(sales.columns[period])
    if period == "day" and len(days) >= 14:
        weekdays, counts = np.unique((days.astype(int) + 3) % 7 + 1, return_counts=True)
        keys = {
            "start": 0,
            "sd": 0.5,
            "by": "weekday(day)",
            "reference": int(weekdays[counts.argmax()]),
        }
        rush = Parameter("rush", keys, "how each weekday differs; Monday is 1")
        terms += [Term("weekdays", "rush", [rush])] * (len(weekdays) > 1)
    slopes, ts = sales.slopes(*waves, sales.moves)
    if waves and np.abs(ts[:2]).max() > _T and np.hypot(*slopes[:2]) > _SLIGHT:
        angle = ("angle", f"6.2832 * weekofyear({period}) / 52.18", "the time of year")
        sizes = [
            Parameter("spring", {"start": 0, "sd": 0.5}, "a yearly wave: April against October"),
            Parameter("winter", {"start": 0, "sd": 0.5}, "and January against July"),
        ]
        terms.append(Term("seasons", "spring * sin(angle) + winter * cos(angle)", sizes, [angle]))
    return terms


def _is_known_by_product(sales: Sales, promoted: np.ndarray) -> bool:
    """Tell whether every product was promoted, and also not, often enough for its own effect."""
    if sales.count("product") < 2:
        return False
    products = sales.columns["product"].astype(int)
    return min(np.bincount(products, x).min() for x in (promoted, ~promoted)) >= 30


def _price_terms(sales: Sales, settings: Settings, waves: list[Floats]) -> list[Term]:
    """Offer other products' prices and the last one, if a regression shows a positive effect.

    Shoppers who switch or stock up give a positive one. A negative one is a season or a trend that
    prices followed, and advice that took it for a cause would cut every price.
    """
    x, rounds = sales.moves, sales.log.rounds
    order, before = np.lexsort((rounds, sales.series)), x.copy()
    follows = np.diff(sales.series[order]) == 0
    before[order[1:][follows]] = x[order[:-1][follows]]
    shelves = group_numbers([sales.stores, rounds], len(x))
    against_others = within(x, shelves)
    promotions = [sales.columns[name] for name in settings.promotions]
    slopes, (_, level, dip, *_) = sales.slopes(x, x - against_others, before, *promotions, *waves)
    terms = []
    if 1 < sales.count("product") <= _RELATED and np.std(against_others) > MOVED and level > _T:
        # With a weaker power than 1 plus the elasticity, pricing a product out would seem to pay.
        power = round(2 * float(np.clip(1 + slopes[0], -6, -2.5))) / 2
        per = "store" if "store" in settings.labels else "round"
        sums = f"sum(weight * exp({power:g} * x), per = {per}) / sum(weight, per = {per})"
        index = f"log({sums}) / {power:g}"
        needs = [
            ("weight", "usual(price * units)", ""),
            ("index", index, "the price level of all products; one that is priced out drops out"),
        ]
        cross = Parameter("cross", {"start": 0, "sd": 2}, "sales won when the others cost more")
        terms.append(Term("other products' prices", "cross * index", [cross], needs, True, level))
    # A guessed price is the last one, so its error would pass for the last one's effect.
    if dip > _T and all(notice.code != "guessed_prices" for notice in sales.log.warnings):
        comment = f"sales lost after a cheap {settings.period}"
        lag = Parameter("dip", {"start": 0, "sd": 1.5}, comment)
        terms.append(Term(f"last {settings.period}'s price", "dip * last(x)", [lag], (), True, dip))
    return terms
