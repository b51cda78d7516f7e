"""Bytes to text, in the encoding that the file declares or that the game's own names reveal."""

import codecs
import re
import unicodedata
from collections.abc import Sequence

from firstmover.errors import ArgumentError, LogError
from firstmover.game.document import BYTE_ORDER_MARKS

_CODE_PAGES = (
    "cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874",
    "cp932", "gb18030", "cp949", "cp950", "mac_roman", "cp850", "cp437", "cp866", "iso8859_15",
)  # fmt: skip
_MONEY = re.compile(r"[€£¥]\s?\d|\d\s?[€£¥]|\d\xa0\d")
_SAMPLE = 200_000


def decode(data: bytes, encoding: str | None, words: Sequence[str], source: str) -> str:
    encoding = encoding or _declared(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeError as error:
        if encoding:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise LogError(
                f"{source}, line {line}: this is not {encoding} text. Give the right --encoding, "
                "or save the file as UTF-8."
            ) from None
        text = _legacy(data.removeprefix(codecs.BOM_UTF8), words)
    except (LookupError, TypeError, ValueError):
        raise ArgumentError(
            f"--encoding {encoding!r} is not a text encoding. Try utf-8, utf-16 or cp1252."
        ) from None
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise LogError(
            f"{source}: this is not a text file. Save the table as CSV, TSV, xlsx or Parquet, "
            "or give its --encoding."
        )
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text


def _declared(data: bytes) -> str | None:
    for mark, encoding in BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 3 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 3 > odd.count(0):
        return "utf-16-be"
    return None


def _legacy(data: bytes, words: Sequence[str]) -> str:
    """Digits and separators are the same in every code page, so a wrong guess cannot change a
    number: it leaves a name unmatched, which is an error."""
    accented = [unicodedata.normalize("NFC", w).casefold() for w in words if not w.isascii()][:200]
    sample = b"\n".join(line for line in data.splitlines() if not line.isascii())[:_SAMPLE]

    def evidence(encoding: str) -> tuple[int, int]:
        text = sample.decode(encoding, errors="replace").casefold()
        return sum(word in text for word in accented), len(_MONEY.findall(text))

    # The file may also be UTF-8 with a stray byte, in a cell that is never read.
    encoding = max((*_CODE_PAGES, "utf-8"), key=evidence)
    if evidence(encoding) == (0, 0):
        from charset_normalizer import from_bytes

        guess = from_bytes(sample, cp_isolation=list(_CODE_PAGES)).best()
        if guess and encoding not in guess.could_be_from_charset and guess.coherence > 0.3:
            encoding = guess.encoding
    # An undefined byte stays distinct, so that two labels are never merged.
    return data.decode(encoding, errors="backslashreplace")
