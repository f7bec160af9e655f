"""Observables as people write them, and the mistakes that they make with them."""

import cirq
import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, transpile
from qiskit.primitives import StatevectorEstimator
from qiskit.primitives.containers import ObservablesArray
from qiskit.quantum_info import (
    Operator,
    Pauli,
    PauliList,
    SparseObservable,
    SparsePauliOp,
    Statevector,
)
from qiskit.transpiler import CouplingMap
from support import Depolarizing, Q, exact, layered, layered_cirq, mitiq, untouchable

import vncdr
from vncdr import MitigationWarning, NearCliffordSimulator, execute_with_vncdr

SMALL = {"num_training_circuits": 8, "random_state": 0}
IZZ = SparsePauliOp("IZZ")


def placed(layout, circuit=None):
    return transpile(
        circuit or layered(),
        coupling_map=CouplingMap.from_line(7),
        basis_gates=["rz", "sx", "cx"],
        initial_layout=layout,
        seed_transpiler=0,
    )


@pytest.mark.parametrize(
    "observable",
    [
        "XZY",
        "0+l",
        {"IZZ": 0.5, "r-1": -2.0, Pauli("-XIY"): 1.5},
        SparseObservable.from_list([("Z1+", 0.7), ("III", 1), ("IXl", -0.2)]),
        ["IZZ", {"XII": 2.0}, SparseObservable("I00")],
        np.array(["IZZ", "XII"]),
        PauliList(["IZZ", "XII"]),
        ObservablesArray(["IZZ", {"XII": 2.0}]),
    ],
    ids=lambda observable: type(observable).__name__,
)
def test_what_qiskits_estimator_accepts(observable):
    state = Statevector(layered())
    plain = list(observable) if isinstance(observable, PauliList) else observable
    wanted = [
        sum(
            c * state.expectation_value(Operator.from_label(label)).real for label, c in one.items()
        )
        for one in ObservablesArray.coerce(plain).ravel().tolist()
    ]
    found = execute_with_vncdr(
        layered(),
        StatevectorEstimator(),
        observable,
        scale_factors=[1],
        num_twirls=0,
        num_training_circuits=8,
    )
    assert np.ravel(found) == pytest.approx(wanted)
    assert np.ravel(NearCliffordSimulator(observable)(layered())) == pytest.approx(wanted)


def test_projectors_are_expanded_only_up_to_the_limit():
    with pytest.raises(ValueError, match="more than 65,536 Pauli terms"):
        execute_with_vncdr(layered(40), untouchable, SparseObservable("0" * 40))


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        *((text, "IZX") for text in ["izx", "I Z X", " IZX\r\n", "I⊗Z⊗X", "+IZX", "I*Z*X"]),
        *((text, "IZX") for text in ["X0Z1", "z1 x0", "X_0 Z_1", "X(0) @ Z(1)", "[X0 Z1]"]),
        *((text, "IZX") for text in ["X0*Z1*I2", "X[0] Z[1]", "X 0 Z 1", "X_{0}Z_{1}"]),
        *((text, "-IZX") for text in ["-IZX", "- izx", "−X0 Z1", "-X0Z1"]),
        ("Z0", "IIZ"),
        ("Z10", "Z10"),
        ("R 0 l", "r0l"),
    ],
)
def test_a_label_is_read_as_it_was_meant(typed, meant):
    operator = (-1) ** meant.count("-") * Operator.from_label(meant.lstrip("-"))
    wanted = Statevector(layered()).expectation_value(operator).real
    assert NearCliffordSimulator(typed)(layered()) == pytest.approx(wanted)
    assert NearCliffordSimulator({typed: 2})(layered()) == pytest.approx(2 * wanted)


def test_an_estimator_reads_labels_the_same_way():
    labels = [["z0 z1"], [{"-X2": 2, "i z z": 1}], [SparseObservable("-ZZ")]]
    estimator = vncdr.Estimator(StatevectorEstimator(), scale_factors=[1], random_state=0)
    [pub] = estimator.run([(layered(), labels)]).result()
    sums = [IZZ, SparsePauliOp(["XII", "IZZ"], [-2, 1]), Operator.from_label("-ZZ")]
    assert pub.data.evs.ravel() == pytest.approx([exact(layered(), own) for own in sums])


def test_a_numbered_label_serves_any_framework():
    circuit = layered_cirq(Q[:3])
    wanted = exact(circuit, cirq.X(Q[0]) * cirq.Z(Q[2]))
    assert NearCliffordSimulator("X0 Z2")(circuit) == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ("Z0Z1", r"'Z_0 Z_1' for the first, or SparseObservable\('Z0Z1'\)"),
        ("-IZZ", r"'-Z_0 Z_1' for the first"),
        ("ZZ", "has 2 letters, and the circuit has 4"),
        ("-ZZ", "has 2 letters"),
        ("IIIZZ", "has 5 letters"),
        ("iZZZ", "phase i"),
        ("Z2 Z2", "cannot be read"),
        ("0.5 Z0 + Z1", "dict of labels"),
        ("ZQ", "cannot be read"),
        ("", "cannot be read"),
    ],
)
def test_an_unclear_label_is_quoted_and_refused(typed, message):
    with pytest.raises(ValueError, match=message) as caught:
        execute_with_vncdr(layered(4), untouchable, typed)
    assert repr(typed) in str(caught.value)
    with pytest.raises(ValueError, match=message):
        vncdr.Estimator(untouchable).run([(layered(4), typed)])


def test_a_label_is_refused_where_its_order_is_open():
    with pytest.raises(TypeError, match="only with a Qiskit circuit"):
        execute_with_vncdr(layered_cirq(), untouchable, "ZI")


@pytest.mark.parametrize("third", [np.ones(2), 0.5, object()], ids=lambda x: type(x).__name__)
def test_an_unknown_third_argument_is_named(third):
    with pytest.raises(TypeError, match=f"has type {type(third).__name__}, which is neither"):
        execute_with_vncdr(layered(), untouchable, third)


def test_openfermions_operator_needs_no_import():
    kind = type("QubitOperator", (), {"__module__": "openfermion.ops.operators.qubit_operator"})
    operator = kind()
    operator.terms = {(): 2.0, ((0, "Z"), (1, "Z")): 0.5 + 0j, ((2, "X"),): -1.0}
    wanted = exact(layered(), SparsePauliOp(["III", "IZZ", "XII"], [2, 0.5, -1]))
    assert NearCliffordSimulator(operator)(layered()) == pytest.approx(wanted)
    wanted = exact(layered_cirq(Q[:3]), 2 + 0.5 * cirq.Z(Q[0]) * cirq.Z(Q[1]) - cirq.X(Q[2]))
    assert NearCliffordSimulator(operator)(layered_cirq(Q[:3])) == pytest.approx(wanted)


@pytest.mark.parametrize("layout", [[4, 5, 6], [2, 1, 0], [1, 2, 3]])
@pytest.mark.parametrize("observable", [IZZ, "IZZ", Pauli("ZZ"), [IZZ, IZZ]], ids=str)
def test_an_observable_without_its_layout_is_refused(layout, observable):
    with pytest.raises(ValueError, match=r"apply_layout\(circuit.layout\)"):
        execute_with_vncdr(placed(layout), untouchable, observable)
    with pytest.raises(ValueError, match="apply_layout"):
        NearCliffordSimulator(observable)(placed(layout))


@pytest.mark.parametrize(
    ("layout", "observable"),
    [([0, 1, 2], IZZ), ([2, 1, 0], SparsePauliOp(["IZZ", "ZZI"])), ([2, 1, 0], Pauli("IXI"))],
)
def test_an_observable_that_the_layout_leaves_as_it_is_needs_none(layout, observable):
    circuit, moved = placed(layout), SparsePauliOp(observable)
    value = execute_with_vncdr(
        circuit, Depolarizing(moved.apply_layout(circuit.layout)), observable, **SMALL
    )
    assert value == pytest.approx(exact(layered(), observable))


def test_mitiqs_observable_has_no_width_to_show_its_layout():
    observable, wanted = mitiq.PauliString("ZZ"), pytest.approx(exact(layered(), IZZ))
    with pytest.raises(ValueError, match="apply_layout"):
        NearCliffordSimulator(observable)(placed([4, 5, 6]))
    assert NearCliffordSimulator(mitiq.PauliString("IIIIZZ"))(placed([4, 5, 6])) == wanted
    with pytest.warns(MitigationWarning, match="physical qubits"):
        assert NearCliffordSimulator(mitiq.PauliString("IZZ"))(placed([2, 1, 0])) == wanted


def test_a_value_on_idle_qubits_is_not_exact_in_silence():
    circuit, wide = placed([4, 5, 6]), SparsePauliOp("IIIIIZZ")
    with pytest.warns(MitigationWarning, match="idle"):
        result = execute_with_vncdr(circuit, untouchable, wide, full_output=True)
    assert (result.value, list(result.diagnostics)) == (1, ["idle_qubits"])
    with pytest.warns(MitigationWarning, match="idle"):
        vncdr.construct_circuits(circuit, [IZZ.apply_layout(circuit.layout), wide])
    with pytest.warns(MitigationWarning, match=r"\[0\], which stay in"):  # text has no layout
        vncdr.construct_circuits(qasm2.dumps(placed([1, 2, 3])), IZZ, measure=False)


def ending_in_rz():
    circuit = QuantumCircuit(3, 3)
    circuit.ry(1.2, range(3))
    circuit.cx(0, 1)
    circuit.rz(2.5, 0)
    return circuit


@pytest.mark.parametrize("has_layout", [True, False])
def test_a_circuit_that_was_measured_and_then_transpiled(has_layout):
    logical = ending_in_rz()
    logical.measure(range(3), range(3))
    circuit = transpile(logical, basis_gates=["rz", "sx", "cx"])
    circuit = placed([0, 1, 2], logical) if has_layout else circuit
    x, z = (SparsePauliOp(label).apply_layout(circuit.layout) for label in ("IIX", "IZZ"))
    assert exact(circuit, x) != pytest.approx(exact(logical, Pauli("IIX")), abs=0.5)
    with pytest.warns(MitigationWarning, match="measured before it was transpiled"):
        vncdr.construct_circuits(circuit, x)
    assert vncdr.construct_circuits(circuit, z).circuits
    assert vncdr.construct_circuits(logical, Pauli("IIX")).circuits


def test_a_barrier_ahead_of_the_measurements_keeps_the_last_rz():
    logical = ending_in_rz()
    logical.measure_all(add_bits=False)
    circuit = placed([0, 1, 2], logical)
    x = SparsePauliOp("IIX").apply_layout(circuit.layout)
    assert exact(circuit, x) == pytest.approx(exact(logical, Pauli("IIX")))
    assert vncdr.construct_circuits(circuit, x).circuits


def test_cirqs_eject_z_has_the_same_effect():
    circuit = layered_cirq() + cirq.measure(*Q[:2])
    only_cz = cirq.optimize_for_target_gateset(circuit, gateset=cirq.CZTargetGateset())
    with pytest.warns(MitigationWarning, match="measured before"):
        vncdr.construct_circuits(cirq.eject_z(only_cz), cirq.X(Q[0]))


def hermitian(width, seed=0):
    matrix = np.random.default_rng(seed).normal(size=(2**width, 2**width, 2)) @ [1, 1j]
    return matrix + matrix.conj().T


def test_a_matrix_has_the_order_of_the_circuits_own_framework():
    matrix, qubits = hermitian(3), [cirq.LineQubit(k) for k in (1, 2, 5)]
    of_qiskit, of_cirq = layered(), layered_cirq(qubits)
    for circuit, state, observable in [
        (of_qiskit, Statevector(of_qiskit).data, matrix),
        (of_qiskit, Statevector(of_qiskit).data, Operator(matrix)),
        (of_cirq, of_cirq.final_state_vector(dtype=complex), matrix),
    ]:
        wanted = (state.conj() @ matrix @ state).real
        assert NearCliffordSimulator(observable)(circuit) == pytest.approx(wanted)


def test_a_matrix_is_mitigated():
    matrix, circuit = hermitian(2), layered(2, 1)
    device = Depolarizing(SparsePauliOp.from_operator(matrix))
    value = execute_with_vncdr(circuit, device, matrix, random_state=0)
    assert value == pytest.approx(Statevector(circuit).expectation_value(Operator(matrix)).real)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.triu(np.ones((8, 8))), "not Hermitian"),
        (np.full((8, 8), np.nan), "not finite"),
        (np.eye(6), "must be 2ⁿ"),
        (np.eye(4), "matrix on 2 qubits, and the circuit has 3"),
        (np.eye(128), "limit is 6"),
    ],
)
def test_a_matrix_that_is_no_observable_of_the_circuit_is_refused(matrix, message):
    with pytest.raises(ValueError, match=message):
        execute_with_vncdr(layered(), untouchable, matrix)
