import json
import shlex
from dataclasses import dataclass

import pytest

from firstmover.cli import main


@dataclass
class Run:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command line in this process, in a folder that holds the pricing starter."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        return Run(main(shlex.split(line)), *capsys.readouterr())

    assert run("new pricing .").status == 0
    return run
