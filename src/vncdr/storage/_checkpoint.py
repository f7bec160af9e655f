"""Keeps every result that was paid for."""

import contextlib
import glob
import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from vncdr.execution._job import Reading
from vncdr.execution._queue import Submission
from vncdr.frontends._source import Source
from vncdr.planning._fingerprint import Stored
from vncdr.planning._plan import Plan
from vncdr.storage import _envelope
from vncdr.storage._plan_json import dump_plan, load_plan
from vncdr.storage._results_json import as_json, dump_reading, load_reading
from vncdr.storage._saved_source import dump_source, restore_source


@dataclass(eq=False)
class Checkpoint:
    """A plan and the readings of its finished jobs.

    Attributes:
        fingerprint: The digests of the call that made the plan.
        plan: The plan.
        transpiled: The circuit that the plan is for, if we transpiled the user's into it.
        scaled: The digest of the circuits that a user's ``scale_noise`` made for the plan.
        submissions: The jobs that are in a device's queue.
        readings: The reading of each finished job, by its index.
        unread: The results of each batch of which some could not be read.
        path: The file that each new batch is added to, if there is one.
    """

    fingerprint: Stored
    plan: Plan
    transpiled: Source | None = None
    scaled: str | None = None
    submissions: list[Submission] = field(default_factory=list)
    readings: dict[int, Reading] = field(default_factory=dict)
    unread: list[Any] = field(default_factory=list)
    path: Path | None = None

    def store(self, readings: dict[int, Reading], unread: list[Any]) -> None:
        self.readings.update(readings)
        self.unread += unread
        if self.path is not None:
            self._append(_records(readings, unread))

    def note_submitted(self, submission: Submission) -> None:
        self.submissions.append(submission)
        self._append([_submitted(submission)])

    def note_ended(self, submission: Submission) -> None:
        """Its results are stored, or will never come."""
        self.submissions.remove(submission)
        if not self.readings.keys() >= set(submission.indices):
            self._append([{"ended": submission.job_id}])

    @property
    def paid_for(self) -> int:
        """How many results are in, and how many submissions are out."""
        return len(self.readings) + len(self.unread) + len(self.submissions)

    def abandon_jobs(self) -> None:
        for submission in list(self.submissions):
            self.note_ended(submission)

    def _append(self, records: list[dict[str, Any]]) -> None:
        if self.path is not None and records:
            _envelope.append(self.path, _envelope.seal("batch", records))

    def keep_in(self, option: Any) -> None:
        """From now on writes each batch to disk at once, if the ``checkpoint`` option is a path."""
        self.path = None
        if isinstance(option, str | os.PathLike):
            self.save(option)  # which also drops a line that was cut short
            self.path = Path(option).absolute()

    def save(self, path: _envelope.PathLike) -> None:
        header = {"fingerprint": self.fingerprint, "scaled": self.scaled}
        header["plan"] = dump_plan(self.plan)
        if self.transpiled is not None:
            header["transpiled"] = dump_source(self.transpiled)
        records = _records(self.readings, self.unread) + list(map(_submitted, self.submissions))
        content = _envelope.seal("checkpoint", header) + _envelope.seal("batch", records)
        _envelope.write_atomically(path, content)


class PartialResults:
    """The results that a failed call had already paid for, found as ``error.partial_results``.

    Pass it as ``checkpoint=`` to the same call to go on from there, or ``save`` it and pass the
    path. ``len`` gives the number of finished circuits.

    Attributes:
        total: How many circuits the call needs in all.

    >>> import cirq, vncdr
    >>> answers = iter([0.5, 0.4])
    >>> q = cirq.LineQubit(0)
    >>> circuit = cirq.Circuit(cirq.rx(1)(q))
    >>> try:
    ...     vncdr.execute_with_vncdr(circuit, lambda c: next(answers), cirq.Z(q))
    ... except StopIteration as error:
    ...     print(error.partial_results.values)
    {0: array([0.5]), 1: array([0.4])}
    """

    def __init__(self, checkpoint: Checkpoint, *others: Checkpoint) -> None:
        self._checkpoint, self._others = checkpoint, others
        self.total = len(checkpoint.plan.jobs)

    @property
    def unread(self) -> list[Any]:
        """What the executor returned for each batch of which some could not be read."""
        return self._checkpoint.unread

    @property
    def values(self) -> dict[int, Any]:
        """Circuit number → its values: one for each Pauli term, or else for each observable."""
        return {index: reading.values for index, reading in self._checkpoint.readings.items()}

    @property
    def job_ids(self) -> list[str]:
        """The ids of the device's jobs that were submitted, and whose results are not here yet."""
        return _job_ids([self._checkpoint, *self._others])

    def abandon_jobs(self) -> None:
        """Gives up those jobs, in the checkpoint's file too. Going on then submits them again."""
        for checkpoint in (self._checkpoint, *self._others):
            checkpoint.abandon_jobs()

    def __len__(self) -> int:
        return len(self._checkpoint.readings)

    def __repr__(self) -> str:
        return f"PartialResults({len(self)} of {self.total} circuits)"

    def save(self, path: _envelope.PathLike) -> None:
        """Writes a file that ``checkpoint=path`` goes on from."""
        self._checkpoint.save(path)


def attach(checkpoints: list[Checkpoint], error: BaseException) -> None:
    """Gives the error its ``partial_results``, and notes on how to go on."""
    if not checkpoints:
        return
    vars(error)["partial_results"] = partial = PartialResults(*checkpoints)
    where = "in this error's partial_results: pass that as checkpoint= to the same call"
    if checkpoints[0].path:
        where = f"in {checkpoints[0].path}: repeat the call"
    if any(one.readings or one.unread or one.submissions for one in checkpoints):
        done = sum(len(one.readings) for one in checkpoints)
        total = sum(len(one.plan.jobs) for one in checkpoints)
        error.add_note(f"{done} of {total} results are kept {where} to go on.")
    if ids := partial.job_ids:
        error.add_note(
            f"The jobs {', '.join(ids)} are outstanding. Going on fetches them, unless you call "
            "partial_results.abandon_jobs() first."
        )


def _job_ids(checkpoints: list[Checkpoint]) -> list[str]:
    return list(dict.fromkeys(s.job_id for one in checkpoints for s in one.submissions))


def held_by(option: _envelope.PathLike | PartialResults | None) -> Checkpoint | None:
    """What the ``checkpoint`` option holds, or None if it is new."""
    if isinstance(option, PartialResults):
        return option._checkpoint
    if option is not None and Path(option).exists() and Path(option).stat().st_size:
        return _load(Path(option))
    return None


def stored_skeletons(start: _envelope.PathLike | None, known: dict[str, str]) -> set[str]:
    """The skeletons of the circuits in an estimator's checkpoints, whose names have this start.

    ``known`` maps each file that was read to its skeleton, so that no file is read twice.
    """
    names = glob.glob(f"{glob.escape(os.fspath(start))}.{'[0-9a-f]' * 16}-*") if start else []
    for name in names:
        if name not in known and (found := held_by(name)):
            known[name] = found.plan.skeleton
    return {known[name] for name in names if name in known}


def _records(readings: dict[int, Reading], unread: list[Any]) -> list[dict[str, Any]]:
    read = [{"job": index} | dump_reading(reading) for index, reading in readings.items()]
    return read + [{"unread": as_json(result)} for result in unread]


def _submitted(submission: Submission) -> dict[str, Any]:
    return {"submitted": {k: v for k, v in vars(submission).items() if k != "ticket"}}


def _whole_lines(content: bytes) -> list[bytes]:
    """The lines that are not blank, without a last one whose write was cut short."""
    *lines, last = content.split(b"\n")
    with contextlib.suppress(ValueError, RecursionError):
        json.loads(last)
        lines.append(last)
    return [line for line in lines if line.strip()]


def _load(path: Path) -> Checkpoint:
    header, *batches = _whole_lines(path.read_bytes()) or [b""]
    stored = _envelope.unseal("checkpoint", header, path)
    records = [record for line in batches for record in _envelope.unseal("batch", line, path)]
    with _envelope.decoding(path):
        checkpoint = Checkpoint(stored["fingerprint"], load_plan(stored["plan"]))
        if not isinstance(checkpoint.fingerprint, str | dict):
            raise TypeError("the fingerprint is neither text nor a mapping")
        checkpoint.scaled = stored.get("scaled")
        if "transpiled" in stored:
            source = restore_source(stored["transpiled"])
            checkpoint.transpiled = source.written_in(checkpoint.plan.gate_set)
        for record in records:
            _replay(record, checkpoint)
    done = checkpoint.readings.keys()
    checkpoint.submissions = [s for s in checkpoint.submissions if not done >= set(s.indices)]
    return checkpoint


def _replay(record: dict[str, Any], checkpoint: Checkpoint) -> None:
    if "submitted" in record:
        checkpoint.submissions.append(Submission(**record["submitted"] | {"ticket": None}))
    elif "ended" in record:
        checkpoint.submissions = [s for s in checkpoint.submissions if s.job_id != record["ended"]]
    elif "unread" in record:
        checkpoint.unread.append(record["unread"])
    else:
        index = record.pop("job")
        checkpoint.readings[index] = load_reading(record)
