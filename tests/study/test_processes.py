"""Many writers, crashes and failed writes, in real processes."""

import random
import subprocess
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from firstmover.study import Study, snapshot

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals and limits")

PRELUDE = """
import sys
from firstmover.errors import StudyError
from firstmover.study import Study
path, me = sys.argv[1], int(sys.argv[2])
print("ready", flush=True)
sys.stdin.readline()
study = Study.open(path)
"""


@pytest.fixture
def start(path):
    """Starts numbered processes, each of which runs the code when `release` is called on it."""
    started = []

    def start(code, count):
        for number in range(1, count + 1):
            command = [sys.executable, "-c", PRELUDE + code, str(path), str(number)]
            pipe = subprocess.PIPE
            started.append(subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True))
        for process in started[-count:]:
            assert process.stdout.readline() == "ready\n"
        return started[-count:]

    yield start
    for process in started:
        with process:
            process.kill()


def release(process):
    process.stdin.close()


def finish(processes):
    """What each printed, when all run at once."""
    for process in processes:
        release(process)
    printed = [process.stdout.read().split() for process in processes]
    assert [process.wait() for process in processes] == [0] * len(processes)
    return printed


def test_16_writers_lose_and_repeat_nothing(study, start):
    study.ask(batch=6)
    code = """
for id in range(2, 7):
    try:
        study.tell(id, {"buy": me})
        print(id)
    except StudyError as error:
        assert "already answered" in str(error), error
    study.tell(1, {"leave": 100 * me + id}, append=True)
    study.add([{"price": me, "choice": "buy", "count": id}])
try:
    study.add([{"price": 99, "choice": "leave"}])
except StudyError as error:
    assert "already added" in str(error), error
"""
    won = [(int(id), me) for me, ids in enumerate(finish(start(code, 16)), start=1) for id in ids]
    rows = list(study.export())
    told = [(row["trial"], row["count"]) for row in rows if isinstance(row["trial"], int)]
    added = [(row["price"], row["count"]) for row in rows if isinstance(row["trial"], str)]
    turns = [(me, id) for me in range(1, 17) for id in range(2, 7)]
    assert sorted(id for id, _ in won) == [2, 3, 4, 5, 6]
    assert sorted(told) == sorted([(1, 100 * me + id) for me, id in turns] + won)
    assert sorted(added) == [*turns, (99, 1)]


def test_16_askers_get_the_trials_that_one_would(study, path, offer, tmp_path):
    """Threads with a connection each race as processes do."""

    def play(_):
        return Study.open(path, offer).ask()[0].to_dict()

    alone = Study.create(tmp_path / "alone.study", offer, policy="uniform")
    expected = [alone.ask()[0].to_dict() for _ in range(16)]
    with ThreadPoolExecutor(16) as pool:
        assert sorted(pool.map(play, range(16)), key=lambda trial: trial["id"]) == expected


def test_kill_9_loses_no_acknowledged_answer_and_leaves_no_half(study, path, start):
    study.ask()
    code = """
for turn in range(1, 10_000):
    mark = 10_000 * me + turn
    if turn % 2:
        study.tell(1, {"buy": mark, "leave": mark}, append=True)
    else:
        study.add({"price": range(300), "choice": ["buy"] * 300, "count": [mark] * 300})
    print(mark, flush=True)
"""
    moments, acknowledged = random.Random(0), []
    for process in start(code, 12):
        release(process)
        acknowledged.append(int(process.stdout.readline()))
        time.sleep(moments.uniform(0, 0.03))
        process.kill()
        process.wait()
        acknowledged += map(int, process.stdout.read().split())
    sizes = Counter(row["count"] for row in Study.open(path).export())
    assert all(size == (2 if mark % 2 else 300) for mark, size in sizes.items())
    assert set(acknowledged) <= set(sizes)
    assert len(sizes) <= len(acknowledged) + 12


def test_a_crash_in_the_middle_of_a_commit_is_rolled_back(study, path, start):
    """The system ends the writer at the moment that the file outgrows a limit."""
    study.add([{"price": 30, "choice": "buy"}])
    before = path.read_bytes()
    code = """
import resource, signal
signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, 40_000))
study.add({"price": range(5000), "choice": ["buy"] * 5000})
"""
    (process,) = start(code, 1)
    release(process)
    assert process.wait() < 0
    assert path.read_bytes() != before
    assert snapshot(path).log.observations == 1
    assert path.read_bytes() == before


def command(*arguments, limit=None):
    """Runs the command in a process that can write no file past `limit` bytes."""
    code = "import resource, sys; from firstmover.cli import main; "
    if limit is not None:
        code += f"resource.setrlimit(resource.RLIMIT_FSIZE, ({limit}, {limit})); "
    line = [sys.executable, "-c", code + "sys.exit(main())", *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True)


@pytest.mark.parametrize("limit", [0, 40_000], ids=["in the journal", "in the file"])
def test_a_full_disk_says_so_and_leaves_the_study_whole(study, path, tmp_path, limit):
    log = tmp_path / "log.csv"
    log.write_text("price,choice\n" + "30,buy\n" * 5000)
    before = path.read_bytes()
    failed = command("study", "add", path, log, limit=limit)
    assert (failed.returncode, failed.stdout) == (2, "")
    assert "Nothing was recorded. Check that the disk is not full" in failed.stderr
    assert (snapshot(path).log.observations, path.read_bytes()) == (0, before)
    assert study.add(log).observations == 5000


def test_a_read_only_study_can_be_read_and_says_why_it_cannot_be_told(study, path):
    study.ask()
    path.chmod(0o444)
    before = path.read_bytes()
    failed = command("study", "tell", path, 1, "--response", "choice=buy")
    assert (failed.returncode, path.read_bytes()) == (2, before)
    assert "the file is read-only" in failed.stderr
    assert command("study", "export", path).stdout == "trial,round,price,choice,count\n"


def test_telling_needs_neither_jax_nor_pandas(study, start):
    study.ask()
    code = "study.tell(1, 'buy'); study.export(); print({'jax', 'pandas'} & set(sys.modules))"
    assert finish(start(code, 1)) == [["set()"]]
