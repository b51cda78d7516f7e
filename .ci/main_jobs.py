"""What a user does first, on an installed firstmover. It writes in the current folder."""

import json
import subprocess
import sys
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from urllib.request import ProxyHandler, Request, build_opener

import pandas as pd

import firstmover as fm


def command(line: str, status: int = 0) -> str:
    """The output of a command, which must write no warning of Python's and no traceback."""
    program = Path(sys.executable).with_name("firstmover")
    done = subprocess.run([program, *line.split()], capture_output=True, text=True)
    noise = "Traceback" in done.stderr or "Warning:" in done.stderr
    assert done.returncode == status and not noise, f"firstmover {line}\n{done.stderr}"
    return done.stdout + done.stderr


def starters() -> None:
    assert "simulate" in command("--help")
    assert "Missing argument" in command("new", status=2)
    for starter in files("firstmover").joinpath("starters").iterdir():
        name = starter.name
        both = command(f"new {name} {name}").partition("firstmover next ")[2].strip()
        assert json.loads(command(f"next {both} --json"))["fit"]["status"] == "ok"
        command(f"report {both} --out {name}.html")
        assert "<img" in Path(f"{name}.html").read_text(encoding="utf-8")


def formats() -> None:
    game, log = fm.Game.load("pricing/game.toml"), pd.read_csv("pricing/log.csv")
    log.to_excel("log.xlsx", index=False)
    log.to_parquet("log.parquet")
    Path("wide.csv").write_text(log.to_csv(index=False, sep=";"), encoding="utf-16")
    for source in log, "log.xlsx", "log.parquet", "wide.csv":
        assert fm.fit(game, source).to_dict() == fm.fit(game, "pricing/log.csv").to_dict()


def study() -> None:
    command("study init shop.study pricing/game.toml --followers 40")
    command("study add shop.study pricing/log.csv")
    command("study ask shop.study")
    assert fm.Study.open("shop.study").status().fit.status == "ok"


def service() -> None:
    line = [Path(sys.executable).with_name("firstmover"), "serve", "shop.study", "--port", "0"]
    with subprocess.Popen(line, stdout=subprocess.PIPE, text=True) as server:
        try:
            address, opener = server.stdout.readline().split()[-1], build_opener(ProxyHandler({}))

            def call(route: str, body: object = None) -> bytes:
                content = None if body is None else json.dumps(body).encode()
                headers = {"Content-Type": "application/json"}
                return opener.open(Request(address + route, content, headers), timeout=60).read()

            made = json.loads(call("/v1/decide", {"key": "ann"}))
            assert json.loads(call("/v1/tell", {"id": made["id"], "response": "buy"}))["recorded"]
            for route in "/", "/page/week.js", "/page/week.css", "/page/list", "/openapi.json":
                assert call(route)
        finally:
            server.terminate()
    assert fm.Study.open("shop.study").status().decisions == 1


def simulation() -> None:
    line = "simulate pricing/game.toml --after pricing/log.csv --policy lookahead --json"
    line += " --rounds 3 --paths 4 --followers 40"
    assert command(line) == command(f"{line} --workers 1")


def functions() -> None:
    """A game of Python functions, which JAX traces, agrees with the same game in expressions."""
    import jax.numpy as jnp

    shared = {
        "parameters": {"worth": {"start": 1, "sd": 5}, "slope": {"start": 1, "sd": 2}},
        "actions": {"price": {"min": 1, "max": 20}},
        "options": ["buy", "leave"],
    }
    written = fm.Game(
        leader_cost="[-price, 0]", follower_cost="[slope * log(price) - worth, 0]", **shared
    )
    traced = fm.Game(
        leader_cost=lambda price: {"buy": -price, "leave": 0},
        follower_cost=lambda price, worth, slope: jnp.array([slope * jnp.log(price) - worth, 0]),
        **shared,
    )
    log = pd.DataFrame({"price": [2, 5, 12], "buy": [90, 55, 14], "leave": [10, 45, 86]})
    first, second = (fm.advise(game, log) for game in (written, traced))
    assert abs(first.best.expected_cost / second.best.expected_cost - 1) < 1e-7


if __name__ == "__main__":
    for job in starters, formats, study, service, simulation, functions:
        job()
    used = ", ".join(f"{name} {version(name)}" for name in ("numpy", "pandas", "jax", "typer"))
    print(f"The main jobs run on Python {sys.version.split()[0]}, {used}.")
