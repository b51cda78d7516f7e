"""Decisions over HTTP beside an empty route; the policy beside Vowpal Wabbit; a long study."""

import json
import selectors
import socket
import tempfile
import time
from collections.abc import Callable, Iterator
from itertools import count
from pathlib import Path

import numpy as np
import vowpalwabbit

import firstmover as fm
from benchmarks.servers import OFFER, chance, fill, server
from benchmarks.speed.timing import agree, timed, verdict
from firstmover.study.study import freeze

CLIENTS, SECONDS, VISITS = 8, 1.5, 20_000


def measure() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        fill(study := fm.Study.create(path := Path(folder) / "shop.study", OFFER), VISITS)
        yield from _over_http(path)
        yield from _choice(study, Path(folder))
        yield from _growth(Path(folder))


def _over_http(path: Path) -> Iterator[str]:
    keys, versions, random = count(), set(), np.random.default_rng(0)

    def decide(_: dict) -> bytes:
        return _request("/v1/decide", {"key": next(keys)})

    def with_news(reply: dict) -> bytes:
        """One visitor in 50 answers, which keeps the policy being renewed."""
        versions.add(reply.get("version"))
        if "action" not in reply or reply["id"] % 50:
            return decide(reply)
        choice = "buy" if random.random() < chance(reply["action"]["price"]) else "leave"
        return _request("/v1/tell", {"id": reply["id"], "response": choice})

    def empty(_: dict) -> bytes:
        return b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n"

    with server(path) as (_, port):
        _rate(port, decide)
        rates = np.array([[_rate(port, x) for x in (empty, decide, with_news)] for _ in range(5)])
    idle, quiet, busy = np.median(rates, axis=0)
    agree(len(versions) > 3, "the policy was not renewed")
    yield f"a second, {CLIENTS} clients: {idle:,.0f} empty replies, {quiet:,.0f} decisions"
    yield f"as a share: {verdict(quiet / idle, least=1 / 3)}"
    yield f"through {len(versions) - 2} renewals: {verdict(busy / idle, least=1 / 3)}"


def _request(route: str, body: dict) -> bytes:
    text = json.dumps(body)
    head = f"Host: localhost\r\nContent-Type: application/json\r\nContent-Length: {len(text)}"
    return f"POST {route} HTTP/1.1\r\n{head}\r\n\r\n{text}".encode()


def _rate(port: int, following: Callable[[dict], bytes]) -> float:
    """The clients are bare sockets, so that it is the server that sets the pace."""
    with selectors.DefaultSelector() as selector:
        for _ in range(CLIENTS):
            client = socket.create_connection(("127.0.0.1", port))
            selector.register(client, selectors.EVENT_READ, bytearray())
            client.sendall(following({}))
        replies, start = 0, time.perf_counter()
        while selector.get_map():
            for (client, _, _, received), _ in selector.select():
                received += client.recv(4096)
                head, _, body = received.partition(b"\r\n\r\n")
                if not body.endswith(b"}"):
                    continue
                agree(head.startswith(b"HTTP/1.1 200"), body.decode())
                replies += 1
                received.clear()
                if time.perf_counter() - start < SECONDS:
                    client.sendall(following(json.loads(body)))
                else:
                    selector.unregister(client)
                    client.close()
        return replies / (time.perf_counter() - start)


def _choice(study: fm.Study, folder: Path) -> Iterator[str]:
    """Both choose among the game's 181 prices, and give the chance of their choice."""
    random, keys = np.random.default_rng(0), count()
    peer = vowpalwabbit.Workspace("--cb_explore 181 --epsilon 0.1", quiet=True)
    for arm in random.integers(181, size=2000):
        price = 10 + arm / 2
        peer.learn(
            f"{arm + 1}:{(20 - price) * (random.random() < chance(price))}:0.0055 | income:1"
        )

    def theirs() -> tuple[int, float]:
        chances = peer.predict(f"| income:{random.random()}")
        arm = int(np.searchsorted(np.cumsum(chances), random.random() * sum(chances)))
        return arm, chances[arm]

    text = OFFER.read_text().replace("- worth", "- worth - income") + "\n[context]\nincome = {}\n"
    prices, incomes = random.integers(20, 90, VISITS), random.random(VISITS)
    choices = np.where(random.random(VISITS) < chance(prices, 4 + incomes), "buy", "leave")
    past = {"price": prices, "income": incomes, "choice": choices}
    known, new = (
        freeze(study),
        freeze(fm.Study.create(folder / "new.study", fm.Game.parse(text), past)),
    )
    other = timed(theirs, 3000)[0]
    yield f"Vowpal Wabbit's choice: {1e3 * other:.3f} ms"
    for name, policy, context in (
        ("a context that repeats", known, dict),
        ("a new number in every context", new, lambda: {"income": random.random()}),
    ):
        mine = timed(lambda: policy.choose(policy.offer(context()), str(next(keys))), 3000)[0]  # noqa: B023
        yield f"ours, {name}: {1e3 * mine:.3f} ms; times as long: {verdict(mine / other, most=3)}"


def _growth(folder: Path) -> Iterator[str]:
    seconds = []
    for visits in 100_000, 1_000_000:
        fill(fm.Study.create(path := folder / f"{visits}.study", OFFER), visits)
        opening, study = timed(lambda: fm.Study.open(path))
        seconds.append((opening, timed(lambda: freeze(study))[0]))  # noqa: B023
        size = path.stat().st_size / 1e6
        times = f"opens in {opening:.1f} s, renews in {seconds[-1][1]:.2f} s"
        yield f"{visits:,} visits, {size:.0f} MB: {times}"
    for verb, ratio in zip(("opening", "renewing"), np.divide(*seconds[::-1]), strict=True):
        yield f"growth of {verb}, for 10 times the visits: {verdict(ratio, most=12)}"
