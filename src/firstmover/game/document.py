"""A game's tables, read from TOML or written as TOML."""

import codecs
import datetime
import json
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from firstmover.errors import GameError
from firstmover.game import limits
from firstmover.game.place import Place, excerpt

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
#: A string or a comment, even if it is never closed; a word; or a no-break space.
_TOKEN = re.compile(
    r'''"""(?:[^"\\]|\\[\s\S]|"(?!""))*+"*|"(?:[^"\\\n]|\\.)*+"?|#.*|'''
    r"""'''(?:[^']|'(?!''))*+'*|'[^'\n]*+'?|"""
    r"(?P<word>[\w\u0300-\u036f-]++)(?P<key>(?=\s*[=.\]]))?|(?P<space>[\xa0\u202f])"
)


def read_text(path: str | os.PathLike[str]) -> str:
    place = Place(str(path))
    try:
        with Path(path).open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise place.error(f"cannot read the game file: {reason}. Check the path.") from None
    if len(data) > limits.FILE_BYTES:
        raise _too_large(place)
    encoding = next((name for mark, name in BYTE_ORDER_MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise place.error(f"line {line} is not UTF-8 text. Save the game file as UTF-8.") from None


def tidy(text: str) -> str:
    """`text` without the byte-order mark and line ends that an editor may have given it."""
    return re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").removesuffix("\x1a"))


def from_toml(text: str, source: str) -> dict[str, Any]:
    place = Place(source)
    if len(text.encode(errors="replace")) > limits.FILE_BYTES:
        raise _too_large(place)
    # The TOML parser takes quadratic time over a key of very many dotted parts.
    if re.search(r"^[ \t\[]*(?:[\w\"'-]+[ \t]*\.[ \t]*){50}", text, flags=re.MULTILINE):
        raise place.error("a key has more than 50 dotted parts. No key of a game needs over 4.")
    try:
        tables = tomllib.loads(text if text.isascii() else _TOKEN.sub(_as_toml, text))
    except RecursionError:
        raise place.error(
            "lists or tables are nested too deeply. A matrix needs 2 levels."
        ) from None
    except ValueError as error:
        lines = text.split("\n")
        found = re.search(r"at line (\d+)", str(error))
        line = f" The line is: {excerpt(lines[int(found[1]) - 1])}" if found else ""
        raise place.error(
            f"this is not valid TOML: {excerpt(str(error), 160)}. Expressions, and names with "
            f'spaces, go in straight quotes ("), and decimals take a point.{line}'
        ) from None
    if not tables:
        raise place.error("the game is empty. 'firstmover new' writes one to start from.")
    return tables


def _as_toml(token: re.Match[str]) -> str:
    """TOML has no bare keys with accents and no spaces pasted from a web page, but people do."""
    if token["space"]:
        return " "
    is_accented_key = token["key"] is not None and not token["word"].isascii()
    return f'"{token[0]}"' if is_accented_key else token[0]


def plain(value: Any) -> Any:
    """`value` in TOML's own types: arrays and tuples become lists, and None is left out."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if isinstance(value, datetime.date):
        return value.isoformat()
    if hasattr(value, "to_numpy"):
        return plain(value.to_numpy())
    return plain(value.tolist()) if hasattr(value, "tolist") else value


def has_function(value: Any) -> bool:
    if isinstance(value, dict | list):
        return any(map(has_function, value.values() if isinstance(value, dict) else value))
    return callable(value)


def to_toml(document: Mapping[str, Any]) -> str:
    """The text that `from_toml` reads back as `document`, which has passed every check."""
    blocks = []

    def write(table: Mapping[str, Any], path: tuple[str, ...]) -> None:
        # Each variable goes on one line, as a person would write it.
        nests = path in ((), ("leader",), ("follower",))
        inner = {key: item for key, item in table.items() if nests and isinstance(item, dict)}
        lines = [_pair(key, item) for key, item in table.items() if key not in inner]
        blocks.append("\n".join([f"[{'.'.join(path)}]"] * bool(path) + lines))
        for key, item in inner.items():
            write(item, (*path, key))

    write(document, ())
    return "\n\n".join(filter(None, blocks)) + "\n"


def _pair(key: str, value: Any) -> str:
    return f"{key if re.fullmatch(r'[A-Za-z0-9_-]+', key) else _value(key)} = {_value(value)}"


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(_pair(*item) for item in value.items()) + " }" if value else "{}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, str | int):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return repr(float(value))


def _too_large(place: Place) -> GameError:
    return place.error("the game file is past the limit of 1 MB. Check that it is the right file.")
