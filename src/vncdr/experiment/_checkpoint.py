"""Keeps every result that was paid for."""

import functools
import hashlib
import os
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from vncdr.execution._job import Reading
from vncdr.experiment import _files
from vncdr.experiment._plan import Plan
from vncdr.experiment._plan_json import dump_plan, load_plan


class PartialResults:
    """The results that a failed call had already paid for, found as ``error.partial_results``.

    Pass it as ``checkpoint=`` to the same call to go on from there, or ``save`` it and pass the
    path. ``len`` gives the number of finished circuits.

    Attributes:
        total: How many circuits the call needs in all.
        unread: What the executor returned in the last batch, if some of it could not be read.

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

    def __init__(self, fingerprint: str, plan: Plan) -> None:
        self._fingerprint, self._plan = fingerprint, plan
        self._readings: dict[int, Reading] = {}
        self._path: Path | None = None
        self.total = len(plan.jobs)
        self.unread: list[Any] = []

    @property
    def values(self) -> dict[int, Any]:
        """Circuit number → its values: one for each Pauli term, or else for each observable."""
        return {index: reading.values for index, reading in self._readings.items()}

    def __len__(self) -> int:
        return len(self._readings)

    def __repr__(self) -> str:
        return f"PartialResults({len(self)} of {self.total} circuits)"

    def save(self, path: _files.PathLike) -> None:
        """Writes a file that ``checkpoint=path`` goes on from."""
        header = {"fingerprint": self._fingerprint, "plan": dump_plan(self._plan)}
        _files.write_atomically(path, _files.seal("checkpoint", header) + _line(self._readings))

    def _store(self, readings: dict[int, Reading], unread: list[Any]) -> None:
        self._readings.update(readings)
        self.unread = unread
        if self._path is not None and readings:
            _files.append(self._path, _line(readings))

    def _keep_in(self, checkpoint: Any) -> None:
        """From now on stores each batch at once, if ``checkpoint`` is a path."""
        self._path = None
        if isinstance(checkpoint, str | os.PathLike):
            self.save(checkpoint)  # which also drops a line that was cut short
            self._path = Path(checkpoint).absolute()

    def _attach_to(self, error: BaseException) -> None:
        vars(error)["partial_results"] = self
        if self._readings or self.unread:
            where = "in this error's partial_results: pass that as checkpoint= to the same call"
            if self._path:
                where = f"in {self._path}: repeat the call"
            error.add_note(f"{len(self)} of {self.total} results are kept {where} to go on.")


def resume(checkpoint: Any, fingerprint: str) -> PartialResults | None:
    """What the checkpoint holds, or None if it is new. Refuses one of another call."""
    partial = checkpoint
    if checkpoint is not None and not isinstance(checkpoint, PartialResults):
        path = Path(checkpoint)
        partial = _load(path) if path.exists() and path.stat().st_size else None
    if partial is not None and partial._fingerprint != fingerprint:
        raise ValueError(
            f"The checkpoint {checkpoint} belongs to another circuit, observable or other options. "
            "It was left as it is. Repeat the original call, or choose a new checkpoint."
        )
    return partial


def _line(readings: dict[int, Reading]) -> bytes:
    body = [
        {"job": index}
        | {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in vars(r).items()}
        for index, r in readings.items()
    ]
    return _files.seal("batch", body)


def _load(path: Path) -> PartialResults:
    # What follows the last newline is a write that was cut short.
    header, *batches = path.read_bytes().split(b"\n")[:-1] or [b""]
    stored = _files.unseal("checkpoint", header, path)
    records = [record for line in batches for record in _files.unseal("batch", line, path)]
    with _files.decoding(path):
        partial = PartialResults(stored["fingerprint"], load_plan(stored["plan"]))
        for record in records:
            index = record.pop("job")
            arrays: dict[str, Any] = {
                k: np.array(v) if isinstance(v, list) else v for k, v in record.items()
            }
            partial._readings[index] = Reading(**arrays)
    return partial


def fingerprint(*parts: Any) -> str:
    """A digest that is the same in every process for the same circuit and options."""
    return hashlib.sha256(repr(_describe(parts, 0)).encode()).hexdigest()


def _describe(value: Any, depth: int) -> Any:
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [_describe(item, depth) for item in value]
    if isinstance(value, dict):
        return sorted((str(key), _describe(item, depth)) for key, item in value.items())
    if isinstance(value, functools.partial):
        return _describe((value.func, value.args, value.keywords), depth)
    name = getattr(value, "__qualname__", type(value).__qualname__)
    if is_dataclass(value) and depth < 4:
        return name, [_describe(getattr(value, f.name), depth + 1) for f in fields(value)]
    return (
        (name, _describe(value.get_params(), depth + 1)) if hasattr(value, "get_params") else name
    )
