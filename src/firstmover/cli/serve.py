"""The command that serves a study over HTTP."""

from typing import Annotated

from typer import Argument, Option

from firstmover.cli.options import pairs

StudyFile = Annotated[str, Argument(metavar="STUDY", help="The study's file, such as shop.study.")]
Expire = Annotated[
    str | None,
    Option("--expire", metavar="TIME", help="How long a decision waits: 30m, 24h, or none."),
]
Unanswered = Annotated[
    str | None,
    Option("--unanswered", metavar="RESPONSE", help="What it then gets: leave, or units=0."),
]


def serve(
    study: StudyFile,
    *,
    port: Annotated[int, Option("--port", metavar="N", help="0 takes any free port.")] = 8000,
    host: Annotated[
        str, Option("--host", metavar="H", help="Any but loopback needs --token-file.")
    ] = "127.0.0.1",
    token_file: Annotated[
        str | None,
        Option("--token-file", metavar="FILE", help="Holds the secret that callers must send."),
    ] = None,
    allow_host: Annotated[
        list[str] | None,
        Option("--allow-host", metavar="NAME", help="A name that a proxy serves it under."),
    ] = None,
    expire: Expire = None,
    unanswered: Unanswered = None,
) -> None:
    """Serve a study: decisions for a web shop, and a page for the week's work."""
    from firstmover.service import serve

    serve(
        study,
        port=port,
        host=host,
        token_file=token_file,
        allow_host=allow_host or (),
        expire=expire,
        unanswered=silence(unanswered),
    )


def silence(text: str | None) -> str | dict[str, str] | None:
    """Read `--unanswered`: an option's name, or values by name."""
    return pairs("--unanswered", text) if text and "=" in text else text
