"""The steps from an export to a game, and what is told of them."""

import os
import re
import shlex
import textwrap
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from firstmover.drafting.columns import find_columns
from firstmover.drafting.contents import Contents
from firstmover.drafting.endings import price_grid
from firstmover.drafting.found import Found
from firstmover.drafting.headers import SalesVocabulary
from firstmover.drafting.limits import limits_of
from firstmover.drafting.no_sales import SetAside
from firstmover.drafting.sales import read_sales
from firstmover.drafting.selection import chosen
from firstmover.drafting.settings import settings_for
from firstmover.drafting.terms import candidates
from firstmover.drafting.writer import Outline
from firstmover.errors import ArgumentError
from firstmover.game import Game
from firstmover.logs import Reading
from firstmover.logs.formats.sources import open_table, without
from firstmover.logs.reading import checked, instructions
from firstmover.logs.sales.preparation import with_orders_filled
from firstmover.results import Notice, Result, counted

#: The flags for reading whose part in `[log]` the draft works out from them.
_WORKED_IN = ("columns", "exclude", "revenue", "cost", "per", "order")
_SIGNS = {"USD": "$", "EUR": "€", "GBP": "£", "JPY": "¥"}


@dataclass(frozen=True, repr=False)
class Draft(Result):
    """What was found in an export, and the game that was made of it."""

    #: The path of the game file, if one was written.
    game: str | None
    #: The known system whose export this is.
    system: str | None
    lines: int
    rows: int
    #: For each of the game's names, the header that it is read from.
    columns: dict[str, str]
    set_aside: tuple[SetAside, ...]
    #: The optional terms that the game has, and those that `backtest` did not bear out.
    terms: tuple[str, ...]
    rejected: tuple[str, ...]
    #: The command that makes a price list.
    command: str
    warnings: tuple[Notice, ...]
    _game: Game
    _summary: str
    _flags: dict[str, str]

    def __str__(self) -> str:
        rows = [("name", "read from", "to correct it")]
        rows += [(name, header, self._flags[name]) for name, header in self.columns.items()]
        names, headers = (max(len(row[at]) for row in rows) for at in (0, 1))
        parts = [
            "\n".join(
                [
                    _wrapped(self._summary),
                    *(f"  {a:{names}}  {b:{headers}}  {c}" for a, b, c in rows),
                ]
            )
        ]
        if self.set_aside:
            width = max(len(f"{each.lines:,}") for each in self.set_aside)
            lines = (
                _wrapped(f"  {x.lines:{width},}  {x.reason}", width + 4) for x in self.set_aside
            )
            parts.append("\n".join(["Lines set aside:", *lines]))
        parts.append(_wrapped(_terms_text(self.terms, self.rejected)))
        parts += [_wrapped(str(warning), 2) for warning in self.warnings]
        return "\n\n".join([*parts, f"Wrote {self.game}. For a price list:\n  {self.command}"])


def draft(
    export: Any,
    folder: str | os.PathLike[str] | None = None,
    *,
    margin: float | str | None = None,
    step: float | None = None,
    move: float | str = "10%",
    **reading: Unpack[Reading],
) -> Game:
    """Make a game from a sales export, which is a file or a table as for any log.

    The game reads that same export. Its opening comments say what was found and what to beware of.
    With a `folder` it is also written there, as game.toml, unless that file exists.

    `margin` is the share of the usual price that is not cost, for an export without costs. `step`
    is the distance between prices, and `move` the most that a price may change in a round. Shares
    are written as 0.4 or "40%". The other keywords say how to read the export.
    """
    return drafted(export, folder, margin=margin, step=step, move=move, **reading)._game


@np.errstate(all="ignore")
def drafted(
    export: Any,
    folder: str | os.PathLike[str] | None,
    *,
    margin: float | str | None,
    step: float | None,
    move: float | str,
    **reading: Unpack[Reading],
) -> Draft:
    """Do as `draft` does, and tell of it."""
    path = None if folder is None else _free_path(folder)
    share, limit = None if margin is None else _share("--margin", margin), _share("--move", move)
    if step is not None and not (isinstance(step, int | float) and 1e-8 <= step < 1e12):
        raise ArgumentError(f"--step must be an amount above 0, such as 0.05, not {step!r:.60}.")
    contents, found, flags = _opened(export, reading)
    table = contents.table
    settings = settings_for(contents, found, share is not None)
    settings.log |= {key: value for key, value in flags.items() if key not in _WORKED_IN}
    sales = read_sales(table, settings, "zeros" in flags)
    grid = price_grid(sales, settings, limit, step)
    name = Path(table.source).name
    money = _currency(contents, found)
    outline = Outline(
        f"Prices from {name}",
        money,
        settings,
        sales,
        grid,
        None if settings.has_cost else share,
        limit,
    )
    warnings = limits_of(outline, found, share is not None)
    offered = candidates(sales, settings)
    terms = chosen(offered, outline)
    kept, rejected = (tuple(x.meaning for x in offered if (x in terms) == y) for y in (True, False))

    log = sales.log
    counts = [counted(sales.count(category), category) for category in settings.labels[::-1]]
    summary = (
        f"Read {counted(table.rows, 'line')} of {name}"
        f"{f', an export of {found.system},' if found.system else ''} as "
        f"{' in '.join(counts) or 'one product'} over {counted(log.round_count, settings.period)}, "
        f"from {log.round_name(0)} to {log.round_name(log.round_count - 1)}."
    )
    # The reader's own warnings come again from every command.
    own = [notice.message for notice in warnings if notice not in log.warnings]
    notes = [f"A draft. {summary}", _terms_text(kept, rejected), *own]
    text = outline.text(terms, notes)
    game = Game.parse(text, "the drafted game" if path is None else str(path))
    if path:
        _write(path, text)
    source = str(export) if isinstance(export, str | os.PathLike) else "EXPORT"
    each = [word for category in settings.labels for word in ("--each", category)]
    out = ["--out", (path or Path("x")).with_name("prices.csv").as_posix()] if each else []
    return Draft(
        game=path.as_posix() if path else None,
        system=found.system,
        lines=table.rows,
        rows=log.rows,
        columns={name: header for name, (header, _) in settings.guesses.items()},
        set_aside=tuple(settings.set_aside),
        terms=kept,
        rejected=rejected,
        command=shlex.join(
            ["firstmover", "next", path.as_posix() if path else "GAME", source, *each, *out]
        ),
        warnings=tuple(warnings),
        _game=game,
        _summary=summary,
        _flags={name: flag for name, (_, flag) in settings.guesses.items()},
    )


def _opened(export: Any, reading: Reading) -> tuple[Contents, Found, dict[str, Any]]:
    """Open the export and find its columns. Also return the flags that were given."""
    flags, how = checked(reading), instructions(reading)
    for key in flags.keys() & {"weights", "total", "panel"}:
        raise ArgumentError(f"--{key} is for surveys and choices, and no draft. Leave it out.")
    if flags.get("per") == "none":
        raise ArgumentError("A draft sums sales over periods. Give --per day or --per week.")
    given = [*how.columns.values(), *filter(None, [how.revenue, how.cost])]
    table = without(open_table(export, SalesVocabulary(given), "the export", how), how.missing)
    if not table.rows:
        raise table.error("there are no rows of sales. Check that the export is complete.")
    contents = Contents(table, how)
    found = find_columns(contents)
    if order := found.roles.get("order"):
        wanted = [*found.statuses, *map(found.roles.get, ("date", "store", "currency"))]
        filled = with_orders_filled(table, order, wanted)
        if filled.columns != table.columns:
            contents = Contents(filled, how)
            found = replace(find_columns(contents), needs_order=True)
    return contents, found, flags


def _share(flag: str, value: Any) -> float:
    text = re.fullmatch(r"\s*(\d*[.,]?\d+)\s*(%?)\s*", str(value))
    share = float(text[1].replace(",", ".")) / (100 if text[2] else 1) if text else 0
    if not 0 < share < 1:
        example = "40%" if flag == "--margin" else "10%"
        raise ArgumentError(
            f"{flag} must be a share of the price between 0% and 100%, such as {example}, not "
            f"{value!r:.60}."
        )
    return share


def _currency(contents: Contents, found: Found) -> str:
    money = found.roles.get("price") or found.roles["revenue"]
    shown = contents.shows_currency(money) or "".join(re.findall("[$€£¥]", money.header)[:1])
    if not shown and (column := found.roles.get("currency")):
        codes, labels = contents.labels(column)
        shown = labels[np.bincount(codes + 1)[1:].argmax()][:5]
    return _SIGNS.get(shown, shown)


def _terms_text(kept: tuple[str, ...], rejected: tuple[str, ...]) -> str:
    *others, last = "the price", *kept
    text = f"Demand depends on {', '.join(others)}{' and ' * bool(others)}{last}."
    return text + f" Left out, as no help in a backtest: {', '.join(rejected)}." * bool(rejected)


def _wrapped(text: str, indent: int = 0) -> str:
    return textwrap.fill(
        text, 92, subsequent_indent=" " * indent, break_on_hyphens=False, break_long_words=False
    )


def _free_path(folder: str | os.PathLike[str]) -> Path:
    if not isinstance(folder, str | os.PathLike):
        raise ArgumentError(f"Expected the path of a folder, not a {type(folder).__name__}.")
    path = Path(folder, "game.toml")
    if os.path.lexists(path):
        raise ArgumentError(f"{path} exists, so nothing was written. Choose another folder.")
    if os.path.lexists(folder) and not Path(folder).is_dir():
        raise ArgumentError(f"Cannot write in {folder}: it is a file. Choose another folder.")
    return path


def _write(path: Path, text: str) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8", newline="\n") as file:
            file.write(text)
    except OSError as error:
        raise ArgumentError(
            f"Cannot write {path}: {error.strerror}. Choose another folder."
        ) from None
