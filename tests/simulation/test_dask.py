"""On a real cluster on this machine, a seed gives the very trace that one process gives."""

import os
import signal
import socket
import sys

import pytest
from distributed import Client, LocalCluster

import firstmover as fm

ARGUMENTS = {
    "policy": ["thompson", "uniform"],
    "theta": {"worth": 5, "slope": 0.1},
    "followers": 20,
    "rounds": 10,
    "paths": 310,
}


@pytest.fixture(scope="module")
def alone(games, tmp_path_factory):
    trace = tmp_path_factory.mktemp("alone") / "trace.csv"
    return fm.simulate(games("offer"), trace=trace, **ARGUMENTS).to_dict(), trace.read_bytes()


def test_workers_of_its_own(games, alone, tmp_path):
    result = fm.simulate(games("offer"), trace=tmp_path / "trace.csv", workers=2, **ARGUMENTS)
    assert (result.to_dict(), (tmp_path / "trace.csv").read_bytes()) == alone


def test_a_worker_killed_in_mid_run(games, alone, tmp_path):
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **local) as cluster, Client(cluster) as client:
        victims = list(client.run(os.getpid).values())[:1]

        def kill(share):
            if share > 0.2 and victims:
                os.kill(victims.pop(), signal.SIGKILL)

        result = fm.simulate(
            games("offer"),
            trace=tmp_path / "trace.csv",
            scheduler=client,
            progress=kill,
            **ARGUMENTS,
        )
    assert not victims
    assert (result.to_dict(), (tmp_path / "trace.csv").read_bytes()) == alone


def test_a_scheduler_that_does_not_answer(games):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(fm.ArgumentError, match="no Dask scheduler answers"):
            fm.simulate(games("offer"), scheduler=address, **ARGUMENTS)


def test_a_missing_extra(games, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(fm.ArgumentError, match=r"firstmover\[dask\]"):
        fm.simulate(games("offer"), workers=2, **ARGUMENTS)
