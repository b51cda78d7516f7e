import math

import pytest

from firstmover.numerics import cores

FIRST = {"cpu/cpu.cfs_period_us": "100000\n"}


@pytest.mark.parametrize(
    ("files", "share"),
    [
        ({}, math.inf),
        ({"cpu.max": "max 100000\n"}, math.inf),
        ({"cpu.max": "150000 100000\n"}, 1.5),
        ({"pods/cpu.max": "50000 100000\n", "pods/a/cpu.max": "400000 100000\n"}, 0.5),
        (FIRST | {"cpu/cpu.cfs_quota_us": "-1\n"}, math.inf),
        (FIRST | {"cpu/cpu.cfs_quota_us": "300000\n"}, 3),
    ],
)
def test_a_container_s_quota(tmp_path, files, share):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": "0::/pods/a\n"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert cores.quota(tmp_path) == share


@pytest.mark.parametrize(("given", "count"), [("37", 37), ("default", 1), ("0", 1)])
def test_python_s_own_setting_comes_before_the_quota(monkeypatch, given, count):
    monkeypatch.setattr(cores, "quota", lambda root: 0.5)
    monkeypatch.setenv("PYTHON_CPU_COUNT", given)
    assert cores.cores() == count
