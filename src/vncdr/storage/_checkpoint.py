"""Keeps every result that was paid for."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from vncdr.execution._job import Reading
from vncdr.planning._plan import Plan
from vncdr.storage import _envelope
from vncdr.storage._plan_json import dump_plan, load_plan
from vncdr.storage._results_json import as_json, dump_reading, load_reading


@dataclass(eq=False)
class Checkpoint:
    """A plan and the readings of its finished jobs.

    Attributes:
        fingerprint: The digest of the call that made the plan.
        plan: The plan.
        readings: The reading of each finished job, by its index.
        unread: The results of each batch of which some could not be read.
        path: The file that each new batch is added to, if there is one.
    """

    fingerprint: str
    plan: Plan
    readings: dict[int, Reading] = field(default_factory=dict)
    unread: list[Any] = field(default_factory=list)
    path: Path | None = None

    def store(self, readings: dict[int, Reading], unread: list[Any]) -> None:
        self.readings.update(readings)
        self.unread += unread
        if self.path is not None and (readings or unread):
            _envelope.append(self.path, _line(readings, unread))

    def keep_in(self, option: Any) -> None:
        """From now on writes each batch to disk at once, if the ``checkpoint`` option is a path."""
        self.path = None
        if isinstance(option, str | os.PathLike):
            self.save(option)  # which also drops a line that was cut short
            self.path = Path(option).absolute()

    def save(self, path: _envelope.PathLike) -> None:
        header = {"fingerprint": self.fingerprint, "plan": dump_plan(self.plan)}
        content = _envelope.seal("checkpoint", header) + _line(self.readings, self.unread)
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

    def __init__(self, checkpoint: Checkpoint) -> None:
        self._checkpoint = checkpoint
        self.total = len(checkpoint.plan.jobs)

    @property
    def unread(self) -> list[Any]:
        """What the executor returned for each batch of which some could not be read."""
        return self._checkpoint.unread

    @property
    def values(self) -> dict[int, Any]:
        """Circuit number → its values: one for each Pauli term, or else for each observable."""
        return {index: reading.values for index, reading in self._checkpoint.readings.items()}

    def __len__(self) -> int:
        return len(self._checkpoint.readings)

    def __repr__(self) -> str:
        return f"PartialResults({len(self)} of {self.total} circuits)"

    def save(self, path: _envelope.PathLike) -> None:
        """Writes a file that ``checkpoint=path`` goes on from."""
        self._checkpoint.save(path)


def attach(checkpoint: Checkpoint, error: BaseException) -> None:
    """Gives the error its ``partial_results``, and a note on how to go on."""
    vars(error)["partial_results"] = partial = PartialResults(checkpoint)
    if checkpoint.readings or checkpoint.unread:
        where = "in this error's partial_results: pass that as checkpoint= to the same call"
        if checkpoint.path:
            where = f"in {checkpoint.path}: repeat the call"
        error.add_note(f"{len(partial)} of {partial.total} results are kept {where} to go on.")


def resume(option: Any, fingerprint: str) -> Checkpoint | None:
    """What the ``checkpoint`` option holds, or None if it is new. Refuses one of another call."""
    checkpoint = _held_by(option)
    if checkpoint is not None and checkpoint.fingerprint != fingerprint:
        raise ValueError(
            f"The checkpoint {option} belongs to another circuit, observable or other options. "
            "It was left as it is. Repeat the original call, or choose a new checkpoint."
        )
    return checkpoint


def is_of_another_call(option: Any, fingerprint: str) -> bool:
    checkpoint = _held_by(option)
    return checkpoint is not None and checkpoint.fingerprint != fingerprint


def _held_by(option: _envelope.PathLike | PartialResults | None) -> Checkpoint | None:
    if isinstance(option, PartialResults):
        return option._checkpoint
    if option is not None and Path(option).exists() and Path(option).stat().st_size:
        return _load(Path(option))
    return None


def _line(readings: dict[int, Reading], unread: list[Any]) -> bytes:
    body = [{"job": index} | dump_reading(reading) for index, reading in readings.items()]
    return _envelope.seal("batch", body + [{"unread": as_json(result)} for result in unread])


def _load(path: Path) -> Checkpoint:
    # What follows the last newline is a write that was cut short.
    header, *batches = path.read_bytes().split(b"\n")[:-1] or [b""]
    stored = _envelope.unseal("checkpoint", header, path)
    records = [record for line in batches for record in _envelope.unseal("batch", line, path)]
    with _envelope.decoding(path):
        checkpoint = Checkpoint(stored["fingerprint"], load_plan(stored["plan"]))
        for record in records:
            if "unread" in record:
                checkpoint.unread.append(record["unread"])
            else:
                index = record.pop("job")
                checkpoint.readings[index] = load_reading(record)
    return checkpoint
