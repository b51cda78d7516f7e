"""Kills, a full disk, and requests that Schemathesis makes up from the schema."""

import runpy
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import firstmover as fm

ROOT = Path(__file__).parents[2]


def test_nothing_acknowledged_is_lost_to_a_kill(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    run = runpy.run_path(ROOT / "benchmarks" / "kills.py")["run"]
    decisions, answers = run(tmp_path / "shop.study", 2)
    assert decisions >= answers > 0


@pytest.mark.skipif(sys.platform != "linux", reason="it limits another process's file size")
def test_a_full_disk_is_an_error_and_harms_nothing(serve, tmp_path, games):
    fm.Study.create(path := tmp_path / "shop.study", games("offer"))
    client = serve(path)
    server, made = psutil.Process(client.server.pid), []
    before = server.rlimit(psutil.RLIMIT_FSIZE)
    server.rlimit(psutil.RLIMIT_FSIZE, (2**17, before[1]))
    while (response := client.post("/v1/decide")).status_code == 200:
        made.append(response.json()["id"])
    assert (
        response.status_code == 503
        and "Nothing was recorded" in response.json()["error"]["message"]
    )
    assert list(fm.Study.open(path).status().pending) == made
    server.rlimit(psutil.RLIMIT_FSIZE, before)
    assert client.post("/v1/decide").json()["id"] == made[-1] + 1

    # Stopped, it leaves one file that has everything, with a rollback journal again.
    client.server.terminate()
    assert client.server.wait() == 0
    assert (list(tmp_path.iterdir()), path.read_bytes()[18]) == ([path], 1)
    assert len(fm.Study.open(path).status().pending) == len(made) + 1


def test_a_worker_that_dies_is_replaced_and_none_outlives_the_server(serve, tmp_path, games):
    fm.Study.create(path := tmp_path / "shop.study", games("offer"))
    client = serve(path)
    assert client.get("/v1/status").is_success
    server = psutil.Process(client.server.pid)
    for worker in server.children():
        worker.kill()
    assert client.get("/v1/status").is_success or client.get("/v1/status").is_success
    workers = server.children()
    server.kill()
    assert all(x.status() == psutil.STATUS_ZOMBIE for x in psutil.wait_procs(workers, 3)[1])


def test_schemathesis_finds_no_server_error_and_no_reply_outside_the_schema(serve, tmp_path, games):
    fm.Study.create(
        path := tmp_path / "s.study",
        games("offer"),
        holdout=0.2,
        baseline={"price": 50},
        policy="uniform",
    )
    checks = "not_a_server_error,status_code_conformance,content_type_conformance"
    checks += ",response_schema_conformance"
    command = [
        sys.executable,
        "-m",
        "schemathesis.cli",
        "run",
        f"{serve(path).base_url}/openapi.json",
    ]
    flags = ["--checks", checks, "--phases", "fuzzing", "--max-examples", "8", "--seed", "1"]
    done = subprocess.run(
        [*command, *flags], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stdout + done.stderr
