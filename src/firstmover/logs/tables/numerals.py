"""What one cell says as a number, under each of the two decimal marks."""

import math
import re
import unicodedata
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from firstmover.logs.tables.spelling import tidy

_MISSING = {
    "", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "-", "–", "—", ".", "\\n",
}  # fmt: skip
_TRUTHS = {
    **dict.fromkeys(("yes", "y", "true", "t", "ja", "wahr", "oui", "vrai", "sí", "verdadero"), 1.0),
    **dict.fromkeys(("no", "n", "false", "f", "nein", "falsch", "non", "faux", "falso"), 0.0),
}
_CURRENCY = re.compile(
    r"(?:[A-Z]{1,2})?\$|[¢£¤¥₠-⃀฿円元]|USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|CNY|RMB|INR|BRL|MXN|SEK|NOK|DKK"
    r"|PLN|CZK|HUF|RUB|ZAR|KRW|SGD|HKD|TRY|kr\.?|zł|Kč|Ft|Fr\.|Rs\.?|руб\.?"
)


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    # Groups of three, or India's groups of two before the last three.
    grouped = (
        rf"[1-9]\d{{0,2}}(?P<mark>[{thousands} '’])(?:(?:\d{{3}}(?P=mark))*|(?:\d\d(?P=mark))+)"
    )
    return re.compile(
        rf"(?=[{decimal}]?\d)(?P<whole>\d*|{grouped}\d{{3}})(?:[{decimal}](?P<part>\d*))?"
        r"(?P<power>[eE][+-]?\d+)?"
    )


_WITH_POINT, _WITH_COMMA = _pattern(".", ","), _pattern(",", ".")


class Numeral(NamedTuple):
    #: The value if decimals follow a point, and if they follow a comma; None if it has none.
    point: float | None
    comma: float | None
    currency: str = ""
    #: Whether it is a word such as "yes".
    truth: bool = False

    @property
    def mark(self) -> str | None:
        """The decimal mark that this cell proves."""
        if (self.point is None) == (self.comma is None):
            return None
        return "." if self.comma is None else ","

    @property
    def is_ambiguous(self) -> bool:
        return self.mark is None and self.point != self.comma


UNREADABLE = Numeral(None, None)


def is_missing(cell: Any) -> bool:
    if isinstance(cell, str):
        return tidy(cell).lower() in _MISSING
    if isinstance(cell, float | np.floating):
        return math.isnan(cell)
    if isinstance(cell, np.datetime64 | Decimal):
        return str(cell) in ("NaN", "NaT")
    return cell is None or type(cell).__name__ in ("NAType", "NaTType", "MaskedConstant")


def is_empty_label(cell: Any) -> bool:
    """Stricter than `is_missing`: "NA" and "None" are fair names for a region or a segment."""
    return tidy(cell) in ("", "#N/A", "<NA>", "\\N") if isinstance(cell, str) else is_missing(cell)


def numeral(cell: Any) -> Numeral:
    if isinstance(cell, str):
        return _written(cell) if len(cell) < 400 else UNREADABLE
    if not isinstance(cell, Real | Decimal | np.bool_) or isinstance(cell, np.timedelta64):
        return UNREADABLE
    try:
        value = float(str(cell) if isinstance(cell, np.float32 | np.float16) else cell)
    except (OverflowError, ValueError):
        return UNREADABLE
    return Numeral(value, value) if math.isfinite(value) else UNREADABLE


def _written(cell: str) -> Numeral:
    text = tidy(cell)
    if text.lower() in _TRUTHS:
        return Numeral(_TRUTHS[text.lower()], _TRUTHS[text.lower()], truth=True)
    if not text.isascii():
        # Only widths and spaces: a full normalisation would turn 10² into 102.
        text = re.sub(r"[\s\uff01-\uffe6]", lambda m: unicodedata.normalize("NFKC", m[0]), text)
        text = text.replace("−", "-").replace("–", "-")
    currency = ""
    if found := _CURRENCY.search(text):
        before, after = text[: found.start()].strip(), text[found.end() :].strip()
        if before.strip("+-(") and after.strip("-)"):
            return UNREADABLE
        currency, text = found[0], before + after
    sign = 1.0
    if text.startswith("(") and text.endswith(")"):
        sign, text = -1.0, text[1:-1]
    elif text.startswith(("-", "+")):
        sign, text = (-1.0 if text[0] == "-" else 1.0), text[1:]
    elif re.search(r"\d-$", text):
        sign, text = -1.0, text[:-1]
    point, comma = (_value(pattern, text.strip(), sign) for pattern in (_WITH_POINT, _WITH_COMMA))
    return Numeral(point, comma, currency)


def _value(pattern: re.Pattern[str], text: str, sign: float) -> float | None:
    if not (match := pattern.fullmatch(text)):
        return None
    whole = match["whole"].replace(match["mark"], "") if match["mark"] else match["whole"]
    if match["mark"] and match["power"]:
        return None
    value = sign * float(f"{whole}.{match['part'] or 0}{match['power'] or ''}")
    return value if math.isfinite(value) else None
