"""The prices that a shop may set: its own endings, in steps that suit each price's size."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from firstmover.drafting.sales import Sales
from firstmover.drafting.settings import Settings
from firstmover.logs.tables.columns import Codes, Floats

#: The steps that shops use, in their least coin.
_STEPS = (1, 5, 10, 25, 50, *(digit * 10**power for power in range(2, 9) for digit in (1, 5)))
#: The bounds leave this much room round the prices of the past.
_BELOW, _ABOVE = 0.6, 1.5
#: An ending is judged from at least this many prices, the nearest if a band has fewer.
_EVIDENCE = 8
#: In a list of prices, no step is a smaller share of its price than this.
_FINEST = 0.012


class Band(NamedTuple):
    """The prices from `low` to below `high` that leave `ending` over when divided by `step`."""

    low: float
    high: float
    step: int
    ending: int

    def coins(self) -> range:
        first = math.ceil((self.low - self.ending) / self.step - 1e-9) * self.step + self.ending
        return range(first or self.step, math.ceil(self.high - 1e-9), self.step)


class Grid(NamedTuple):
    #: The action's keys: `min`, `max` and `step`, or `values`.
    action: dict[str, float | list[float]]
    #: Whether the last prices are ones that a shelf could show, and so may be kept.
    keep: bool


def price_grid(sales: Sales, settings: Settings, move: float, step: float | None) -> Grid:
    """Find the shop's endings. With a `step`, find only the ending that goes with it."""
    sound, (prices, counts) = sales.prices[sales.sound], settings.shelf_prices
    inside = (prices >= _BELOW * sound.min()) & (prices <= _ABOVE * sound.max())
    prices, weights = prices[inside], counts[inside].astype(float)
    if settings.log.get("prices") == "typical" or not inside.any():
        prices, counts = np.unique(sound, return_counts=True)
        weights = counts.astype(float)
    digits = max(_decimals(prices, weights), 0 if step is None else _decimals_of(step))
    scale = 10**digits
    low, high = _BELOW * sound.min() * scale, _ABOVE * sound.max() * scale
    costs = sales.columns.get("unit_cost", np.zeros(sales.log.rows))[sales.last_rows]
    high = max(high, min(1.2 * scale * np.nan_to_num(costs).max(), 3 * high), low + 2)
    # A mean of several prices has no ending.
    exact = _is_exact(prices * scale)
    exact &= np.average(exact, weights=weights) > 0.3
    coins, weights = np.rint(prices[exact] * scale).astype(np.int64), weights[exact]
    last = sales.prices[sales.last_rows]
    usual = np.concatenate([sales.usual, last[sales.sound[sales.last_rows]]]) * scale
    if step is None:
        bands = _bands(coins, weights, Band(low, high, 1, 0), usual, move)
    else:
        size = round(step * scale)
        bands = [Band(low, max(high, low + 2 * size), size, _ending(coins, weights, size)[0])]
    keep = bool(_is_exact(last * scale).mean() > 0.9)
    if len(bands) == 1 and (own := bands[0].coins()):
        return Grid({"min": own[0] / scale, "max": own[-1] / scale, "step": own.step / scale}, keep)
    # A catalogue of cents and hundreds need not list the prices between.
    usual, values = np.unique(usual), set[int]()
    for band in bands:
        # A band's lowest price must be able to step down.
        band = band._replace(low=max(band.low - band.step, low))
        values |= {x for x in _thinned(band, coins, weights, move) if _is_near(x, usual)}
    return Grid({"values": [value / scale for value in sorted(values)]}, keep)


def _decimals(prices: Floats, weights: Floats) -> int:
    """Return the decimals of the least coin: two, but for prices such as fuel's or a gram's."""
    shares = [np.average(_is_exact(prices * 10**digits), weights=weights) for digits in (2, 3)]
    cheap = prices[prices < 0.1]
    if len(cheap) and _is_exact(cheap * 100).mean() < 0.5:
        return min(1 - math.floor(math.log10(cheap.min())), 8)
    return 3 if shares[0] < 0.5 and shares[1] > 0.9 and prices.max() < 3 else 2


def _decimals_of(step: float) -> int:
    return next((digits for digits in range(8) if _is_exact(np.array(step * 10**digits))), 8)


def _is_exact(coins: Floats) -> np.ndarray:
    return (np.abs(coins - np.rint(coins)) < 1e-5) & (coins > 0.5)


def _is_near(value: int, usual: Floats) -> bool:
    return bool(((usual > value / 2.5) & (usual < value * 2.5)).any())


def _bands(coins: Codes, weights: Floats, whole: Band, usual: Floats, move: float) -> list[Band]:
    """Give each range of prices the coarsest step that the shop keeps to and a move can take."""
    habit, bands = _habit(coins, weights, move * usual.max()), list[Band]()
    # Past the shop's usual prices, the nearest band goes on.
    edges = [x / move for x in _STEPS[1:] if usual.min() < x / move < usual.max()]
    for start, end in pairwise([whole.low, *edges, whole.high]):
        most = move * max(start, usual.min())
        far = np.maximum(np.log(start / coins.clip(1)), np.log(coins.clip(1) / end)).clip(0)
        near = far <= np.sort(far)[:_EVIDENCE].max(initial=0)
        # Only many prices that agree set a band apart from the habit of the whole shop.
        votes = coins[near], np.sqrt(weights[near])
        grid = _habit(*votes, most, least=0.75)
        if grid[0] == 1 or (grid[0] <= habit[0] and _ending(*votes, grid[0])[1] < 0.9):
            size = max(x for x in _STEPS if _keeps_to(x, *habit) and x <= max(most + 1e-9, 1))
            grid = size, habit[1] % size
        if bands and bands[-1][2:] == grid:
            start = bands.pop().low
        bands.append(Band(start, end, *grid))
    return bands


def _keeps_to(size: int, step: int, ending: int) -> bool:
    """Tell whether a step divides a habit's. Quarters do so only for round prices."""
    return step % size == 0 and (size != 25 or ending % size == 0)


def _habit(coins: Codes, weights: Floats, most: float, least: float = 0.5) -> tuple[int, int]:
    """Return the largest step, up to `most`, on which most prices have one ending; and that."""
    grid, best = (1, 0), 0.0
    for size in (x for x in _STEPS[1:] if x <= most + 1e-9):
        ending, share = _ending(coins, weights, size)
        if share >= max(least, 0.8 * best) and _keeps_to(size, size, ending):
            grid, best = (size, ending), max(best, share)
    return grid


def _ending(coins: Codes, weights: Floats, step: int) -> tuple[int, float]:
    """Return the commonest remainder, and its share."""
    if not len(coins):
        return 0, 0.0
    endings, codes = np.unique(coins % step, return_inverse=True)
    shares = np.bincount(codes, weights) / weights.sum()
    return int(endings[shares.argmax()]), float(shares.max())


def _thinned(band: Band, coins: Codes, weights: Floats, move: float) -> list[int]:
    """List a band's prices, in larger steps with the same ending wherever its own are too fine."""
    values, start = list[int](), band.low
    sizes = [size for size in _STEPS if size % band.step == 0 and size != 25] or [band.step]
    for size in sorted({band.step, *sizes}):
        end = min(size / min(_FINEST, move / 8), band.high)
        if end > start:
            own = coins % band.step == band.ending
            ending = _ending(coins[own], weights[own], size)[0] if own.any() else band.ending
            values += Band(start, end, size, ending).coins()
            start = end
    return values
