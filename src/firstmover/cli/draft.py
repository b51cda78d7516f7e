"""The command that makes a game from a sales export."""

from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from firstmover.cli import options
from firstmover.cli.output import show

if TYPE_CHECKING:
    from firstmover.logs import Reading


@options.reads_log
def draft(
    export: Annotated[
        str, Argument(metavar="EXPORT", help="Sales, as a till or a web shop exports them.")
    ],
    folder: Annotated[str, Argument(metavar="FOLDER", help="Where to put game.toml.")],
    *,
    margin: Annotated[
        str | None,
        Option("--margin", metavar="SHARE", help="Of the usual price, if there are no costs: 40%."),
    ] = None,
    step: Annotated[
        float | None,
        Option("--step", metavar="AMOUNT", help="Between prices, if not as the shop has them."),
    ] = None,
    move: Annotated[
        str, Option("--move", metavar="SHARE", help="The most that a price may change in a round.")
    ] = "10%",
    as_json: options.Json = False,
    reading: "Reading",
) -> None:
    """Write a commented game for a sales export, with no formula to write."""
    from firstmover.drafting import drafted

    show(drafted(export, folder, margin=margin, step=step, move=move, **reading), as_json)
