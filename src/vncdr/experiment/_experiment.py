"""The two-stage form: plan now, run anywhere, combine later."""

from collections.abc import Callable, Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

from vncdr.execution._collect import read_batch
from vncdr.execution._job import Reading
from vncdr.experiment import _files
from vncdr.experiment._combine import exact_results, present
from vncdr.experiment._model import train, with_regressor
from vncdr.experiment._plan import Plan
from vncdr.experiment._plan_json import dump_plan, load_plan
from vncdr.frontends._dispatch import load_source, read
from vncdr.frontends._source import Source


class Experiment:
    """The circuits of one mitigation and all that is needed to combine their results.

    ``construct_circuits`` makes one.

    >>> import vncdr.benchmarks
    >>> circuit, observable = vncdr.benchmarks.trotter(0.3, -0.5, num_qubits=3, steps=2)
    >>> vncdr.construct_circuits(circuit, observable, shots=76_800)
    Experiment(288 circuits, 76,800 shots)
    """

    def __init__(self, plan: Plan, source: Source, scale_noise: Callable[..., Any] | str) -> None:
        self._plan, self._source, self._scale_noise = plan, source, scale_noise
        self._writer = plan.circuits(source, scale_noise)

    @cached_property
    def circuits(self) -> list[Any]:
        """The circuits to run, in the user's framework. Empty if the value is known exactly."""
        return [self._writer.build(job) for job in self._plan.jobs]

    @property
    def shots(self) -> list[int] | None:
        """The shots of each circuit, or None if there is no budget."""
        shots = [job.shots for job in self._plan.jobs if job.shots is not None]
        return shots if len(shots) == len(self._plan.jobs) else None

    @property
    def scale_factors(self) -> list[float]:
        """The noise level of each circuit, which you must set if ``scale_noise="device"``."""
        return [self._plan.levels.variants[job.variant].level for job in self._plan.jobs]

    def save(self, path: _files.PathLike) -> None:
        """Writes the experiment atomically, in the format of ``docs/files.md``."""
        body: dict[str, Any] = {"plan": dump_plan(self._plan), **_dump(self._source)}
        if self._plan.scaling == "custom":  # the function cannot be stored, so its work is
            body["circuits"] = [_dump(read(circuit)) for circuit in self.circuits]
        _files.write_atomically(path, _files.seal("experiment", body))

    @classmethod
    def load(cls, path: _files.PathLike) -> "Experiment":
        """Reads a saved experiment. A damaged or newer file raises ``ValueError``."""
        body = _files.unseal("experiment", Path(path).read_bytes(), path)
        with _files.decoding(path):
            experiment = cls(load_plan(body["plan"]), _load(body), "auto")
            if experiment._source.template.skeleton != experiment._plan.skeleton:
                raise ValueError("the circuit is not the one that was planned for")
            if "circuits" in body:
                experiment.circuits = [_load(stored).circuit() for stored in body["circuits"]]
        return experiment

    def _combine(self, results: Iterable[Any], regressor: Any) -> Any:
        plan, readings = with_regressor(self._plan, regressor), dict[int, Reading]()
        if not plan.jobs:
            return present(exact_results(plan), plan.several, full_output=True)
        jobs = dict(enumerate(plan.jobs))
        read_batch(results, jobs, self._writer, lambda new, _: readings.update(new), "you passed")
        return present(train(plan, readings, self._scale_noise), plan.several, full_output=True)

    def __repr__(self) -> str:
        shots = f", {sum(self.shots):,} shots" if self.shots else ""
        return f"Experiment({len(self._plan.jobs):,} circuits{shots})"


def _dump(source: Source) -> dict[str, str]:
    try:
        text = source.dump()
        load_source(source.framework, text)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"The circuit cannot be stored ({error}). Write it with the framework's own gates, "
            "qubits and tags."
        ) from error
    return {"framework": source.framework, "circuit": _files.pack_text(text)}


def _load(stored: dict[str, Any]) -> Source:
    return load_source(stored["framework"], _files.unpack_text(stored["circuit"]))
