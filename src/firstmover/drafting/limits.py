"""What an export cannot tell, said plainly."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from firstmover.drafting.found import Found, flag
from firstmover.drafting.headers import words
from firstmover.drafting.sales import MOVED
from firstmover.drafting.writer import Outline
from firstmover.logs.tables.spelling import quoted
from firstmover.results import Notice, counted

#: With fewer rounds than this, a price's effect is hardly told from a good or a bad one.
_SHORT = 8
#: The draft's own list of what it set aside covers these warnings of the reader.
_TOLD = ("returns_left_out", "excluded_rows", "unread_column")
_EXPERIMENT = (
    "The advice is then an experiment, not a promise: play it, and tell a study what sold."
)


def limits_of(outline: Outline, found: Found, has_margin: bool) -> list[Notice]:
    """List the draft's own warnings, and then those from reading the export."""
    settings, log = outline.settings, outline.sales.log
    notices = [*_price_notices(outline), *_cost_notices(outline, has_margin), *settings.warnings]
    if log.round_count < _SHORT:
        message = (
            f"The export covers only {counted(log.round_count, settings.period)}, so expect wide "
            "intervals. A year tells much more."
        )
        notices.append(Notice("short_export", message))
    for role in dict.fromkeys(found.guessed):
        if column := found.roles.get(role):
            message = (
                f"{quoted(column.header.strip())} was taken for the {role} by what "
                f"it holds, not by its header. If that is wrong, say so with {flag(role)}."
            )
            notices.append(Notice("guessed_column", message))
    for column in found.unread[:1]:
        message = (
            f"{quoted(column.header.strip())} looks like promotions, and was not read. Their sales "
            "are then credited to the price. Make it 1 or 0 in every row, and draft again."
        )
        notices.append(Notice("unread_column", message))
    notices += _alike_labels(log.labels)
    told = [x for x in log.warnings if x.code not in _TOLD or "sold in fewer" in x.message]
    return notices + told


def _alike_labels(labels: Mapping[str, Sequence[str]]) -> Iterator[Notice]:
    for category, own in labels.items():
        seen: dict[tuple[str, ...], str] = {}
        for label in own:
            if (first := seen.setdefault(tuple(words(label)), label)) != label:
                message = (
                    f"{quoted(first)} and {quoted(label)} are priced as two {category}s. If they "
                    "are one, spell them alike in the export."
                )
                yield Notice("alike_labels", message)
                break


def _price_notices(outline: Outline) -> list[Notice]:
    sales, notices = outline.sales, []
    products = sales.columns.get("product", np.zeros(sales.log.rows)).astype(int)
    moved = np.abs(sales.moves) > MOVED
    steady = np.count_nonzero(np.bincount(products, moved) == 0)
    if by_size := outline.settings.log.get("prices") == "typical":
        message = (
            "Prices differ by the size of the order: large orders paid less. That says nothing of "
            "how shoppers answer to a price, so the game reads the price of an ordinary order, and "
            "gains leave such discounts out."
        )
        notices.append(Notice("order_size", message))
    subject = "Apart from the size of the order, prices" if by_size else "Prices"
    if not moved.any():
        found = f"{subject} never moved, so the export cannot tell how sales answer to them."
    elif not sales.has_moved:
        never = f", and {steady:,} of the products never are" * bool(steady)
        found = (
            f"{subject} hardly moved: {moved.mean():.0%} of the rows are off their usual price"
            f"{never}. The export tells "
            "little of how sales answer to them."
        )
    elif steady:
        found = (
            f"The price of {steady:,} of the {sales.count('product'):,} products never moved, so "
            "how their sales answer to it is borrowed from the others."
        )
    else:
        return notices
    return [*notices, Notice("steady_prices", f"{found} {_EXPERIMENT}")]


def _cost_notices(outline: Outline, has_margin: bool) -> list[Notice]:
    if not outline.settings.has_cost:
        return []
    sales, header = outline.sales, quoted(outline.settings.guesses["unit_cost"][0])
    notices = []
    if has_margin:
        message = (
            f"The costs are read from {header}, so the margin is not used. To use it in their "
            f"place, give {flag('unit_cost', 'none')}."
        )
        notices.append(Notice("margin_unused", message))
    losing = (sales.columns["unit_cost"] > sales.prices)[sales.last_rows]
    if losing.any():
        message = (
            f"{counted(int(losing.sum()), 'price')} of the latest {len(losing):,} "
            f"{'is' if losing.sum() == 1 else 'are'} below the cost in {header}, and will be "
            "raised to it at once. If that is not the cost of one unit, correct it with "
            f"{flag('unit_cost')}."
        )
        notices.append(Notice("below_cost", message))
    return notices
