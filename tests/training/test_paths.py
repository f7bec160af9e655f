"""The paths of a term, and the noise that they meet, against dense matrices."""

from itertools import product

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Clifford, Pauli, SparsePauliOp
from support import HAMILTONIAN, exact, layered

from vncdr.circuits._circuit import split_angles
from vncdr.circuits._paths import READOUT
from vncdr.frontends._pauli_sums import read_observables
from vncdr.frontends._read import read
from vncdr.training._along_paths import AlongPaths
from vncdr.training._beam import find_paths
from vncdr.training._exposure import count_exposures
from vncdr.training._target import Target


def target_of(circuit, observable):
    source = read(circuit)
    return source, Target(source.template, read_observables(observable, source))


def path_weights(circuit, label):
    """The weight of every path that ends diagonal, by carrying Paulis through Qiskit's gates."""
    paths = [(Pauli(label), 1.0)]
    for step in reversed(circuit.data):
        qubits, gate = [circuit.find_bit(q).index for q in step.qubits], QuantumCircuit(3)
        if step.name != "rz":
            gate.append(step.operation, qubits)
            paths = [(pauli.evolve(gate), weight) for pauli, weight in paths]
            continue
        gate.s(qubits)
        [angle], turned = step.params, Clifford(gate)
        split = [(p, w) for p, w in paths if p.x[qubits[0]]]
        paths = [(p, w * (np.cos(angle) if p.x[qubits[0]] else 1)) for p, w in paths]
        paths += [(p.evolve(turned), w * np.sin(angle)) for p, w in split]
    return np.array([abs(weight) for pauli, weight in paths if not pauli.x.any()])


@pytest.mark.parametrize(("seed", "label"), list(product(range(2), ["IZZ", "YXI"])))
def test_a_wide_beam_finds_every_path(seed, label):
    circuit = layered(layers=1, seed=seed)
    wanted = np.sort(path_weights(circuit, label))
    target = target_of(circuit, label)[1]
    found = find_paths(target, target.reduced[0], 64, np.random.default_rng(0))
    assert np.allclose(np.sort(np.sqrt(found.squares)), wanted)
    assert found.rest == pytest.approx(1 - wanted[-1] / wanted.sum())
    assert found.left_out == pytest.approx(0, abs=1e-12)


def test_a_few_paths_stand_for_all_without_bias():
    circuit, rng = layered(layers=1), np.random.default_rng(0)
    target = target_of(circuit, "YXI")[1]
    sums = [find_paths(target, target.reduced[0], 2, rng).squares.sum() for _ in range(400)]
    assert np.mean(sums) == pytest.approx((path_weights(circuit, "YXI") ** 2).sum(), rel=0.1)


def test_exposures_count_the_gates_that_a_path_passes():
    circuit = QuantumCircuit(3)
    circuit.cz(1, 2)
    circuit.rx(0.1, 1)
    circuit.cz(0, 1)
    circuit.cz(0, 1)
    circuit.cz(0, 2)
    target = target_of(circuit, "IZI")[1]
    found = count_exposures(target, np.array([0]), np.zeros((1, 1), bool))
    counts = dict(zip(map(tuple, found.sites.tolist()), found.counts[0], strict=True))
    gates = {site: count for site, count in counts.items() if site[2] >= 0 and count}
    assert gates == {(0, 1, 0): 2, (1, 2, 0): 1}
    assert [s[0] for s, count in counts.items() if s[2] == READOUT and count] == [1]


def test_a_groups_circuits_are_clifford_and_give_each_of_its_terms_a_value():
    source, target = target_of(layered(seed=2), HAMILTONIAN)
    training, write = AlongPaths(target, np.random.default_rng(0)), source.writer()
    for group in target.measured.groups:
        rows = training.steer(group, 6, has_checks=False)
        assert not split_angles(rows)[1].any()
        for term in group:
            qubits, letters = zip(*target.observables.terms[term], strict=True)
            pauli = SparsePauliOp.from_sparse_list([("".join(letters), qubits, 1)], 3)
            assert max(abs(exact(write(row), pauli)) for row in rows) == pytest.approx(1)
