"""Where visitors are served: decisions and answers go to disk in groups, one commit for each.

A desk follows the study with a ledger of its own, so that no fit and no ask ever holds it up.
"""

import secrets
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Any

from firstmover.errors import ArgumentError, FirstmoverError, LogError
from firstmover.game.values import Values
from firstmover.results import assignments
from firstmover.study.decisions import CANCELLED, FIRST, WAITING, Answer
from firstmover.study.file import Draft, Event
from firstmover.study.ledger import Ledger
from firstmover.study.replica import Replica
from firstmover.study.results import Decision
from firstmover.study.visitors.answers import answer_of, fault

if TYPE_CHECKING:
    from firstmover.study.visitors.frozen import Frozen, Offer

_LONGEST_KEY, _EXPIRED_AT_ONCE = 1000, 5000
#: While the answers have grown by less than this share, renewals rest for 9 times their length.
_NEWS, _REST = 0.02, 9


@dataclass(slots=True)
class Request:
    """A decision to record, with the version that made it; or else an answer to an id."""

    made: dict[str, Any] | None = None
    version: int = 0
    id: Any = None
    response: Any = None
    #: Once it is committed: a `Decision`; whether the answer was new; or the error to raise.
    outcome: Any = None


class Outdated(Exception):
    """The game or the settings changed after this decision's policy was frozen."""


class Desk:
    def __init__(self, replica: Replica, freeze: Callable[[], "Frozen"]) -> None:
        """`freeze` gives the policy of the study as it stands. It is called in another thread."""
        self.replica, self._freeze = replica, freeze
        self.policy: Frozen | None = None
        #: Why the last renewal failed, if it did.
        self.failure: Exception | None = None
        self._queue: list[Request] = []
        self._committing, self._renewing = threading.Lock(), threading.Lock()
        #: Of the last renewal: the version and the answers that it began with, its end and length.
        self._tried, self._answers, self._ended, self._took = 0, 0, 0.0, 0.0

    @property
    def ledger(self) -> Ledger:
        return self.replica.ledger

    def decide(self, context: Values | None, key: Any) -> Decision:
        while True:
            policy = self.current() or self.renew()
            try:
                return self.submit(self.decision(policy, policy.offer(context), key))
            except Outdated:
                continue

    def decision(self, policy: "Frozen", offer: "Offer", key: Any) -> Request:
        if key is None:
            # Without a key each call is a new visitor, and one caller's run repeats by the seed.
            alone = not (self._queue or self._committing.locked())
            key = f"\0{len(self.ledger.decisions)}" if alone else secrets.token_hex(12)
        elif not isinstance(key, str | Integral) or not 0 < len(key := str(key)) <= _LONGEST_KEY:
            raise ArgumentError(
                f"--key takes a visitor's id, as text of 1 to {_LONGEST_KEY:,} letters or a whole "
                f"number, not {key!r:.60}."
            )
        return Request(policy.choose(offer, key), policy.version)

    def current(self) -> "Frozen | None":
        """Return the policy, unless there is none that has the study's game and settings."""
        policy = self.policy
        return policy if policy and policy.version >= self.ledger.rules_event else None

    def renew(self) -> "Frozen":
        """Wait for the policy of the study as it stands."""
        with self._renewing:
            self.catch_up()
            if self.policy is None or self.policy.version < self.ledger.version:
                self.policy, self.failure = self._freeze(), None
            return self.policy

    def close(self) -> None:
        with self._committing:
            self.replica.file.release()

    def catch_up(self) -> None:
        with self._committing:
            self.replica.refresh()

    def keep_up(self) -> None:
        """Follow other writers and expire what is due, as a desk that nobody calls must."""
        self.catch_up()
        while self._due(1):
            self.commit([])
        self._renew_soon()

    def submit(self, request: Request) -> Any:
        """Commit a request together with those that other threads have queued meanwhile."""
        self._queue.append(request)
        with self._committing:
            if request.outcome is None:
                self._write([self._queue.pop(0) for _ in range(len(self._queue))])
        self._renew_soon()
        if isinstance(request.outcome, BaseException):
            raise request.outcome
        return request.outcome

    def commit(self, requests: Sequence[Request]) -> None:
        """Give each request its outcome. Without any, raise the error of a write that fails."""
        with self._committing:
            error = self._write(requests)
        if error and not requests:
            raise error
        self._renew_soon()

    def commit_at_once(self, requests: Sequence[Request]) -> bool:
        """Do the same if that waits for no other writer, and tell whether it was done."""
        if not self._committing.acquire(blocking=False):
            return False
        try:
            with self.replica.file.locked_at_once() as is_locked:
                if is_locked:
                    self._write(requests)
        finally:
            self._committing.release()
        self._renew_soon()
        return is_locked

    def _write(self, requests: Sequence[Request]) -> BaseException | None:
        outcomes: list[Any] = []

        def draft(since: list[Event]) -> Draft | None:
            self.replica.apply(since)
            decided: list[dict[str, Any]] = []
            told: dict[int, Answer | None] = {}
            for request in requests:
                try:
                    outcomes.append(self._admit(request, decided, told))
                except (FirstmoverError, Outdated) as error:
                    outcomes.append(error)
            answers = [[id, dict(answer or ())] for id, answer in told.items()]
            body = {"decided": decided, "told": answers, "expired": list(self._expired(told))}
            body = {key: parts for key, parts in body.items() if parts}
            return ("visits", body) if body else None

        failure = None
        try:
            self.replica.apply(self.replica.file.write(self.ledger.last, draft))
        except BaseException as error:
            # Other threads wait for these outcomes, whatever went wrong.
            outcomes, failure = [error] * len(requests), error
        for request, outcome in zip(requests, outcomes, strict=True):
            request.outcome = outcome
        return failure

    def _admit(
        self, request: Request, decided: list[dict[str, Any]], told: dict[int, Answer | None]
    ) -> Decision | bool:
        ledger, file = self.ledger, self.replica.file
        decisions = ledger.decisions
        if (made := request.made) is not None:
            if request.version < ledger.rules_event:
                raise Outdated
            id = FIRST + len(decisions) + len(decided)
            decided.append(made | {"version": request.version})
            action = dict(made["action"])
            return Decision(id, action, made["probability"], request.version, made["kind"])
        if (row := decisions.row(request.id)) is None:
            raise file.unknown(f"there is no decision {request.id}. Give the id that it came with.")
        answer = answer_of(self.replica.game.spec, request.response)
        if decisions.state(row) == CANCELLED:
            raise file.conflict(f"decision {request.id} was voided before its answer came.")
        if (earlier := told.get(request.id) or decisions.answer(row)) is None:
            if reason := self._fault(row, answer):
                raise LogError(f"The answer does not fit the game: {reason}. Correct it.")
            told[request.id] = answer
            return True
        if earlier != answer:
            raise file.conflict(
                f"decision {request.id} already has the answer {assignments(dict(earlier))}"
                f"{', or got it by expiring' * ('expire' in ledger.settings)}. To correct it, "
                "withdraw it with 'study void' and tell it again."
            )
        return False

    def _fault(self, row: int, answer: Answer) -> str | None:
        setting = tuple(self.ledger.decisions.setting(row).items())
        return fault(self.replica.game.spec, setting, answer)

    def _due(self, most: int) -> list[int]:
        """List the rows that have waited for too long."""
        if (expire := self.ledger.settings.get("expire")) is None:
            return []
        # An event's time is rounded down to the second.
        decisions, latest, rows = (
            self.ledger.decisions,
            time.time() - expire["seconds"] - 1,
            list[int](),
        )
        for row in range(decisions.oldest_waiting, len(decisions)):
            if decisions.time[row] > latest or len(rows) == most:
                break
            rows += [row] * (decisions.state(row) == WAITING)
        return rows

    def _expired(self, told: dict[int, Answer | None]) -> Iterator[list[Any]]:
        """A decision in which silence was no possible answer gets none, and is closed."""
        for row in self._due(_EXPIRED_AT_ONCE):
            if FIRST + row not in told:
                response = self.ledger.settings["expire"]["response"]
                yield [FIRST + row, None if self._fault(row, tuple(response.items())) else response]

    def _renew_soon(self) -> None:
        """Start a renewal if there is news. A little news gets only a tenth of the time."""
        version = self.ledger.version
        if self.policy is None or version <= max(self.policy.version, self._tried):
            return
        answers = self.ledger.observations
        rest = self._took * (_REST if 0 <= answers - self._answers < _NEWS * answers else 1)
        if time.monotonic() >= self._ended + rest and self._renewing.acquire(blocking=False):
            self._tried, self._answers = version, answers
            threading.Thread(target=self._renew_apart, daemon=True).start()

    def _renew_apart(self) -> None:
        start = time.monotonic()
        try:
            self.policy, self.failure = self._freeze(), None
        except Exception as error:
            # The old policy goes on deciding, and the next news brings another attempt.
            self.failure = error
        finally:
            self._ended = time.monotonic()
            self._took = self._ended - start
            self._renewing.release()
