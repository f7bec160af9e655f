import cirq
import numpy as np
import pytest
import sympy
from support import Depolarizing, Q, exact, gates, layered_cirq, mitiq, untouchable

import vncdr

OBSERVABLE = cirq.Z(Q[0]) * cirq.X(Q[1]) - 0.5 * cirq.Y(Q[2]) + 1
SMALL = {"num_training_circuits": 6, "scale_factors": [1, 3], "random_state": 0}


class MatrixOnly(cirq.testing.TwoQubitGate):
    def _unitary_(self):
        return cirq.testing.random_unitary(4, random_state=1)


class NoRotation(cirq.XPowGate):
    def _unitary_(self):
        return cirq.testing.random_unitary(2, random_state=1)

    def _apply_unitary_(self, arguments):
        return NotImplemented


class WronglyDecomposed(MatrixOnly):
    def _decompose_(self, qubits):
        return [cirq.CZ(*qubits)]


@pytest.mark.parametrize(
    "operation",
    [
        cirq.T(Q[0]),
        cirq.Y(Q[0]) ** 0.3,
        cirq.H(Q[1]) ** 0.3,
        cirq.CZ(*Q[:2]) ** 0.3,
        cirq.CNOT(*Q[:2]) ** 0.499,
        cirq.XX(*Q[:2]) ** 0.3,
        cirq.ms(0.3)(*Q[:2]),
        cirq.ISWAP(*Q[:2]),
        cirq.SQRT_ISWAP(*Q[:2]),
        cirq.SWAP(*Q[:2]) ** 0.2,
        cirq.FSimGate(0.4, 0.9)(*Q[:2]),
        cirq.FSimGate(np.pi / 2, 1e-4)(*Q[:2]),
        cirq.PhasedXZGate(x_exponent=0.2, z_exponent=0.3, axis_phase_exponent=0.7)(Q[0]),
        cirq.PhasedXPowGate(exponent=0.2, phase_exponent=0.3)(Q[0]),
        cirq.SingleQubitCliffordGate.Y_sqrt(Q[0]),
        cirq.TOFFOLI(*Q[:3]),
        cirq.ry(0.4)(Q[0]).controlled_by(Q[1], Q[2], control_values=[0, 1]),
        cirq.PauliStringPhasor(cirq.X(Q[0]) * cirq.Y(Q[2]), exponent_neg=0.3),
        cirq.X(Q[0]) * cirq.Y(Q[1]) * cirq.Z(Q[2]),
        cirq.MatrixGate(cirq.testing.random_unitary(8, random_state=0))(*Q[:3]),
        MatrixOnly()(*Q[:2]),
        NoRotation(exponent=0.3)(Q[1]),
        WronglyDecomposed()(*Q[:2]),
        cirq.UniformSuperpositionGate(3, 2)(*Q[:2]),
        cirq.X.controlled(control_values=[False])(*Q[:2]),
        cirq.ThreeQubitDiagonalGate([0, 0.2, 0.1, 0.4, 1.5, 1.9, 1.4, 2.1])(Q[1], Q[0], Q[2]),
        cirq.CircuitOperation(layered_cirq(layers=1).freeze()).repeat(-2).with_qubits(Q[2], Q[0]),
        cirq.CircuitOperation(
            cirq.FrozenCircuit(cirq.rx(sympy.Symbol("t"))(Q[0])), param_resolver={"t": 0.3}
        ),
        cirq.global_phase_operation(1j),
        cirq.wait(Q[0], nanos=10),
    ],
    ids=lambda operation: type(operation.gate).__name__,
)
def test_any_unitary_gate(operation):
    circuit = layered_cirq(Q[:3], layers=1) + operation
    before, device = circuit.copy(), Depolarizing(OBSERVABLE)
    value = vncdr.execute_with_vncdr(circuit, device, OBSERVABLE, num_twirls=0, **SMALL)
    assert value == pytest.approx(exact(circuit, OBSERVABLE), abs=1e-6)
    assert all(gates(c) == gates(device.seen[0]) for c in device.seen[::2])
    assert circuit == before


@pytest.mark.parametrize(
    "gate",
    [cirq.DiagonalGate([0.1, 0.2, 0.7, 0.4]), cirq.DensePauliString("XY", coefficient=1j)],
    ids=lambda gate: type(gate).__name__,
)
def test_a_gates_global_phase_is_not_sent(gate, tmp_path):
    circuit = layered_cirq(Q[:3], layers=1) + cirq.GateOperation(gate, Q[:2])

    def executor(sent):  # which Cirq cannot do with a global phase
        return cirq.final_density_matrix(sent.with_noise(cirq.depolarize(1e-4)))

    experiment = vncdr.construct_circuits(circuit, OBSERVABLE, num_twirls=0, **SMALL)
    experiment.save(tmp_path / "plan.json")
    experiment = vncdr.Experiment.load(tmp_path / "plan.json")
    result = vncdr.combine_results(experiment, map(executor, experiment.circuits))
    assert result.value == pytest.approx(exact(circuit, OBSERVABLE), abs=0.01)


@pytest.mark.parametrize(
    "qubits", [cirq.GridQubit.rect(1, 2), cirq.NamedQubit.range(2, prefix="n"), [Q[1], Q[4]]]
)
@pytest.mark.parametrize("frozen", [False, True])
def test_qubits_moments_tags_and_keys_are_kept(qubits, frozen):
    circuit = layered_cirq(qubits).map_operations(lambda op: op.with_tags("mine"))
    circuit = circuit + cirq.Moment() + cirq.Moment(cirq.measure(*qubits, key="out"))
    circuit = circuit.freeze() if frozen else circuit
    observable = cirq.X(qubits[0]) * cirq.Z(qubits[1])

    def outline(c):
        return [[(op.qubits, op.tags) for op in moment] for moment in c]

    device = Depolarizing(observable)
    value = vncdr.execute_with_vncdr(circuit, device, observable, num_twirls=0, **SMALL)
    assert all(outline(emitted) == outline(circuit) for emitted in device.seen[::2])
    twirled = vncdr.execute_with_vncdr(circuit, device, observable, **SMALL)
    assert [value, twirled] == pytest.approx([exact(circuit, observable)] * 2)
    for emitted in device.seen:
        assert type(emitted) is type(circuit)
        assert all(op.tags == ("mine",) for op in emitted.all_operations() if op.gate == cirq.CNOT)
        assert emitted.all_measurement_key_names() == {"out"}


@pytest.mark.parametrize("order", [[Q[0], Q[2]], Q[:3]])
def test_an_idle_qubit_shifts_no_index(order):
    circuit, observable = layered_cirq([Q[0], Q[2]]), mitiq.PauliString("XIZ")

    def executor(c) -> np.ndarray:
        noisy = c.with_noise(cirq.depolarize(0.002))
        return cirq.final_density_matrix(noisy, qubit_order=order, dtype=np.complex128)

    value = vncdr.execute_with_vncdr(circuit, executor, observable, random_state=0)
    assert value == pytest.approx(exact(circuit, cirq.X(Q[0]) * cirq.Z(Q[2])), abs=3e-3)


def test_mitiq_indices_on_unused_line_qubits_are_not_guessed():
    with pytest.raises(ValueError, match="outside the circuit"):
        vncdr.execute_with_vncdr(layered_cirq(Q[4:]), untouchable, mitiq.PauliString("ZZ"))
    with pytest.warns(vncdr.MitigationWarning, match="stay in"):
        vncdr.construct_circuits(layered_cirq(Q[1:3]), mitiq.PauliString("ZZ"))


@pytest.mark.parametrize(
    ("operation", "message"),
    [
        (cirq.rz(sympy.Symbol("alpha"))(Q[0]), "unbound parameters .alpha"),
        (cirq.FSimGate(sympy.Symbol("alpha"), 0)(*Q[:2]), "unbound parameters"),
        (cirq.measure(Q[0]), "mid-circuit measurement"),
        (cirq.reset(Q[0]), "mid-circuit reset"),
        (cirq.X(Q[0]).with_classical_controls("m"), "control flow"),
        (cirq.depolarize(0.1)(Q[0]), "noise channel"),
        (cirq.rx(float("nan"))(Q[0]), "finite"),
        (cirq.CZ(*Q[:2]) ** float("inf"), "finite"),
        (cirq.qft(*cirq.LineQubit.range(1000)), "500,000"),
        (cirq.X.controlled(200)(*cirq.LineQubit.range(201)), "500,000"),
        (cirq.IdentityGate(qid_shape=(3,))(cirq.LineQid(9, 3)), "qudit"),
        (
            cirq.CircuitOperation(
                cirq.FrozenCircuit(cirq.T(Q[0])), 10**9, use_repetition_ids=False
            ),
            "500,000",
        ),
    ],
)
def test_bad_circuits_never_reach_the_device(operation, message):
    circuit = cirq.Circuit(cirq.rx(0.3)(Q[0]), operation, cirq.CNOT(*Q[:2]))
    with pytest.raises(ValueError, match=message):
        vncdr.execute_with_vncdr(circuit, untouchable, cirq.Z(Q[1]))
