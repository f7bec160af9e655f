"""Amazon Braket's devices, from qiskit-braket-provider.

A QPU compiles all that is not verbatim, and states its own limits on shots and on a program set.
See https://docs.aws.amazon.com/braket/latest/developerguide/braket-constructing-circuit.html
"""

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from qiskit import QuantumCircuit

from vncdr.circuits._gate_set import RIGETTI, GateSet
from vncdr.execution._circuit_maker import CircuitMaker
from vncdr.execution._driver import FAILED
from vncdr.execution._provider import ProviderDriver
from vncdr.execution._vendor_rules import FREE, CoherenceRules, VendorRules
from vncdr.frontends._qiskit_editing import filled
from vncdr.frontends._source import Source
from vncdr.records._batch import Row

_COMPILES = (
    "Braket's service compiles circuits that are not verbatim. It may cancel the gates that raise "
    "the noise, so the value may hardly be mitigated. "
)
_PROGRAM, _PROGRAM_SET = "braket.ir.openqasm.program", "braket.ir.openqasm.program_set"
#: A QPU's fee for each task, in US dollars, which no device states.
_TASK_PRICE = 0.30
#: A task's programs may have 5 MB, and a gate takes at most 80 bytes.
_TASK_GATES = 62_500


class BraketDriver(ProviderDriver):
    def __init__(self, backend: Any) -> None:
        super().__init__(backend)
        self._properties = properties = backend._device.properties
        self._is_local = not hasattr(backend, "retrieve_job")
        is_qpu = hasattr(properties.paradigm, "nativeGateSet")
        pragmas = getattr(properties.action.get(_PROGRAM), "supportedPragmas", None) or ()
        self._is_verbatim = is_qpu and "verbatim" in pragmas
        self.limit_shots(*properties.service.shotsRange)
        self.rules = FREE if self._is_local else _rules_of(backend._device)
        if not self._is_local:
            self._limit_batches(properties.action.get(_PROGRAM_SET), is_qpu)
        if is_qpu and not self._is_verbatim:
            self.compiles = _COMPILES + "This device has no verbatim mode: use one that has."

    def _limit_batches(self, sets: Any, is_qpu: bool) -> None:
        """Without program sets each task goes alone: a refusal would lose the ids of a batch."""
        from braket.aws import AwsDevice

        if sets is None:
            self.batch_room = 1
            self.most_jobs = self.most_jobs if is_qpu else AwsDevice.DEFAULT_MAX_PARALLEL
            return
        self.batch_room, self.batch_shots = sets.maximumExecutables, sets.maximumTotalShots
        # One circuit alone goes as a plain task, so the smallest set has two.
        self.limit_shots(-(-(getattr(sets, "minimumTotalShots", None) or 1) // 2), None)

    def compiles_through(self, primitive: Any) -> str | None:
        options = getattr(getattr(primitive, "options", None), "run_options", None) or {}
        if not self._is_verbatim or options.get("verbatim") or getattr(primitive, "_verbatim", 0):
            return self.compiles
        return _COMPILES + "Pass the backend itself, or give the primitive verbatim=True."

    def gate_set_for(self, source: Source) -> GateSet | None:
        """Rigetti's target may offer RX at any angle, where the device has only quarter turns."""
        from qiskit_braket_provider.providers.target import native_angle_restrictions

        found = super().gate_set_for(source)
        if (
            found
            and found.pulse_name == "rx"
            and "rx" in native_angle_restrictions(self._properties)
        ):
            return replace(found, one_qubit=RIGETTI.one_qubit)
        return found

    def programs(self, rows: Sequence[Row], circuits: CircuitMaker) -> list[Any]:
        return list(map(self._stripped, super().programs(rows, circuits)))

    def _stripped(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """The provider warns of each phase and barrier that a device lacks."""
        if "barrier" not in self.backend.target.operation_names:
            circuit = filled(circuit, [step for step in circuit.data if step.name != "barrier"])
        circuit.global_phase = 0
        return circuit

    def submit(self, programs: list[Any], shots: int | None) -> Any:
        options = {"verbatim": True, "disable_qubit_rewiring": True} if self._is_verbatim else {}
        return self.backend.run(programs, shots=shots or self.usual_shots, **options)

    def wait(self, job: Any) -> list[Any]:
        """Each task's own result. The provider loses all of them if one is a failure."""
        tasks = _tasks_of(job)
        results = [task.result() for task in tasks]
        for task, result in zip(tasks, results, strict=True):
            if result is None and task.state() not in ("FAILED", "CANCELLED"):
                raise TimeoutError(f"The task {task.id} has not ended yet.")
        # A lone task that failed counts as a failed circuit, which is tried once more.
        if all(result is None for result in results) and self.batch_room > 1:
            raise RuntimeError(f"Braket has no results for {job.job_id()}.")
        return results

    def split(self, returned: Any) -> list[Any]:
        """A program set has an entry for each circuit, with one run in it."""
        runs = [
            run
            for result in returned
            for run in ([entry[0] for entry in result] if hasattr(result, "entries") else [result])
        ]
        found = (getattr(run, "measurement_counts", getattr(run, "counts", None)) for run in runs)
        return [{bits[::-1]: n for bits, n in own.items()} if own else FAILED for own in found]

    def has_failed(self, job: Any) -> bool:
        """A program set has the state FAILED if one circuit has, and keeps the others' results."""
        try:
            return super().has_failed(job) and all(t.result() is None for t in _tasks_of(job))
        except Exception as error:  # the storage may be out of reach, or have no such results
            return type(error).__name__ == "NoSuchKey"

    def is_local(self, job: Any) -> bool:
        return self._is_local


def _rules_of(device: Any) -> VendorRules:
    """A reservation is paid by the hour, and has a limit of its own for IonQ."""
    properties = device.properties
    is_reserved = os.getenv("AMZN_BRAKET_RESERVATION_DEVICE_ARN") == device.arn
    vendor = properties.braketSchemaHeader.name.split(".")[-2]
    gates = {"ionq": 5000 if is_reserved else 2000, "rigetti": 20_000}.get(vendor, math.inf)
    kind = CoherenceRules if vendor == "iqm" else VendorRules
    rules, cost = kind(circuit_gates=gates, job_gates=_TASK_GATES), properties.service.deviceCost
    if is_reserved or not cost or cost.unit != "shot":
        return rules
    return replace(rules, shot_price=cost.price, job_price=_TASK_PRICE)


def _tasks_of(job: Any) -> list[Any]:
    return job._tasks if isinstance(job._tasks, list) else [job._tasks]
