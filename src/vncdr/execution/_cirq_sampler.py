"""A ``cirq.Sampler`` as the executor."""

from collections.abc import Sequence
from typing import Any

import cirq
import sympy

from vncdr.execution._circuit_maker import CircuitMaker
from vncdr.execution._driver import Driver
from vncdr.execution._job import Job
from vncdr.execution._sweeps import Sweep, sweeps

#: A Cirq sampler has no default of its own. This is Qiskit's.
_DEFAULT_SHOTS = 4096


class CirqSamplerDriver(Driver):
    grouped = measures = takes_shots = True
    batch_size = 5000
    batch_shots = 10_000_000

    def __init__(self, sampler: cirq.Sampler) -> None:
        self._sampler = sampler

    def check(self, circuits: CircuitMaker, has_budget: bool) -> None:
        if circuits.source.framework != "cirq":
            raise TypeError("A cirq.Sampler runs Cirq circuits. Pass a cirq.Circuit.")
        processor: Any = getattr(self._sampler, "processor", None)
        if hasattr(processor, "get_device"):
            _check_gates(circuits, processor.get_device())

    def run(self, jobs: Sequence[Job], circuits: CircuitMaker) -> Any:
        parts = (_program(sweep, circuits) for sweep in sweeps(jobs, circuits))
        programs, points = zip(*parts, strict=True)
        return self._sampler.run_batch(programs, points, jobs[0].shots or _DEFAULT_SHOTS)

    def split(self, returned: Any, jobs: Sequence[Job], circuits: CircuitMaker) -> list[Any]:
        results: list[Any] = [None] * len(jobs)
        for sweep, outcome in zip(sweeps(jobs, circuits), returned, strict=True):
            for place, result in zip(sweep.places, outcome, strict=True):
                results[place] = result
        return results


def _check_gates(circuits: CircuitMaker, device: cirq.Device) -> None:
    """Validates the last training circuit at the highest level, which has every kind of gate."""
    job = Job(len(circuits.rows) - 1, len(circuits.variants) - 1, group=0)
    try:
        device.validate_circuit(circuits.build(job))
    except ValueError as error:
        raise ValueError(
            f"The device refuses the circuits that we would send: {error} Near-Clifford copies "
            "must share the target's two-qubit gates, so those must be Clifford, or have a free "
            "angle. SYC, √iSWAP and partial CZ gates are neither, and we write them with CZ or ZZ "
            "gates. Compile the circuit to Clifford two-qubit gates that this device has, such as "
            "CZ. The device was not used."
        ) from error


def _program(sweep: Sweep, circuits: CircuitMaker) -> tuple[Any, Any]:
    job = sweep.job
    if not len(sweep.slots):
        return circuits.build(job), None
    names = [f"t{slot}" for slot in sweep.slots]
    row = circuits.rows[job.row].astype(object)
    row[sweep.slots] = [sympy.Symbol(name) for name in names]
    program = circuits.source.writer(circuits.variants[job.variant], circuits.basis(job))(row)
    columns = zip(names, sweep.angles.T.tolist(), strict=True)
    return program, cirq.Zip(*(cirq.Points(name, angles) for name, angles in columns))
