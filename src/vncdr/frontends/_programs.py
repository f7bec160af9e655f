"""What each converted framework needs beyond Mitiq's converter."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import cirq
import numpy as np

from vncdr._typing import Array
from vncdr.circuits._observable import Term

#: A gate on more qubits is left to the converter unchecked, as its matrix would be too large.
_WIDEST_MATRIX = 8


class Step(NamedTuple):
    """One instruction of a program.

    Attributes:
        native: The framework's own object.
        kind: Its name and modifiers: all that a converter may tell it by, other than its angles.
        qubits: Its qubits, in the order of its matrix.
        matrix: Gives that matrix as the framework defines it; None if it is no gate.
    """

    native: Any
    kind: str
    qubits: Sequence[int] = ()
    matrix: Callable[[], Array] | None = None


class Adapter:
    """Serves a type that a user registered with Mitiq, of which nothing more is known."""

    two_qubit_rotations = False

    def __init__(self, original: Any) -> None:
        self.original = original

    def before(self, circuit: cirq.Circuit, wires: Sequence[cirq.Qid]) -> cirq.Circuit:
        """Prepares a circuit for the converter."""
        return circuit

    def after(self, program: Any, basis: Term) -> Any:
        """Puts back what the converters lost."""
        return program

    def angles(self, program: Any) -> list[float]:
        """The first parameter of each gate, or 0 where it has none."""
        raise NotImplementedError

    def bind(self, program: Any, angles: dict[int, float]) -> Any:
        """A copy with new angles at some of those places."""
        raise NotImplementedError

    def steps(self, program: Any) -> list[Step]:
        raise NotImplementedError

    def program(self, steps: Sequence[Step]) -> tuple[Any, Sequence[int]]:
        """A program of these steps, and the qubit behind each of its own if those differ."""
        raise NotImplementedError

    def check_convertible(self) -> None:
        """Raises for what the converter refuses in a whole program, and not in its steps."""

    def registers(self, basis: Term) -> dict[str, list[int | None]] | None:
        """The qubit behind each bit of each register; None if the executor does the measuring."""
        return None


def _unmeasured(circuit: cirq.Circuit) -> cirq.Circuit:
    return cirq.Circuit(op for op in circuit.all_operations() if not cirq.is_measurement(op))


def _controlled(matrix: Array, values: Sequence[int]) -> Array:
    """The gate that applies ``matrix`` where the qubits before its own have these values."""
    whole = np.eye(len(matrix) << len(values), dtype=complex)
    start = len(matrix) * cirq.big_endian_bits_to_int(values)
    whole[start : start + len(matrix), start : start + len(matrix)] = matrix
    return whole


def padded(circuit: cirq.Circuit, wires: Sequence[cirq.Qid]) -> cirq.Circuit:
    """QASM numbers only the qubits in use, so an idle one needs a gate to keep its place."""
    idle = set(wires) - circuit.all_qubits()
    return cirq.Circuit(cirq.I.on_each(sorted(idle))) + circuit


class _Braket(Adapter):
    two_qubit_rotations = True

    def before(self, circuit: cirq.Circuit, wires: Sequence[cirq.Qid]) -> cirq.Circuit:
        return _unmeasured(circuit)  # a Braket device measures every qubit unasked

    def after(self, program: Any, basis: Term) -> Any:
        for qubit, _ in basis:
            if qubit not in program.qubits:
                program.i(qubit)
        for result_type in [] if basis else self.original.result_types:
            program.add_result_type(result_type)
        return program

    def angles(self, program: Any) -> list[float]:
        return [getattr(step.operator, "angle", 0.0) for step in program.instructions]

    def bind(self, program: Any, angles: dict[int, float]) -> Any:
        steps = list(program.instructions)
        for place, angle in angles.items():
            step = steps[place]
            steps[place] = type(step)(type(step.operator)(angle), step.target)
        return type(program)([*steps, *program.result_types])

    def steps(self, program: Any) -> list[Step]:
        from braket.circuits import Gate

        return [
            Step(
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
        return _controlled(matrix, step.control_state.as_tuple)

    def program(self, steps: Sequence[Step]) -> tuple[Any, Sequence[int]]:
        return type(self.original)([step.native for step in steps]), ()


class _PyQuil(Adapter):
    def before(self, circuit: cirq.Circuit, wires: Sequence[cirq.Qid]) -> cirq.Circuit:
        return _unmeasured(circuit)

    def after(self, program: Any, basis: Term) -> Any:
        from pyquil.quilbase import Declare, Measurement

        kept = [s for s in self.original.instructions if isinstance(s, Measurement)]
        declared = self.original.declarations
        program += [step for step in declared.values() if isinstance(step, Declare)] + kept
        measured = {step.qubit.index for step in kept}
        if extra := [qubit for qubit, _ in basis if qubit not in measured]:
            bits = program.declare("vncdr" if "ro" in declared else "ro", "BIT", len(extra))
            for place, qubit in enumerate(extra):
                program.measure(qubit, bits[place])
        return program.wrap_in_numshots_loop(self.original.num_shots)

    def angles(self, program: Any) -> list[float]:
        params: list[Any] = [getattr(step, "params", ()) for step in program.instructions]
        return [complex(values[0]).real if len(values) else 0.0 for values in params]

    def bind(self, program: Any, angles: dict[int, float]) -> Any:
        steps = list(program.instructions)
        for place, angle in angles.items():
            steps[place] = type(steps[place])(steps[place].name, [angle], steps[place].qubits)
        bound = type(program)(*program.defined_gates, *steps)
        return bound.wrap_in_numshots_loop(program.num_shots)

    def steps(self, program: Any) -> list[Step]:
        from pyquil.quilbase import Gate

        defined = {gate.name: gate for gate in program.defined_gates}
        return [
            Step(
                step,
                repr((step.name, step.modifiers)),
                step.get_qubit_indices(),
                None
                if step.name in defined and step.params
                else partial(self._matrix, step, defined),
            )
            if isinstance(step, Gate)
            else Step(step, "other")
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

    def program(self, steps: Sequence[Step]) -> tuple[Any, Sequence[int]]:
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


class _PennyLane(Adapter):
    def before(self, circuit: cirq.Circuit, wires: Sequence[cirq.Qid]) -> cirq.Circuit:
        return padded(_unmeasured(circuit), wires)  # as in Mitiq, the executor measures

    def angles(self, program: Any) -> list[float]:
        return [float(value) for value in program.get_parameters(trainable_only=False)]

    def bind(self, program: Any, angles: dict[int, float]) -> Any:
        return program.bind_new_parameters(list(angles.values()), list(angles))

    def steps(self, program: Any) -> list[Step]:
        import pennylane

        if not all(isinstance(wire, int | np.integer) for wire in program.wires):
            return []  # the converter says what it needs
        return [
            Step(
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

    def program(self, steps: Sequence[Step]) -> tuple[Any, Sequence[int]]:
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
    def before(self, circuit: cirq.Circuit, wires: Sequence[cirq.Qid]) -> cirq.Circuit:
        return padded(_unmeasured(circuit), cirq.LineQubit.range(self.original.nqubits))

    def after(self, program: Any, basis: Term) -> Any:
        from qibo import gates

        ends = [(gate.qubits, gate.register_name) for gate in self.original.measurements]
        measured = {qubit for qubits, _ in ends for qubit in qubits}
        if extra := [qubit for qubit, _ in basis if qubit not in measured]:
            ends.append((extra, "vncdr"))
        return self._rebuild(program.queue + [gates.M(*q, register_name=name) for q, name in ends])

    def angles(self, program: Any) -> list[float]:
        return [float(gate.parameters[0]) if gate.parameters else 0.0 for gate in program.queue]

    def bind(self, program: Any, angles: dict[int, float]) -> Any:
        queue = program.copy(deep=True).queue
        for place, angle in angles.items():
            queue[place].parameters = angle
        return self._rebuild(queue)

    def steps(self, program: Any) -> list[Step]:
        from qibo import gates

        return [
            Step(gate, "measure", gate.qubits)
            if isinstance(gate, gates.M | gates.Channel | gates.SpecialGate)
            else Step(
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
        return _controlled(own, [1] * (len(gate.qubits) - len(own).bit_length() + 1))

    def program(self, steps: Sequence[Step]) -> tuple[Any, Sequence[int]]:
        return self._rebuild(step.native for step in steps), ()

    def registers(self, basis: Term) -> dict[str, list[int | None]] | None:
        program = self.after(self._rebuild([]), basis)
        return {gate.register_name: list(gate.qubits) for gate in program.measurements} or None

    def _rebuild(self, queue: Any) -> Any:
        circuit = type(self.original)(**self.original.init_kwargs)
        circuit.add(list(queue))
        return circuit


ADAPTERS: dict[str, type[Adapter]] = {
    "braket": _Braket,
    "pyquil": _PyQuil,
    "pennylane": _PennyLane,
    "qibo": _Qibo,
}
