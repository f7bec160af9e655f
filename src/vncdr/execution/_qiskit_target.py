"""What a Qiskit ``Target`` accepts."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from qiskit import QuantumCircuit

from vncdr.circuits._gate_set import GateSet, gate_set_of
from vncdr.frontends._source import Source


def gate_set_on(target: Any, source: Source, bounds_zz: bool = False) -> GateSet | None:
    """The gate set that the circuit is in, among those that the target has."""
    found = gate_set_of(source.gate_names, set(target.operation_names))
    is_bounded = bounds_zz or has_bounds(target, "rzz") or bool(source.template.bounded)
    return found and replace(found, is_bounded=found.is_bounded or is_bounded)


def has_bounds(target: Any, name: str) -> bool:
    """Targets have angle bounds from Qiskit 2.2 on."""
    is_known = name in target.operation_names and hasattr(target, "gate_has_angle_bounds")
    return is_known and target.gate_has_angle_bounds(name)


def foreign_gates(
    circuit: QuantumCircuit, target: Any, qubits: Sequence[int] | None = None
) -> Iterator[str]:
    """Describes each gate that the target lacks on its qubits. Boxes are looked into."""
    places = dict(zip(circuit.qubits, qubits or range(circuit.num_qubits), strict=True))
    seen = set()
    for step in circuit.data:
        if (name := step.name) == "barrier":
            continue
        on = tuple(map(places.__getitem__, step.qubits))
        if name == "box":
            yield from foreign_gates(step.operation.body, target, on)
        elif (name, on) not in seen:
            seen.add((name, on))
            if not target.instruction_supported(name, on):
                yield f"it has no {name} on the qubits {on}"


def foreign_angles(circuit: QuantumCircuit, target: Any) -> Iterator[str]:
    """Describes each gate whose angles the target bounds or fixes otherwise."""
    names = circuit.count_ops().keys() & restricted_gates(target)
    for step in (step for step in circuit.data if step.name in names) if names else ():
        angles = list(map(float, step.params))
        if has_bounds(target, step.name):
            is_fine = target.supported_angle_bound(step.name, angles)
        else:
            is_fine = target.instruction_supported(step.name, parameters=angles)
        if not is_fine:
            yield f"it takes no {step.name} with the angles {angles}"


def restricted_gates(target: Any) -> set[str]:
    """The target's gates whose angles are bounded or fixed."""

    def is_fixed(name: str) -> bool:
        angles = getattr(target.operation_from_name(name), "params", ())
        return isinstance(angles, list) and any(isinstance(angle, float) for angle in angles)

    return {name for name in target.operation_names if has_bounds(target, name) or is_fixed(name)}
