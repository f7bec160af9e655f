"""Each framework has a nox session of its own, and is skipped where it is not installed.

Values come from the framework's own simulator.
"""

from collections import Counter

import cirq
import mitiq
import numpy as np
import pytest

import vncdr

#: Qubit 1 is idle.
STEPS = [
    ("RY", (0,), 0.7), ("RX", (2,), 1.5), ("H", (3,), None), ("CNOT", (0, 2), None),
    ("RZ", (2,), 0.4), ("CNOT", (2, 3), None), ("RY", (3,), -1.1), ("RX", (2,), 2.2),
    ("T", (0,), None), ("CZ", (3, 0), None), ("RY", (0,), 0.3), ("RZ", (3,), np.pi / 2),
]  # fmt: skip
OBSERVABLE = mitiq.Observable(mitiq.PauliString("XIZ"), mitiq.PauliString("IIYZ", coeff=0.5))


class Braket:
    def __init__(self):
        self.circuits = pytest.importorskip("braket.circuits")

    def build(self):
        circuit = self.circuits.Circuit()
        for name, qubits, angle in STEPS:
            getattr(circuit, name.lower())(*qubits, *([] if angle is None else [angle]))
        return circuit

    def state(self, circuit):
        return circuit.copy().i(1).to_unitary()[:, 0]

    def gates(self, circuit):
        return [(step.operator.name, tuple(step.target)) for step in circuit.instructions]


class PyQuil:
    def __init__(self):
        self.pyquil = pytest.importorskip("pyquil")

    def build(self):
        from pyquil import gates

        steps = [getattr(gates, n)(*([] if a is None else [a]), *q) for n, q, a in STEPS]
        program = self.pyquil.Program(steps)
        program.measure(3, program.declare("mine", "BIT", 1)[0])
        return program.wrap_in_numshots_loop(77)

    def state(self, program):
        from pyquil.simulation.tools import program_unitary

        assert program.num_shots == 77
        assert "MEASURE 3 mine[0]" in program.out()
        gates = [step for step in program.instructions if hasattr(step, "params")]
        state = program_unitary(self.pyquil.Program(gates), 4)[:, 0]
        return state.reshape(2, 2, 2, 2).T.ravel()

    def gates(self, program):
        steps = [step for step in program.instructions if hasattr(step, "params")]
        return [(step.name, tuple(step.get_qubit_indices())) for step in steps]


class PennyLane:
    def __init__(self):
        self.qml = pytest.importorskip("pennylane")

    def build(self):
        qml = self.qml
        steps = [getattr(qml, n)(*([] if a is None else [a]), wires=q) for n, q, a in STEPS]
        return qml.tape.QuantumTape([qml.Identity(1), *steps])

    def state(self, tape):
        return self.qml.matrix(tape, wire_order=range(4))[:, 0]

    def gates(self, tape):
        return [(step.name, tuple(step.wires)) for step in tape.operations]


class Qibo:
    def __init__(self):
        self.qibo = pytest.importorskip("qibo")

    def build(self):
        circuit = self.qibo.Circuit(4)
        for name, qubits, angle in STEPS:
            circuit.add(
                getattr(self.qibo.gates, name)(*qubits, *([] if angle is None else [angle]))
            )
        circuit.add(self.qibo.gates.M(3, register_name="mine"))
        return circuit

    def state(self, circuit):
        first = circuit.measurements[0]
        assert (first.qubits, first.register_name) == ((3,), "mine")
        return circuit.unitary()[:, 0]

    def gates(self, circuit):
        return [(gate.name, gate.qubits) for gate in circuit.queue if gate.name != "measure"]


@pytest.fixture(params=[Braket, PyQuil, PennyLane, Qibo], ids=lambda kind: kind.__name__.lower())
def framework(request):
    return request.param()


def density(framework, circuit):
    state = framework.state(circuit)
    kept = 0.97 ** sum(len(qubits) == 2 for _, qubits in framework.gates(circuit))
    return kept * np.outer(state, state.conj()) + (1 - kept) * np.eye(16) / 16


def exact(framework):
    state = framework.state(framework.build())
    return (state.conj() @ OBSERVABLE.matrix([0, 1, 2, 3]) @ state).real


@pytest.mark.parametrize("twirls", [0, 4])
def test_the_executor_gets_the_users_type_and_one_skeleton(framework, twirls):
    circuit, seen = framework.build(), []

    def executor(program) -> np.ndarray:
        assert type(program) is type(circuit)
        seen.append(framework.gates(program))
        return density(framework, program)

    options = {"num_training_circuits": 8, "num_twirls": twirls, "random_state": 0}
    value = vncdr.execute_with_vncdr(circuit, executor, OBSERVABLE, **options)
    assert value == pytest.approx(exact(framework), abs=1e-6)
    if twirls:  # each of the target's 4 rows shares its skeleton with 4 of the 16 training rows
        assert sorted(Counter(map(repr, seen)).values()) == [5] * 8 + [20]
    else:
        assert seen == seen[:3] * (len(seen) // 3)
    assert framework.gates(circuit) == framework.gates(framework.build())


def test_counts(framework):
    rng = np.random.default_rng(0)

    def executor(program, shots) -> mitiq.MeasurementResult:
        chances = density(framework, program).diagonal().real
        outcomes = rng.choice(16, shots, p=chances / chances.sum())
        return mitiq.MeasurementResult(
            [cirq.big_endian_int_to_bits(int(k), bit_count=4) for k in outcomes]
        )

    options = {"shots": 200_000, "num_training_circuits": 6, "num_twirls": 8, "random_state": 0}
    value = vncdr.execute_with_vncdr(framework.build(), executor, OBSERVABLE, **options)
    assert value == pytest.approx(exact(framework), abs=0.03)


def test_an_experiment_is_saved_and_loaded(framework, tmp_path):
    options = {"num_training_circuits": 6, "measure": False}
    experiment = vncdr.construct_circuits(framework.build(), OBSERVABLE, **options)
    experiment.save(tmp_path / "plan.json")
    loaded = vncdr.Experiment.load(tmp_path / "plan.json")
    assert list(map(framework.gates, loaded.circuits)) == list(
        map(framework.gates, experiment.circuits)
    )
    results = [density(framework, circuit) for circuit in experiment.circuits]
    assert vncdr.combine_results(loaded, results).value == pytest.approx(exact(framework), abs=1e-6)
