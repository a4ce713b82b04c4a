"""The checkpoint file: an SQLite database of records. docs/checkpoints.md fixes its layout."""

from __future__ import annotations

import contextlib
import io
import os
import sqlite3
import struct
import threading
from collections.abc import Iterator
from typing import Any, Self

from .._base.pool import Outcome
from .._run.result import Status
from . import records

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
_DAMAGE = (
    sqlite3.SQLITE_CORRUPT,
    sqlite3.SQLITE_NOTADB,
    sqlite3.SQLITE_ERROR,
    sqlite3.SQLITE_CONSTRAINT,
)
# A row is found through the index but read from the table, so that damage to either one shows.
_ROWS = "SELECT key, {1} FROM {0} NOT INDEXED WHERE rowid IN (SELECT rowid FROM {0} WHERE key = ?)"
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


def _is_final(arrays: records.Arrays) -> bool:
    """Say whether every solution ended for a reason that would end it again."""
    statuses = (array for name, array in arrays.items() if name.rpartition("/")[2] == "status")
    return not any({Status.max_time, Status.callback} & set(s.tolist()) for s in statuses)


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
        self._db.text_factory = bytes  # damaged text may not decode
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
        except (sqlite3.DatabaseError, UnicodeDecodeError) as error:
            # An error without a code is Python's own, about text that is not UTF-8.
            if getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF in _DAMAGE:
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
            heads = db.execute(_ROWS.format("results", "warning"), [key]).fetchall()
            parts = db.execute(_ROWS.format("records", "data") + " ORDER BY part", [key]).fetchall()
        filed = {row[0] for row in heads + parts} == {key.encode()}
        if not (heads and filed and all(isinstance(data, bytes) for _, data in parts)):
            return None
        try:
            arrays = records.read(io.BytesIO(b"".join(data for _, data in parts)))
            value = records.value_of(arrays)
        except records.Unreadable:
            return None
        if "key" in arrays:
            complaint = arrays["warning"].item() or None
            return Outcome(value, complaint) if arrays["key"].item() == key else None
        warning = heads[0][1]  # release 0.1.0 kept it here alone, with no checksum
        return Outcome(value, warning.decode(errors="replace") if type(warning) is bytes else None)

    def save(self, key: str, solver: str, outcome: Outcome) -> None:
        """Store an outcome, unless running the job again could take it further."""
        if not records.is_storable(outcome.value):
            raise TypeError(
                "with a checkpoint, solver must return a Result, a Path or a CVResult, got "
                f"{type(outcome.value).__name__}; return one of those, or leave the checkpoint out"
            )
        arrays, stream = records.arrays_of(outcome.value, drop_odd_labels=True), io.BytesIO()
        if not _is_final(arrays):
            return
        records.write(arrays | {"key": key, "warning": outcome.complaint or ""}, stream)
        record = stream.getbuffer()
        starts = range(0, len(record), PART_BYTES)
        parts = [(key, part, record[i : i + PART_BYTES]) for part, i in enumerate(starts)]
        with self._transaction("IMMEDIATE") as db:
            db.execute("REPLACE INTO results VALUES (?, ?, ?)", [key, solver, outcome.complaint])
            db.execute("DELETE FROM records WHERE key = ?", [key])
            db.executemany("INSERT INTO records VALUES (?, ?, ?)", parts)
