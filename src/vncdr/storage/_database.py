"""The SQLite file behind every experiment, model and checkpoint: its tables, lock and errors."""

import contextlib
import logging
import os
import sqlite3
import threading
import time
import uuid
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeAlias

PathLike: TypeAlias = str | os.PathLike[str]
#: The version of the files that this release writes.
FORMAT = 7
#: ``docs/files.md`` describes them.
_TABLES = (
    "CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT)",
    "CREATE TABLE runs (id TEXT PRIMARY KEY, fingerprint TEXT, is_finished, plan, arrays)",
    "CREATE TABLE results (run TEXT, row, fields TEXT, bits, counts, crc, PRIMARY KEY (run, row))",
    "CREATE TABLE jobs (run TEXT, id TEXT, fields TEXT)",
    "CREATE TABLE unread (run TEXT, result TEXT)",
)
_APPLICATION_ID = int.from_bytes(b"vncd")
#: The errors of SQLite that come from the disk, and not from the file's contents.
_OF_THE_DISK = ("BUSY", "CANTOPEN", "FULL", "IOERR", "PERM", "READONLY", "TOOBIG")
_SECONDS_BETWEEN_TRIES = 0.2
#: The thread that locked each file which this process holds.
_HOLDERS: dict[Path, threading.Thread] = {}


class NotADatabaseError(ValueError):
    """The file is not SQLite's. It may be in one of the older formats."""


class Database:
    """A file of checkpoints, which only the process that holds its lock reads or writes.

    Attributes:
        path: Where it is.
        failure: The error of a write that failed. No later one is tried under the same lock, so
            that the file never holds results without their plan.
    """

    def __init__(self, path: PathLike, is_private: bool = False) -> None:
        self.path, self._mode = Path(path).absolute(), 0o600 if is_private else 0o666
        self.failure: OSError | None = None
        self._connection: Any = None
        self._holders, self._is_new = 0, False

    def lock(self, wait: bool = True) -> bool:
        """Creates the file if it is missing. False if another call holds it and we may not wait."""
        has_told = False
        while self._connection is None and not self._try_lock():
            if not wait:
                return False
            if _HOLDERS.get(self.path) is threading.current_thread():
                raise ValueError(f"An enclosing call uses the checkpoint {self.path}. Use another.")
            if not has_told:
                logging.getLogger("vncdr").warning("Waiting for another call on %s.", self.path)
            has_told = True
            time.sleep(_SECONDS_BETWEEN_TRIES)
        self._holders += 1
        return True

    def _try_lock(self) -> bool:
        _check_folder(self.path)
        with contextlib.suppress(FileExistsError):
            self.path.touch(self._mode, exist_ok=False)
            self._is_new = True
        with _reporting(self.path), contextlib.ExitStack() as cleanup:
            connection = _connect(self.path, "rw")
            cleanup.callback(connection.close)
            try:
                connection.execute("BEGIN EXCLUSIVE")
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                    return False
                raise
            connection.execute("PRAGMA locking_mode = EXCLUSIVE")  # until the connection closes
            if not connection.execute("SELECT 1 FROM sqlite_master").fetchone():
                _create_tables(connection, "checkpoint")
            _check_kind(connection, "checkpoint", self.path)
            connection.commit()
            cleanup.pop_all()
        self._connection, self.failure = connection, None
        _HOLDERS[self.path] = threading.current_thread()
        return True

    def unlock(self) -> None:
        """A file that was created for nothing is removed."""
        self._holders -= 1
        if self._holders:
            return
        with contextlib.suppress(OSError, sqlite3.Error):
            if self._is_new and not self._connection.execute("SELECT 1 FROM runs").fetchone():
                self.path.unlink()
        _HOLDERS.pop(self.path, None)
        self._connection.close()
        self._connection, self._is_new = None, False

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        self.lock()
        try:
            yield
        finally:
            self.unlock()

    @contextlib.contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        with self.locked(), _reporting(self.path), decoding(self.path):
            yield self._connection

    def write(self, change: Callable[[sqlite3.Connection], Any]) -> None:
        """Makes the whole change or none of it. An error of the disk goes to ``failure``."""
        if self.failure is None:
            try:
                with self.locked(), _reporting(self.path), self._connection:
                    change(self._connection)
            except OSError as error:
                self.failure = error


def write_file(path: PathLike, kind: str, fill: Callable[[sqlite3.Connection], Any]) -> None:
    """Leaves either the old file or the whole new one, whenever the process dies."""
    _check_folder(final := Path(path).absolute())
    scratch = final.with_name(f".{final.name}.{uuid.uuid4().hex}.tmp")
    try:
        with _reporting(final), contextlib.closing(_connect(scratch, "rwc")) as connection:
            connection.execute("BEGIN")
            _create_tables(connection, kind)
            fill(connection)
            connection.commit()
        Path(f"{final}-journal").unlink(missing_ok=True)  # which would undo writes to the old file
        os.replace(scratch, final)
    finally:
        scratch.unlink(missing_ok=True)


@contextlib.contextmanager
def read_file(path: PathLike, kind: str) -> Iterator[sqlite3.Connection]:
    os.stat(path)  # for the usual error if it is missing
    with _reporting(path), contextlib.closing(_connect(Path(path).absolute(), "ro")) as connection:
        _check_kind(connection, kind, path)
        with decoding(path):
            yield connection


def kind_of(path: PathLike) -> str:
    os.stat(path)  # for the usual error if it is missing
    with _reporting(path), contextlib.closing(_connect(Path(path).absolute(), "ro")) as connection:
        return _kind(connection, "result", path)


def damaged(path: PathLike, why: str) -> ValueError:
    return ValueError(f"{path} is damaged: {why}. It was left as it is; restore it from a copy.")


@contextlib.contextmanager
def decoding(path: PathLike) -> Iterator[None]:
    """Reports contents that fail their checksum, or pass it and still make no sense."""
    try:
        yield
    except (
        ArithmeticError,
        AttributeError,
        LookupError,
        RecursionError,
        TypeError,
        ValueError,
        zlib.error,
    ) as error:
        raise damaged(path, f"its contents are invalid ({error!r})") from error


def _connect(path: Path, mode: str) -> sqlite3.Connection:
    """An estimator's threads take turns on one connection."""
    address = f"{path.as_uri()}?mode={mode}"
    return sqlite3.connect(address, timeout=0, uri=True, check_same_thread=False)


def _create_tables(connection: sqlite3.Connection, kind: str) -> None:
    connection.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
    connection.execute(f"PRAGMA user_version = {FORMAT}")
    for table in _TABLES:
        connection.execute(table)
    connection.execute("INSERT INTO facts VALUES ('kind', ?)", [kind])


def _check_kind(connection: sqlite3.Connection, kind: str, path: PathLike) -> None:
    if (found := _kind(connection, kind, path)) != kind:
        raise ValueError(f"{path} is a vncdr {found} file, where a vncdr {kind} file is needed.")


def _kind(connection: sqlite3.Connection, kind: str, path: PathLike) -> str:
    """The schema must be ours to the letter, so that no view or trigger of a stranger's runs."""
    [(owner,)] = connection.execute("PRAGMA application_id")
    [(version,)] = connection.execute("PRAGMA user_version")
    if owner == _APPLICATION_ID and version > FORMAT:
        raise ValueError(
            f"{path} has format version {version}, which is newer than this vncdr reads "
            f"({FORMAT}). Upgrade vncdr to open it."
        )
    schema = connection.execute("SELECT sql FROM sqlite_master WHERE sql IS NOT NULL")
    if owner != _APPLICATION_ID or {sql for (sql,) in schema} != set(_TABLES):
        raise damaged(path, f"it is cut short, or is no vncdr {kind} file")
    (found,) = connection.execute("SELECT max(value) FROM facts WHERE name = 'kind'").fetchone()
    return str(found)


def _check_folder(path: Path) -> None:
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder of {path} does not exist. Create it first.")


@contextlib.contextmanager
def _reporting(path: PathLike) -> Iterator[None]:
    """Turns SQLite's errors into ``OSError`` and ``ValueError``, with the file's name."""
    try:
        yield
    except sqlite3.Error as error:
        name = getattr(error, "sqlite_errorname", "").removeprefix("SQLITE_")
        if name == "NOTADB":
            raise NotADatabaseError(f"{path} is no vncdr file of format {FORMAT}.") from None
        if name.startswith(_OF_THE_DISK):
            raise OSError(f"{path} could not be read or written: {error}.") from error
        raise damaged(path, str(error)) from error
