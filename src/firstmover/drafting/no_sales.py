"""The lines of an export that are no sale of a product: postage, discounts, voids and gifts."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from firstmover.drafting.contents import Contents, medians
from firstmover.drafting.found import Found
from firstmover.drafting.headers import compact, words
from firstmover.drafting.systems import system_of
from firstmover.logs.sales.preparation import matching, shown
from firstmover.logs.tables.columns import Column, Floats, Mask
from firstmover.logs.tables.keys import first_rows, group_numbers
from firstmover.logs.tables.numerals import is_missing
from firstmover.logs.tables.spelling import quoted
from firstmover.results import Result

_CHARGES = (
    "postage|post|shipping|ship|delivery|carriage|freight|handling|discounts?|disc|coupons?|vouchers?"
    "|giftcards?|giftcertificates?|giftwrap(ping)?|fees?|charges?|surcharge|commission|manual"
    "|adjust(ment)?s?|baddebt|tips?|gratuity|deposit|rounding|customamount|samples|tax|vat|refund"
    "|donation|misc(ellaneous)?|(sub|grand)?total|storecredit|flatrate|promocode"
    "|versand|porto|fracht|lieferung|liefer(?=kosten)|rabatt|nachlass|gutschein|gebuhr(en)?|pfand"
    "|leergut|trinkgeld|rundung|summe|gesamt|zuschlag"
    "|frais|livraison|expedition|remise|reduction|cartecadeau|bondachat|consigne|pourboire"
    "|envio|portes|descuento|cupon|tarjetaregalo|propina|spedizione|sconto|buono(regalo)?|mancia"
    "|frete|desconto|cupom|gorjeta|verzend(ing)?|bezorg(ing)?|korting|cadeaubon|statiegeld|fooi"
    "|wysylk[ai]|dostaw[ay]|przesylka|rabat|kaucja|frakt|fragt|presentkort|gavekort|pant|doprava"
    "|postovne|sleva"
)
_QUALIFIERS = (
    "standard|std|express|next|same|day|free|local|international|domestic|uk|eu|us|dotcom|amazon"
    "|bank|card|credit|service|order|staff|loyalty|member|customer|sales|bottle|bag|gift|and|packing"
    "|packaging|costs?|code|payment|paypal|dhl|ups|dpd|fedex|royalmail|first|class|off|e|eur|gbp|usd"
    r"|\d|kosten|pauschale|geschenk|flaschen|und|verpackung|de|di|port(?!$)|gastos|costes?|spese|koszt"
)
_CHARGE = re.compile(rf"(?:{_QUALIFIERS})*(?:{_CHARGES})(?:{_QUALIFIERS}|{_CHARGES}|(?<=de)port)*")
_VOID = re.compile(
    r"(wc|order)?(cancell?ed|cancel(lation)?|void(ed)?|failed|refund(ed)?|return(ed)?|expired|declined"
    r"|trash|(checkout)?draft|test|creditnote|chargeback|storn(o|iert|ato)|retoure|gutschrift"
    r"|erstattet|abgebrochen|annulee?|rembourse(e|ment)?|retour|avoir|cancelad[oa]|anulad[oa]"
    r"|devolucion|devolucao|reembols(o|ado)|annullato|reso|rimborsato|geannuleerd|anulowane|zwrot"
    r"|transfer|giftcard|customamount)"
)
_IS_VOID = re.compile("(is)?(cancell?ed|void(ed)?|storno|storniert)")
#: If more of the lines than this lack a cell, the column is wrong, and the reader must say so.
_INCOMPLETE = 0.25


@dataclass(frozen=True, repr=False)
class SetAside(Result):
    """Lines that the game leaves out, and why."""

    lines: int
    reason: str

    def __str__(self) -> str:
        return f"{self.lines:,} {self.reason}"


def is_charge(name: str) -> bool:
    """Tell "Shipping (DHL)" and "Bank charges" from goods such as "Shipping box"."""
    start = re.split(r"[(:\[]| [-–/] ", name, maxsplit=1)[0]
    return any(
        len(x) < 40 and _CHARGE.fullmatch(x) for x in ("".join(words(y)) for y in (name, start))
    )


class Exclusions:
    """Gathers the game's `exclude` table, the lines that it leaves, and what to tell of it."""

    def __init__(self, contents: Contents, found: Found) -> None:
        self.contents, self.found = contents, found
        self.table: dict[str, list[Any]] = {}
        self.kept: Mask = np.ones(contents.table.rows, dtype=bool)
        self.told: list[SetAside] = []

    def add(self, column: Column, values: Sequence[Any], reason: str) -> None:
        rows = matching(column, values) & self.kept
        if rows.any():
            listed = self.table.setdefault(column.header.strip(), [])
            listed += [value for value in values if value not in listed]
            self.told.append(SetAside(int(rows.sum()), reason))
            self.kept &= ~rows

    def add_labels(self, column: Column, labels: Sequence[str], reason: str) -> None:
        listed = ", ".join(map(shown, labels[:6])) + ", …" * (len(labels) > 6)
        if labels:
            self.add(column, labels, f"{reason}: {quoted(column.header.strip())} is {listed}")

    def voided(self) -> None:
        """Set aside the lines whose status or type says that they are no sale."""
        contents = self.contents
        system = system_of([column.header for column in contents.table.columns])
        for header, values in system.no_sales.items() if system else ():
            for column in contents.table.columns:
                if compact(column.header) == compact(header):
                    self.add_labels(column, values, "credited or cancelled")
        for column in self.found.statuses:
            labels = contents.labels(column)[1]
            if _IS_VOID.fullmatch(compact(column.header)):
                wrong = [x for x in labels if x.lower() in ("1", "true", "yes", "y", "x", "ja")]
            else:
                wrong = [x for x in labels[:200] if _VOID.fullmatch(compact(x)) or is_charge(x)]
            if wrong and not matching(column, wrong).all():
                self.add_labels(column, wrong, "cancelled, refunded or no sale")

    def foreign(self) -> None:
        """Set aside the lines in any currency but the commonest."""
        if column := self.found.roles.get("currency"):
            codes, labels = self.contents.labels(column)
            main = np.bincount(codes + 1)[1:].argmax()
            others = [x for x in labels if x.casefold() != labels[main].casefold()]
            self.add_labels(column, others, f"not in {labels[main]}")

    def charges(self, prices: Floats, periods: Floats) -> None:
        """Set aside what is billed like a product: by its name, or as it has no set price."""
        product = self.found.roles.get("product")
        if not product:
            return
        codes, labels = self.contents.labels(product)
        names = list(labels)
        if name := self.found.roles.get("name"):
            own, texts = self.contents.labels(name)
            both = np.flatnonzero((codes >= 0) & (own >= 0))
            pairs = group_numbers([codes[both], own[both]], len(both))
            for row in both[first_rows(pairs)[np.argsort(np.bincount(pairs), kind="stable")]]:
                names[codes[row]] = texts[own[row]]
        # A code such as POST says as much as a name only if there is no name.
        charged = np.array([is_charge(text) for text in names], dtype=bool)
        charged |= self._open_priced(codes, len(labels), prices, periods)
        if charged.all() or not charged.any():
            return
        order = [at for at in np.argsort(-np.bincount(codes + 1)[1:]).tolist() if charged[at]]
        told = [labels[at] + f" ({names[at]})" * (names[at] != labels[at]) for at in order]
        reason = f"for no product: {', '.join(told[:8])}{', …' * (len(told) > 8)}"
        # A label that is made of two columns has no column to name it in.
        if product not in self.contents.table.columns and name:
            self.add(name, list(dict.fromkeys(names[at] for at in order)), reason)
        else:
            self.add(product, [labels[at] for at in order], reason)

    def _open_priced(self, codes: np.ndarray, count: int, prices: Floats, periods: Floats) -> Mask:
        """Find the labels, such as a till's open key, whose prices in one period are far apart."""
        rows = np.flatnonzero(self.kept & (codes >= 0) & (prices > 0) & ~np.isnan(periods))
        if not len(rows):
            return np.zeros(count, dtype=bool)
        times = np.unique(periods[rows], return_inverse=True)[1]
        cells, logs = group_numbers([codes[rows], times], len(rows)), np.log(prices[rows])
        far = np.abs(logs - medians(logs, cells)[cells]) > np.log(1.5)
        lines = np.bincount(codes[rows], minlength=count)
        kinds = group_numbers([codes[rows], np.unique(logs, return_inverse=True)[1]], len(rows))
        distinct = np.bincount(codes[rows][first_rows(kinds)], minlength=count)
        found = (np.bincount(codes[rows], far, count) > 0.4 * lines) & (distinct >= 20)
        return found & (found.mean() < 0.2)

    def free(self, column: Column, amounts: Floats, units: Floats) -> None:
        """Set aside gifts and stock corrections. A row with no sale may rightly have no takings."""
        is_price = column is self.found.roles.get("price")
        if (self.kept & (amounts == 0) & (is_price | (units != 0))).any():
            self.add(column, [0], f"with 0 in {quoted(column.header.strip())}")

    def incomplete(self, column: Column, needed: Mask | None = None) -> None:
        """Set aside the few lines that lack a needed cell, such as notes and rows of totals.

        For a column of numbers, `needed` says which rows need one.
        """
        if column not in self.contents.table.columns:
            return
        blanks = [""]
        # Among numbers, "n/a" is as empty as nothing is.
        if needed is not None and column.stored_numbers() is None:
            cells = (x.strip() for x in column.distinct[1] if isinstance(x, str))
            blanks += sorted({cell for cell in cells if cell and is_missing(cell)})
        empty = matching(column, blanks) & self.kept
        if (empty if needed is None else empty & needed).any() and empty.mean() <= _INCOMPLETE:
            self.add(column, blanks, f"with nothing in {quoted(column.header.strip())}")
