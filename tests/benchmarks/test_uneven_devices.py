from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import PTM, Kraus, SparsePauliOp, process_fidelity
from qiskit_aer import AerSimulator, noise
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from support import exact, layered

import vncdr
from vncdr import benchmarks
from vncdr.benchmarks import NoisyDevice
from vncdr.benchmarks._device import model_of
from vncdr.benchmarks._transfer import swapped
from vncdr.circuits._circuit import Kind

MIXED = SparsePauliOp(["IIZZ", "XIIY", "IZII"], [1.0, 0.5, -0.7])


def channel(device, name, qubits):
    matrix = model_of(device).noise.after(Kind(name), qubits, 1.0)
    return PTM(swapped(matrix) if len(qubits) == 2 else matrix)


def aer_model(device, circuit, twirled=False):
    """Aer accepts only channels that are physical, so this checks that too."""
    model = noise.NoiseModel()
    used = {(i.name, tuple(circuit.find_bit(q).index for q in i.qubits)) for i in circuit}
    for name, qubits in used:
        if name in ("sx", "x", "cz", "cx"):
            matrix = channel(device, name, qubits).data
            error = noise.QuantumError(Kraus(PTM(np.diag(np.diag(matrix)) if twirled else matrix)))
            model.add_quantum_error(error, name, qubits)
    return model


def aer_value(circuit, observable, model, misreads):
    """With readout errors, each measured Pauli P reads as (1 − up − down)·P + (down − up)."""
    read = 0 * observable
    for letters, qubits, weight in observable.to_sparse_list():
        term = SparsePauliOp("I" * circuit.num_qubits, weight)
        for letter, qubit in zip(letters, qubits, strict=True):
            up, down = misreads(qubit)
            parts = [(letter, [qubit], 1 - up - down), ("I", [qubit], down - up)]
            term @= SparsePauliOp.from_sparse_list(parts, circuit.num_qubits)
        read += term
    circuit = circuit.copy()
    circuit.save_expectation_value(read.simplify(), circuit.qubits)
    job = AerSimulator(method="density_matrix", noise_model=model).run(circuit)
    return job.result().data()["expectation_value"]


@pytest.mark.parametrize("twirled", [False, True])
@pytest.mark.parametrize("circuit", [benchmarks.echo(num_qubits=4, steps=2)[0], layered(4, 3)])
def test_an_uneven_device_equals_aer(circuit, twirled):
    device = NoisyDevice.uneven(0.03, seed=1, threshold=1e-12 if twirled else None)
    wanted = aer_value(
        circuit, MIXED, aer_model(device, circuit, twirled), model_of(device).noise.misreads
    )
    # Propagation keeps a little more than the twirled noise: what does not leave its strings.
    assert device.expectation(circuit, MIXED) == pytest.approx(
        wanted, abs=0.02 if twirled else 1e-7
    )


def test_an_uneven_device_has_the_stated_errors():
    device = NoisyDevice.uneven(0.01, seed=0)
    errors = [1 - process_fidelity(channel(device, "cz", (q, q + 1))) for q in range(300)]
    assert np.mean(errors) == pytest.approx(0.01, rel=0.1)
    assert np.std(np.log(errors)) == pytest.approx(0.5, rel=0.15)
    misreads = [model_of(device).noise.misreads(qubit) for qubit in range(300)]
    assert np.mean(misreads, axis=0) == pytest.approx([0.008, 0.02], rel=0.1)


def test_a_backends_noise_is_aers():
    backend = FakeManilaV2()
    circuit = transpile(layered(4, 3).reverse_bits(), backend, seed_transpiler=0)
    observable, model = MIXED.apply_layout(circuit.layout), noise.NoiseModel.from_backend(backend)

    def misreads(qubit):
        chances = model._local_readout_errors[qubit,].probabilities
        return chances[0, 1], chances[1, 0]

    value = NoisyDevice.from_backend(backend).expectation(circuit, observable)
    assert value == pytest.approx(aer_value(circuit, observable, model, misreads), abs=1e-8)


def test_counts_are_aers():
    device, shots = NoisyDevice.uneven(0.05, seed=2), 400_000
    circuit = QuantumCircuit(4, 4).compose(layered(4, 1))
    circuit.measure([3, 0, 1], [0, 1, 3])
    model = aer_model(device, circuit)
    for qubit in range(4):
        up, down = model_of(device).noise.misreads(qubit)
        model.add_readout_error([[1 - up, up], [down, 1 - down]], [qubit])
    simulator = AerSimulator(method="density_matrix", noise_model=model, seed_simulator=0)
    theirs = simulator.run(circuit, shots=shots).result().get_counts()
    ours = device.counts_executor(seed=0)(circuit, shots)
    assert ours.keys() == theirs.keys()
    assert sum((ours[k] - theirs[k]) ** 2 / (ours[k] + theirs[k]) for k in ours) < 25


@pytest.mark.parametrize("circuit", [benchmarks.xxz(num_qubits=4)[0], layered(4, 3), layered(4, 0)])
def test_propagation_equals_aer_under_pauli_noise(circuit):
    device = NoisyDevice(p1=0.002, p2=0.02, time1=0, time2=0, readout=(0.01, 0.04), threshold=1e-12)
    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.depolarizing_error(0.002, 1), ["sx", "x"])
    model.add_all_qubit_quantum_error(noise.depolarizing_error(0.02, 2), ["cz", "cx"])
    wanted = aer_value(circuit, MIXED, model, lambda qubit: (0.01, 0.04))
    assert device.expectation(circuit, MIXED) == pytest.approx(wanted, abs=1e-5)


def test_twirls_of_one_circuit_share_their_propagation():
    circuit, observable = benchmarks.trotter(0.5, -0.8, num_qubits=4, framework="qiskit")
    options = {"num_twirls": 16, "scale_factors": [1], "num_training_circuits": 4}
    experiment = vncdr.construct_circuits(circuit, observable, random_state=0, **options)
    dense = NoisyDevice(time1=0, time2=0)
    device = replace(dense, threshold=1e-12)
    for one in experiment.circuits:
        wanted = dense.expectation(one, observable)
        assert device.expectation(one, observable) == pytest.approx(wanted, abs=1e-5)
    assert len(model_of(device)._propagator._tapes) <= (1 + 4 + 2) * len(
        observable
    )  # scale factor 0, a twin


def test_propagation_at_127_qubits_equals_the_network():
    circuit, observable = benchmarks.trotter(0.5, -0.8, num_qubits=127, framework="qiskit")
    device = NoisyDevice(time1=0, time2=0)
    truncated = replace(device, threshold=1e-7).executor(observable)(circuit)
    assert truncated == pytest.approx(device.executor(observable)(circuit), abs=1e-5)


@pytest.mark.parametrize(("name", "wanted"), [("quench", 0.576), ("xxz", 0.156), ("kicked", 0.289)])
def test_the_deep_workloads_have_their_values(name, wanted):
    assert exact(*getattr(benchmarks, name)()) == pytest.approx(wanted, abs=5e-4)


def test_an_echo_returns_and_qaoa_finds_a_cut():
    assert exact(*benchmarks.echo(kick=0)) == pytest.approx(1)
    assert exact(*benchmarks.echo()) < 0.95
    assert exact(*benchmarks.maxcut()) < -0.45


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: NoisyDevice(readout=0.1), "two chances"),
        (lambda: NoisyDevice(threshold=0), "threshold"),
        (lambda: NoisyDevice.uneven(-1), "error"),
        (lambda: NoisyDevice.from_backend("boston"), "BackendV2"),
        (lambda: NoisyDevice().counts_executor()(layered()), "no measurements"),
        (lambda: benchmarks.quench(num_qubits=5), "even"),
        (
            lambda: NoisyDevice.from_backend(FakeManilaV2()).expectation(*benchmarks.echo()),
            "Transpile",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_counts_of_a_wide_circuit_are_refused():
    with pytest.raises(vncdr.SimulationTooLargeError, match="at most 12"):
        NoisyDevice().counts_executor()(layered(13, 1).measure_all(inplace=False))
