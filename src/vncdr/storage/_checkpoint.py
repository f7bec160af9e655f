"""The records of a run that is under way, with each change written to its file at once."""

import contextlib
import json
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from sqlite3 import Connection
from typing import Any

from vncdr.execution._queue import Submission
from vncdr.frontends._source import Source
from vncdr.planning._fingerprint import Fingerprint
from vncdr.records._plan import Plan
from vncdr.records._reading import Reading
from vncdr.records._records import Records
from vncdr.storage._database import Database
from vncdr.storage._packing import pack
from vncdr.storage._run_tables import read_run, write_plan, write_readings, write_unread
from vncdr.storage._saved_source import dump_source, dump_with_original, restore_source

#: The facts of a finished run, which hold the two streams of its circuit.
ENDING = "circuit", "circuit's arrays"


@dataclass(eq=False)
class Checkpoint(Records):
    """Records, and all else that it takes to resume them.

    Attributes:
        fingerprint: The digests of the call that made the plan.
        source: The circuit that the plan is for, if reading the user's again might give another.
        scaled: The digest of the circuits that a user's ``scale_noise`` made for the plan.
        submissions: The jobs that are in a device's queue.
        unread: The results of each batch of which some could not be read.
        id: Names the run in a file.
        database: The file that changes go to, if there is one.
        needs_file: Whether the run must stop when that file fails, since the user asked for it.
    """

    fingerprint: Fingerprint = field(default_factory=dict)
    source: Source | None = None
    scaled: str | None = None
    submissions: list[Submission] = field(default_factory=list)
    unread: list[Any] = field(default_factory=list)
    id: str = field(default_factory=lambda: uuid.uuid4().hex)
    database: Database | None = None
    needs_file: bool = False

    @property
    def paid_for(self) -> int:
        """How many results are in, and how many jobs are out."""
        return len(self.readings) + len(self.unread) + len(self.submissions)

    @property
    def is_complete(self) -> bool:
        return len(self.readings) == len(self.plan.batch) and not self.plan.trials

    def store(self, readings: dict[int, Reading], unread: list[Any]) -> None:
        self.readings.update(readings)
        self.unread += unread
        self._write(lambda connection: self._write_results(connection, readings, unread))

    def revise(self, plan: Plan, scaled: str | None) -> None:
        """Takes a plan that has the finished rows in their places."""
        self.plan, self.scaled = plan, scaled
        self._write(self._write_plan)

    def note_submitted(self, submission: Submission) -> None:
        self.submissions.append(submission)
        self._write(lambda connection: self._write_submission(connection, submission))

    def note_ended(self, submission: Submission) -> None:
        """Forgets a job whose results are stored, or will never come."""
        self.submissions.remove(submission)
        query, key = "DELETE FROM jobs WHERE run = ? AND id = ?", [self.id, submission.job_id]
        self._write(lambda connection: connection.execute(query, key))

    def note_finished(self, source: Source) -> None:
        """Adds the circuit that ``Result.load`` needs, unless no file can hold it."""
        if self.database is not None:
            with contextlib.suppress(ValueError):
                names = (f"{part} {self.id}" for part in ENDING)
                facts = list(zip(names, pack(dump_with_original(source)), strict=True))
                query = "INSERT OR REPLACE INTO facts VALUES (?, ?)"
                self._write(lambda connection: connection.executemany(query, facts))

    def abandon_jobs(self) -> None:
        for submission in list(self.submissions):
            self.note_ended(submission)

    def check_kept(self) -> None:
        """Raises ahead of further spending, if results no longer reach the user's file."""
        if self.needs_file and self.database and self.database.failure:
            raise OSError(*self.database.failure.args) from self.database.failure

    def write_whole(self, connection: Connection) -> None:
        """Replaces what a file has of this run."""
        self._write_plan(connection)
        for table in ("results", "jobs", "unread"):
            connection.execute(f"DELETE FROM {table} WHERE run = ?", [self.id])
        self._write_results(connection, self.readings, self.unread)
        for submission in self.submissions:
            self._write_submission(connection, submission)

    @classmethod
    def read(cls, database: Database, run: str, fingerprint: Fingerprint) -> "Checkpoint":
        with database.reading() as connection:
            records, others = read_run(connection, run)
            jobs = connection.execute("SELECT id, fields FROM jobs WHERE run = ?", [run])
            submissions = [Submission(job_id, **json.loads(fields)) for job_id, fields in jobs]
            unread = connection.execute("SELECT result FROM unread WHERE run = ?", [run])
            return cls(
                records.plan,
                records.readings,
                fingerprint,
                others["source"] and restore_source(others["source"]),
                others["scaled"],
                [own for own in submissions if not records.readings.keys() >= set(own.indices)],
                [json.loads(result) for (result,) in unread],
                run,
                database,
            )

    def _write(self, change: Callable[[Connection], Any]) -> None:
        if self.database is not None:
            self.database.write(change)

    def _write_plan(self, connection: Connection) -> None:
        others = {"source": self.source and dump_source(self.source), "scaled": self.scaled}
        write_plan(connection, self.id, self.plan, others, self.fingerprint)

    def _write_results(
        self, connection: Connection, readings: dict[int, Reading], unread: list[Any]
    ) -> None:
        write_readings(connection, self.id, readings)
        write_unread(connection, self.id, unread)

    def _write_submission(self, connection: Connection, own: Submission) -> None:
        fields = json.dumps(
            {name: getattr(own, name) for name in ("indices", "places", "is_local")}
        )
        connection.execute("INSERT INTO jobs VALUES (?, ?, ?)", [self.id, own.job_id, fields])
