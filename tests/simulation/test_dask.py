"""However the work is spread, a seed gives the same trace; and a cluster says how it failed."""

import multiprocessing
import os
import signal
import socket
import subprocess
import sys
import time
from types import SimpleNamespace

import pytest
from distributed import Client, LocalCluster

import firstmover as fm
from firstmover.spreading import cluster
from firstmover.spreading import processes as spreading

ARGUMENTS = {
    "policy": ["thompson", "uniform", "greedy", "design"],
    "theta": {"worth": 5, "slope": 0.1},
    "followers": 20,
    "rounds": 5,
    "paths": 60,
}
LOCAL = {
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "protocol": "tcp",
    "threads_per_worker": 1,
}


@pytest.fixture(scope="module")
def alone(games, tmp_path_factory):
    trace = tmp_path_factory.mktemp("alone") / "trace.csv"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(spreading, "cores", lambda: 1)
        return fm.simulate(games("offer"), trace=trace, **ARGUMENTS).to_dict(), trace.read_bytes()


@pytest.mark.parametrize("killed", [False, True])
def test_other_processes_on_this_machine(games, alone, tmp_path, monkeypatch, killed):
    answered, exchange = [], spreading._exchange

    def watched(process, message):
        if killed and len(answered) == 2:
            process.kill()
        answered.append(exchange(process, message))
        return answered[-1]

    def wait_for_help(share):
        deadline = time.monotonic() + 60
        while len(answered) < 2 and time.monotonic() < deadline:
            time.sleep(0.05)

    monkeypatch.setattr(spreading, "cores", lambda: 2)
    monkeypatch.setattr(spreading, "_exchange", watched)
    trace = tmp_path / "trace.csv"
    result = fm.simulate(games("offer"), trace=trace, progress=wait_for_help, **ARGUMENTS)
    assert len(answered) >= 2
    assert (result.to_dict(), trace.read_bytes()) == alone


def test_workers_of_its_own(games, alone, tmp_path):
    result = fm.simulate(games("offer"), trace=tmp_path / "trace.csv", workers=2, **ARGUMENTS)
    assert (result.to_dict(), (tmp_path / "trace.csv").read_bytes()) == alone


def test_a_worker_killed_in_mid_run(games, alone, tmp_path):
    with LocalCluster(n_workers=2, **LOCAL) as local, Client(local) as client:
        victims = list(client.run(os.getpid).values())[:1]

        def kill(share):
            if victims:
                os.kill(victims.pop(), signal.SIGKILL)

        trace = tmp_path / "trace.csv"
        result = fm.simulate(
            games("offer"), trace=trace, scheduler=client, progress=kill, **ARGUMENTS
        )
    assert not victims
    assert (result.to_dict(), trace.read_bytes()) == alone


def test_a_function_is_sent_to_the_workers(games):
    run = {**ARGUMENTS, "policy": lambda log, context, rounds_left: {"price": 40 + rounds_left}}
    with LocalCluster(n_workers=1, processes=False, **LOCAL) as local, Client(local) as client:
        trace = fm.simulate(games("offer"), scheduler=client, trace=True, **run).trace
    assert list(trace.price[:5]) == [45, 44, 43, 42, 41]


def test_a_scheduler_lost_in_mid_run(games, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 2)
    with LocalCluster(n_workers=1, processes=False, **LOCAL) as local:
        run = {"scheduler": local.scheduler_address, "progress": lambda share: local.close()}
        with pytest.raises(fm.ArgumentError, match="connection to the Dask scheduler was lost"):
            fm.simulate(games("offer"), **run, **ARGUMENTS)


def test_a_cluster_whose_workers_all_leave(games, monkeypatch, caplog):
    monkeypatch.setattr(cluster, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(cluster, "_WORKER_SECONDS", 3)
    with LocalCluster(n_workers=1, processes=False, **LOCAL) as local:
        run = {"scheduler": local.scheduler_address, "progress": lambda share: local.scale(0)}
        with pytest.raises(fm.ArgumentError, match="has had no workers"):
            fm.simulate(games("offer"), **run, **ARGUMENTS)
    assert "has no workers. Waiting" in caplog.text


def test_a_worker_with_another_version(games, tmp_path):
    (tmp_path / "firstmover").mkdir()
    (tmp_path / "firstmover" / "__init__.py").write_text("")
    with LocalCluster(n_workers=1, **LOCAL) as local, Client(local) as client:
        client.run(lambda: sys.path.insert(0, str(tmp_path)))
        with pytest.raises(fm.ArgumentError, match="has another version of firstmover"):
            fm.simulate(games("offer"), scheduler=client, **ARGUMENTS)


def test_a_script_without_the_main_guard(games, tmp_path):
    call = f"fm.simulate(fm.Game.load({games('offer').spec.source!r}), workers=1, **{ARGUMENTS})"
    (tmp_path / "script.py").write_text(f"import firstmover as fm\n{call}\n")
    done = subprocess.run(
        [sys.executable, tmp_path / "script.py"], capture_output=True, text=True, timeout=120
    )
    assert 'under `if __name__ == "__main__":`' in done.stderr.splitlines()[-1]


def test_a_daemonic_process(games, monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    with pytest.raises(fm.ArgumentError, match="from a daemonic process"):
        fm.simulate(games("offer"), workers=1, **ARGUMENTS)


def test_a_script_on_standard_input(games, monkeypatch):
    monkeypatch.setitem(sys.modules, "__main__", SimpleNamespace(__file__="<stdin>"))
    with pytest.raises(fm.ArgumentError, match="Save the script in a file"):
        fm.simulate(games("offer"), workers=1, **ARGUMENTS)


def test_a_scheduler_that_does_not_answer(games, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 1)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(fm.ArgumentError, match="no Dask scheduler answers"):
            fm.simulate(games("offer"), scheduler=address, **ARGUMENTS)


def test_a_missing_extra(games, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(fm.ArgumentError, match=r"pip install '\.\[dask\]'"):
        fm.simulate(games("offer"), workers=2, **ARGUMENTS)
