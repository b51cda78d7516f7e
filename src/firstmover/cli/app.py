"""The list of commands."""

from collections.abc import Callable
from typing import Annotated

import typer

from firstmover.cli import advice, draft, impact, new, report, serve, simulate

_COMMANDS: dict[str, Callable[..., None]] = {
    "draft": draft.draft,
    "new": new.new,
    "next": advice.advise,
    "fit": advice.fit,
    "solve": advice.solve,
    "inspect": advice.inspect,
    "predict": advice.predict,
    "backtest": advice.backtest,
    "report": report.report,
    "simulate": simulate.simulate,
    "paper": simulate.paper,
    "impact": impact.impact,
    "serve": serve.serve,
}


def build(wanted: str) -> typer.Typer:
    """The program, with only the `wanted` command if that is one: each is slow to set up."""
    app = typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_program)
    for name in [wanted] if wanted in _COMMANDS else _COMMANDS:
        app.command(name)(_COMMANDS[name])
    if wanted not in _COMMANDS:
        from firstmover.cli import study

        app.add_typer(study.app, name="study")
    return app


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"firstmover {version('firstmover')}")
        raise typer.Exit


def _program(
    version: Annotated[
        bool,
        typer.Option(
            "--version",
            metavar="",
            help="Show the version.",
            callback=_print_version,
            is_eager=True,
        ),
    ] = False,
) -> None:
    """Learn the followers' costs from their answers, and choose what to play next.

    To begin: firstmover draft SALES.csv shop, or firstmover new pricing shop
    """
