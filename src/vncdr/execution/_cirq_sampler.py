"""A ``cirq.Sampler`` as the executor."""

from collections.abc import Sequence
from typing import Any

import cirq
import numpy as np
import sympy

from vncdr.execution._circuit_maker import CircuitMaker
from vncdr.execution._counts import Bits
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

    def run(self, jobs: Sequence[Job], circuits: CircuitMaker) -> list[Any]:
        parts = list(sweeps(jobs, circuits))
        programs, points = zip(*(_program(sweep, circuits) for sweep in parts), strict=True)
        outcomes = self._sampler.run_batch(programs, points, jobs[0].shots or _DEFAULT_SHOTS)
        results: list[Any] = [None] * len(jobs)
        for sweep, program, outcome in zip(parts, programs, outcomes, strict=True):
            for place, result in zip(sweep.places, outcome, strict=True):
                results[place] = _bits(program, result, circuits)
        return results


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


def _bits(program: cirq.Circuit, result: cirq.Result, circuits: CircuitMaker) -> Bits:
    bits: dict[Any, Any] = {}
    seen: dict[str, int] = {}
    for operation in program.all_operations():
        if isinstance(operation.gate, cirq.MeasurementGate):
            key = operation.gate.key
            seen[key] = seen.get(key, -1) + 1
            for qubit, column in zip(
                operation.qubits, result.records[key][:, seen[key]].T, strict=True
            ):
                bits.setdefault(circuits.source.locate(qubit), column)
    outcomes = np.column_stack(list(bits.values()))
    return Bits(outcomes, np.ones(len(outcomes)), {qubit: i for i, qubit in enumerate(bits)})
