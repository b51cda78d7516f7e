"""The `firstmover` command: a thin layer over the Python calls."""

import sys
from collections.abc import Sequence

from firstmover.errors import FirstmoverError, command_line

BAD_INPUT = 2


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    from firstmover.cli.app import build

    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    with command_line():
        try:
            build(arguments[0])(arguments, prog_name="firstmover")
        except SystemExit as end:
            return int(end.code or 0)
        except (FirstmoverError, OSError) as error:
            print(f"Error: {error}", file=sys.stderr)
            return BAD_INPUT
    return 0
