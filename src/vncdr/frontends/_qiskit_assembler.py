"""Puts a Qiskit circuit's own instructions and ours together, moment by moment."""

from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, CircuitInstruction, Delay
from qiskit.circuit.library import RXGate, RZGate, SXGate, XGate

from vncdr.circuits._layering import Moment
from vncdr.circuits._template import Template
from vncdr.frontends._qiskit_gates import kind_of

_OPERATIONS: dict[str, Callable[[Any], Any]] = {
    "rz": lambda qubit: RZGate(0.0),
    "rx": lambda qubit: RXGate(0.0),
    "sx": lambda qubit: SXGate(),
    "x": lambda qubit: XGate(),
    "barrier": lambda qubits: Barrier(len(qubits)),
    "delay": lambda item: Delay(item[1]),
}


class Assembler:
    """Makes each distinct instruction once, and gives it a number after the circuit's own."""

    def __init__(
        self, empty: QuantumCircuit, template: Template, instructions: Sequence[CircuitInstruction]
    ) -> None:
        self._wires, self._template = empty.qubits, template
        self._columns: list[list[Any]] = [[*template.kinds], [*template.qubits], [*instructions]]
        self._numbers: dict[str, dict[Any, int]] = {name: {} for name in _OPERATIONS}

    def __call__(self, moments: Sequence[Moment]) -> tuple[Template, list[CircuitInstruction]]:
        """Our rotations have the angle 0. Of the circuit's own, none may have several slots."""
        template, numbers = self._template, list(chain.from_iterable(map(self._number, moments)))
        kinds, qubits, instructions = (list(map(own.__getitem__, numbers)) for own in self._columns)
        angles = np.zeros(len(self._columns[0]))
        angles[template.slot_ops] = template.angles
        has_slot = np.array([bool(kind.axes) for kind in self._columns[0]])
        chosen = np.array(numbers)
        return Template(
            template.num_qubits, kinds, qubits, angles[chosen[has_slot[chosen]]]
        ), instructions

    def _number(self, moment: Moment) -> Sequence[int]:
        if moment.name == "own":
            return moment.items
        if moment.name == "phased_xz":
            phases, pulses = (self._number(Moment(name, moment.items)) for name in ("rz", "rx"))
            return list(chain.from_iterable(zip(phases, pulses, phases, strict=True)))
        items = [tuple(moment.items)] if moment.name == "barrier" else moment.items
        numbers = self._numbers[moment.name]
        for item in set(items).difference(numbers):
            numbers[item] = self._add(moment.name, item)
        return list(map(numbers.__getitem__, items))

    def _add(self, name: str, item: Any) -> int:
        qubits = item if name == "barrier" else item[:1] if name == "delay" else (item,)
        instruction = CircuitInstruction(_OPERATIONS[name](item), [self._wires[q] for q in qubits])
        for column, entry in zip(
            self._columns, (kind_of(instruction), qubits, instruction), strict=True
        ):
            column.append(entry)
        return len(self._columns[0]) - 1
