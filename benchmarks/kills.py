"""python -m benchmarks.kills [N]: kill the service N times while 16 clients write to it."""

import http.client
import random
import sys
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path

import firstmover as fm
from benchmarks.servers import OFFER, post, server

CLIENTS = 16


def run(path: Path, kills: int) -> tuple[int, int]:
    """Return how many decisions and answers were acknowledged, having checked every one."""
    fm.Study.create(path, OFFER)
    decided: list[dict] = []
    told: dict[int, str] = {}
    #: What each client was telling at the last kill. It tells that again, as a shop would.
    unsure: dict[int, dict] = {}

    def client(number: int, port: int, started: threading.Event) -> None:
        connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
        with closing(connection), suppress(OSError, http.client.HTTPException):
            while True:
                if number not in unsure:
                    decided.append(made := post(connection, "/v1/decide", {}))
                    choice = "buy" if made["id"] % 3 else "leave"
                    unsure[number] = {"id": made["id"], "response": choice}
                    started.set()
                post(connection, "/v1/tell", unsure[number])
                answer = unsure.pop(number)
                told[answer["id"]] = answer["response"]

    for kill in range(kills):
        with server(path) as (process, port), ThreadPoolExecutor(CLIENTS) as pool:
            started = threading.Event()
            clients = [pool.submit(client, number, port, started) for number in range(CLIENTS)]
            started.wait(60)
            time.sleep(random.Random(kill).uniform(0.02, 0.2))
            process.kill()
            for each in clients:
                each.result()
    study = fm.Study.open(path)
    rows, waiting = study.export(), set(study.status().pending)
    found = {row["trial"]: row for row in rows}
    assert max(Counter(made["id"] for made in decided).values()) == 1, "an id was given twice"
    assert len(found) == len(rows) == sum(row["count"] for row in rows), "an answer counts twice"
    assert all(found[id]["choice"] == choice for id, choice in told.items()), "an answer is lost"
    for made in decided:
        assert made["id"] in waiting or found[made["id"]]["price"] == made["action"]["price"]
    return len(decided), len(told)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        count = int(sys.argv[1]) if sys.argv[1:] else 100
        decisions, answers = run(Path(folder) / "shop.study", count)
    print(f"{count} kills: all {decisions:,} decisions and {answers:,} answers are there, once.")
