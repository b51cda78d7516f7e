"""What the routes call: the desk for visitors in this process, and workers for all else."""

import asyncio
import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from firstmover.errors import FirstmoverError
from firstmover.service.worker import Worker
from firstmover.study.decisions import FIRST
from firstmover.study.replica import Replica
from firstmover.study.results import Decision
from firstmover.study.visitors.answers import expiry
from firstmover.study.visitors.desk import Desk, Outdated, Request

#: How often the file is looked at for other writers' changes, and for decisions that expire.
_SECONDS = 0.5
#: A group of this many requests waits for no more.
_GROUP = 256


class Backend:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        # Callers have no business with the server's folders.
        replica = Replica(path, None, Path(path).name)
        replica.file.hold()
        # A long plan must not hold up a renewal.
        self._worker, self._renewer = Worker(replica.file), Worker(replica.file)
        self.desk = Desk(replica, partial(self._renewer.call, "freeze"))
        self._committer, self._caller = ThreadPoolExecutor(1), ThreadPoolExecutor(1)
        self._queue: list[tuple[Request, asyncio.Future[None]]] = []
        self._draining: asyncio.Task[None] | None = None
        self._stopped = threading.Event()

    def start(self, expire: Any, unanswered: Any) -> None:
        desk = self.desk
        if expire is not None or unanswered is not None:
            wanted = expiry(desk.replica.game.spec, expire, unanswered)
            if wanted != desk.ledger.settings.get("expire"):
                self._renewer.call("update", expire=expire, unanswered=unanswered)
        threading.Thread(target=self._keep_up, daemon=True).start()

    def close(self) -> None:
        self._stopped.set()
        self._committer.shutdown()
        self._worker.close()
        self._renewer.close()
        self._caller.shutdown(cancel_futures=True)
        self.desk.close()

    async def call(self, job: str, **arguments: Any) -> Any:
        work = partial(self._worker.call, job, **arguments)
        return await asyncio.get_running_loop().run_in_executor(self._caller, work)

    async def decide(self, context: dict[str, Any] | None, key: Any) -> Decision:
        desk = self.desk
        while True:
            policy = desk.current() or await asyncio.to_thread(desk.renew)
            offer = policy.known(context) or await asyncio.to_thread(policy.offer, context)
            with suppress(Outdated):
                decision: Decision = await self._committed(desk.decision(policy, offer, key))
                return decision

    async def tell(self, id: int, response: Any) -> bool:
        if id < FIRST:
            return bool(await self.call("tell", id=id, response=response))
        return bool(await self._committed(Request(id=id, response=response)))

    async def _committed(self, request: Request) -> Any:
        """Wait for the commit of the group that this request joins."""
        done = asyncio.get_running_loop().create_future()
        self._queue.append((request, done))
        self._draining = self._draining or asyncio.create_task(self._drain())
        await done
        if isinstance(request.outcome, BaseException):
            raise request.outcome
        return request.outcome

    async def _drain(self) -> None:
        loop = asyncio.get_running_loop()
        try:
            while self._queue:
                # Requests that have already arrived join this group, and need not wait for it.
                size = 0
                while size < len(self._queue) < _GROUP:
                    size = len(self._queue)
                    await asyncio.sleep(0)
                    await asyncio.sleep(0)
                group, self._queue = self._queue, []
                requests = [request for request, _ in group]
                try:
                    # Handing over to a thread costs as much as a commit, so only waiting does.
                    if not self.desk.commit_at_once(requests):
                        await loop.run_in_executor(self._committer, self.desk.commit, requests)
                finally:
                    for _, done in group:
                        if not done.done():
                            done.set_result(None)
        finally:
            self._draining = None

    def _keep_up(self) -> None:
        desk, told = self.desk, None
        # A study that is played by plans may never need the policy.
        if len(desk.ledger.decisions) or not desk.ledger.plans:
            # Whoever asks for a decision is told what is wrong.
            with suppress(Exception):
                desk.renew()
        while not self._stopped.wait(_SECONDS):
            try:
                desk.keep_up()
                trouble = desk.failure and f"The policy was not renewed: {desk.failure}"
            except FirstmoverError as error:
                trouble = str(error)
            if trouble and trouble != told and not self._stopped.is_set():
                print(f"Warning: {trouble}", file=sys.stderr, flush=True)
            told = trouble
