"""What each converted framework needs beyond Mitiq's converter."""

from collections.abc import Sequence
from typing import Any

import cirq

from vncdr.circuits._observable import Term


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


def _unmeasured(circuit: cirq.Circuit) -> cirq.Circuit:
    return cirq.Circuit(op for op in circuit.all_operations() if not cirq.is_measurement(op))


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
        copy = type(program)(*program.defined_gates, *steps)
        return copy.wrap_in_numshots_loop(program.num_shots)


class _PennyLane(Adapter):
    def before(self, circuit: cirq.Circuit, wires: Sequence[cirq.Qid]) -> cirq.Circuit:
        return padded(_unmeasured(circuit), wires)  # as in Mitiq, the executor measures

    def angles(self, program: Any) -> list[float]:
        return [float(value) for value in program.get_parameters(trainable_only=False)]

    def bind(self, program: Any, angles: dict[int, float]) -> Any:
        return program.bind_new_parameters(list(angles.values()), list(angles))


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
