"""The journal, which is the sequence of events in an SQLite file. A thread of its own writes it."""

import itertools
import json
import os
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from pathlib import Path

from relay.service.storage.backlog import Backlog, Logged
from relay.service.workers import scheduling
from streams.errors import InputError
from streams.events import Event

SCHEMA_VERSION = 1
FILE = "journal.sqlite"

_SCHEMA = f"""
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = FULL;
    BEGIN;
    CREATE TABLE IF NOT EXISTS events (
        run INTEGER NOT NULL, seq INTEGER NOT NULL, logged_ns INTEGER NOT NULL,
        kind TEXT NOT NULL, element TEXT, body TEXT NOT NULL, PRIMARY KEY (run, seq)
    );
    PRAGMA user_version = {SCHEMA_VERSION};
    COMMIT;
"""
_PERIOD_S = 0.02
"""An event waits this long for others, which are written in the same transaction."""
_IDLE_S = 0.5
"""Without events, the journal looks this often whether its file is still there."""
_RETRY_S = 1.0
"""After a write has failed, the next attempt waits this long."""
_BUSY_TIMEOUT_S = 0.2
"""A write fails if another connection keeps the file locked for this long."""
_KEPT = 20_000
"""This many events stay in memory, so that subscribers can catch up and a deleted journal can be started again."""


class Journal:
    """Raises InputError if another relay has the folder. Any other trouble with the disk goes to `complain`."""

    def __init__(self, folder: Path, complain: Callable[[str], None]) -> None:
        self._folder, self._complain = folder, complain
        self._recent: deque[tuple[int, Event]] = deque(maxlen=_KEPT)
        self._backlog = Backlog()
        self._unwritten: list[Logged] = []
        self._lock: sqlite3.Connection | None = None
        self._database: sqlite3.Connection | None = None
        self._closing, self._has_news = threading.Event(), threading.Event()
        try:
            self._open()
        except (OSError, sqlite3.Error) as error:
            self._failed(error)
        self._thread = threading.Thread(target=self._write_until_closed, daemon=True)
        self._thread.start()

    def add(self, event: Event) -> None:
        logged = time.time_ns(), event
        self._recent.append(logged)
        self._backlog.add(logged)
        self._has_news.set()

    def after(self, run: int, seq: int, limit: int) -> list[Event]:
        """Return a run's events after `seq`. The recent ones come from memory, as they may not be written yet."""
        recent = [event for _, event in self._recent.copy() if event["run"] == run and event["seq"] > seq]
        stored: list[Event] = []
        if not recent or recent[0]["seq"] > seq + 1:
            try:
                stored = [event for _, event in itertools.islice(read(self._folder, run=run, after=seq), limit)]
            except InputError:
                stored = []
        return (stored + [event for event in recent if not stored or event["seq"] > stored[-1]["seq"]])[:limit]

    def before(self, run: int, limit: int) -> list[Event]:
        """The latest events of the runs before this one, oldest first."""
        try:
            return [event for _, event in read(self._folder, before_run=run, last=limit)]
        except InputError:
            return []

    def close(self, timeout_s: float) -> None:
        self._closing.set()
        self._has_news.set()
        self._thread.join(timeout_s)

    def _open(self) -> sqlite3.Connection:
        self._folder.mkdir(parents=True, exist_ok=True)
        if self._lock is None:
            # SQLite's lock works on every system, and is released however the process ends.
            lock = sqlite3.connect(self._folder / "lock", timeout=0, check_same_thread=False)
            try:
                lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
            except sqlite3.OperationalError as error:
                lock.close()
                if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                    raise InputError(
                        f"{self._folder}: another relay is using this data folder; give another --data"
                    ) from error
                raise
            self._lock = lock
        self._database = sqlite3.connect(self._folder / FILE, timeout=_BUSY_TIMEOUT_S, check_same_thread=False)
        _check_version(self._database, self._folder)
        self._database.executescript(_SCHEMA)
        return self._database

    def _write_until_closed(self) -> None:
        scheduling.give_way()
        wait_s, last = _PERIOD_S, False
        while not last:
            self._has_news.wait(_IDLE_S)
            self._closing.wait(wait_s)
            self._has_news.clear()
            last = self._closing.is_set()
            try:
                self._notice_deletion()
                self._write(last)
                wait_s = _PERIOD_S
            except (OSError, sqlite3.Error, InputError) as error:
                self._failed(error)
                wait_s = _RETRY_S
            for loss in self._backlog.losses():
                self._complain(loss)
        for connection in (self._database, self._lock):
            if connection:
                connection.close()

    def _notice_deletion(self) -> None:
        """SQLite goes on writing to a file that has been deleted. Start a new one, with the events still in memory."""
        if self._database and not (self._folder / FILE).exists():
            self._complain(f"the journal in {self._folder} was deleted; a new one holds this run's latest events")
            for connection in (self._database, self._lock):
                if connection:
                    connection.close()
            self._database, self._lock = None, None
            self._unwritten += self._recent.copy()
            self._open()

    def _write(self, is_last: bool) -> None:
        """After a failure the same events are tried again, and later ones wait in the backlog."""
        if self._unwritten:
            self._insert()
        self._unwritten = self._backlog.take(time.time_ns(), is_last)
        if self._unwritten:
            self._insert()

    def _insert(self) -> None:
        rows = (
            (e["run"], e["seq"], logged_ns, e["kind"], e.get("element"), json.dumps(e))
            for logged_ns, e in self._unwritten
        )
        with self._database or self._open() as database:
            database.executemany("INSERT OR IGNORE INTO events VALUES (?, ?, ?, ?, ?, ?)", rows)
        self._unwritten = []

    def _failed(self, error: Exception) -> None:
        if self._database:
            self._database.close()
        self._database = None
        self._complain(f"can't write the journal in {self._folder}: {getattr(error, 'strerror', None) or error}")


def read(
    folder: Path,
    kinds: Sequence[str] = (),
    element: str | None = None,
    run: int | None = None,
    after: int = 0,
    since_ns: int = 0,
    last: int | None = None,
    before_run: int | None = None,
    signals: Sequence[str] = (),
) -> Iterator[tuple[int, Event]]:
    """The stored events that match, oldest first, each with the time at which it was published. The changes of
    `signals` match besides the `kinds`."""
    path = folder / FILE
    if not path.is_file():
        raise InputError(f"{folder}: holds no journal; give the --data folder of `relay run`")
    query = f"""
        SELECT run, seq, logged_ns, body FROM events
        WHERE seq > :after AND logged_ns >= :since {"" if run is None else "AND run = :run"}
        AND (:before IS NULL OR run < :before)
        AND (:element IS NULL OR element = :element)
        AND ((:kinds = '[]' AND :signals = '[]') OR kind IN (SELECT value FROM json_each(:kinds))
            OR (:signals != '[]' AND json_extract(body, '$.signal') IN (SELECT value FROM json_each(:signals))))
    """
    if last is not None:
        query = f"SELECT * FROM ({query} ORDER BY run DESC, seq DESC LIMIT :last)"
    values = {
        "after": after,
        "since": since_ns,
        "run": run,
        "element": element,
        "kinds": json.dumps(list(kinds)),
        "signals": json.dumps(list(signals)),
        "last": last,
        "before": before_run,
    }
    # A file without a write-ahead log is complete, so on a read-only medium it can be opened without locks.
    immutable = not os.access(folder, os.W_OK) and not path.with_name(f"{FILE}-wal").exists()
    try:
        with closing(
            sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro&immutable={int(immutable)}", uri=True)
        ) as database:
            if _check_version(database, folder):
                for _, _, logged_ns, body in database.execute(f"{query} ORDER BY run, seq", values):
                    yield logged_ns, Event(json.loads(body))
    except (sqlite3.Error, OverflowError) as error:
        raise InputError(f"{path}: can't be read: {error}") from error


def _check_version(database: sqlite3.Connection, folder: Path) -> int:
    """Return the journal's format, which is 0 for an empty file. A later release's format is refused."""
    version: int = database.execute("PRAGMA user_version").fetchone()[0]
    if version > SCHEMA_VERSION:
        raise InputError(
            f"{folder}: its journal has format {version}, from a later release; upgrade, or give another --data"
        )
    return version
