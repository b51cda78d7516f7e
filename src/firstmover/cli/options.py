"""The arguments and flags that commands share, and the reading of their values."""

import functools
import inspect
import re
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from firstmover.errors import ArgumentError

if TYPE_CHECKING:
    from firstmover.game import Game
    from firstmover.logs import Reading

#: How a flag that takes named values is shown in the help.
VALUES = "NAME=VALUE,..."
POLICIES = "lookahead, design, fisher, balance, greedy, thompson, uniform or fixed"
_ERRORS, _READING = "Uncertainty", "Reading the log"
_SCALE = "Spreading the work (needs the extra 'dask')"
_LOG_HELP = "Past actions and answers: CSV, TSV, xlsx or Parquet, or - for standard input."

GameFile = Annotated[str, Argument(metavar="GAME", help="The game file, in TOML.")]
LogFile = Annotated[str, Argument(metavar="LOG", help=_LOG_HELP)]
OptionalLogFile = Annotated[str | None, Argument(metavar="LOG", help=_LOG_HELP)]

POLICY = Option("--policy", metavar="P", help=f"{POLICIES}; with settings, as design:criterion=D.")
HORIZON = Option("--horizon", metavar="N", help="Rounds left, this one included.")
FOLLOWERS = Option("--followers", metavar="N", help="How many answer in each round.")
SEED = Option("--seed", metavar="S", help="The seed of every random draw.")
# These three admit None for the commands whose default is the study's own setting.
Policy = Annotated[str | None, POLICY]
Horizon = Annotated[int | None, HORIZON]
Followers = Annotated[int | None, FOLLOWERS]

# An empty metavar keeps the help from showing a switch as if it took a value.
Json = Annotated[bool, Option("--json", metavar="", help="Print one JSON object instead of text.")]
Seed = Annotated[int, SEED]
Batch = Annotated[
    int, Option("--batch", metavar="K", help="Actions to play before any answer comes.")
]
Context = Annotated[
    list[str] | None,
    Option("--context", metavar=VALUES, help="The context, where it is not the game's default."),
]
Last = Annotated[
    list[str] | None,
    Option("--last", metavar=VALUES, help="The action of the round before, if not as logged."),
]
Each = Annotated[
    list[str] | None,
    Option("--each", metavar="CATEGORY", help="Make a plan, with a row for each level of this."),
]
Contexts = Annotated[
    str | None,
    Option(
        "--contexts", metavar="FILE", help="Make a plan, with a row for each row of this table."
    ),
]
Out = Annotated[
    str | None, Option("--out", metavar="FILE", help="Write the plan to this .csv or .xlsx file.")
]
Theta = Annotated[
    list[str] | None, Option("--theta", metavar=VALUES, help="Parameters to take as the truth.")
]
Robust = Annotated[
    bool,
    Option(
        "--robust",
        metavar="",
        help="Use errors that hold even if the model is somewhat wrong.",
        rich_help_panel=_ERRORS,
    ),
]
TrustModel = Annotated[
    bool,
    Option(
        "--trust-model",
        metavar="",
        help="Take the game to be right: no drift, jumps, shocks, bad rounds or wrong shape.",
        rich_help_panel=_ERRORS,
    ),
]
Baseline = Annotated[
    list[str] | None,
    Option(
        "--baseline", metavar=VALUES, help="Measure the gain against this, not the last action."
    ),
]
ExperimentCap = Annotated[
    str | None,
    Option(
        "--experiment-cap",
        metavar="AMOUNT",
        help="The most that a round may be expected to cost over the cheapest action: 50, or 2%.",
    ),
]
Cluster = Annotated[
    str | None,
    Option(
        "--cluster",
        metavar="COLUMN",
        help="Let rows that share this column, such as a household, depend on each other.",
        rich_help_panel=_ERRORS,
    ),
]
Workers = Annotated[
    int | None,
    Option(
        "--workers",
        metavar="N",
        help="Start a local cluster of N processes.",
        rich_help_panel=_SCALE,
    ),
]
Scheduler = Annotated[
    str | None,
    Option(
        "--scheduler", metavar="ADDRESS", help="Use a running Dask cluster.", rich_help_panel=_SCALE
    ),
]


def load_game(path: str) -> "Game":
    """Call this before importing the numerics, so that a mistake in the file is reported fast."""
    if path.lower().endswith((".csv", ".tsv", ".xlsx", ".parquet")):
        raise ArgumentError(f"{path} looks like a log. Give the game file first, then the log.")
    from firstmover.game import Game

    return Game.load(path)


def pairs(flag: str, texts: str | Sequence[str] | None) -> dict[str, str]:
    """`name=value,name=value`, from one use of a flag or several. A value may hold commas."""
    found: dict[str, str] = {}
    for text in [texts] if isinstance(texts, str) else texts or ():
        for name, value in _split(flag, text):
            if name in found:
                raise ArgumentError(f"{flag} gives '{name}' twice. Keep one.")
            found[name] = value
    return found


def numbers(flag: str, texts: str | Sequence[str] | None) -> dict[str, float] | None:
    """As `pairs`, with a number for each value; None if the flag was not used."""
    if texts is None:
        return None
    from firstmover.game.values import typed_number

    return {name: typed_number(value, flag, name) for name, value in pairs(flag, texts).items()}


def settings(flag: str, texts: str | Sequence[str] | None) -> dict[str, str] | None:
    """As `numbers`, for actions and context, whose values may also be labels and dates."""
    if texts is None:
        return None
    from firstmover.game.values import Typed

    return {name: Typed(value) for name, value in pairs(flag, texts).items()}


def reads_log(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags that say how to read a log. It receives them as `reading`."""
    own = inspect.signature(command)
    flags = inspect.signature(_reading).parameters
    kept = [parameter for name, parameter in own.parameters.items() if name != "reading"]

    @functools.wraps(command)
    def run(**given: Any) -> None:
        reading = _reading(**{name: given.pop(name) for name in flags})
        command(**given, reading=reading)

    signature = own.replace(parameters=[*kept, *flags.values()])
    run.__dict__["__signature__"] = signature
    run.__annotations__ = {name: item.annotation for name, item in signature.parameters.items()}
    return run


def _reading_flag(name: str, help: str, metavar: str = "") -> Any:
    return Option(name, metavar=metavar, help=help, rich_help_panel=_READING)


def _reading(
    *,
    column: Annotated[
        list[str] | None,
        _reading_flag("--column", "The log's header for one of the game's names.", "NAME=HEADER"),
    ] = None,
    weights: Annotated[
        str | None, _reading_flag("--weights", "The column of survey weights.", "COLUMN")
    ] = None,
    total: Annotated[
        str | None, _reading_flag("--total", "How many followers a row stands for.", "COLUMN")
    ] = None,
    panel: Annotated[
        str | None, _reading_flag("--panel", "Rows that share this are one follower.", "COLUMN")
    ] = None,
    missing: Annotated[
        list[str] | None,
        _reading_flag("--missing", "A code for an empty cell, such as -1. Repeatable.", "VALUE"),
    ] = None,
    skip_incomplete: Annotated[
        bool, _reading_flag("--skip-incomplete", "Leave out rows that lack a needed cell.")
    ] = False,
    decimal: Annotated[
        str | None, _reading_flag("--decimal", "The decimal mark: '.' or ','.", "MARK")
    ] = None,
    date_order: Annotated[
        str | None, _reading_flag("--date-order", "For 03/02/2026: dmy or mdy.", "ORDER")
    ] = None,
    encoding: Annotated[
        str | None, _reading_flag("--encoding", "The file's encoding, such as cp1252.", "NAME")
    ] = None,
    sheet: Annotated[
        str | None, _reading_flag("--sheet", "The sheet of an xlsx workbook.", "NAME")
    ] = None,
    per: Annotated[
        str | None, _reading_flag("--per", "Sum order lines by day or week; or none.", "PERIOD")
    ] = None,
    revenue: Annotated[
        str | None, _reading_flag("--revenue", "The price is this over the units.", "COLUMN")
    ] = None,
    zeros: Annotated[
        str | None, _reading_flag("--zeros", "Periods with no row: fill, infer or ignore.", "HOW")
    ] = None,
    returns: Annotated[
        str | None, _reading_flag("--returns", "Negative quantities: drop or net.", "HOW")
    ] = None,
    partial_round: Annotated[
        str | None,
        _reading_flag("--partial-round", "A period that is not whole: drop or keep.", "HOW"),
    ] = None,
    cost: Annotated[
        str | None, _reading_flag("--cost", "unit_cost is this over the units.", "COLUMN")
    ] = None,
    prices: Annotated[
        str | None, _reading_flag("--prices", "A period's price: mean or typical.", "HOW")
    ] = None,
    exclude: Annotated[
        list[str] | None,
        _reading_flag("--exclude", "Leave out rows with this. Repeatable.", "HEADER=VALUE"),
    ] = None,
    order: Annotated[
        str | None, _reading_flag("--order", "Order numbers, to fill in later lines.", "COLUMN")
    ] = None,
    min_rounds: Annotated[
        int | None, _reading_flag("--min-rounds", "Leave out labels that sold in fewer.", "N")
    ] = None,
    past: Annotated[
        str | None,
        _reading_flag(
            "--past", "'observed' if someone chose the log's actions, or 'random'.", "KIND"
        ),
    ] = None,
    instruments: Annotated[
        list[str] | None,
        _reading_flag("--instruments", "Columns that moved the actions and nothing else.", "A,B"),
    ] = None,
) -> "Reading":
    return {
        "past": past,
        "instruments": instruments or None,
        "columns": pairs("--column", column) or None,
        "weights": weights,
        "total": total,
        "panel": panel,
        "missing": missing or None,
        "skip_incomplete": skip_incomplete or None,
        "decimal": decimal,
        "date_order": date_order,
        "encoding": encoding,
        "sheet": sheet,
        "per": per,
        "revenue": revenue,
        "zeros": zeros,
        "returns": returns,
        "partial_round": partial_round,
        "cost": cost,
        "prices": prices,
        "exclude": _excluded(exclude or ()) or None,
        "order": order,
        "min_rounds": min_rounds,
    }


def _excluded(texts: Sequence[str]) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for text in texts:
        header, equals, value = text.partition("=")
        if not equals or not header.strip():
            raise ArgumentError(f"--exclude '{text}': expected HEADER=VALUE, as in Status=void.")
        found.setdefault(header.strip(), []).append(value)
    return found


def _split(flag: str, text: str) -> Iterator[tuple[str, str]]:
    # A comma starts a new pair only if a name and its `=` follow. A level in a name's brackets
    # may hold either.
    name_pattern = r"(?:[^,=\[]*\[.*?\]\s*(?==)|[^,=]*)"
    rest: str | None = text.strip().removesuffix(",")
    while rest is not None:
        pair = re.fullmatch(rf"(?s)({name_pattern})=(.*?)(?:,({name_pattern}=.*))?", rest)
        name, value, rest = (pair[1].strip(), pair[2].strip(), pair[3]) if pair else ("", "", None)
        if not name or not value:
            raise ArgumentError(f"{flag} '{text}': expected NAME=VALUE, with commas between pairs.")
        yield name, value
