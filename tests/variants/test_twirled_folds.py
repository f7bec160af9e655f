from collections import Counter

import cirq
import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Operator, SparsePauliOp
from support import exact, layered

import vncdr
from vncdr.benchmarks import NoisyDevice, quench
from vncdr.frontends._pauli_sums import read_observables
from vncdr.frontends._read import read
from vncdr.variants._identities import identity_scale_factors
from vncdr.variants._twirls import Twirler


def scale_factors_of(circuit, factors, copies=4):
    source = read(circuit)
    support, rng = range(source.template.num_qubits), np.random.default_rng(0)
    return source, identity_scale_factors(source.template, support, factors, rng, copies)


def every_kind():
    circuit = layered(3, 1)
    for name in ("cy", "cz", "ecr", "swap", "iswap"):
        getattr(circuit, name)(2, 0)
    for name in ("rzz", "rxx", "ryy", "rzx"):
        getattr(circuit, name)(-0.7, 1, 2)
    return circuit


def fractional():
    circuit = QuantumCircuit(2)
    circuit.rx(0.3, [0, 1])
    circuit.rzz(0.4, 0, 1)
    return circuit


@pytest.mark.parametrize("circuit", [every_kind(), fractional()])
def test_twirled_insertions_keep_a_qiskit_unitary(circuit):
    source, scale_factors = scale_factors_of(circuit, [1.4, 2, 5])
    other = source.template.angles + 0.1
    for variant in scale_factors.variants:
        assert Operator(source.writer(variant)(other)).equiv(source.writer()(other))


def test_twirled_insertions_keep_a_cirq_unitary():
    a, b, c = cirq.LineQubit.range(3)
    gates = cirq.CNOT, cirq.ISWAP, cirq.CZ, cirq.XX**0.3, cirq.ZZ**-0.2
    circuit = cirq.Circuit([gate(b, a), cirq.rx(0.2)(c), gate(c, b)] for gate in gates)
    source, scale_factors = scale_factors_of(circuit, [2, 4])
    for variant in scale_factors.variants:
        written = source.writer(variant)(source.template.angles)
        assert cirq.allclose_up_to_global_phase(written.unitary(), circuit.unitary())


def test_a_fractional_gate_needs_no_negative_angle():
    source, scale_factors = scale_factors_of(fractional(), [5])
    for variant in scale_factors.variants:
        written = source.writer(variant)(source.template.angles)
        assert [step.params for step in written if step.name == "rzz"] == [[0.4]] * 5


def test_twirled_insertions_survive_the_transpiler():
    source, scale_factors = scale_factors_of(layered(4, 2), [3])
    written = source.writer(scale_factors.variants[0])(source.template.angles)
    native = transpile(written, basis_gates=["rz", "sx", "x", "cz"], optimization_level=3)
    assert native.count_ops()["cz"] == 18


def test_each_copy_folds_its_own_gates_and_every_gate_its_share():
    _, scale_factors = scale_factors_of(quench(num_qubits=4)[0], [1, 2, 4])
    assert len({frozenset(scale_factors.variants[i].folds) for i in scale_factors.turns[1]}) == 8
    for turns, pairs in zip(scale_factors.turns[1:], (1, 3), strict=True):
        for first, second in zip(turns[::2], turns[1::2], strict=True):
            both = Counter(scale_factors.variants[first].folds) + Counter(
                scale_factors.variants[second].folds
            )
            assert list(both.values()) == [pairs] * 64


@pytest.mark.parametrize(
    "noise", [{"zz_error": 1e-5}, {"time2": 1e-9, "t1": 1e-4, "t2": 2e-4}, {"readout": (1e-5, 0)}]
)
def test_a_balanced_set_has_the_same_mean_whatever_its_twirl(noise):
    """Errors this small act to first order alone, and that is what a set of four cancels."""
    circuit, observable = quench(num_qubits=4, steps=3)
    source, rng = read(circuit), np.random.default_rng(0)
    twirler = Twirler(source.template, read_observables(observable, source), per_term=True)
    rows = np.tile(source.template.angles, (24, 1))
    rows, flips = twirler.applied(rows, twirler.sets([4] * 6, rng))
    signs = np.array(list(map(read_observables(observable, source).factors_of(-1).signs, flips)))
    device = NoisyDevice(**{"p1": 0, "p2": 0, "time1": 0, "time2": 0} | noise).executor(observable)
    values = (signs * [device(source.writer()(row)) for row in rows]).mean(axis=1)
    assert values == pytest.approx(exact(circuit, observable), abs=1e-3)
    assert values.reshape(6, 4).mean(axis=1).std() < values.std() / 5


def test_a_coherent_error_grows_in_step_with_the_scale_factor():
    """Bare, three RZZ(ε) in a row would act like nine."""
    circuit = QuantumCircuit(2)
    circuit.ry(1.2, 0)
    circuit.cz(0, 1)
    observable = SparsePauliOp("IX")
    device = NoisyDevice(p1=0, p2=0, time1=0, time2=0, zz_error=0.05).executor(observable)
    options = {"num_twirls": 400, "scale_factors": [1, 3], "random_state": 0, "full_output": True}
    noisy = vncdr.execute_with_vncdr(circuit, device, observable, **options).noisy_values
    assert np.log(noisy / np.sin(1.2)) / np.log(np.cos(0.05)) == pytest.approx([1, 3], rel=0.25)
