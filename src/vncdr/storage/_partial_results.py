"""What an error carries of the results that its call had paid for."""

from collections.abc import Sequence
from sqlite3 import Connection
from typing import Any

from vncdr.storage._checkpoint import Checkpoint
from vncdr.storage._database import PathLike, write_file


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

    def __init__(self, checkpoints: Sequence[Checkpoint]) -> None:
        self._checkpoints = sorted(checkpoints, key=lambda checkpoint: checkpoint.is_complete)
        self._first = self._checkpoints[0]
        self.total = len(self._first.plan.batch)

    @property
    def unread(self) -> list[Any]:
        """What the executor returned for each batch of which some could not be read."""
        return self._first.unread

    @property
    def values(self) -> dict[int, Any]:
        """Circuit number → its values: one for each Pauli term, or else for each observable."""
        plan, readings = self._first.plan, self._first.readings
        return {
            i: own.times(plan.batch[i].signs(plan.observables)).values
            for i, own in readings.items()
        }

    @property
    def job_ids(self) -> list[str]:
        """The ids of the device's jobs that were submitted, and whose results are not here yet."""
        return list(dict.fromkeys(s.job_id for one in self._checkpoints for s in one.submissions))

    def abandon_jobs(self) -> None:
        """Gives up those jobs, in the checkpoint's file too. Going on then submits them again."""
        for checkpoint in self._checkpoints:
            checkpoint.abandon_jobs()

    def __len__(self) -> int:
        return len(self._first.readings)

    def __repr__(self) -> str:
        return f"PartialResults({len(self)} of {self.total} circuits)"

    def save(self, path: PathLike) -> None:
        """Writes a file that ``checkpoint=path`` goes on from."""

        def fill(connection: Connection) -> None:
            for checkpoint in self._checkpoints:
                checkpoint.write_whole(connection)

        write_file(path, "checkpoint", fill)


def checkpoints_of(partial: PartialResults) -> list[Checkpoint]:
    return partial._checkpoints


def attach(checkpoints: Sequence[Checkpoint], error: BaseException) -> None:
    """Gives the error its ``partial_results``, and notes on how to go on."""
    vars(error)["partial_results"] = partial = PartialResults(checkpoints)
    if any(checkpoint.paid_for for checkpoint in checkpoints):
        done = sum(len(checkpoint.readings) for checkpoint in checkpoints)
        total = sum(len(checkpoint.plan.batch) for checkpoint in checkpoints)
        where = "in this error's partial_results: pass that as checkpoint= to the same call"
        if (database := checkpoints[0].database) and not database.failure:
            where = f"in {database.path}: repeat the call"
        error.add_note(f"{done} of {total} results are kept {where} to go on.")
        if database and database.failure:
            error.add_note(
                f"A write to {database.path} failed, so going on from that file would pay again "
                "for what it lacks. partial_results.save(path) writes all results to a disk that "
                "has room."
            )
    if ids := partial.job_ids:
        error.add_note(
            f"The jobs {', '.join(ids)} are outstanding. Going on fetches them, unless you call "
            "partial_results.abandon_jobs() first."
        )
