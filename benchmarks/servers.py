"""The service in a process of its own, and simulated visitors for it."""

import http.client
import json
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from firstmover.study import Study
from firstmover.study.visitors.desk import Request

OFFER = Path(__file__).parents[1] / "tests" / "games" / "offer.toml"


@contextmanager
def server(path: Path) -> Iterator[tuple[subprocess.Popen, int]]:
    command = [sys.executable, "-m", "firstmover", "serve", str(path), "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process, int(process.stdout.readline().rpartition(":")[2])
        finally:
            process.terminate()


def post(connection: http.client.HTTPConnection, route: str, body: Any) -> Any:
    connection.request(
        "POST", route, json.dumps(body).encode(), {"Content-Type": "application/json"}
    )
    response = connection.getresponse()
    content = response.read()
    assert response.status == 200, content
    return json.loads(content)


def chance(price: Any, worth: float = 4.0, slope: float = 0.08) -> Any:
    return 1 / (1 + np.exp(slope * price - worth))


def fill(study: Study, visits: int, group: int = 1000) -> None:
    """Log simulated visits in groups, all from the first policy."""
    desk, random = study._served(), np.random.default_rng(0)
    policy = desk.renew()
    desk.policy = None
    for start in range(0, visits, group):
        made = [desk.decision(policy, policy.offer(None), start + at) for at in range(group)]
        desk.commit(made)
        buys = random.random(group) < chance(np.array([x.outcome.action["price"] for x in made]))
        pairs = zip(made, buys, strict=True)
        desk.commit([Request(id=x.outcome.id, response="buy" if y else "leave") for x, y in pairs])
