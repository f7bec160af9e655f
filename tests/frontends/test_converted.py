"""Each framework has a nox session of its own, and is skipped where it is not installed.

Values come from the framework's own simulator.
"""

import pickle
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

    def own_state(self, circuit):
        """``to_unitary`` reverses a ``control_state``, and the simulator misses a CNOT's power."""
        from braket.devices import LocalSimulator

        if not any(step.control for step in circuit.instructions):
            return self.state(circuit)
        return LocalSimulator().run(circuit.copy().i(1).state_vector(), shots=0).result().values[0]

    def with_odd_gates(self):
        yield self.build().ry(2, 0.8, control=0).rx(3, 0.5, control=[0, 2], control_state="01")
        yield self.build().x(0, power=0.3).cnot(2, 3, power=0.5).ry(2, 0.4, power=-2).ecr(0, 3)

    def run(self, circuit, shots):
        from braket.devices import LocalSimulator

        result = LocalSimulator().run(circuit, shots=shots).result()
        return {"result": result, "counts": result.measurement_counts, "array": result.measurements}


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

    own_state = state

    def with_odd_gates(self):
        from pyquil.gates import CPHASE01, PSWAP, RX, RY, T

        for extra in (
            [RY(0.8, 2).controlled(0), T(0).dagger(), RX(0.4, 0).dagger()],
            [RX(0.3, 0).forked(2, [1.1]), CPHASE01(0.7, 0, 2), PSWAP(0.5, 2, 0), RX(0.2, 0)],
        ):
            yield self.pyquil.Program(self.build(), extra).wrap_in_numshots_loop(77)

    def run(self, program, shots):
        """A QVM needs a server, so its result is built from pyQuil's own state vector."""
        from pyquil.api import QAMExecutionResult
        from qcs_sdk import ExecutionData, RegisterData, ResultData
        from qcs_sdk.qvm import QVMResultData

        chances = abs(self.state(program)) ** 2
        drawn = np.random.default_rng(0).choice(16, shots, p=chances / chances.sum())
        memory = {
            name: np.zeros((shots, declared.memory_size), int)
            for name, declared in program.declarations.items()
        }
        for step in program.instructions:
            if hasattr(step, "classical_reg"):
                bit = step.classical_reg
                memory[bit.name][:, bit.offset] = drawn >> 3 - step.qubit.index & 1
        registers = {name: RegisterData.from_i8(bits.tolist()) for name, bits in memory.items()}
        data = ExecutionData(ResultData.from_qvm(QVMResultData.from_memory_map(registers)))
        array = np.hstack([memory["mine"], memory["ro"]])
        counts = Counter(map(tuple, array.tolist()))
        return {"result": QAMExecutionResult(program, data), "counts": counts, "array": array}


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

    own_state = state

    def with_odd_gates(self):
        qml = self.qml
        for extra in (
            [qml.ctrl(qml.RY(0.8, 2), [0], [0]), qml.adjoint(qml.T(0)), qml.pow(qml.X(3), 0.3)],
            [qml.IsingXY(0.5, [3, 0]), qml.CRot(0.1, 0.2, 0.3, [2, 0]), qml.Rot(1, 2, 3, 2)],
            [qml.adjoint(qml.SX(2)), qml.ECR([0, 2]), qml.CH([3, 2]), qml.ISWAP([3, 0])],
        ):
            yield qml.tape.QuantumTape([*self.build().operations, *extra])

    def run(self, tape, shots):
        qml = self.qml
        measured = qml.tape.QuantumTape(tape.operations, [qml.counts(), qml.sample()], shots=shots)
        [(counts, array)] = qml.execute([measured], qml.device("default.qubit", wires=4, seed=0))
        return {"result": counts, "counts": counts, "array": array}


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

    def own_state(self, circuit):
        bare = self.qibo.Circuit(4)
        bare.add([gate for gate in circuit.queue if gate.name != "measure"])
        return bare().state()

    def with_odd_gates(self):
        gates = self.qibo.gates
        for extra in (
            [gates.RY(2, 0.8).controlled_by(3, 0), gates.FSWAP(0, 2), gates.CSX(3, 2)],
            [gates.CU3(3, 0, 0.3, 0.6, 0.9), gates.CRX(2, 0, 0.7), gates.iSWAP(0, 3)],
            [gates.RYY(0, 2, 0.4), gates.TOFFOLI(3, 2, 0), gates.GIVENS(3, 0, 0.6)],
        ):
            circuit = self.qibo.Circuit(4)
            circuit.add([*(gate for gate in self.build().queue if gate.name != "measure"), *extra])
            yield circuit

    def run(self, circuit, shots):
        result = circuit(nshots=shots)
        return {"result": result, "counts": result.frequencies(), "array": result.samples()}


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
    options["scale_noise"] = vncdr.insert_identities
    value = vncdr.execute_with_vncdr(circuit, executor, OBSERVABLE, **options)
    assert value == pytest.approx(exact(framework), abs=1e-6)
    if twirls:  # each of the target's 4 rows shares its skeleton with 4 of the 16 training rows
        assert sorted(Counter(map(repr, seen)).values()) == [5] * 8 + [20]
    else:
        assert seen == seen[:3] * (len(seen) // 3)
    assert framework.gates(circuit) == framework.gates(framework.build())


def counts_executor(framework):
    rng = np.random.default_rng(0)

    def executor(program, shots) -> mitiq.MeasurementResult:
        chances = density(framework, program).diagonal().real
        outcomes = rng.choice(16, shots, p=chances / chances.sum())
        return mitiq.MeasurementResult(
            [cirq.big_endian_int_to_bits(int(k), bit_count=4) for k in outcomes]
        )

    return executor


def test_counts(framework, tmp_path):
    options = {"shots": 200_000, "num_training_circuits": 6, "num_twirls": 8, "random_state": 0}
    result = vncdr.execute_with_vncdr(
        framework.build(), counts_executor(framework), OBSERVABLE, full_output=True, **options
    )
    assert result.value == pytest.approx(exact(framework), abs=0.03)
    result.save(tmp_path / "run.sqlite")
    value = result.reanalyze("Y2").value
    for copy in (vncdr.Result.load(tmp_path / "run.sqlite"), pickle.loads(pickle.dumps(result))):
        assert copy.reanalyze("Y2").value == pytest.approx(value)


def test_a_distribution(framework):
    circuit, options = framework.build(), {"shots": 200_000, "max_circuits": 60, "random_state": 0}
    found = vncdr.distribution(circuit, counts_executor(framework), **options)
    chances = abs(framework.state(circuit).reshape([2] * 4)) ** 2
    unmeasured = {Braket: (1,), PennyLane: (), PyQuil: (0, 1, 2), Qibo: (0, 1, 2)}
    chances = chances.sum(axis=unmeasured[type(framework)])
    for bits, chance in np.ndenumerate(chances):
        text = "".join(map(str, bits))
        assert abs(found[text] - chance) <= 4 * found.stderr(text) + 1e-9 < 0.03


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


def test_folded_layers_survive_the_converter(framework):
    options = {"num_training_circuits": 6, "num_twirls": 4, "error_rate": 0.02, "random_state": 0}
    experiment = vncdr.construct_circuits(framework.build(), OBSERVABLE, measure=False, **options)
    results = [density(framework, circuit) for circuit in experiment.circuits]
    result = vncdr.combine_results(experiment, results)
    error = abs(result.unmitigated - exact(framework))
    assert abs(result.value - exact(framework)) < error / 20


@pytest.mark.filterwarnings("error:.*bit order:vncdr.MitigationWarning")
@pytest.mark.parametrize("form", ["result", "counts", "array"])
def test_the_frameworks_own_results_are_read(framework, form):
    def executor(program, shots) -> dict:
        return framework.run(program, shots)[form]

    options = {"num_training_circuits": 6, "num_twirls": 4, "scale_factors": [1], "random_state": 0}
    value = vncdr.execute_with_vncdr(
        framework.build(), executor, OBSERVABLE, shots=40_000, **options
    )
    assert value == pytest.approx(exact(framework), abs=0.06)


def test_gates_that_the_converter_drops_or_refuses_keep_their_meaning(framework):
    observable = mitiq.Observable(*(mitiq.PauliString(p) for p in ("XIZY", "ZIYI", "IIZX", "Z")))
    for circuit in framework.with_odd_gates():
        state = framework.own_state(circuit)
        wanted = (state.conj() @ observable.matrix([0, 1, 2, 3]) @ state).real
        assert vncdr.NearCliffordSimulator(observable)(circuit) == pytest.approx(wanted, abs=1e-6)
        written = framework.own_state(vncdr.insert_identities(circuit, 3))
        assert abs(written.conj() @ state) == pytest.approx(1, abs=1e-6)


#: Rigetti's gates. Qubit 1 is idle.
NATIVE_STEPS = [
    *(("RX", (q,), np.pi / 2) for q in (0, 2, 3)), ("RZ", (0,), 0.7), ("RZ", (2,), np.pi / 2),
    ("RX", (0,), -np.pi / 2), ("CZ", (0, 2), None), ("RZ", (3,), 0.4), ("RX", (3,), np.pi / 2),
    ("RZ", (2,), 1.1), ("RX", (2,), -np.pi / 2), ("ISWAP", (2, 3), None), ("RX", (2,), np.pi),
]  # fmt: skip


@pytest.mark.parametrize("options", [{}, {"scale_noise": vncdr.insert_identities}])
def test_native_gates_go_out_under_their_own_names(framework, options, monkeypatch, tmp_path):
    if isinstance(framework, Qibo):
        monkeypatch.setattr(framework.qibo.gates, "ISWAP", framework.qibo.gates.iSWAP, False)
    monkeypatch.setitem(globals(), "STEPS", NATIVE_STEPS)
    circuit, options = framework.build(), options | {"shots": 10**4, "max_circuits": 40}
    experiment = vncdr.construct_circuits(circuit, OBSERVABLE, measure=False, **options)
    names = {name for sent in experiment.circuits for name, _ in framework.gates(sent)}
    assert names - {"Identity"} == {name for name, _ in framework.gates(circuit)} - {"Identity"}
    experiment.save(tmp_path / "plan.json")
    loaded = vncdr.Experiment.load(tmp_path / "plan.json").circuits
    assert list(map(framework.gates, loaded)) == list(map(framework.gates, experiment.circuits))
    states = map(framework.state, experiment.circuits)
    values = [(state.conj() @ OBSERVABLE.matrix([0, 1, 2, 3]) @ state).real for state in states]
    result = vncdr.combine_results(experiment, values)
    assert [result.value, result.unmitigated] == pytest.approx([exact(framework)] * 2, abs=1e-6)


@pytest.mark.parametrize("family", ["IQM", "IonQ", "Quantinuum"])
def test_qibo_has_pulses_with_axes_too(family):
    qibo = pytest.importorskip("qibo")
    gates, circuit = qibo.gates, qibo.Circuit(2)
    if family == "IQM":
        circuit.add([gates.PRX(0, 0.4, 0.3), gates.CZ(0, 1), gates.PRX(1, -0.9, 1.0)])
    elif family == "Quantinuum":
        circuit.add([gates.PRX(0, 0.4, 0.3), gates.RZZ(0, 1, 0.7), gates.RZ(1, -0.9)])
    else:
        circuit.add([gates.GPI2(0, 0.3), gates.MS(0, 1, 0.2, -0.5, 0.8), gates.GPI(1, 1.0)])
    scaled = vncdr.insert_identities(circuit, 3)
    assert set(map(type, scaled.queue)) == set(map(type, circuit.queue))
    assert abs(scaled.unitary()[:, 0].conj() @ circuit.unitary()[:, 0]) == pytest.approx(1)


def test_a_pyquil_bit_that_is_written_twice_holds_the_later_qubit():
    pyquil, rng = pytest.importorskip("pyquil"), np.random.default_rng(0)
    tools = pytest.importorskip("pyquil.simulation.tools")
    gates = "RY(0.4) 0\nRY(1.9) 1\nCZ 0 1\n"
    program = pyquil.Program(f"DECLARE ro BIT[1]\n{gates}MEASURE 0 ro[0]\nMEASURE 1 ro[0]")

    def executor(program, shots) -> dict:
        reads = [step for step in program.instructions if hasattr(step, "classical_reg")]
        bits = {(step.classical_reg.name, step.classical_reg.offset): step.qubit for step in reads}
        unitary = pyquil.Program([step for step in program.instructions if hasattr(step, "params")])
        state = tools.program_unitary(unitary, 2)[:, 0]
        outcomes = rng.choice(4, shots, p=abs(state) ** 2).tolist()
        return Counter(tuple(own >> q.index & 1 for q in bits.values()) for own in outcomes)

    options = {"shots": 20_000, "max_circuits": 30, "random_state": 0, "full_output": True}
    result = vncdr.execute_with_vncdr(program, executor, "Z0 Z1", **options)
    assert abs(result.value - np.cos(0.4) * np.cos(1.9)) < 4 * result.stderr < 0.1


def test_pennylanes_operators_have_its_own_values():
    qml = pytest.importorskip("pennylane")
    tape, matrix = PennyLane().build(), np.random.default_rng(0).normal(size=(4, 4, 2)) @ [1, 1j]
    hermitian = qml.Hermitian(matrix + matrix.conj().T, wires=[3, 0])
    energy = qml.Hamiltonian([0.5, -2, 1], [qml.X(0) @ qml.Z(2), qml.Y(3), qml.Identity(0)])
    for operator in [
        energy,
        qml.Z(0) + 0.5 * qml.Y(2) @ qml.Z(3),
        hermitian,
        qml.Projector([1, 0], [3, 0]),
        qml.Hamiltonian([0.3, 2.0], [hermitian @ qml.Hadamard(2), qml.Projector([1, 0], [2, 3])]),
        qml.SparseHamiltonian(energy.sparse_matrix([3, 2, 0]), [3, 2, 0]),
    ]:
        measured = qml.tape.QuantumTape(tape.operations, [qml.expval(operator)])
        [wanted] = qml.execute([measured], qml.device("default.qubit"))
        for observable in (operator, qml.expval(operator)):
            assert vncdr.NearCliffordSimulator(observable)(tape) == pytest.approx(wanted, abs=1e-6)


@pytest.mark.parametrize(
    ("wires", "on_device"),
    [(["b", "a", "aux"], None), ([5, 0, 2], None), ([5, 0, 2], 6), ([1, "x", (0, 1)], None)],
)
def test_pennylanes_wires_may_have_names_and_gaps(wires, on_device, tmp_path):
    qml, (a, b, c) = pytest.importorskip("pennylane"), wires
    gates = [qml.RY(0.4, [a]), qml.RY(1.3, [b]), qml.CNOT([a, b]), qml.RX(2.2, [c]), qml.CZ([b, c])]
    tape, energy = qml.tape.QuantumTape(gates), qml.Z([a]) + 0.5 * qml.X([b]) @ qml.Z([c])
    device = qml.device("default.qubit", wires=on_device, seed=0)

    def run(tape, measurement, shots=None):
        return device.execute(qml.tape.QuantumScript(tape.operations, [measurement], shots))

    def counts(tape, shots) -> dict:
        return run(tape, qml.counts(wires=device.wires or tape.wires), shots)

    wanted, options = run(tape, qml.expval(energy)), {"max_circuits": 40, "random_state": 0}
    result = vncdr.execute_with_vncdr(
        tape, counts, energy, shots=40_000, full_output=True, **options
    )
    assert abs(result.value - wanted) < 4 * result.stderr < 0.1
    vncdr.construct_circuits(tape, energy, **options).save(tmp_path / "plan.json")
    experiment = vncdr.Experiment.load(tmp_path / "plan.json")
    values = [run(own, qml.expval(energy)) for own in experiment.circuits]
    assert vncdr.combine_results(experiment, values).value == pytest.approx(wanted, abs=1e-4)


def test_pennylanes_qnode_is_refused_with_a_line_that_works():
    qml = pytest.importorskip("pennylane")
    energy = qml.Z(0) + 0.5 * qml.Z(1)

    @qml.qnode(qml.device("default.qubit"))
    def qnode(angle):
        qml.RY(angle, 0)
        qml.RY(0.3, 1)
        qml.CNOT([0, 1])
        return qml.expval(energy)

    def executor(tape) -> float:
        measured = qml.tape.QuantumScript(tape.operations, [qml.expval(energy)])
        pairs = sum(len(gate.wires) == 2 for gate in tape.operations)
        return 0.97**pairs * float(qml.execute([measured], qml.device("default.qubit"))[0])

    with pytest.raises(TypeError, match=r"construct_tape\(qnode\)\(\*arguments\)"):
        vncdr.execute_with_vncdr(qnode, executor, energy)
    tape = qml.workflow.construct_tape(qnode)(0.4)
    circuit, observable = qml.tape.QuantumTape(tape.operations), tape.measurements[0].obs
    value = vncdr.execute_with_vncdr(circuit, executor, observable=observable, random_state=0)
    assert value == pytest.approx(qnode(0.4), abs=1e-3)
