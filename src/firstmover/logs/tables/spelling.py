"""Names as people type them, and as they must be written for a spreadsheet."""

import re
import unicodedata
from functools import lru_cache
from typing import Any

# A spreadsheet that splits on semicolons or tabs ignores the quotes round a cell of ours.
_START = r"(?:^|(?<=[;\t\r\n]))"
_FORMULA = r"""(?=['"\s]*[=+\-@＝＋－＠])"""
_UNSAFE = re.compile(rf"{_START}{_FORMULA}|^(?='*[\t\r\n])")
_ESCAPE = re.compile(rf"{_START}'{_FORMULA}|^'(?='*[\t\r\n])")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200c\u200d\u200e\u200f\u2060\u00ad"))
_TYPOGRAPHY = str.maketrans("‘’“”–—", "''\"\"--")


def csv_text(text: str) -> str:
    """`text` as a CSV cell that a spreadsheet will not take for a formula. Logs read it back."""
    return _UNSAFE.sub("'", text)


def unescape(cell: str) -> str:
    """The text that `csv_text` was given."""
    return _ESCAPE.sub("", cell) if "'" in cell else cell


def tidy(cell: str) -> str:
    """`cell` without stray spaces, invisible marks, or the wrappings that force it to be text."""
    if not cell.isascii():
        cell = cell.translate(_INVISIBLE)
    cell = cell.strip()
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1].strip()
    if len(cell) > 2 and cell[0] == cell[-1] and cell[0] in "'\"":
        return cell[1:-1].strip()
    return cell.removeprefix("'").strip()


@lru_cache(maxsize=4096)
def fold(name: str) -> str:
    """What all spellings of a name share, whatever their letter case and spacing."""
    folded = unicodedata.normalize("NFKC", tidy(name)).translate(_TYPOGRAPHY).casefold()
    return re.sub(r"(?<=\w)[\s.\-]+(?=\w)|\s+", "_", folded)


def label(cell: Any) -> str:
    """A cell as text, the same whether it was stored as 3, 3.0 or "3"."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else str(cell)


def quoted(cell: Any) -> str:
    """A cell for a message."""
    text = "".join(letter if letter.isprintable() else " " for letter in label(cell)[:61])
    return f"'{text[:60]}…'" if len(text) > 60 else f"'{text}'"
