"""The qubits and couplers that a backend's calibration lists as not working."""

from collections.abc import Iterable, Set
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from qiskit.transpiler import Target

from vncdr.circuits._gate_set import PULSES

#: An operation with this error does no better than a coin. IBM lists a dead one with 1.
_DEAD = 0.5


@dataclass(frozen=True, eq=False)
class DeadParts:
    """A target's dead qubits and couplers; false if none. A coupler has its lower qubit first."""

    target: Any
    qubits: Set[int]
    couplers: Set[tuple[int, ...]]

    @classmethod
    def of(cls, target: Any) -> "DeadParts":
        found = {
            tuple(sorted(qubits))
            for name in target.operation_names
            for qubits, stated in target[name].items()
            if qubits and stated and (stated.error or 0) >= _DEAD
            if len(qubits) == 2 or name in (*PULSES, "measure")
        }
        couplers = {own for own in found if len(own) == 2}
        return cls(target, {own[0] for own in found - couplers}, couplers)

    def among(self, operations: Iterable[tuple[int, ...]]) -> "DeadParts":
        """The dead parts that operations on these qubits would use."""
        used = {tuple(sorted(qubits)) for qubits in operations}
        qubits = {qubit for own in used for qubit in own}
        return replace(self, qubits=qubits & self.qubits, couplers=used & self.couplers)

    @cached_property
    def working(self) -> Any:
        """The target without the dead couplers, and without those of dead qubits."""
        whole = self.target
        if not self:
            return whole
        found = Target(
            num_qubits=whole.num_qubits, dt=whole.dt, qubit_properties=whole.qubit_properties
        )
        for name in whole.operation_names:
            if isinstance(operation := whole.operation_from_name(name), type):
                found.add_instruction(operation, name=name)
                continue
            listed = whole[name].items()
            kept = {on: own for on, own in listed if len(on or ()) != 2 or not self.among([on])}
            found.add_instruction(operation, kept, name=name)
        return found

    def __bool__(self) -> bool:
        return bool(self.qubits or self.couplers)

    def __str__(self) -> str:
        parts: dict[str, Set[Any]] = {"qubits": self.qubits, "couplers": self.couplers}
        return " and ".join(f"the {name} {sorted(own)}" for name, own in parts.items() if own)
