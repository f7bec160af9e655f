"""Qiskit's ``EstimatorV2`` and ``SamplerV2`` as executors."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from vncdr._errors import warn
from vncdr.execution._circuit_maker import CircuitMaker
from vncdr.execution._counts import from_registers
from vncdr.execution._driver import Driver
from vncdr.execution._job import Job, Reading
from vncdr.execution._sweeps import Sweep, sweeps
from vncdr.frontends._qiskit import QiskitSource
from vncdr.frontends._source import comes_from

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

    def run(self, jobs: Sequence[Job], circuits: CircuitMaker) -> Any:
        pubs = [
            (self._pub_circuit(sweep, circuits), sweep.angles if len(sweep.slots) else None)
            for sweep in sweeps(jobs, circuits)
        ]
        return self._primitive.run(pubs, shots=jobs[0].shots).result()

    def split(self, returned: Any, jobs: Sequence[Job], circuits: CircuitMaker) -> list[Any]:
        results: list[Any] = [None] * len(jobs)
        for sweep, outcome in zip(sweeps(jobs, circuits), returned, strict=True):
            arrays = {name: bits.array for name, bits in outcome.data.items()}
            arrays = {k: a.reshape(len(sweep.places), *a.shape[-2:]) for k, a in arrays.items()}
            bits = from_registers(arrays, circuits.source, circuits.basis(sweep.job))
            for place, packed in zip(sweep.places, bits.packed, strict=True):
                results[place] = bits._replace(packed=packed)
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

    def run(self, jobs: Sequence[Job], circuits: CircuitMaker) -> Any:
        pubs = [self._pub(sweep, circuits) for sweep in sweeps(jobs, circuits)]
        shots = jobs[0].shots
        # Estimators take ⌈1/precision²⌉ shots, so stay just under the whole number.
        precision = None if shots is None else (shots * (1 - 1e-12)) ** -0.5
        return self._primitive.run(pubs, precision=precision).result()

    def split(self, returned: Any, jobs: Sequence[Job], circuits: CircuitMaker) -> list[Any]:
        results: list[Any] = [None] * len(jobs)
        for sweep, outcome in zip(sweeps(jobs, circuits), returned, strict=True):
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
            circuit = _unmeasured(circuit)
        operators = []
        for index in circuits.terms(sweep.job):
            qubits, letters = zip(*circuits.observables.terms[index], strict=True)
            triple = "".join(letters), qubits, 1.0
            operators.append(SparsePauliOp.from_sparse_list([triple], circuit.num_qubits))
        if not len(sweep.slots):
            return circuit, operators
        return circuit, operators, sweep.angles[:, None, :]


def _unmeasured(circuit: QuantumCircuit) -> QuantumCircuit:
    kept = circuit.copy_empty_like()
    for step in circuit.data:
        if step.name == "box":
            box = step.operation
            kept._append(step.replace(operation=box.replace_blocks([_unmeasured(box.body)])))
        elif step.name != "measure":
            kept._append(step)
    return kept


def _final_options(primitive: Any) -> Any:
    """IBM Runtime's options, with the defaults of its resilience level filled in."""
    if comes_from(primitive, "qiskit_ibm_runtime") and hasattr(primitive, "finalize_options"):
        return primitive.finalize_options()
    return getattr(primitive, "options", None)
