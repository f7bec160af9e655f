"""IQM's backends, from iqm-client. See https://docs.meetiqm.com/iqm-client/

Their transpiler drops each qubit's last Z rotation unless it is told not to, and a resonator and
its MOVE gates are in no ``target``.
"""

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from typing import Any

from qiskit import QuantumCircuit
from qiskit.transpiler import Layout, PassManager
from qiskit.transpiler.passes import SetLayout

from vncdr.circuits._gate_set import IQM, GateSet, for_circuit
from vncdr.execution._placing import Fitted, Placer
from vncdr.execution._provider import ProviderDriver
from vncdr.execution._vendor_rules import CoherenceRules
from vncdr.frontends._source import Source


class IQMDriver(ProviderDriver):
    def __init__(self, backend: Any) -> None:
        super().__init__(backend)
        target = _target_with_metrics(backend)
        qubits = enumerate(target.qubit_properties or ())
        self.rules = CoherenceRules(
            seconds={
                (name, on): stated.duration
                for name in target.operation_names
                for on, stated in target[name].items()
                if stated and stated.duration is not None
            },
            t2s={qubit: stated.t2 for qubit, stated in qubits if stated and stated.t2},
        )

    @property
    def width(self) -> int:
        return len(self.backend.physical_qubits)

    def gate_set_for(self, source: Source) -> GateSet:
        return for_circuit(IQM, source.gate_names)

    def has_gates_of(self, circuit: QuantumCircuit) -> bool:
        """Their validation needs numbers for angles."""
        return not any(self.faults(circuit.assign_parameters([0] * circuit.num_parameters)))

    def transpiled(
        self, circuit: QuantumCircuit, start: Sequence[int] | None, support: Collection[int]
    ) -> Fitted:
        """The result has no layout, which their client would apply to it once more."""
        from iqm.qiskit_iqm import IQMNaiveResonatorMoving, IQMOptimizeSingleQubitGates

        target, passes = self.backend.target, []
        routed, placement = Placer(self.facts, self.dead).placed(circuit, start, support)
        routed = _without_layout(routed)
        if not routed.num_parameters:
            passes.append(IQMOptimizeSingleQubitGates(drop_final_rz=False))
        if self.backend.has_resonators():
            trivial = Layout.generate_trivial_layout(*routed.qregs)
            passes += [SetLayout(trivial), IQMNaiveResonatorMoving(target)]
        return Fitted(_without_layout(PassManager(passes).run(routed)), placement)

    def faults(self, circuit: QuantumCircuit) -> Iterator[str]:
        from iqm.iqm_client import CircuitValidationError
        from iqm.qiskit_iqm.iqm_circuit_validation import validate_circuit

        try:
            validate_circuit(circuit, self.backend)
        except (CircuitValidationError, ValueError) as error:
            yield str(error)


def _target_with_metrics(backend: Any) -> Any:
    """By default their backend leaves the calibration out. A server may refuse to give it."""
    from iqm.qiskit_iqm import IQMBackend

    if isinstance(backend, IQMBackend) and backend.target.iqm_metrics is None:
        with suppress(Exception):
            calibration = backend.architecture.calibration_set_id
            return IQMBackend(
                backend.client, calibration_set_id=calibration, use_metrics=True
            ).target
    return backend.target


def _without_layout(circuit: QuantumCircuit) -> QuantumCircuit:
    bare = QuantumCircuit(circuit.num_qubits, name=circuit.name)
    places = {qubit: place for place, qubit in enumerate(circuit.qubits)}
    for step in circuit.data:
        bare.append(step.operation, [places[qubit] for qubit in step.qubits])
    return bare
