"""Qiskit's ``EstimatorV2`` and ``SamplerV2`` as executors."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from vncdr._errors import warn
from vncdr.execution._circuit_maker import CircuitMaker
from vncdr.execution._counts import Bits
from vncdr.execution._driver import Driver
from vncdr.execution._job import Job, Reading
from vncdr.execution._sweeps import Sweep, sweeps
from vncdr.frontends._qiskit import QiskitSource
from vncdr.frontends._read import comes_from

#: IBM's limit on circuits × shots in one Sampler job.
_MAX_EXECUTIONS = 10_000_000


class _PrimitiveDriver(Driver):
    grouped = takes_shots = True
    batch_size = 5000

    def __init__(self, primitive: Any) -> None:
        self._primitive = primitive
        self._options = _final_options(primitive)
        twirling = getattr(self._options, "twirling", None)
        if any(
            getattr(twirling, flag, None) is True for flag in ("enable_gates", "enable_measure")
        ):
            self.shot_step = 64  # the runtime rounds shots up to whole randomizations

    def check(self, circuits: CircuitMaker, has_budget: bool) -> None:
        if circuits.source.framework != "qiskit":
            raise TypeError("A Qiskit primitive runs Qiskit circuits. Pass a QuantumCircuit.")

    def _pub_circuit(self, sweep: Sweep, circuits: CircuitMaker) -> QuantumCircuit:
        source, job = circuits.source, sweep.job
        assert isinstance(source, QiskitSource)
        if not len(sweep.slots):
            return circuits.build(job)
        variant, row = circuits.variants[job.variant], circuits.rows[job.row]
        return source.parameterized(variant, circuits.basis(job), row, sweep.slots)


class SamplerDriver(_PrimitiveDriver):
    measures = True
    batch_shots = _MAX_EXECUTIONS

    def run(self, jobs: Sequence[Job], circuits: CircuitMaker) -> list[Any]:
        parts = list(sweeps(jobs, circuits))
        pubs = [(self._pub_circuit(sweep, circuits), sweep.angles) for sweep in parts]
        outcomes = self._primitive.run(pubs, shots=jobs[0].shots).result()
        results: list[Any] = [None] * len(jobs)
        for sweep, (circuit, _), outcome in zip(parts, pubs, outcomes, strict=True):
            measured, _ = circuits.source.readout(circuits.basis(sweep.job))
            homes = {
                q: circuit.find_bit(circuit.clbits[bit]).registers for q, bit in measured.items()
            }
            columns = {qubit: column for column, qubit in enumerate(homes)}
            for row, place in enumerate(sweep.places):
                bits = [
                    outcome.data[register.name].array[row, :, -1 - index // 8] >> index % 8 & 1
                    for (register, index), *_ in homes.values()
                ]
                results[place] = Bits(np.column_stack(bits), np.ones(len(bits[0])), columns)
        return results

    def check(self, circuits: CircuitMaker, has_budget: bool) -> None:
        super().check(circuits, has_budget)
        circuit = circuits.source.circuit()
        if any(not circuit.find_bit(bit).registers for bit in circuit.clbits):
            raise ValueError("A sampler reports only registers. Put every classical bit in one.")


class EstimatorDriver(_PrimitiveDriver):
    def check(self, circuits: CircuitMaker, has_budget: bool) -> None:
        super().check(circuits, has_budget)
        resilience = getattr(self._options, "resilience", None)
        flags = ("zne_mitigation", "pec_mitigation", *(("measure_mitigation",) * has_budget))
        if active := [flag for flag in flags if getattr(resilience, flag, None) is True]:
            warn(
                f"The estimator mitigates too ({', '.join(active)}). The fit corrects what is "
                "left, but the estimator spends shots of its own, which shots= does not count. "
                "Set its options.resilience_level = 0 to turn that off."
            )

    def run(self, jobs: Sequence[Job], circuits: CircuitMaker) -> list[Any]:
        parts = list(sweeps(jobs, circuits))
        pubs = [self._pub(sweep, circuits) for sweep in parts]
        shots = jobs[0].shots
        # Estimators take ⌈1/precision²⌉ shots, so stay just under the whole number.
        precision = None if shots is None else (shots * (1 - 1e-12)) ** -0.5
        outcomes = self._primitive.run(pubs, precision=precision).result()
        results: list[Any] = [None] * len(jobs)
        for sweep, outcome in zip(parts, outcomes, strict=True):
            values, errors = (
                np.reshape(outcome.data[name], (len(sweep.places), -1)) for name in ("evs", "stds")
            )
            for place, value, error in zip(sweep.places, values, errors, strict=True):
                is_known = bool(np.isfinite(error).all())
                results[place] = Reading(value, True, error**2 if is_known else None)
        return results

    def _pub(self, sweep: Sweep, circuits: CircuitMaker) -> tuple[Any, ...]:
        assert circuits.observables is not None
        circuit = self._pub_circuit(sweep, circuits)
        if circuits.source.measured:
            kept = [step for step in circuit.data if step.name != "measure"]
            circuit = circuit.copy_empty_like()
            for step in kept:
                circuit._append(step)
        operators = []
        for index in circuits.terms(sweep.job):
            qubits, letters = zip(*circuits.observables.terms[index], strict=True)
            triple = "".join(letters), qubits, 1.0
            operators.append(SparsePauliOp.from_sparse_list([triple], circuit.num_qubits))
        if not len(sweep.slots):
            return circuit, operators
        return circuit, operators, sweep.angles[:, None, :]


def _final_options(primitive: Any) -> Any:
    """IBM Runtime's options, with the defaults of its resilience level filled in."""
    if comes_from(primitive, "qiskit_ibm_runtime") and hasattr(primitive, "finalize_options"):
        return primitive.finalize_options()
    return getattr(primitive, "options", None)
