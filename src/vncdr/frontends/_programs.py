"""The adapters of pyQuil, PennyLane and Qibo."""

import ast
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, ClassVar, Self

import cirq
import numpy as np

from vncdr._typing import Array
from vncdr.circuits._observable import Term
from vncdr.frontends._adapter import Adapter, Instruction, controlled
from vncdr.frontends._braket import BraketAdapter

#: A gate on more qubits is left to the converter unchecked, as its matrix would be too large.
_WIDEST_MATRIX = 8
#: A stored circuit has a tag that starts so, if its wires are not 0 to n − 1.
_WIRES = "wires: "


class _PyQuil(Adapter):
    names: ClassVar = {"id": "I", "rx": "RX", "rz": "RZ", "cz": "CZ", "iswap": "ISWAP"}

    def gates(self) -> Iterable[tuple[str, Sequence[Any]]]:
        found = (step.native for step in self.steps(self.original) if step.qubits)
        return (("" if gate.modifiers else gate.name, gate.params) for gate in found)

    def gate(self, name: str, qubits: Sequence[int], angles: Sequence[float]) -> Any:
        from pyquil.quilbase import Gate

        return Gate(name, angles, qubits)

    def of_gates(self, gates: list[Any], width: int) -> Any:
        return type(self.original)(*gates)

    def after(self, program: Any, basis: Term) -> Any:
        from pyquil.quilbase import Declare, Measurement

        kept = [s for s in self.original.instructions if isinstance(s, Measurement)]
        declared = self.original.declarations
        program += [step for step in declared.values() if isinstance(step, Declare)] + kept
        measured = {str(own.classical_reg): own.qubit.index for own in kept if own.classical_reg}
        if extra := [qubit for qubit, _ in basis if qubit not in measured.values()]:
            bits = program.declare("vncdr" if "ro" in declared else "ro", "BIT", len(extra))
            for place, qubit in enumerate(extra):
                program.measure(qubit, bits[place])
        return program.wrap_in_numshots_loop(self.original.num_shots)

    def steps(self, program: Any) -> list[Instruction]:
        from pyquil.quilbase import Gate

        defined = {gate.name: gate for gate in program.defined_gates}
        return [
            Instruction(
                step,
                repr((step.name, step.modifiers)),
                step.get_qubit_indices(),
                None
                if step.name in defined and step.params
                else partial(self._matrix, step, defined),
            )
            if isinstance(step, Gate)
            else Instruction(step, "other")
            for step in program.instructions
        ]

    @staticmethod
    def _matrix(gate: Any, defined: dict[str, Any]) -> Array:
        """A modifier acts on all that follow it. FORKED picks one half of the parameters."""
        from pyquil.simulation.matrices import QUANTUM_GATES
        from scipy.linalg import block_diag

        def matrix(modifiers: list[str], params: list[float]) -> Array:
            if not modifiers and gate.name in defined:
                return np.array(defined[gate.name].matrix, dtype=complex)
            if not modifiers:
                if gate.name not in QUANTUM_GATES:
                    raise ValueError(f"pyQuil has no matrix for {gate.name}.")
                standard: Any = QUANTUM_GATES[gate.name]
                return np.array(standard(*params) if params else standard, dtype=complex)
            if modifiers[0] == "FORKED":
                halves = params[: len(params) // 2], params[len(params) // 2 :]
                return block_diag(*(matrix(modifiers[1:], half) for half in halves))
            inner = matrix(modifiers[1:], params)
            return (
                inner.conj().T
                if modifiers[0] == "DAGGER"
                else block_diag(np.eye(len(inner)), inner)
            )

        return matrix(list(gate.modifiers), [complex(value).real for value in gate.params])

    def program(self, steps: Sequence[Instruction]) -> tuple[Any, Sequence[int]]:
        original = self.original
        head = [*original.defined_gates, *original.declarations.values()]
        return type(original)(*head, *(step.native for step in steps)), ()

    def registers(self, basis: Term) -> dict[str, list[int | None]] | None:
        from pyquil.quilbase import Measurement

        program = self.after(type(self.original)(), basis)
        registers: dict[str, list[int | None]] = {}
        for step in program.instructions:
            if isinstance(step, Measurement) and (bit := step.classical_reg) is not None:
                size = program.declarations[bit.name].memory_size
                registers.setdefault(bit.name, [None] * size)[bit.offset] = step.qubit.index
        return registers or None


def _rewired(tape: Any, wires: dict[Any, Any]) -> Any:
    import pennylane

    with pennylane.QueuingManager.stop_recording():
        parts = [
            [own.map_wires(wires) for own in part] for part in (tape.operations, tape.measurements)
        ]
    return pennylane.tape.QuantumTape(*parts)


class _PennyLane(Adapter):
    names: ClassVar = {"id": "Identity", "rx": "RX", "rz": "RZ", "cz": "CZ", "iswap": "ISWAP"}

    def __init__(self, original: Any) -> None:
        """The converter wants the wires 0 to n − 1. Numbers keep their order, names the tape's."""
        wires = [int(own) if isinstance(own, np.integer) else own for own in original.wires]
        wires = sorted(wires) if all(isinstance(own, int) for own in wires) else wires
        if wires != list(range(len(wires))):
            self.labels = wires
            original = _rewired(original, {label: place for place, label in enumerate(wires)})
        super().__init__(original)

    @classmethod
    def of_stored(cls, circuit: cirq.Circuit, framework: str) -> Self:
        adapter = super().of_stored(circuit, framework)
        for tag in (tag for tag in map(str, circuit.tags) if tag.startswith(_WIRES)):
            adapter.labels = ast.literal_eval(tag.removeprefix(_WIRES))
        return adapter

    def completed(self, circuit: cirq.Circuit) -> cirq.Circuit:
        return circuit.with_tags(f"{_WIRES}{self.labels!r}") if self.labels else circuit

    def after(self, program: Any, basis: Term) -> Any:
        """Identities come first, so that a device with no wires of its own has our order."""
        import pennylane

        if not self.labels:
            return program
        with pennylane.QueuingManager.stop_recording():
            first = [pennylane.Identity(place) for place in range(len(self.labels))]
        whole = pennylane.tape.QuantumTape([*first, *program.operations])
        return _rewired(whole, dict(enumerate(self.labels)))

    def gates(self) -> Iterable[tuple[str, Sequence[Any]]]:
        return ((gate.name, gate.parameters) for gate in self.original.operations)

    def gate(self, name: str, qubits: Sequence[int], angles: Sequence[float]) -> Any:
        import pennylane

        with pennylane.QueuingManager.stop_recording():
            return getattr(pennylane, name)(*angles, wires=qubits)

    def of_gates(self, gates: list[Any], width: int) -> Any:
        """An idle wire needs a gate to keep its place. As in Mitiq, the executor measures."""
        import pennylane

        idle = set(range(width)).difference(*(gate.wires for gate in gates))
        first = [self.gate("Identity", [qubit], []) for qubit in sorted(idle)]
        return pennylane.tape.QuantumTape([*first, *gates])

    def steps(self, program: Any) -> list[Instruction]:
        import pennylane

        return [
            Instruction(
                step,
                repr((step.name, len(step.wires), step.hyperparameters.get("control_values"))),
                list(step.wires),
                partial(pennylane.matrix, step)
                if step.has_matrix and 0 < len(step.wires) <= _WIDEST_MATRIX
                else None,
            )
            for step in program.operations
            if step.name != "GlobalPhase"
        ]

    def program(self, steps: Sequence[Instruction]) -> tuple[Any, Sequence[int]]:
        """The converter wants the wires 0 to n − 1."""
        import pennylane

        qubits = sorted({qubit for step in steps for qubit in step.qubits})
        places = {qubit: place for place, qubit in enumerate(qubits)}
        with pennylane.QueuingManager.stop_recording():
            operations = [step.native.map_wires(places) for step in steps]
        return pennylane.tape.QuantumTape(operations), qubits

    def check_convertible(self) -> None:
        if self.original.measurements:
            raise ValueError("The tape has measurements. Leave them for the executor to add.")


class _Qibo(Adapter):
    names: ClassVar = {
        "id": "I", "rx": "RX", "rz": "RZ", "r": "PRX", "gpi": "GPI", "gpi2": "GPI2", "cz": "CZ",
        "iswap": "iSWAP", "ms": "MS", "rxx": "RXX", "rzz": "RZZ",
    }  # fmt: skip

    def gates(self) -> Iterable[tuple[str, Sequence[Any]]]:
        found = (step.native for step in self.steps(self.original) if step.matrix)
        return (("" if g.is_controlled_by else type(g).__name__, g.parameters) for g in found)

    def gate(self, name: str, qubits: Sequence[int], angles: Sequence[float]) -> Any:
        from qibo import gates

        return getattr(gates, name)(*qubits, *angles)

    def of_gates(self, gates: list[Any], width: int) -> Any:
        return self._rebuild(gates)

    def after(self, program: Any, basis: Term) -> Any:
        from qibo import gates

        ends = [(gate.qubits, gate.register_name) for gate in self.original.measurements]
        measured = {qubit for qubits, _ in ends for qubit in qubits}
        if extra := [qubit for qubit, _ in basis if qubit not in measured]:
            ends.append((extra, "vncdr"))
        return self._rebuild(program.queue + [gates.M(*q, register_name=name) for q, name in ends])

    def steps(self, program: Any) -> list[Instruction]:
        from qibo import gates

        return [
            Instruction(gate, "measure", gate.qubits)
            if isinstance(gate, gates.M | gates.Channel | gates.SpecialGate)
            else Instruction(
                gate,
                repr((type(gate).__name__, len(gate.qubits), gate.is_controlled_by)),
                gate.qubits,
                partial(self._matrix, gate),
            )
            for gate in program.queue
        ]

    @staticmethod
    def _matrix(gate: Any) -> Array:
        """``gate.matrix`` leaves out the controls that ``controlled_by`` added."""
        own = np.array(gate.matrix(), dtype=complex)
        return controlled(own, [1] * (len(gate.qubits) - len(own).bit_length() + 1))

    def program(self, steps: Sequence[Instruction]) -> tuple[Any, Sequence[int]]:
        return self._rebuild(step.native for step in steps), ()

    def registers(self, basis: Term) -> dict[str, list[int | None]] | None:
        program = self.after(self._rebuild([]), basis)
        return {gate.register_name: list(gate.qubits) for gate in program.measurements} or None

    def _rebuild(self, queue: Any) -> Any:
        circuit = type(self.original)(**self.original.init_kwargs)
        circuit.add(list(queue))
        return circuit


ADAPTERS: dict[str, type[Adapter]] = {
    "braket": BraketAdapter,
    "pyquil": _PyQuil,
    "pennylane": _PennyLane,
    "qibo": _Qibo,
}
