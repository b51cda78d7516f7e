"""Bytes to text, in the encoding that the file declares or that the game's own names reveal."""

import codecs
import re
from collections.abc import Sequence

from firstmover.errors import ArgumentError, LogError
from firstmover.game.document import BYTE_ORDER_MARKS
from firstmover.logs.formats.code_pages import likely_code_pages


def decode(
    data: bytes, encoding: str | None, words: Sequence[str], source: str
) -> tuple[str, tuple[str, ...]]:
    """The text; and if its encoding is in doubt, the one that was taken and its best rival."""
    encoding = encoding or _declared(data)
    likely: tuple[str, ...] = ()
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeError as error:
        if encoding:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise LogError(
                f"{source}, line {line}: this is not {encoding} text. Give the right --encoding, "
                "or save the file as UTF-8."
            ) from None
        data = data.removeprefix(codecs.BOM_UTF8)
        likely = likely_code_pages(data, words)
        # An undefined byte stays distinct, so that two labels are never merged.
        text = data.decode(likely[0], errors="backslashreplace")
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
    if "\r" in text:
        # A plain replacement is many times quicker, and mostly enough.
        text = re.sub(r"\r+\n", "\n", text) if "\r\r" in text else text.replace("\r\n", "\n")
        text = text.replace("\r", "\n")
    return text, likely if len(likely) > 1 else ()


def is_unicode(data: bytes) -> bool:
    """Tell whether a file declares a Unicode encoding, or is UTF-8 without escapes."""
    try:
        return bool(_declared(data)) or "\x1b" not in data.decode()
    except UnicodeError:
        return False


def text_of(cell: bytes) -> str:
    """Decode one cell. An undefined byte stays distinct, so that two labels are never merged."""
    try:
        return cell.decode().rstrip("\0")
    except UnicodeError:
        return cell.decode("cp1252", errors="backslashreplace")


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
