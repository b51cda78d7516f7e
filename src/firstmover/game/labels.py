"""Labels of categories: which spellings are one label, and the code that each is known by."""

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator
from difflib import get_close_matches
from typing import Any

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200c\u200d\u200e\u200f\u2060\u00ad"))
_TYPOGRAPHY = str.maketrans("‘’“”–—", "''\"\"--")
_WHOLE = re.compile(r"([+-]?\d+)\.0+")


def label_text(value: Any) -> str:
    """A label as it is shown: without stray spaces, and the same for 7, 7.0 and "7"."""
    value = value.item() if hasattr(value, "item") else value
    if isinstance(value, float) and math.isfinite(value) and value.is_integer():
        return str(int(value))
    text = str(value)
    return " ".join((text if text.isascii() else text.translate(_INVISIBLE)).split())


def label_key(value: Any) -> str:
    """Equal for labels that differ only in case, in stray spaces, or as 7 and 7.0 do."""
    text = label_text(value)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY)
    whole = _WHOLE.fullmatch(text) if "." in text else None
    return whole[1] if whole else text.casefold()


def nearly_alike(label: str, others: Iterable[str]) -> str | None:
    """Another label that this one may be a misspelling of."""
    key = label_key(label)
    # "Store 12" and "Store 13" are spelt nearly alike, but nobody takes one for the other.
    numbers = _numbers(key)
    keys = {other_key: other for other in others if (other_key := label_key(other)) != key}
    rivals = [other for other in keys if _numbers(other) == numbers]
    found = get_close_matches(key, rivals, n=1, cutoff=0.74)
    if not found and key.isdigit():
        found = rivals
    return keys[found[0]] if found else None


def _numbers(key: str) -> list[str]:
    return [digits.lstrip("0") for digits in re.findall(r"\d+", key)]


class Codes:
    """One category's labels, each spelt as first seen. A label's code is its position."""

    def __init__(self, labels: Iterable[Any] = (), closed: bool = False) -> None:
        self.labels: list[str] = []
        self._codes: dict[str, int] = {}
        self.closed = False
        for label in labels:
            self.add(label)
        self.closed = closed

    def __len__(self) -> int:
        return len(self.labels)

    def __iter__(self) -> Iterator[str]:
        return iter(self.labels)

    def find(self, label: Any) -> int | None:
        return self._codes.get(label_key(label))

    def add(self, label: Any) -> int | None:
        """The label's code, a new one if need be. None if the category refuses others."""
        key = label_key(label)
        if key not in self._codes and not self.closed:
            self._codes[key] = len(self.labels)
            self.labels.append(label_text(label))
        return self._codes.get(key)
