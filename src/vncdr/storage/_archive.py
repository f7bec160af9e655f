"""Finds the checkpoints that a call can resume, and keeps its new ones."""

import contextlib
import json
import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Set
from dataclasses import dataclass, field
from typing import Any

from vncdr._digest import digest
from vncdr._errors import warn
from vncdr.planning._fingerprint import Fingerprint, OtherCallError, differences
from vncdr.planning._planner import Planner
from vncdr.storage._checkpoint import Checkpoint
from vncdr.storage._data_folder import announce, file_for
from vncdr.storage._database import Database, NotADatabaseError
from vncdr.storage._partial_results import PartialResults, attach, checkpoints_of


@dataclass(eq=False)
class Archive:
    """All earlier work that a call, or any run of an estimator, may go on from.

    Attributes:
        database: The user's file, if they named one.
        unfinished: By id, the checkpoints that an error left in memory.
        used: The ids of those that a call has taken. The same circuit gets new shots each time.
        old_files: The checkpoints of earlier formats that lie beside the user's file, if any.
    """

    database: Database | None = None
    unfinished: dict[str, Checkpoint] = field(default_factory=dict)
    used: set[str] = field(default_factory=set)
    old_files: Any = None

    @contextlib.contextmanager
    def opened(self, automatic: Callable[[], str] | None = None) -> Iterator["Checkpoints"]:
        """Locks the file for one call. An error in that call gets the results that were paid for.

        ``automatic`` gives the call's digest, if it is to be kept in the user's data folder.
        """
        database = self.database
        if database:
            database.lock()
        elif automatic:
            try:
                database = file_for(automatic()[:16])
            except OSError as error:
                _warn_of_loss(error)
        try:
            checkpoints = Checkpoints(self, database)
            try:
                yield checkpoints
            except BaseException as error:
                self.used -= checkpoints.kept.keys()
                self.unfinished |= checkpoints.kept
                if checkpoints.kept:
                    attach(list(checkpoints.kept.values()), error)
                raise
            checkpoints.finish()
        finally:
            if database:
                database.unlock()


class Checkpoints:
    """The checkpoints of one call, while it holds its file.

    Attributes:
        kept: By id, the checkpoints for which the call uses the device.
    """

    def __init__(self, archive: Archive, database: Database | None = None) -> None:
        self._archive, self._database, self.kept = archive, database, dict[str, Checkpoint]()
        self.is_automatic = database is not archive.database
        self._loaded: dict[str, Checkpoint] = {}
        #: The digest of a fingerprint without its device → the id and the fingerprint of each run.
        self._stored: dict[str, dict[str, Fingerprint]] = defaultdict(dict)
        with database.reading() if database else contextlib.nullcontext() as connection:
            query = "SELECT id, fingerprint FROM runs WHERE NOT is_finished ORDER BY rowid"
            for run, text in connection.execute(query) if connection else ():
                fingerprint = json.loads(text)
                self._stored[_key(fingerprint)][run] = fingerprint

    def check_belongs_to(self, planner: Planner) -> None:
        """Raises if the user's checkpoint holds runs, and none of this call."""
        held = [own.fingerprint for own in self._archive.unfinished.values()]
        if not self.is_automatic:
            held += [own for runs in self._stored.values() for own in runs.values()]
        parts = min((differences(own, planner.fingerprint) for own in held), key=len, default=[])
        if parts:
            raise OtherCallError.of(planner.options.checkpoint, parts)

    def find(self, planner: Planner, taken: Set[str] = frozenset()) -> Checkpoint | None:
        """A checkpoint of the same call that has not been used, and whose id is not ``taken``."""
        archive, wanted = self._archive, planner.fingerprint
        stored = self._stored.get(_key(wanted), {})
        held = {run: own.fingerprint for run, own in archive.unfinished.items()} | stored
        for run, fingerprint in held.items():
            if not (run in archive.used or run in taken or differences(fingerprint, wanted)):
                if self._database and run in stored and run not in self._loaded:
                    self._loaded[run] = Checkpoint.read(self._database, run, fingerprint)
                found = filter(None, [archive.unfinished.get(run), self._loaded.get(run)])
                return max(found, key=lambda checkpoint: checkpoint.paid_for)
        return archive.old_files and archive.old_files.find(planner, {*held, *archive.used, *taken})

    def keep(self, checkpoint: Checkpoint) -> None:
        """Writes it to the call's file, and each change of it from now on."""
        self._archive.used.add(checkpoint.id)
        self._archive.unfinished.pop(checkpoint.id, None)
        is_first, self.kept[checkpoint.id] = not self.kept, checkpoint
        checkpoint.database, checkpoint.needs_file = self._database, not self.is_automatic
        if not (database := self._database):
            return
        is_resumed = checkpoint is self._loaded.get(checkpoint.id)
        try:
            if not is_resumed:
                database.write(checkpoint.write_whole)
        except ValueError as error:  # no file can hold this plan
            if not self.is_automatic:
                raise
            database.failure = OSError(error)
        if self.is_automatic and is_first and not database.failure:
            announce(database.path, is_resumed)

    def layout(self, circuit: str, chosen: list[int]) -> list[int]:
        """The layout that the circuit with this digest had in the file; else the one ``chosen``."""
        if not self._database:
            return chosen
        name = f"layout {circuit}"
        with self._database.reading() as connection:
            for (text,) in connection.execute("SELECT value FROM facts WHERE name = ?", [name]):
                return list(map(int, json.loads(text)))
        query, fact = "INSERT INTO facts VALUES (?, ?)", [name, json.dumps(chosen)]
        self._database.write(lambda connection: connection.execute(query, fact))
        return chosen

    def finish(self) -> None:
        """A run in the data folder is never resumed once its results have been handed over."""
        if not (database := self._database):
            return
        failure, database.failure = database.failure, None
        if self.is_automatic:
            query, runs = "UPDATE runs SET is_finished = 1 WHERE id = ?", list(zip(self.kept))
            database.write(lambda connection: connection.executemany(query, runs))
        database.failure = failure or database.failure
        if database.failure and self.kept:
            _warn_of_loss(database.failure)


@contextlib.contextmanager
def checkpoints_for(planner: Planner, has_siblings: bool = False) -> Iterator[Checkpoints]:
    """A direct call's checkpoints. With ``has_siblings``, a batched wrapper's calls share them."""
    option, archive = planner.options.checkpoint, Archive()
    if isinstance(option, PartialResults):
        archive.unfinished = {own.id: own for own in checkpoints_of(option)}
    with contextlib.ExitStack() as stack:
        if isinstance(option, str | os.PathLike):
            archive.database = Database(option)
            try:
                stack.enter_context(archive.database.locked())
            except NotADatabaseError:
                from vncdr.storage.migrations._old_checkpoints import upgrade

                upgrade(archive.database, planner)
            if has_siblings:
                from vncdr.storage.migrations._old_checkpoints import OldFiles

                archive.old_files = OldFiles.of_batch(option)
        is_kept = option is not False and planner.executor.is_real_device
        with archive.opened((lambda: digest(planner.fingerprint)) if is_kept else None) as found:
            found.check_belongs_to(planner)
            yield found


def estimators_archive(start: Any, used: set[str]) -> Archive:
    """The archive of an ``Estimator``, whose ``checkpoint`` option starts the file's name."""
    if not start:
        return Archive(used=used)
    from vncdr.storage.migrations._old_checkpoints import OldFiles

    path = f"{os.fspath(start).removesuffix('.sqlite')}.sqlite"
    return Archive(Database(path), used=used, old_files=OldFiles.of_estimator(start))


def _key(fingerprint: Fingerprint) -> str:
    return digest({**fingerprint, "device": None})


def _warn_of_loss(error: OSError) -> None:
    warn(f"The results of this run are not all kept on disk: {error}")
