"""Braket's circuits, with their measurements and their verbatim boxes.

The service compiles all that is outside such a box, which would cancel the gates that we insert.
See https://docs.aws.amazon.com/braket/latest/developerguide/braket-constructing-circuit.html
"""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, ClassVar, Self

import cirq

from vncdr._typing import Array
from vncdr.circuits._gate_set import ROTATIONS, GateSet, for_circuit, gate_set_of
from vncdr.circuits._observable import Term
from vncdr.frontends._adapter import Adapter, Instruction, controlled, unmeasured
from vncdr.frontends._source import line_index, mid_circuit_error

#: The tag of the Cirq circuit that stands for one in a verbatim box.
_VERBATIM = "verbatim"


class BraketAdapter(Adapter):
    """Adapts a Braket circuit. ``original`` has the user's gates and result types alone."""

    two_qubit_rotations = True
    names: ClassVar = {
        "id": "I", "rx": "Rx", "rz": "Rz", "r": "PRx", "gpi": "GPi", "gpi2": "GPi2", "cz": "CZ",
        "cx": "CNot", "iswap": "ISwap", "ms": "MS", "rxx": "XX", "rzz": "ZZ",
    }  # fmt: skip
    other_names: ClassVar = {**Adapter.other_names, "ry": "Ry", "ryy": "YY", "swap": "Swap"}

    def __init__(self, original: Any) -> None:
        self._measured, self._boxed, kept, is_in_box = list[int](), [], [], False
        for step in original.instructions:
            name, qubits = step.operator.name, [*map(int, step.control), *map(int, step.target)]
            if name in ("StartVerbatimBox", "EndVerbatimBox"):
                self.is_verbatim, is_in_box = True, name == "StartVerbatimBox"
            elif name == "Measure":
                self._measured += qubits
            else:
                for qubit in set(qubits).intersection(self._measured):
                    raise mid_circuit_error("measurement", qubit)
                kept.append(step)
                self._boxed += [step] * is_in_box
        super().__init__(type(original)([*kept, *original.result_types]))

    @classmethod
    def of_stored(cls, circuit: cirq.Circuit, framework: str) -> Self:
        program = super().of_stored(unmeasured(circuit), framework).original
        if _VERBATIM in circuit.tags:
            program = type(program)().add_verbatim_box(program)
        for end in filter(cirq.is_measurement, circuit.all_operations()):
            program.measure(list(map(line_index, end.qubits)))
        return cls(program)

    def completed(self, circuit: cirq.Circuit) -> cirq.Circuit:
        qubits = list(map(cirq.LineQubit, self._measured))
        ends = [cirq.Moment(cirq.measure(*qubits))] if qubits else []
        return cirq.Circuit.from_moments(*circuit, *ends, tags=[_VERBATIM] * self.is_verbatim)

    def gate_set(self) -> GateSet | None:
        """A box holds native gates alone, so RX is one there at any angle."""
        if not self.is_verbatim:
            return super().gate_set()
        found = gate_set_of(names := self._names_of(map(_described, self._boxed)))
        return for_circuit(ROTATIONS, names) if found and found.pulse_name == "rx" else found

    def gates(self) -> Iterable[tuple[str, Sequence[Any]]]:
        return map(_described, self.original.instructions)

    def gate(self, name: str, qubits: Sequence[int], angles: Sequence[float]) -> Any:
        from braket.circuits import Gate, Instruction

        return Instruction(getattr(Gate, name)(*angles), qubits)

    def registers(self, basis: Term) -> dict[str, list[int | None]] | None:
        extra = [qubit for qubit, _ in basis if qubit not in self._measured]
        return {"": [*self._measured, *extra]} if self._measured else None

    def after(self, program: Any, basis: Term) -> Any:
        """An idle qubit is read only if it has a gate, or a measurement, which needs no box."""
        idle = [qubit for qubit, _ in basis if qubit not in program.qubits]
        if self.is_verbatim:
            program = type(program)().add_verbatim_box(program)
        if registers := self.registers(basis):
            return program.measure(registers[""])
        if idle and self.is_verbatim:
            return program.measure(sorted([*program.qubits, *idle]))
        for qubit in idle:
            program.i(qubit)
        for result_type in [] if basis else self.original.result_types:
            program.add_result_type(result_type)
        return program

    def steps(self, program: Any) -> list[Instruction]:
        from braket.circuits import Gate

        return [
            Instruction(
                step,
                repr((step.operator.name, len(step.target), step.control_state, step.power)),
                [*map(int, step.control), *map(int, step.target)],
                partial(self._matrix, step) if isinstance(step.operator, Gate) else None,
            )
            for step in program.instructions
        ]

    @staticmethod
    def _matrix(step: Any) -> Array:
        from scipy.linalg import fractional_matrix_power

        matrix = fractional_matrix_power(step.operator.to_matrix(), step.power)
        return controlled(matrix, step.control_state.as_tuple)

    def program(self, steps: Sequence[Instruction]) -> tuple[Any, Sequence[int]]:
        return type(self.original)([step.native for step in steps]), ()


def _described(step: Any) -> tuple[str, Sequence[Any]]:
    is_modified = step.control or step.power != 1
    return "" if is_modified else step.operator.name, getattr(step.operator, "parameters", ())
