"""Circuits in a vendor's gates go out in those gates. ``tests/vendors`` has the vendors' own."""

from itertools import pairwise

import cirq
import numpy as np
import pytest
from native import (
    GATE_SETS,
    OBSERVABLE,
    QUARTER,
    Move,
    chances,
    check_native,
    drawn,
    entanglers,
    error_on_device,
    pulses,
    reference,
    workload,
)
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector
from support import exact

import vncdr

FEW = {"shots": 10**5, "max_circuits": 32, "random_state": 0, "scale_factors": [1, 2, 3]}


def native(name, **options):
    return workload(name, angle=0.5 if name == "IBM fractional" else QUARTER, **options)


def most_pulses(circuit):
    """A pulse with a free angle is written as two quarter turns."""
    has_angle = "r" in circuit.count_ops() or {"rx", "rzz"} <= circuit.count_ops().keys()
    return 2 * (1 + has_angle) * pulses(circuit)


def noiseless(experiment):
    """The target's value, and whether the fit then has nothing to correct."""
    rng = np.random.default_rng(0)
    counts = [drawn(chances(circuit, error=0), 10**15, rng) for circuit in experiment.circuits]
    result = vncdr.combine_results(experiment, counts)
    assert result.value == pytest.approx(result.unmitigated, abs=1e-5)
    return result.unmitigated


@pytest.mark.parametrize("name", [name for name in GATE_SETS if name != "IBM CZ"])
def test_each_gate_set_keeps_its_gates_and_the_error_of_rz_sx_and_cz(name):
    circuit = native(name, steps=2)
    error, experiment = error_on_device(circuit)
    for sent, scale_factor in zip(experiment.circuits, experiment.scale_factors, strict=True):
        check_native(name, sent)
        assert scale_factor != 1 or entanglers(sent) == entanglers(circuit)
        assert scale_factor != 1 or pulses(sent) <= most_pulses(circuit)
    assert error < 1.5 * error_on_device(reference(circuit))[0]


@pytest.mark.parametrize("name", ["IBM fractional", "IonQ MS", "IonQ ZZ", "Quantinuum"])
@pytest.mark.parametrize(
    "options",
    [{}, {"scale_noise": vncdr.insert_identities}, {"num_twirls": 0, "num_training_circuits": 4}],
    ids=["layers", "identities", "untwirled"],
)
def test_partial_gates_stay_within_their_bounds_and_keep_the_value(name, options):
    circuit = workload(name, angle=1.1, steps=2)
    experiment = vncdr.construct_circuits(circuit, OBSERVABLE, measure=True, **FEW | options)
    for sent in experiment.circuits:
        check_native(name, sent)
    wanted = Statevector(circuit).expectation_value(OBSERVABLE).real
    assert noiseless(experiment) == pytest.approx(wanted, abs=1e-6)


@pytest.mark.parametrize("name", GATE_SETS)
def test_inserted_identities_and_training_circuits_are_native_too(name):
    circuit = native(name, steps=1)
    check_native(name, scaled := vncdr.insert_identities(circuit, 3))
    assert Statevector(scaled).equiv(Statevector(circuit))
    assert name == "IQM" or Operator(scaled).equiv(Operator(circuit))
    for training in vncdr.generate_training_circuits(circuit, 2, random_state=0):
        check_native(name, training)
        assert (entanglers(training), pulses(training)) == (entanglers(circuit), pulses(circuit))


@pytest.mark.parametrize("name", ["IonQ MS", "IonQ ZZ"])
@pytest.mark.parametrize("angle", [-0.4, 2.0, -2.9, 4.0])
def test_an_angle_out_of_range_is_brought_into_it(name, angle):
    circuit = workload(name, angle=angle, steps=1)
    check_native(name, scaled := vncdr.insert_identities(circuit, 1))
    assert Operator(scaled).equiv(Operator(circuit))


def test_phases_that_a_compiler_hid_in_later_pulses_are_not_taken_for_rotations():
    """One RZ(0.3) has turned the axes of all later pulses, which are Clifford."""
    circuit = QuantumCircuit(2)
    circuit.r(QUARTER, 0, [0, 1])
    for _ in range(30):
        circuit.cz(0, 1)
        circuit.r(QUARTER, 0.3, 0)
        circuit.r(QUARTER, 0, 1)
    training = vncdr.generate_training_circuits(circuit, 8, num_non_clifford=0, random_state=0)
    axes = [[step.params[1] for step in one.data if step.name == "r"][2::2] for one in training]
    assert np.allclose(np.ptp(np.exp(1j * np.array(axes)).real, axis=1), 0)


@pytest.mark.parametrize(
    "basis", [["rz", "sx", "x", "cz"], ["rz", "sx", "x", "ecr"], ["rz", "rx", "rzz"]], ids=str
)
def test_a_circuit_with_few_pulses_gets_fewer_dressings_and_keeps_its_value(basis):
    chain = QuantumCircuit(4)
    for _ in range(2):
        chain.rx(0.6, range(4))
        chain.rzz(0.4, [0, 1, 2], [1, 2, 3])
    circuit = transpile(chain, basis_gates=basis, seed_transpiler=0)
    observable = SparsePauliOp(["ZZII", "IIZZ"])
    options = FEW | {"max_circuits": 59}
    experiment = vncdr.construct_circuits(circuit, observable, measure=True, **options)
    counts = dict(zip(experiment.scale_factors, map(pulses, experiment.circuits), strict=True))
    assert counts[1] <= most_pulses(circuit)
    assert counts[3] - counts[0] == 3 * (counts[1] - counts[0])
    assert noiseless(experiment) == pytest.approx(exact(chain, observable), abs=1e-6)


def test_two_different_gates_never_share_a_twirl_to_save_pulses():
    """Their coherent errors would add up at scale factor 1, and not alike in a folded circuit."""
    circuit = QuantumCircuit(4)
    for partner in (1, 2, 3) * 3:
        circuit.sx(partner)
        circuit.rz(0.3, partner)
        circuit.barrier()
        circuit.cz(0, partner)
    sent = vncdr.construct_circuits(circuit, "XZZZ", **FEW).circuits[0]
    names = [step.name for step in sent.data if sent.qubits[0] in step.qubits]
    assert ("cz", "cz") not in pairwise(name for name in names if name in ("cz", "sx"))


def test_a_logical_circuit_gets_pulses_that_a_compiler_cannot_shorten():
    circuit = QuantumCircuit(2)
    for _ in range(2):
        circuit.rx(0.6, [0, 1])
        circuit.cz(0, 1)
    assert "rx" not in vncdr.construct_circuits(circuit, "ZZ", **FEW).circuits[0].count_ops()


def star():
    """Qubit 1 stays in the resonator 3 for several gates, and then qubit 0 goes there."""
    circuit, logical = QuantumCircuit(4), QuantumCircuit(3)
    for moved, partners in [(1, [0, 2, 0]), (0, [2])] * 2:
        for one in (circuit, logical):
            one.r(0.7, 0.2 + moved, range(3))
        circuit.append(Move(), [moved, 3])
        for partner in partners:
            circuit.cz(partner, 3)
            logical.cz(partner, moved)
            for one in (circuit, logical):
                one.r(0.4, partner, partner)
        circuit.append(Move(), [moved, 3])
    return circuit, logical


@pytest.mark.parametrize("options", [{}, {"scale_noise": vncdr.insert_identities}])
def test_nothing_but_cz_meets_a_qubit_while_it_is_moved(options):
    (circuit, logical), observable = star(), OBSERVABLE.apply_layout([0, 1, 2], 4)
    experiment = vncdr.construct_circuits(circuit, observable, measure=True, **FEW | options)
    for sent, scale_factor in zip(experiment.circuits, experiment.scale_factors, strict=True):
        away = set()
        for step in (step for step in sent.data if step.name != "barrier"):
            qubits = set(map(sent.qubits.index, step.qubits))
            if step.name == "move":
                assert away in (set(), qubits)
                away ^= qubits
            else:
                assert qubits & (away | {3}) == ({3} if step.name == "cz" and away else set())
        assert scale_factor != 1 or entanglers(sent) == entanglers(circuit)
        if scale_factor == 3 and not options:
            assert entanglers(sent).total() == 3 * entanglers(circuit).total()
    assert noiseless(experiment) == pytest.approx(exact(logical, OBSERVABLE), abs=1e-6)


@pytest.mark.parametrize(
    ("gates", "message"), [(0, "ends with the state of 0"), (1, "while the state of 0 is in")]
)
def test_a_move_that_is_not_undone_is_refused(gates, message):
    circuit = QuantumCircuit(2)
    circuit.append(Move(), [0, 1])
    for _ in range(gates):
        circuit.r(0.3, 0, 0)
    with pytest.raises(ValueError, match=message):
        vncdr.construct_circuits(circuit, "IZ")


@pytest.mark.parametrize("name", ["IQM", "IBM fractional", "Rigetti iSWAP"])
def test_an_experiment_comes_back_from_its_file_in_the_same_gates(name, tmp_path):
    experiment = vncdr.construct_circuits(native(name, steps=1), OBSERVABLE, **FEW)
    experiment.save(tmp_path / "plan.json")
    assert vncdr.Experiment.load(tmp_path / "plan.json").circuits == experiment.circuits


def pulse(angle, axis):
    return cirq.PhasedXPowGate(exponent=angle, phase_exponent=axis)


@pytest.mark.filterwarnings("ignore:The target lies outside the training data")
@pytest.mark.parametrize(
    ("rotation", "entangler"),
    [
        ([pulse(0.2, 0.1)], cirq.CZ),
        ([pulse(0.2, 0.1), cirq.rz(0.4)], cirq.ZZ**0.3),
        ([cirq.rx(QUARTER), cirq.rz(0.4), cirq.rx(-QUARTER)], cirq.ISWAP),
        ([cirq.PhasedXZGate(x_exponent=0.2, z_exponent=0.3, axis_phase_exponent=0.1)], cirq.CZ),
    ],
    ids=["IQM", "Quantinuum", "Rigetti", "Google"],
)
@pytest.mark.parametrize("options", [{}, {"scale_noise": vncdr.insert_identities}])
def test_cirq_circuits_keep_their_types_of_gate(rotation, entangler, options):
    a, b = cirq.GridQubit.rect(1, 2)
    turns = [gate.on_each(a, b) for gate in rotation]
    circuit = cirq.Circuit([turns, entangler(a, b).with_tags("kept")] * 2, turns)
    observable = cirq.Z(a) * cirq.Z(b) + cirq.X(a)
    experiment = vncdr.construct_circuits(
        circuit, observable, **FEW | options | {"max_circuits": 20}
    )
    for sent in experiment.circuits:
        for operation in sent.all_operations():
            assert type(operation.gate) in map(type, [*rotation, entangler])
            assert len(operation.qubits) == 1 or operation.tags == ("kept",)
            assert (
                entangler != cirq.ISWAP or len(operation.qubits) == 1 or operation.gate == entangler
            )
    result = vncdr.combine_results(experiment, [exact(c, observable) for c in experiment.circuits])
    assert result.value == pytest.approx(exact(circuit, observable), abs=1e-6)
    assert result.unmitigated == pytest.approx(result.value, abs=1e-6)
