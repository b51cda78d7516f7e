"""The command that measures a gain against controls, in any log."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from firstmover.cli import options
from firstmover.cli.options import load_game, reads_log
from firstmover.cli.output import show

if TYPE_CHECKING:
    from firstmover.logs import Reading


@reads_log
def impact(
    game: options.GameFile,
    log: options.LogFile,
    *,
    control: Annotated[
        str, Option("--control", metavar="COLUMN", help="It is 1 in the rows of the controls.")
    ],
    by: Annotated[
        str | None,
        Option("--by", metavar="CATEGORY", help="What was held out, if not single rows."),
    ] = None,
    since: Annotated[
        str | None, Option("--since", metavar="ROUND", help="The first round of the comparison.")
    ] = None,
    as_json: options.Json = False,
    reading: "Reading",
) -> None:
    """Measure what the other rows of a log earned against its controls."""
    loaded = load_game(game)
    from firstmover.evaluation.impact import impact

    show(impact(loaded, log, control=control, by=by, since=since, **reading), as_json)
