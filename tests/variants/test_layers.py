"""Folded layers keep the value, and raise all of the noise to the power of their scale factor."""

import cirq
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, qasm2, transpile
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from support import exact, gates, layered, layered_cirq, sampled_counts, two_qubit_gates

import vncdr
from vncdr.benchmarks import NoisyDevice, kicked_ising, quench
from vncdr.frontends._pauli_sums import read_observables
from vncdr.frontends._read import read
from vncdr.records._batch import SIDE_ROLES
from vncdr.running._experiment import parts_of
from vncdr.variants._folded import Folded, Folds
from vncdr.variants._layer_search import dress, find_layers
from vncdr.variants._layer_twirls import LayerTwirler

ONE_QUBIT = ["h", "s", "sx", "x", "y", "t", "rx", "ry", "rz", "delay", "barrier"]
TWO_QUBIT = ["cz", "cz", "cz", "cx", "cy", "ecr", "swap", "iswap", "rzz", "rxx", "rzx"]


def folded(circuit, observable, scale_factor, size=4, period=2, seed=0, in_pulses=False):
    """The circuits of two balanced sets, each with the sign of the observable's first term."""
    source, rng = read(circuit), np.random.default_rng(seed)
    source.in_pulses |= in_pulses
    template, observables = source.template, read_observables(observable, source)
    layering = dress(template, find_layers(template), observables.support, np.array(period))
    twirler = LayerTwirler(template, layering, observables, per_term=False)
    endings = twirler.endings([size] * 2, 2, rng)
    variants, writers = twirler.variants(scale_factor, endings, [size] * 2, rng), {}
    for variant, signs in zip(
        variants, map(observables.factors_of(-1).signs, twirler.flips(endings)), strict=True
    ):
        if variant.repeats not in writers:
            folds = Folds(twirler.dressings, variant.repeats)
            form = Folded(folds, source.in_pulses, source.dialect)
            writers[variant.repeats] = form, source.writer_of(form.circuit)
        form, write = writers[variant.repeats]
        yield write(*form.parameters([(template.angles, variant, ())])), signs[0]


def mean_value(device, circuit, observable, scale_factor, **options):
    pairs = folded(circuit, observable, scale_factor, **options)
    return np.mean([sign * device.expectation(one, observable) for one, sign in pairs])


def any_circuit(seed):
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(5)
    circuit.ry(0.9, range(5))
    circuit.cz(0, 1)
    for name in rng.choice(ONE_QUBIT + TWO_QUBIT, 25):
        qubits = rng.choice(5, 1 + (name in TWO_QUBIT), replace=False).tolist()
        angle = rng.choice([rng.normal(), np.pi / 2, np.pi], p=[0.6, 0.3, 0.1])
        first = [8] if name == "delay" else [angle] if name[0] == "r" else []
        getattr(circuit, name)(*first, *qubits)
    return circuit


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from([1, 1.3, 2, 3, 4.5]), st.sampled_from([1, 3]))
def test_every_twirl_and_fold_keeps_the_value(seed, scale_factor, period):
    circuit = any_circuit(seed)
    observable = SparsePauliOp(["IIIIZ", "IIIXY", "IIIYI"], [1, 0.7, -0.4])
    wanted = exact(circuit, observable)
    for written, sign in folded(circuit, observable, scale_factor, 2, period, seed):
        assert sign * exact(written, observable) == pytest.approx(wanted, abs=1e-9)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("has_delay", [False, True])
def test_cz_gates_share_a_layer_across_bit_flips_that_are_no_echoes(seed, has_delay):
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(4)
    for _ in range(2):
        circuit.ry(rng.normal(), range(4))
        for a, b in rng.permutation([(0, 1), (1, 2), (2, 3), (3, 0), (0, 2)]).tolist():
            circuit.cz(a, b)
            getattr(circuit, rng.choice(["x", "y"]))(a)
            circuit.rz(rng.normal(), a)
    if has_delay:
        circuit.delay(8, 0)
    assert (len(find_layers(read(circuit).template)) > 2) == has_delay
    observable = SparsePauliOp(["IIXY", "XZII", "IYIX", "YIII"], [1, 0.7, -0.4, 0.3])
    for written, sign in folded(circuit, observable, 2):
        assert sign * exact(written, observable) == pytest.approx(exact(circuit, observable))


@pytest.mark.parametrize("seed", range(2))
def test_the_last_dressings_turn_each_group_to_z(seed):
    """Qubit 5 is idle, so it has no dressing."""
    circuit = QuantumCircuit(6).compose(any_circuit(seed), range(5))
    observable = SparsePauliOp(["IIIZXY", "IIIYYX", "IIIXZZ", "XIIIIY"], [1, 0.7, -0.4, 0.2])
    options = {"num_twirls": 4, "num_training_circuits": 6, "scale_factors": [1, 2, 3]}
    experiment = vncdr.construct_circuits(circuit, observable, measure=True, shots=10**9, **options)
    rng, turned = np.random.default_rng(seed), set()
    side = parts_of(experiment).plan.batch.of(*SIDE_ROLES)
    for sent in (c for index, c in enumerate(experiment.circuits) if index not in side):
        turned.add(tuple(gate for gate in gates(sent) if gate[0] != "measure" and gate[1] != (5,)))
    pairs = zip(experiment.circuits, experiment.shots, strict=True)
    result = vncdr.combine_results(experiment, [sampled_counts(*pair, rng, 0) for pair in pairs])
    assert result.unmitigated == pytest.approx(exact(circuit, observable), abs=1e-3)
    assert len(turned) == 5  # the scale factors 0, 1 and 3, and two ways to fold scale factor 2


@pytest.mark.parametrize("in_pulses", [False, True])
@pytest.mark.parametrize("scale_factor", [1, 2, 5])
def test_cirq_circuits_and_text_keep_their_value_and_type(scale_factor, in_pulses):
    a, b = cirq.LineQubit.range(2)
    circuit = (layered_cirq() + cirq.Circuit(cirq.ISWAP(a, b), cirq.XX(a, b) ** 0.3)).freeze()
    observable = cirq.X(a) * cirq.Y(b)
    for written, sign in folded(circuit, observable, scale_factor, in_pulses=in_pulses):
        assert isinstance(written, cirq.FrozenCircuit)
        assert sign * exact(written, observable) == pytest.approx(exact(circuit, observable))
    observable = SparsePauliOp("IXY")
    for text, sign in folded(qasm2.dumps(layered()), observable, scale_factor, 2):
        written = qasm2.loads(text, custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)
        assert sign * exact(written, observable) == pytest.approx(exact(layered(), observable))


def test_a_fractional_gate_keeps_its_angle():
    circuit = QuantumCircuit(3)
    for pair in ((0, 1), (1, 2), (0, 2)):
        circuit.rx(0.3, range(3))
        circuit.rzz(0.4, *pair)
    for written, sign in folded(circuit, "IIY", 3):
        assert [step.params for step in written if step.name == "rzz"] == [[0.4]] * 9
        wanted = exact(circuit, SparsePauliOp("IIY"))
        assert sign * exact(written, SparsePauliOp("IIY")) == pytest.approx(wanted)


def test_one_qubit_noise_is_raised_to_the_power_of_the_scale_factor():
    """Identity insertion would not scale this noise at all. The last dressing counts as readout."""
    circuit, observable = quench(num_qubits=4, steps=3)
    p, quiet = 0.004, {"p2": 0, "time1": 0, "time2": 0}
    five = mean_value(NoisyDevice(p1=p, **quiet), circuit, observable, 5, size=2) / (1 - p) ** 2
    louder = NoisyDevice(p1=1 - (1 - p) ** 5, **quiet)
    assert five == pytest.approx(mean_value(louder, circuit, observable, 1, size=2) / (1 - p) ** 10)
    assert five < 0.7 * exact(circuit, observable)


@pytest.mark.parametrize("period", [1, 3])
def test_waiting_and_static_zz_grow_in_step_with_the_scale_factor(period):
    """Two qubits wait side by side in |+⟩.

    Untwirled, their error grows as the scale factor squared.
    """
    circuit = QuantumCircuit(5)
    circuit.cx(0, 1)
    circuit.h([0, 1])
    circuit.barrier()
    for _ in range(6):
        circuit.cx(3, 4)
    circuit.barrier()
    circuit.h([0, 1])
    circuit.cx(0, 1)
    backend, observable = FakeManilaV2(), SparsePauliOp("IIIIZ")
    circuit = transpile(circuit, backend, initial_layout=range(5), optimization_level=0)
    device = NoisyDevice.from_backend(backend, clock=True)
    options = {"size": 32, "period": period}
    logs = np.log([mean_value(device, circuit, observable, s, **options) for s in (1, 3, 5)])
    assert logs[0] - logs[1] > 0.05
    assert logs[1] - logs[2] == pytest.approx(logs[0] - logs[1], rel=0.08)


def test_a_balanced_set_cancels_coherent_errors_and_biased_readout():
    circuit, observable = quench(num_qubits=4, steps=3)
    device = NoisyDevice(p1=0, p2=0, time1=0, time2=0, zz_error=1e-4, readout=(1e-4, 0))
    term = observable[0]
    values = [sign * device.expectation(c, term) for c, sign in folded(circuit, term, 3, 16)]
    assert np.ptp(np.reshape(values, (2, 16)).mean(axis=1)) < np.std(values) / 100


@pytest.mark.parametrize("scale_factor", [1.5, 2, 4])
def test_the_fold_patterns_give_every_layer_its_share(scale_factor):
    circuit, observable = quench(num_qubits=4, steps=3)
    counts = [
        two_qubit_gates(written) for written, _ in folded(circuit, observable, scale_factor, 2)
    ]
    assert np.mean(counts) == scale_factor * two_qubit_gates(circuit)


def test_commuting_gates_share_a_dressing_and_a_serial_circuit_gets_few():
    ring = QuantumCircuit(4)
    for _ in range(3):
        ring.rx(0.3, range(4))
        ring.cz([0, 1, 2, 3], [1, 2, 3, 0])
    assert [list(map(len, layer)) for layer in find_layers(read(ring).template)] == [[2, 2]] * 3
    chain = kicked_ising([(q, q + 1) for q in range(11)], 0.3, 1, theta_j=-1, framework="qiskit")
    sent = vncdr.construct_circuits(chain, "Z" * 12, shots=10**5, scale_factors=[1], random_state=0)
    assert sent.circuits[0].count_ops()["sx"] < 2 * 12 * 11 * 0.6


def test_the_target_and_its_training_circuits_have_the_same_skeletons():
    options = {"shots": 10**5, "scale_factors": [1, 2, 3], "random_state": 0}
    experiment = vncdr.construct_circuits(layered(), "IZZ", **options)
    pairs = enumerate(zip(experiment.scale_factors, experiment.circuits, strict=True))
    side = parts_of(experiment).plan.batch.of(*SIDE_ROLES)
    skeletons = {(s, tuple(gates(c))) for index, (s, c) in pairs if index not in side}
    assert sorted(scale_factor for scale_factor, _ in skeletons) == [0, 1, 2, 2, 3]


def test_a_transpiler_changes_no_pulse():
    basis = ["rz", "sx", "x", "cx"]
    for written, _ in folded(layered(), "IZZ", 3):
        compiled = transpile(written, basis_gates=basis, optimization_level=3).count_ops()
        assert [compiled[name] for name in ("sx", "cx")] == [
            written.count_ops()[n] for n in ("sx", "cx")
        ]


@pytest.mark.parametrize(
    "options", [{"training": "nearest", "num_twirls": 4}, {"scale_noise": vncdr.insert_identities}]
)
def test_named_strategies_and_insert_identities_repeat_two_qubit_gates_alone(options):
    experiment = vncdr.construct_circuits(layered(), "IZZ", shots=10**5, random_state=0, **options)
    assert {c.count_ops()["sx"] for c in experiment.circuits} == {layered().count_ops()["sx"]}


def test_a_scheduled_circuit_keeps_its_timing():
    circuit = transpile(layered(), FakeManilaV2(), scheduling_method="alap", seed_transpiler=0)
    observable = SparsePauliOp("IZZ").apply_layout(circuit.layout)
    first = vncdr.construct_circuits(circuit, observable, shots=10**5).circuits[0]
    assert [g for g in gates(first) if g[0] != "barrier"] == gates(circuit)
