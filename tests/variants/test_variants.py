import cirq
import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator, Pauli, SparsePauliOp
from support import (
    HAMILTONIAN,
    Depolarizing,
    Q,
    exact,
    gates,
    layered,
    layered_cirq,
    two_qubit_gates,
    unfenced,
)

import vncdr
from vncdr import insert_identities
from vncdr.benchmarks import NoisyDevice, trotter
from vncdr.frontends._pauli_sums import read_observables
from vncdr.frontends._read import read
from vncdr.running._experiment import parts_of
from vncdr.variants._twirls import Twirler


@pytest.mark.parametrize("circuit", [layered(), layered_cirq(Q[:3])])
@pytest.mark.parametrize("scale_factor", [1, 2, 3, 5, 9])
def test_gate_counts_are_exact(circuit, scale_factor):
    scaled = insert_identities(circuit, scale_factor)
    assert two_qubit_gates(scaled) == 4 * scale_factor
    assert [g for g in gates(scaled) if len(g[1]) == 1] == [
        g for g in gates(circuit) if len(g[1]) == 1
    ]


def test_random_insertion_has_the_right_mean_and_a_seed():
    circuit = layered()
    counts = [two_qubit_gates(insert_identities(circuit, 1.3, seed=s)) for s in range(400)]
    assert np.mean(counts) == pytest.approx(4 * 1.3, abs=0.15)
    assert insert_identities(circuit, 2, seed=1) == insert_identities(circuit, 2, seed=1)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("width", [1, 3])
def test_the_unitary_is_kept(seed, width):
    circuit = random_circuit(width, 12, max_operands=width, seed=seed)
    assert Operator(insert_identities(circuit, 3.4, seed=0)).equiv(circuit)
    other = cirq.testing.random_circuit(width, 8, 1, random_state=seed)
    other += cirq.PhasedXZGate(x_exponent=0.2, z_exponent=0.3, axis_phase_exponent=0.7).on_each(
        other.all_qubits()
    )
    assert cirq.allclose_up_to_global_phase(
        insert_identities(other, 3.4).unitary(), other.unitary()
    )


def test_a_circuit_with_no_two_qubit_gate_is_scaled():
    assert insert_identities(layered(1), 3).count_ops()["sx"] == 3 * layered(1).count_ops()["sx"]
    circuit = layered(3).compose(layered(1), [0]).tensor(layered(1))
    result = vncdr.execute_with_vncdr(
        circuit, NoisyDevice().executor(Pauli("IIIZ")), Pauli("IIIZ"), full_output=True
    )
    assert np.ptp(result.noisy_values) > 1e-3
    wanted = exact(circuit, Pauli("IIIZ"))
    assert result.value == pytest.approx(wanted, abs=1e-9)
    assert not result.diagnostics


@pytest.mark.parametrize("optimization", range(4))
def test_identities_survive_the_transpiler(optimization):
    basis = {"basis_gates": ["rz", "sx", "x", "cz"], "optimization_level": optimization}
    circuit = layered(4, 2)
    assert transpile(insert_identities(circuit, 5), **basis).count_ops()["cz"] == 30
    assert transpile(insert_identities(layered(1), 3), **basis).count_ops()["sx"] >= 12


def test_warns_when_the_executor_removes_them():
    device = Depolarizing(HAMILTONIAN)

    def executor(circuit):
        bare = circuit.copy_empty_like()
        bare.data = [i for i in circuit.data if i.name != "barrier"]
        from qiskit.transpiler.passes import InverseCancellation

        return device(InverseCancellation()(bare))

    with pytest.warns(vncdr.MitigationWarning, match="indistinguishable"):
        vncdr.execute_with_vncdr(layered(), executor, HAMILTONIAN, num_twirls=0, random_state=0)


def test_warns_before_running_scale_factors_that_give_one_circuit():
    with pytest.warns(vncdr.MitigationWarning, match="same circuit"):
        vncdr.construct_circuits(
            layered(), HAMILTONIAN, scale_factors=[1, 1.01, 1.02], num_twirls=0
        )


@pytest.mark.parametrize("scale_factor", [0.5, float("nan"), "3", 1e12])
def test_bad_scale_factors(scale_factor):
    with pytest.raises(ValueError, match=r"scale.factor"):
        insert_identities(layered(), scale_factor)


@pytest.mark.parametrize("per_term", [True, False])
@pytest.mark.parametrize("seed", range(8))
def test_twirled_copies_have_the_value_up_to_their_sign(seed, per_term):
    source = read(random_circuit(3, 6, seed=seed))
    observable = SparsePauliOp(["XZI", "IYY", "ZII"])
    twirler = Twirler(source.template, read_observables(observable, source), per_term)
    twirls = twirler.sets([1] * 6, np.random.default_rng(0))
    rows, flips = twirler.applied(np.tile(source.template.angles, (6, 1)), twirls)
    signs = np.array(list(map(read_observables(observable, source).factors_of(-1).signs, flips)))
    wanted = [exact(source.circuit(), pauli) for pauli in observable.paulis]
    assert len(np.unique(rows, axis=0)) > 1
    assert per_term or (signs == signs[:, :1]).all()
    for row, sign in zip(rows, signs, strict=True):
        values = [exact(source.writer()(row), pauli) for pauli in observable.paulis]
        assert sign * values == pytest.approx(wanted, abs=1e-10)


def test_twirling_averages_coherent_errors_away():
    device, observable = NoisyDevice(zz_error=0.05), Pauli("IZXI")

    def error(seed, twirls):
        circuit, executor = layered(4, 3, seed), device.executor(observable)
        options = {"num_twirls": twirls, "scale_factors": [1, 3, 5], "random_state": seed}
        value = vncdr.execute_with_vncdr(circuit, executor, observable, **options)
        return abs(value - exact(circuit, observable))

    assert sum(error(seed, 64) for seed in range(6)) < sum(error(seed, 0) for seed in range(6)) / 2


def test_pauli_insertions_sit_at_the_same_places_in_every_circuit():
    variants = vncdr.PauliInsertions(6)
    experiment = vncdr.construct_circuits(layered(), HAMILTONIAN, variants=variants)
    skeletons = [gates(circuit) for circuit in experiment.circuits]
    assert unfenced(experiment.circuits[0]) == layered()
    assert skeletons == skeletons[:7] * (len(skeletons) // 7)
    assert len({tuple(s) for s in skeletons}) == 7
    for skeleton in skeletons[1:7]:
        assert sum(name != "barrier" for name, _ in skeleton) == len(layered()) + 1


@pytest.mark.parametrize("training", ["perturbation", vncdr.Perturbation(0), "auto"])
def test_pauli_insertions_cancel_pauli_noise_exactly(training):
    """Dephasing after the only CNOT is undone by a sum of Z insertions there."""
    circuit, observable = layered_cirq(Q[:2], layers=1, seed=1), cirq.X(Q[0]) * cirq.Y(Q[1])

    def executor(ideal) -> np.ndarray:
        noisy = cirq.Circuit(
            [op, cirq.phase_flip(0.1)(Q[0])] if op.gate == cirq.CNOT else op
            for op in ideal.all_operations()
        )
        return cirq.final_density_matrix(noisy, dtype=np.complex128)

    options = {"variants": vncdr.PauliInsertions(4), "training": training, "random_state": 0}
    value = vncdr.execute_with_vncdr(circuit, executor, observable, **options)
    assert value == pytest.approx(exact(circuit, observable), abs=1e-6)


def test_a_device_that_scales_its_own_noise_is_told_the_scale_factor():
    circuit, observable = trotter(0.5, -0.8, num_qubits=4, framework="qiskit")
    scaled, seen = NoisyDevice().executor(observable, scales_noise=True), set()

    def executor(circuit, scale_factor):
        seen.add((scale_factor, circuit.size()))
        return scaled(circuit, scale_factor)

    options = {"training": "perturbation", "regressor": "ridge", "random_state": 0}
    result = vncdr.execute_with_vncdr(circuit, executor, observable, full_output=True, **options)
    assert seen == {(scale_factor, len(circuit)) for scale_factor in (1, 1.2, 1.6)}
    wanted = exact(circuit, observable)
    assert abs(result.value - wanted) < abs(result.unmitigated - wanted) / 20


def test_perturbation_truncates_wide_circuits_or_warns(monkeypatch):
    from vncdr.simulation import _tolerance

    circuit, _ = trotter(0.5, -0.8, num_qubits=40, steps=9, framework="qiskit")
    observable = SparsePauliOp.from_sparse_list([("Z", [20], 1)], 40)
    options = {"training": "perturbation", "num_training_circuits": 4, "random_state": 0}
    experiment = vncdr.construct_circuits(circuit, observable, scale_factors=[1], **options)
    training = [c for c in experiment.circuits if unfenced(c) != circuit]
    wanted = vncdr.NearCliffordSimulator(observable, threshold=1e-7).run(training)
    assert parts_of(experiment).plan.exact[:, 0] == pytest.approx(wanted, abs=1e-4)
    assert not parts_of(experiment).plan.notes
    monkeypatch.setattr(_tolerance, "_MOST_DROPPED", 1)
    with pytest.warns(vncdr.MitigationWarning, match="Truncation"):
        vncdr.construct_circuits(circuit, observable, scale_factors=[1], **options)


def test_no_gate_at_all():
    assert insert_identities(QuantumCircuit(2), 3) == QuantumCircuit(2)
