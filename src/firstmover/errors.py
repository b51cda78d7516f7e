"""The errors that firstmover raises on purpose. Each message names the place and the remedy.

Messages are written with the flags of the command line. A caller in Python reads keywords instead.
"""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches

_SWITCHES = "again|append|dry-run|reopen|robust|skip-incomplete|trust-model"
_DICTS = "action|baseline|column|context|exclude|last|response|theta"
_OTHERS = (
    "after|against|batch|cluster|contexts|date-order|decimal|each|encoding|experiment-cap|followers|horizon|instruments"
    "|missing|out|panel|past|paths|policy|report|responses|rounds|rows|scheduler|seed|sheet|thetas|total|trace"
    "|truth|weights|why|workers"
    "|cost|margin|min-rounds|move|order|partial-round|per|prices|returns|revenue|step|zeros"
    "|allow-host|by|control|expire|holdout|holdout-by|host|key|port|since|token-file|unanswered"
)
_RENAMED = {"column": "columns", "response": "responses"}
_VALUE = r"""'[^']*'|"[^"]*"|(?:[^\s,;:.)'"]|[.:](?=[^\s)]))+"""
_PAIR = rf"[\w.\[\]]+=(?:{_VALUE})"
_FLAG = (
    rf"""(?<![\w'"/\\-])--(?:(?P<switch>{_SWITCHES})(?![\w-])"""
    rf"|(?P<name>{_DICTS}|{_OTHERS})(?![\w-])(?: (?P<pairs>{_PAIR}(?:,{_PAIR})*)"
    # The next word is the flag's value if it is no ordinary word, or if it ends the clause.
    rf"|(?!(?: (?:instead|too|again|out)\b)) (?P<value>(?<=decimal )[.,]|dmy|mdy|ymd"
    r"|(?:day|week|none|fill|ignore|drop|net|keep|mean|typical)\b"
    rf"|(?![a-z(])(?:{_VALUE})|(?!\()(?:{_VALUE})(?=[.,;:)](?:\s|$)|$)))?)"
)
_COMMAND = r"'(?:firstmover )?study (\w+)(?: ([^']*))?'"
# A source is one word, or a file's name, and may go on with a line, a column or a key.
_OPENING = (
    r"(?P<flag>--[\w-]+)"
    r"|(?!Cannot )(?P<source>(?:[^\s,]+?|(?:(?!\. )[^,:])+\.[A-Za-z]\w{0,7})(?:, [^:]+)?): "
)
# A full stop inside a quoted cell ends no sentence.
_QUOTED_OR_STOP = r"""(?<!\w)'[^']*'(?!\w)|"[^"]*"|(?P<stop>[.?])(?=\s+[A-Z])"""
_in_command: ContextVar[bool] = ContextVar("in_command", default=False)


@contextmanager
def command_line() -> Iterator[None]:
    """Inside this, errors and warnings keep their flags."""
    token = _in_command.set(True)
    try:
        yield
    finally:
        _in_command.reset(token)


def for_caller(message: str) -> str:
    """`message` as it is on the command line, and with keywords and methods in Python."""
    if _in_command.get() or not ("--" in message or "study " in message):
        return message
    message, flags = re.subn(_FLAG, _keyword, re.sub(_COMMAND, _method, message))
    return re.sub(r"\b(the|this|that) flag", r"\1 keyword", message) if flags else message


def _method(match: re.Match[str]) -> str:
    name = "create" if match[1] == "init" else match[1]
    return f"Study.{name}({match[2] or ''})"


def _keyword(match: re.Match[str]) -> str:
    flag = match["switch"] or match["name"]
    name = _RENAMED.get(flag, flag.replace("-", "_"))
    if match["switch"]:
        return f"{name}=True"
    if match["pairs"]:
        pairs = (pair.split("=", 1) for pair in re.findall(_PAIR, match["pairs"]))
        return f"{name}={{{', '.join(f'{key!r}: {_literal(x)}' for key, x in pairs)}}}"
    return f"{name}={_literal(match['value'])}" if match["value"] else f"`{name}`"


def _literal(text: str) -> str:
    return text if re.fullmatch(r"""['"].*|-?\d[\d.e+-]*|[N…]""", text) else repr(text)


class FirstmoverError(Exception):
    """The base of every error that firstmover raises for bad input.

    A message reads "place: problem. Remedy.", and its parts are attributes. A `place` that is
    given is put before the message. Otherwise it is the file or the flag that the message opens
    with, if it opens with one.
    """

    def __init__(self, message: str = "", *, place: str | None = None) -> None:
        self._written = message if place is None else f"{place}: {message}"
        super().__init__(for_caller(self._written))
        if place is None and (opening := re.match(_OPENING, message)):
            place = opening["flag"] or opening["source"]
            message = message.removeprefix(f"{place}: ")
        self._place, self._rest = place, message

    @property
    def place(self) -> str | None:
        """Where the fault is, such as "log.csv, line 7, column 'price'", or a flag or keyword."""
        if self._place is not None and self._place.startswith("--"):
            return for_caller(self._place).strip("`").removesuffix("=True")
        return self._place

    @property
    def problem(self) -> str:
        """What is wrong there: the first sentence."""
        return self._sentences()[0]

    @property
    def remedy(self) -> str | None:
        """What to do about it: the sentences after the first, if there are any."""
        return self._sentences()[1] or None

    def _sentences(self) -> tuple[str, str]:
        text = for_caller(self._rest)
        stops = (found.end() for found in re.finditer(_QUOTED_OR_STOP, text) if found["stop"])
        end = next(stops, len(text))
        return text[:end], text[end:].strip()

    def __str__(self) -> str:
        # The error may have been raised in another thread or process.
        return for_caller(self._written)


class GameError(FirstmoverError):
    """A game is malformed, or cannot be played as written."""


class LogError(FirstmoverError):
    """A log or an answer cannot be read, or does not fit the game."""


class ArgumentError(FirstmoverError):
    """An argument or a flag has a value that cannot be used."""


class StudyError(FirstmoverError):
    """A study cannot be opened, or refuses a change."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that points from an unknown name to the nearest known one."""
    names = list(known)
    nearest = get_close_matches(str(name), names, n=1)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    if not names:
        return "There is none to choose from here."
    return f"Known here: {', '.join(names[:12])}{', …' if len(names) > 12 else ''}."
