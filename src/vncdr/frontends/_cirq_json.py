"""Reads a stored Cirq circuit, and builds no type but those that such a circuit is made of.

Cirq's own resolvers also build sympy objects, some of which pass their text to ``eval``.
"""

import json
from typing import Any

import cirq

from vncdr.circuits import _limits

_STRUCTURE = """
    Circuit FrozenCircuit Moment VAL REF GateOperation TaggedOperation ControlledOperation
    SingleQubitPauliStringGateOperation PauliString PauliStringPhasor
"""
_QUBITS = """
    LineQubit GridQubit NamedQubit LineQid GridQid NamedQid _QubitAsQid NoIdentifierQubit
    TwoDQubit ThreeDQubit Coupler
"""
#: Rotations, and the types that can hold a Clifford gate on one or two qubits.
_GATES = """
    XPowGate YPowGate ZPowGate _PauliX _PauliY _PauliZ Rx Ry Rz XXPowGate YYPowGate ZZPowGate
    cirq.MSGate PhasedXZGate PhasedXPowGate HPowGate CXPowGate CNotPowGate CZPowGate SwapPowGate
    ISwapPowGate PhasedISwapPowGate FSimGate PhasedFSimGate IdentityGate MatrixGate ControlledGate
    CliffordGate SingleQubitCliffordGate DensePauliString MutableDensePauliString DiagonalGate
    TwoQubitDiagonalGate PauliInteractionGate PauliStringPhasorGate ParallelGate QasmUGate
    QubitPermutationGate PhaseGradientGate QuantumFourierTransformGate UniformSuperpositionGate
    _InverseCompositeGate MeasurementGate ResetChannel WaitGate GlobalPhaseGate
    GPIGate GPI2Gate MSGate ZZGate
"""
_VALUES = """
    complex Duration MeasurementKey CliffordTableau ProductOfSums SumOfProducts VirtualTag
    RoutingSwapTag PhysicalZTag CalibrationTag FSimViaModelTag InternalTag
"""
_ALLOWED = frozenset(f"{_STRUCTURE} {_QUBITS} {_GATES} {_VALUES}".split())
#: Fields that give a width. Cirq would set memory aside for it before we saw the circuit.
_WIDTHS = ("num_qubits", "num_copies", "n")


def load_cirq(text: str) -> cirq.AbstractCircuit:
    json.loads(text, object_hook=_check)
    circuit = cirq.read_json(json_text=text)
    if not isinstance(circuit, cirq.AbstractCircuit):
        raise ValueError(f"it holds a {type(circuit).__name__} in the place of a circuit")
    return circuit


def _check(fields: dict[str, Any]) -> None:
    """Raises for an object that a circuit of ours cannot hold."""
    if "cirq_type" not in fields:
        return
    if fields["cirq_type"] not in _ALLOWED:
        raise ValueError(f"the type {fields['cirq_type']!r} is not allowed in a stored circuit")
    for name in _WIDTHS:
        _limits.check_qubits(fields.get(name, 0))
