from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import cirq
import numpy as np
import pytest
from qiskit import ClassicalRegister
from qiskit.quantum_info import DensityMatrix, Pauli, SparsePauliOp
from qiskit_aer import AerSimulator
from support import (
    HAMILTONIAN,
    Depolarizing,
    Q,
    exact,
    layered,
    layered_cirq,
    mitiq,
    sampled_counts,
    state_of,
    term_values,
    two_qubit_gates,
)

import vncdr
from vncdr import execute_with_vncdr

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

EXACT = exact(layered(), HAMILTONIAN)
SMALL = {"num_training_circuits": 8, "random_state": 0}


def floats(circuit, rate=0.02):
    return Depolarizing(HAMILTONIAN, rate)(circuit)


def terms(circuit):
    return term_values(circuit, HAMILTONIAN)


def density(circuit) -> np.ndarray:
    kept = 0.98 ** two_qubit_gates(circuit)
    return kept * DensityMatrix(state_of(circuit)).data + (1 - kept) * np.eye(8) / 8


def probabilities(circuit: QuantumCircuit) -> dict[str, int]:
    return sampled_counts(circuit, 10**14, np.random.default_rng(0))


class Batched:
    def __init__(self):
        self.sizes = []

    def __call__(self, circuits) -> Sequence[float]:
        self.sizes.append(len(circuits))
        return tuple(map(floats, circuits))

    def counts(self, circuits: list[QuantumCircuit]) -> list[dict[str, int]]:
        return [probabilities(circuit) for circuit in circuits]


@pytest.mark.parametrize(
    "executor",
    [
        floats,
        terms,
        density,
        probabilities,
        lambda c: complex(floats(c)),
        lambda c: terms(c)[:3].tolist(),
        lambda c: DensityMatrix(density(c)),
        functools.partial(floats, rate=0.05),
        functools.partial(probabilities),
        Batched(),
        Batched().counts,
    ],
)
@pytest.mark.parametrize("twirls", [0, 3])
def test_every_kind_of_executor(executor, twirls):
    value = execute_with_vncdr(layered(), executor, HAMILTONIAN, num_twirls=twirls, **SMALL)
    assert value == pytest.approx(EXACT, abs=1e-5)


@pytest.mark.parametrize("twirls", [0, 3])
def test_a_mitiq_executor(twirls):
    test_every_kind_of_executor(mitiq.Executor(density), twirls)


@pytest.mark.parametrize("simulator", [terms, density, probabilities, Batched()])
def test_every_kind_of_simulator(simulator):
    """With the device as its own simulator, the fit has nothing to correct."""
    options = {"observable": HAMILTONIAN, "scale_factors": [1], **SMALL}
    value = execute_with_vncdr(layered(), terms, simulator, **options)
    assert value == pytest.approx(floats(layered()), abs=1e-5)


def test_a_density_matrix_is_in_the_observables_order():
    observable = mitiq.Observable(mitiq.PauliString("ZZI"), mitiq.PauliString("IXY", coeff=0.5))
    wanted = exact(layered(), SparsePauliOp(["IZZ", "YXI"], [1, 0.5]))
    for executor in (lambda c: density(c.reverse_bits()), lambda c: DensityMatrix(density(c))):
        assert execute_with_vncdr(layered(), executor, observable, **SMALL) == pytest.approx(wanted)


def test_batches_are_few_and_large():
    executor = Batched()
    execute_with_vncdr(layered(), executor, HAMILTONIAN)
    execute_with_vncdr(layered(), executor, HAMILTONIAN, max_batch_size=25)
    assert executor.sizes == [39, 25, 14]


def test_a_mitiq_executor_keeps_its_batch_size_and_counters():
    def run(circuits) -> list[float]:
        return [floats(circuit) for circuit in circuits]

    executor = mitiq.Executor(run, max_batch_size=10)
    execute_with_vncdr(layered(), executor, HAMILTONIAN, num_twirls=0, **SMALL)
    assert executor.calls_to_executor == 3
    assert len(executor.executed_circuits) == len(executor.quantum_results) == 27


def test_counts_in_several_groups_are_not_mixed_up():
    """For X + Z, the circuits I, H and X have the values 1, 1 and −1."""
    observable = mitiq.Observable(mitiq.PauliString("X"), mitiq.PauliString("Z"))
    circuits = [cirq.Circuit(gate(Q[0])) for gate in (cirq.I, cirq.H, cirq.X)]

    def sample(batch) -> list[mitiq.MeasurementResult]:
        runs = [cirq.Simulator(seed=0).run(circuit, repetitions=20_000) for circuit in batch]
        return [mitiq.MeasurementResult(*run.measurements.values()) for run in runs]

    mitigated = vncdr.mitigate_executor(mitiq.Executor(sample), observable, simulator=sample)
    assert mitigated(circuits) == pytest.approx([1, 1, -1], abs=0.03)


@pytest.mark.filterwarnings("ignore:On held-out training circuits the fit does")
@pytest.mark.parametrize("labelled", [False, True])
def test_measurement_results_on_some_qubits(labelled):
    circuit, observable = layered_cirq(Q[:3]), mitiq.PauliString("IXY")

    def executor(measured, shots) -> mitiq.MeasurementResult:
        [bits] = cirq.Simulator(seed=0).run(measured, repetitions=shots).measurements.values()
        return mitiq.MeasurementResult(bits.tolist(), (1, 2) if labelled else None)

    options = {"scale_factors": [1], "shots": 60_000, "num_twirls": 0, **SMALL}
    value = execute_with_vncdr(circuit, executor, observable, **options)
    assert value == pytest.approx(exact(circuit, cirq.X(Q[1]) * cirq.Y(Q[2])), abs=0.03)


@pytest.mark.filterwarnings("ignore:The observable has X or Y")
def test_the_users_own_measurements_are_used():
    circuit = layered()
    circuit.add_register(ClassicalRegister(2, "a"), ClassicalRegister(1, "b"))
    circuit.measure([2, 0], [1, 2])

    def executor(circuits, shots) -> list[dict]:
        return AerSimulator().run(circuits, shots=shots, seed_simulator=1).result().get_counts()

    options = {"shots": 400_000, "num_twirls": 8, "scale_factors": [1, 2, 3], **SMALL}
    value = execute_with_vncdr(circuit, executor, HAMILTONIAN, **options)
    assert value == pytest.approx(EXACT, abs=0.03)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (float("nan"), "NaN"),
        (None, "wrong type, NoneType"),
        ("0.5", "wrong type, str"),
        (1j, "complex"),
        (np.zeros(7), "wrong number of values"),
        (np.eye(8), "trace 8"),
        (np.eye(32) / 32, "32 × 32"),
        ({"000": 5}, "Annotate"),
    ],
)
def test_a_bad_result_names_its_circuit(bad, message):
    answers = iter([0.1] * 7 + [bad])
    with pytest.raises((TypeError, ValueError), match=message) as caught:
        execute_with_vncdr(layered(), lambda c: next(answers), HAMILTONIAN, num_twirls=0)
    assert "Circuit 7: For training circuit 1 at scale factor 3" in str(caught.value)
    assert len(caught.value.partial_results) == 7


def test_the_wrong_number_of_results_is_handed_back():
    def short(circuits) -> list[float]:
        return [0.5] * (len(circuits) - 1)

    with pytest.raises(ValueError, match=r"batch of 27 circuits.*26 results") as caught:
        execute_with_vncdr(layered(), short, Pauli("ZZZ"), num_twirls=0, **SMALL)
    assert caught.value.partial_results.unread == [0.5] * 26


def test_counts_need_an_observable():
    with pytest.raises(ValueError, match="Pass observable="):
        execute_with_vncdr(layered(), probabilities, floats)
