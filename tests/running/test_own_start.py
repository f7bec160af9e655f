"""An executor and a simulator of the user's that start in another state than |0…0⟩."""

import numpy as np
import pytest
from native import workload
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, SparsePauliOp, random_statevector
from support import exact, sampled_counts, term_values, two_qubit_gates, untouchable

import vncdr

ENERGY = SparsePauliOp(["ZZ", "IZ", "IX", "XX"], [-1, 0.5, 0.7, 0.4])
OPTIONS = {"max_circuits": 90, "random_state": 0, "full_output": True}


def hopping(angle=0.3):
    """It conserves ZZ, and from a basis state it leaves X on one qubit at 0."""
    circuit = QuantumCircuit(2)
    for _ in range(2):
        circuit.h([0, 1])
        circuit.cx(0, 1)
        circuit.rz(angle, 1)
        circuit.cx(0, 1)
        circuit.h([0, 1])
        circuit.rz(0.2, 0)
    return circuit


def started(name):
    """A function that puts the start's gates ahead of a circuit."""
    start = QuantumCircuit(2)
    if name == "Néel":
        start.x(1)
    elif name == "plus":
        start.h([0, 1])
    elif name == "tilted":
        start.ry(0.9, 0)
        start.rx(2.0, 1)
    return lambda circuit: circuit.compose(start, [0, 1], front=True)


@pytest.mark.filterwarnings("ignore:The device has changed since the training")
@pytest.mark.parametrize("returns", ["terms", "sum", "counts"])
@pytest.mark.parametrize("name", ["zero", "Néel", "plus", "tilted"])
def test_every_exact_value_is_the_simulators(name, returns):
    start, rng = started(name), np.random.default_rng(0)

    def simulator(circuit):
        values = term_values(start(circuit), ENERGY, 0)
        return values @ ENERGY.coeffs.real if returns == "sum" else values

    def counts(circuit, shots) -> dict[str, int]:
        return sampled_counts(start(circuit), shots, rng)

    def values(circuit, shots):
        return term_values(start(circuit), ENERGY) + rng.normal(size=4) / np.sqrt(shots)

    device, wanted = counts if returns == "counts" else values, exact(start(hopping()), ENERGY)
    result = vncdr.execute_with_vncdr(
        hopping(), device, ENERGY, simulator=simulator, shots=10**7, **OPTIONS
    )
    assert abs(result.value - wanted) < 4 * result.stderr < 0.05
    further = result.model.execute(hopping(0.35), device, **OPTIONS)
    assert abs(further.value - exact(start(hopping(0.35)), ENERGY)) < 4 * further.stderr < 0.08


@pytest.mark.filterwarnings("ignore:No angle of the circuit changes this")
def test_a_conserved_observable_needs_no_device():
    start, parity = started("Néel"), SparsePauliOp("ZZ", 2)
    for simulator in (
        lambda c: exact(start(c), parity),
        lambda c: term_values(start(c), parity, 0),
    ):
        value = vncdr.execute_with_vncdr(hopping(), untouchable, parity, simulator=simulator)
        assert value == pytest.approx(-2)


def test_a_term_that_only_the_start_makes_live_is_measured():
    phases, start, term = QuantumCircuit(2), started("plus"), SparsePauliOp("IX")
    for angle in (0.4, 0.3):
        phases.rz(angle, 0)
        phases.cz(0, 1)

    def device(circuit):
        return exact(start(circuit), term) * 0.97 ** two_qubit_gates(circuit)

    simulator = {"simulator": lambda circuit: exact(start(circuit), term)}
    result = vncdr.execute_with_vncdr(phases, device, term, **simulator, **OPTIONS)
    assert abs(result.value - np.cos(0.7)) < 4 * result.stderr + 1e-6 < 0.02


def test_a_conserved_observable_among_sums_keeps_the_simulators_sign():
    start, observables = started("Néel"), [SparsePauliOp("ZZ"), SparsePauliOp(["IZ", "XY"])]

    def sums(circuit, kept=1.0):
        return np.array([exact(start(circuit), one) for one in observables]) * kept

    def device(circuit):
        return sums(circuit, 0.98 ** two_qubit_gates(circuit))

    found = vncdr.execute_with_vncdr(hopping(), device, observables, simulator=sums, random_state=0)
    assert found == pytest.approx(sums(hopping()), abs=2e-3)


@pytest.mark.parametrize("name", ["IQM", "IonQ MS"])
def test_circuits_for_a_device_without_rz_keep_their_unitary(name):
    circuit, term = workload(name, steps=2, width=2), SparsePauliOp("XZ")
    state = random_statevector(4, seed=1)

    def simulator(circuit):
        return state.evolve(Operator(circuit)).expectation_value(term).real

    def device(circuit):
        return simulator(circuit) * 0.98 ** two_qubit_gates(circuit)

    options = OPTIONS | {"max_circuits": 40}
    result = vncdr.execute_with_vncdr(circuit, device, term, simulator=simulator, **options)
    assert abs(result.value - simulator(circuit)) < 4 * result.stderr + 1e-6 < 0.02
