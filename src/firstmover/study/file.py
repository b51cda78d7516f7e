"""The study's file: an append-only list of events in SQLite.

It uses a rollback journal and not WAL, so that a study at rest is one file that can be copied.
No connection outlives a call, and the write lock is held only to insert a finished event.
The exception is a service that decides: it holds the file in WAL, which syncs once in a commit
where the journal syncs five times, and gives it back as one file when it stops.
"""

import json
import os
import re
import secrets
import sqlite3
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path, PurePath
from typing import Any, NamedTuple
from urllib.parse import quote

from firstmover.errors import StudyError
from firstmover.results import Notice

#: Each format only adds keys to events, so an older study migrates by taking the number at its next
#: write. The number keeps an older firstmover from ignoring those keys.
FORMAT = 3
_APPLICATION = int.from_bytes(b"1stM")
_WAIT_SECONDS = 60.0
#: Events are read this many at a time, so that a long read holds up no writer.
_AT_ONCE = 2000
_SCHEMA = f"""
PRAGMA application_id = {_APPLICATION};
PRAGMA user_version = {FORMAT};
CREATE TABLE events (
    number INTEGER PRIMARY KEY,
    time TEXT NOT NULL,
    kind TEXT NOT NULL,
    body TEXT NOT NULL,
    checksum INTEGER NOT NULL
);
CREATE TRIGGER never_changed BEFORE UPDATE ON events
    BEGIN SELECT RAISE(ABORT, 'the history is append-only'); END;
CREATE TRIGGER never_removed BEFORE DELETE ON events
    BEGIN SELECT RAISE(ABORT, 'the history is append-only'); END;
"""
_INSERT = "INSERT INTO events VALUES (?, ?, ?, ?, ?)"
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)

#: An event that is not yet written: its kind and its body.
Draft = tuple[str, dict[str, Any]]


class Event(NamedTuple):
    number: int
    time: str
    kind: str
    body: dict[str, Any]
    #: Of this event and all before it. SQLite itself does not notice a changed digit.
    checksum: int


#: What the first event follows.
START = Event(0, "", "", {}, 0)


class Unknown(StudyError):
    """An id that the study never gave out."""


class Conflict(StudyError):
    """An answer to something that already has another, or that was voided."""


class Unavailable(StudyError):
    """The file cannot be read or written now, through no fault of the call."""


class StudyFile:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, str | os.PathLike) or "\0" in str(path):
            raise StudyError(f"Expected the path of a study, not {path!r:.60}.")
        self.name, self.path = str(path), Path(path).absolute()
        #: What the last write has to warn of.
        self.notices: list[Notice] = []
        self._holds, self._inode = False, 0
        self._held: sqlite3.Connection | None = None

    def hold(self) -> None:
        """Keep one connection in WAL from the next write on. Calls must then take turns."""
        self._holds = True

    @contextmanager
    def locked_at_once(self) -> Iterator[bool]:
        """Take the lock for the write in this block, if the file is held and nobody has it."""
        if (database := self._held) is None:
            yield False
            return
        with suppress(sqlite3.Error):
            database.execute("PRAGMA busy_timeout = 0")
            database.execute("BEGIN IMMEDIATE")
        database.execute(f"PRAGMA busy_timeout = {1000 * _WAIT_SECONDS:.0f}")
        try:
            yield database.in_transaction
        finally:
            database.rollback()

    def release(self) -> None:
        self._holds, database, self._held = False, self._held, None
        if database is not None:
            with closing(database):
                _leave_wal(database)

    def error(self, message: str) -> StudyError:
        return StudyError(f"{self.name}: {message}")

    def unknown(self, message: str) -> StudyError:
        return Unknown(f"{self.name}: {message}")

    def conflict(self, message: str) -> StudyError:
        return Conflict(f"{self.name}: {message}")

    def check_absent(self) -> None:
        if os.path.lexists(self.path):
            raise self._exists()
        # SQLite would play another study's journal back into the new file.
        for suffix in "journal", "wal":
            if os.path.lexists(f"{self.path}-{suffix}"):
                raise self.error(
                    f"{self.name}-{suffix} is left from an earlier study of this name. Put it "
                    "beside that study, or delete it if that study is gone."
                )

    def create(self, drafts: Sequence[Draft]) -> None:
        """Write the file under another name first, so that it appears whole or not at all."""
        draft = self.path.with_name(f".{secrets.token_hex(8)}.study")
        try:
            with self._explained("create"), closing(_connect(draft, "mode=rwc")) as database:
                database.executescript(f"BEGIN; {_SCHEMA}")
                checksum = 0
                for number, (kind, body) in enumerate(drafts, start=1):
                    row = _row(number, kind, _encoded(body), checksum)
                    database.execute(_INSERT, row)
                    checksum = row[-1]
                database.commit()
                database.close()
                _publish(draft, self.path)
        finally:
            with suppress(OSError):
                draft.unlink()

    def check(self) -> None:
        """Refuse any file but a sound study, without writing to it."""
        with self._explained("read"):
            if not self.path.is_file():
                raise self.error(
                    "there is no such file. Check the path, or start a study with "
                    "'firstmover study init'."
                )
            # Opened in the usual way, another program's database might be checkpointed.
            with closing(_connect(self.path, "immutable=1")) as database:
                # In the middle of a commit the header counts pages that are not yet there.
                database.execute("PRAGMA writable_schema = ON")
                self._check_format(database)
        with self._transaction("read") as database:
            if database.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
                raise self.damaged("SQLite's own check fails")

    def events(self, last: Event) -> Iterator[Event]:
        """Yield the events that follow `last`."""
        while True:
            with self._transaction("read") as database:
                rows = self._following(database, last, _AT_ONCE)
            yield from (events := self._decoded(rows, last))
            if len(events) < _AT_ONCE:
                return
            last = events[-1]

    def latest(self, last: Event, count: int) -> list[Event]:
        """Return events up to one that was already read, newest first, but none of visits."""
        query = "SELECT * FROM events WHERE number <= ? AND kind != 'visits' ORDER BY number DESC"
        with self._transaction("read") as database:
            rows = database.execute(f"{query} LIMIT ?", [last.number, count]).fetchall()
        return [Event(row[0], row[1], row[2], json.loads(row[3]), row[4]) for row in rows]

    def append(self, draft: Draft, last: Event, clashes: Callable[[Event], bool]) -> list[Event]:
        """Write an event, and return all that follow `last`; or none, if one of those `clashes`."""
        seen: list[Event] = []

        def unless_stale(since: list[Event]) -> Draft | None:
            seen.extend(since)
            return None if any(map(clashes, since)) else draft

        written = self.write(last, unless_stale)
        return written and [*seen, *written]

    def write(self, last: Event, draft: Callable[[list[Event]], Draft | None]) -> list[Event]:
        """Write and return the event, if any, that `draft` makes of those that follow `last`.

        The file is locked meanwhile, so `draft` must be quick.
        """
        self.notices = []
        with self._transaction("write") as database:
            since = self._decoded(self._following(database, last), last)
            if (drafted := draft(since)) is None:
                return []
            last = since[-1] if since else last
            row = _row(last.number + 1, drafted[0], _encoded(drafted[1]), last.checksum)
            database.execute(_INSERT, row)
            if database.execute("PRAGMA user_version").fetchone() != (FORMAT,):
                database.execute(f"PRAGMA user_version = {FORMAT}")
            try:
                database.commit()
            except (sqlite3.Error, OSError) as error:
                database.rollback() if database is self._held else database.close()
                if not self._has(row, error):
                    raise
                message = (
                    f"{self.name}: this is recorded, so do not record it again. But the system "
                    f"could not sync the folder ({error}), and a power cut now might undo it. "
                    "Check the disk."
                )
                self.notices.append(Notice("not_synced", message))
        return self._decoded([row], last)

    def _has(self, row: tuple[Any, ...], error: Exception) -> bool:
        """Whether a commit that failed took effect. Its last step, syncing the folder, can fail."""
        try:
            with closing(_connect(self.path, "mode=rw")) as database:
                found = database.execute("SELECT * FROM events WHERE number = ?", row[:1])
                return found.fetchone() == row
        except (sqlite3.Error, OSError):
            code = getattr(error, "sqlite_errorcode", None)
            return code == sqlite3.SQLITE_IOERR_DIR_FSYNC

    def damaged(self, sign: str) -> StudyError:
        return Unavailable(
            f"{self.name}: this study is damaged ({sign}), and was left as it is. Restore it from "
            "a backup, or start a new one from its last export."
        )

    @contextmanager
    def _transaction(self, verb: str) -> Iterator[sqlite3.Connection]:
        with self._explained(verb):
            # The mark is meant for an administrator too, whom the system would let through.
            if verb == "write" and not self.path.stat().st_mode & 0o222:
                raise PermissionError("the file is read-only")
            database = self._connection(verb)
            try:
                if not database.in_transaction:
                    database.execute("BEGIN IMMEDIATE" if verb == "write" else "BEGIN")
                self._check_format(database)
                yield database
                if verb == "write" and database is not self._held:
                    # A service that was killed left it in WAL.
                    _leave_wal(database)
            finally:
                database.rollback() if database is self._held else database.close()

    def _connection(self, verb: str) -> sqlite3.Connection:
        if self._held is not None:
            if self.path.stat().st_ino != self._inode:
                raise Unavailable(f"{self.name}: the file was replaced. Start the service again.")
            return self._held
        database = _connect(self.path, "mode=rw")
        try:
            # A commit is the journal's removal, which only EXTRA makes safe from a power cut.
            database.execute("PRAGMA synchronous = EXTRA")
            database.execute("PRAGMA fullfsync = ON")
            if self._holds and verb == "write":
                self._inode = self.path.stat().st_ino
                # If another writer is in the way, the next write tries again.
                with suppress(sqlite3.OperationalError):
                    database.execute("PRAGMA journal_mode = WAL")
                    self._held = database
        except BaseException:
            database.close()
            raise
        return database

    def _check_format(self, database: sqlite3.Connection) -> None:
        try:
            (application,) = database.execute("PRAGMA application_id").fetchone()
        except sqlite3.DatabaseError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_NOTADB:
                raise
            application = None
        if application != _APPLICATION:
            raise self.error(
                "this is not a firstmover study, or its header is damaged. It was left as it is. "
                "Check the path: the study comes before any game or log."
            )
        (version,) = database.execute("PRAGMA user_version").fetchone()
        if version > FORMAT:
            raise self.error(
                f"this study has format {version}, from a newer firstmover; this one reads format "
                f"{FORMAT}. It was left as it is. Upgrade firstmover to open it."
            )
        if version < 1:
            raise self.damaged("it has no format version")

    def _following(self, database: sqlite3.Connection, last: Event, most: int = -1) -> list[Any]:
        known = database.execute("SELECT checksum FROM events WHERE number = ?", [last.number])
        if last.number and known.fetchone() != (last.checksum,):
            raise Unavailable(
                f"{self.name}: the file was replaced while this study was open. Open it again."
            )
        query = "SELECT * FROM events WHERE number > ? ORDER BY number LIMIT ?"
        return database.execute(query, [last.number, most]).fetchall()

    def _decoded(self, rows: list[Any], last: Event) -> list[Event]:
        events = []
        for row in rows:
            if len(row) != 5 or row[4] != _checksum((last.number + 1, *row[1:4]), last.checksum):
                raise self.damaged(f"event {last.number + 1} is changed or missing")
            last = Event(row[0], row[1], row[2], json.loads(row[3]), row[4])
            events.append(last)
        if not last.number:
            raise self.damaged("its history is empty")
        return events

    @contextmanager
    def _explained(self, verb: str) -> Iterator[None]:
        try:
            yield
        except FileExistsError:
            raise self._exists() from None
        except UnicodeError:
            raise self.damaged("it holds unreadable text") from None
        except (sqlite3.Error, OSError, OverflowError) as error:
            reason = getattr(error, "strerror", None) or str(error)
            # The sqlite3 module's own errors, which have no code, are for text it cannot decode.
            default = sqlite3.SQLITE_ERROR if isinstance(error, sqlite3.Error) else 0
            code = getattr(error, "sqlite_errorcode", default) & 0xFF
            if code in _DAMAGE:
                raise self.damaged(reason[:80]) from None
            remedy = {
                sqlite3.SQLITE_BUSY: "Close the program that holds it, and try again.",
                sqlite3.SQLITE_TOOBIG: "Add the log in smaller parts.",
            }.get(code, _REMEDIES[verb])
            raise Unavailable(
                f"{self.name}: cannot {verb} the study: {reason}. Nothing was recorded. {remedy}"
            ) from None

    def _exists(self) -> StudyError:
        return self.error(
            "this file already exists, and was left as it is. Choose another name, or change a "
            "study with 'firstmover study update'."
        )


_REMEDIES = {
    "create": "Check that the folder exists and can be written, and that the disk is not full.",
    "read": "Check the path and its permissions. After a crash, the study must be writable once.",
    "write": "Check that the disk is not full and that the file and its folder can be written, "
    "then try again.",
}


def _connect(path: Path, flags: str) -> sqlite3.Connection:
    uri = f"{_uri(path)}?{flags}"
    return sqlite3.connect(
        uri, uri=True, timeout=_WAIT_SECONDS, isolation_level=None, check_same_thread=False
    )


def _leave_wal(database: sqlite3.Connection) -> None:
    """Go back to the journal, unless another connection has the file open in WAL."""
    with suppress(sqlite3.Error):
        database.execute("PRAGMA busy_timeout = 0")
        database.execute("PRAGMA journal_mode = DELETE")


def _uri(path: PurePath) -> str:
    """SQLite refuses a host in a URI, so the server of a UNC path must go in the path."""
    text = re.sub(r"^//[?.]/(UNC/)?", lambda match: "//" if match[1] else "", path.as_posix())
    return f"file://{'' if text.startswith('/') else '/'}{quote(os.fsencode(text), safe='/:')}"


def _encoded(body: dict[str, Any]) -> str:
    return json.dumps(body, separators=(",", ":"), allow_nan=False)


def _checksum(fields: Sequence[Any], before: int) -> int:
    return zlib.crc32(" ".join(map(str, fields)).encode(), before)


def _row(number: int, kind: str, text: str, before: int) -> tuple[int, str, str, str, int]:
    time = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    return number, time, kind, text, _checksum((number, time, kind, text), before)


def _publish(draft: Path, path: Path) -> None:
    """Give the draft its name, which no other file may have."""
    try:
        os.link(draft, path)
    except FileExistsError:
        raise
    except OSError:  # Some file systems have no hard links.
        path.touch(exist_ok=False)
        draft.replace(path)
    with suppress(OSError):  # Windows cannot sync a folder.
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
