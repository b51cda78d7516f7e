"""The choice among optional terms: each must earn its place in a backtest."""

import numpy as np

from firstmover.drafting.sales import Sales
from firstmover.drafting.terms import Term
from firstmover.drafting.writer import Outline
from firstmover.evaluation import backtest
from firstmover.game import Game
from firstmover.logs.tables.columns import Mask

#: A backtest fits every game once for each round, so a large export is sampled down to this.
_ROWS = 6000
#: It forecasts enough rounds to hold this many answers, within these limits.
_ANSWERS, _FEWEST, _MOST = 400, 6, 10
#: A term with this t in the regression on the whole export needs no second opinion from a sample.
_BEYOND_DOUBT = 6
#: Leaving out a true promotion or cross-price effect misleads the advice, and keeping a false one
#: costs little. So such a term stays unless it lowers the log score by this much in all, and by
#: this much for each answer.
_CLEARLY, _FOR_EACH = 3.0, 0.01


def chosen(terms: list[Term], outline: Outline) -> list[Term]:
    """Forecast the last rounds with all terms and without each, and keep those that help."""
    log = outline.sales.log
    rows = _sample(outline.sales)
    present = np.bincount(log.rounds[rows])
    present = present[present > 0]
    count = min(int(np.clip(_ANSWERS / present.mean(), _FEWEST, _MOST)), len(present) // 3)
    tried = [term for term in terms if term.evidence < _BEYOND_DOUBT]
    if not tried or count < 2:
        return terms
    subsets = [terms, *([x for x in terms if x is not term] for term in tried)]
    whole, *others = (Game.parse(outline.text(subset, reads=False)) for subset in subsets)
    result = backtest(whole, outline.sales.frame(rows), rounds=count, against=others)
    scores = np.array([score.log_score for score in result.games.values()], dtype=float)
    gains = np.nan_to_num(scores[0] - scores[1 : len(subsets)])
    doubt = max(_CLEARLY / present[-count:].sum(), _FOR_EACH)
    useless = [x for x, gain in zip(tried, gains, strict=True) if gain <= -doubt * x.shields_price]
    return [term for term in terms if term not in useless]


def _sample(sales: Sales) -> Mask:
    """Pick whole stores, so that their price levels stay true; or else whole products."""
    rng, kept = np.random.default_rng(0), np.ones(sales.log.rows, dtype=bool)
    for name in "store", "product":
        if name in sales.columns and kept.sum() > _ROWS:
            codes = sales.columns[name].astype(int)
            sizes = np.bincount(codes, kept)
            order = rng.permutation(np.flatnonzero(sizes))
            count = max(np.searchsorted(sizes[order].cumsum(), _ROWS), 2)
            kept &= np.isin(codes, order[:count])
    return kept
