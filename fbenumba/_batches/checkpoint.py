"""The checkpoint file: an SQLite database of records. docs/checkpoints.md fixes its layout."""

from __future__ import annotations

import contextlib
import os
import sqlite3
import struct
import threading
from collections.abc import Iterator
from typing import Any, Self

from .._base.pool import Outcome
from .records import Damaged, decode, encode, is_final

VERSION = 1
APPLICATION_ID = int.from_bytes(b"FBEN")
# SQLite's limit for one value is 1e9 bytes.
PART_BYTES = 2**26

_SCHEMA = (
    "CREATE TABLE results (key TEXT PRIMARY KEY, solver TEXT NOT NULL, warning TEXT)",
    "CREATE TABLE records (key TEXT NOT NULL, part INTEGER NOT NULL, data BLOB NOT NULL, "
    "PRIMARY KEY (key, part))",
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {VERSION}",
)
# Closing any descriptor of a file drops all of this process's locks on it, SQLite's too.
_one_at_a_time = threading.Lock()


def _check_header(path: str) -> None:
    """Refuse another kind of file before SQLite sees it, since opening one can change it."""
    try:
        with _one_at_a_time, open(path, "rb") as stream:
            header = stream.read(100)
    except FileNotFoundError:
        if not os.path.isdir(os.path.dirname(path)):
            raise ValueError(f"checkpoint {path} is in a folder that does not exist") from None
        return
    if not header:  # all that a batch killed at its very start leaves
        return
    version, application = struct.unpack_from(">i4xi", header.ljust(100), 60)
    if not header.startswith(b"SQLite format 3\0") or application != APPLICATION_ID:
        raise ValueError(f"{path} is not an fbenumba checkpoint; give checkpoint another path")
    if version > VERSION:
        raise ValueError(
            f"checkpoint {path} has the newer format {version}, and this release reads up to "
            f"{VERSION}; upgrade fbenumba, or give checkpoint another path"
        )


class Checkpoint:
    """Outcomes by key. Each is one transaction, so it is stored wholly or not at all."""

    def __init__(self, path: Any) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"checkpoint must be the path of a file, got {type(path).__name__}")
        self.path = os.path.abspath(os.path.expanduser(os.fsdecode(path)))
        if os.path.exists(self.path) and not os.path.isfile(self.path):
            raise ValueError(f"checkpoint {self.path} is not a file; give the path of a file")
        _check_header(self.path)

    def __enter__(self) -> Self:
        with self._explained():
            self._db = sqlite3.connect(self.path, timeout=60, isolation_level=None)
        try:
            with self._transaction("DEFERRED") as db:
                new = not db.execute("PRAGMA user_version").fetchone()[0]
            if new:
                with self._transaction("IMMEDIATE") as db:
                    # Another process may have come first.
                    if not db.execute("PRAGMA user_version").fetchone()[0]:
                        for statement in _SCHEMA:
                            db.execute(statement)
        except BaseException:
            self._db.close()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        self._db.close()

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.DatabaseError as error:
            damage = sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR
            if error.sqlite_errorcode & 0xFF in damage:
                raise ValueError(
                    f"checkpoint {self.path} is damaged ({error}); restore a copy, or give "
                    "checkpoint another path"
                ) from None
            raise OSError(
                f"cannot use checkpoint {self.path}: {error}. The results stored so far are safe; "
                "check the disk's free space and the file's permissions, and run the batch again"
            ) from None

    @contextlib.contextmanager
    def _transaction(self, kind: str) -> Iterator[sqlite3.Connection]:
        with _one_at_a_time, self._explained(), self._db as db:
            db.execute(f"BEGIN {kind}")
            yield db

    def load(self, key: str) -> Outcome | None:
        """Return the stored outcome. A damaged one counts as missing, and so is solved again."""
        with self._transaction("DEFERRED") as db:
            row = db.execute("SELECT warning FROM results WHERE key = ?", [key]).fetchone()
            if row is None:
                return None
            parts = db.execute("SELECT data FROM records WHERE key = ? ORDER BY part", [key])
            record = b"".join(data for (data,) in parts)
        try:
            return Outcome(decode(record), row[0])
        except Damaged:
            return None

    def save(self, key: str, solver: str, outcome: Outcome) -> None:
        """Store an outcome, unless running the job again could take it further."""
        if not is_final(outcome.value):
            return
        record = memoryview(encode(outcome.value))
        starts = range(0, len(record), PART_BYTES)
        parts = [(key, part, record[i : i + PART_BYTES]) for part, i in enumerate(starts)]
        with self._transaction("IMMEDIATE") as db:
            db.execute("REPLACE INTO results VALUES (?, ?, ?)", [key, solver, outcome.complaint])
            db.execute("DELETE FROM records WHERE key = ?", [key])
            db.executemany("INSERT INTO records VALUES (?, ?, ?)", parts)
