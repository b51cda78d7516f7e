"""What a command imports decides how fast it starts, so these run in real processes."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest


def start(*arguments, **options):
    """The finished process, and the packages that it imported."""
    command = [sys.executable, "-X", "importtime", "-m", "firstmover", *arguments]
    process = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    return process, set(re.findall(r"^import time:.*\| +(\w+)", process.stderr, re.M))


@pytest.mark.parametrize("arguments", [["--help"], ["study", "--help"], ["next", "-h"]])
def test_help_needs_no_numerics(arguments):
    process, imported = start(*arguments)
    assert process.returncode == 0
    assert "Usage" in process.stdout
    assert "typer" in imported
    assert not imported & {"jax", "pandas", "numpy", "matplotlib"}


@pytest.mark.parametrize(
    "line",
    [
        "next game.toml log.csv",
        "report game.toml log.csv --out r.html",
        "simulate game.toml --policy greedy --rounds 1 --paths 1 --report r.html",
    ],
)
def test_a_mistake_in_the_game_needs_no_numerics(run, line):
    game = Path("game.toml")
    game.write_text(game.read_text().replace("slope * price", "slope * prise"))
    process, imported = start(*line.split())
    assert process.returncode == 2
    assert "Did you mean 'price'" in process.stderr
    assert "Traceback" not in process.stderr
    assert not imported & {"jax", "pandas", "matplotlib"}


def test_next_reads_a_pipe_imports_nothing_needless_and_repeats_itself(run):
    expected = run("next game.toml log.csv --followers 40").out
    process, imported = start(
        *["next", "game.toml", "-", "--followers", "40"], input=Path("log.csv").read_text()
    )
    assert process.stdout == expected
    assert not imported & {"matplotlib", "rich", "jinja2", "dask", "sqlite3", "openpyxl"}


def test_a_console_without_a_letter_still_gets_the_result(run):
    process, _ = start("new", "pricing", "café", env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert process.returncode == 0
    assert "caf\\xe9/game.toml" in process.stdout
