"""Where a report may be written."""

import os
from pathlib import Path

from firstmover.errors import ArgumentError

_HTML = b"<!doctype html"


def destination(out: str | os.PathLike[str]) -> Path:
    """Check a report's path. A slip of the hand must not replace a log or a study."""
    if not isinstance(out, str | os.PathLike):
        raise ArgumentError(f"Expected the path of the report, not a {type(out).__name__}.")
    path = Path(out)
    try:
        if path.is_dir():
            raise _refusal(path, f"it is a folder. Name a file, such as {path / 'report.html'}")
        if not path.parent.is_dir():
            raise _refusal(path, f"there is no folder {path.parent}. Create it first")
        if not os.access(path if path.exists() else path.parent, os.W_OK):
            raise _refusal(path, "it is read-only. Choose another place")
        if path.is_file() and path.suffix.lower() not in (".html", ".htm"):
            with path.open("rb") as file:
                if file.read(len(_HTML)).lower() not in (b"", _HTML):
                    raise _refusal(path, "it exists, and is not a report. Choose another name")
    except OSError as error:
        raise _refusal(path, f"{error.strerror}. Choose another place") from None
    return path


def write(path: Path, html: str) -> None:
    try:
        path.write_text(html, encoding="utf-8", errors="replace", newline="\n")
    except OSError as error:
        raise _refusal(path, f"{error.strerror}. Choose another place") from None


def _refusal(path: Path, reason: str) -> ArgumentError:
    return ArgumentError(f"Cannot write the report to {path}: {reason}.")
