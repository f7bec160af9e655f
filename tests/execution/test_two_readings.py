"""Results that can be read in two ways, and the type hints that say what is coming."""

import collections
import typing

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, SparsePauliOp
from qiskit.result import Counts
from support import exact, mitiq, sampled_counts, state_of, two_qubit_gates, untouchable

import vncdr
from vncdr.execution._signature import read_signature

OPTIONS = {"max_circuits": 60, "random_state": 0, "full_output": True}


def uneven():
    circuit = QuantumCircuit(2)
    for angle in (0.3, 0.2):
        circuit.rx(angle, 0)
        circuit.rx(3 * angle, 1)
        circuit.cz(0, 1)
    return circuit


def kept(circuit):
    return 0.98 ** two_qubit_gates(circuit)


LISTS = {
    "weights": [SparsePauliOp("IZ", 10), SparsePauliOp("ZI", 0.1)],
    "a sign": [SparsePauliOp("IZ", -1), SparsePauliOp("ZI")],
    "shared terms": [SparsePauliOp(["IZ", "ZI"], [0.5, 0.5]), SparsePauliOp("ZI", 0.9)],
    "one": [SparsePauliOp("IZ", -3)],
    "mild": [SparsePauliOp("IZ", 0.9), SparsePauliOp("ZI", 0.8)],
}


@pytest.mark.parametrize("role", ["executor", "both"])
@pytest.mark.parametrize("is_bare", [False, True])
@pytest.mark.parametrize("name", LISTS)
def test_sums_and_bare_terms_are_told_apart(name, is_bare, role):
    observables = LISTS[name]
    read = [SparsePauliOp(p) for one in observables for p in one.paulis] if is_bare else observables

    def simulator(circuit):
        return np.array([exact(circuit, one) for one in read])

    options = OPTIONS | ({"simulator": simulator} if role == "both" else {})
    results = vncdr.execute_with_vncdr(
        uneven(), lambda c: simulator(c) * kept(c), observables, **options
    )
    for result, observable in zip(results, observables, strict=True):
        wanted = exact(uneven(), observable)
        assert (
            abs(result.value - wanted)
            < 4 * result.stderr + 1e-6
            < 0.2 * abs(observable.coeffs).sum()
        )


def matrix(circuit, is_reversed=False):
    state = DensityMatrix(state_of(circuit))
    state = state.reverse_qargs() if is_reversed else state
    return kept(circuit) * state.data + (1 - kept(circuit)) * np.eye(4) / 4


@pytest.mark.parametrize("is_reversed", [False, True])
def test_a_bare_matrix_with_mitiqs_observable_may_be_in_either_order(is_reversed):
    observable = mitiq.Observable(mitiq.PauliString("ZI"), mitiq.PauliString("IY", 0.5))
    result = vncdr.execute_with_vncdr(
        uneven(), lambda c: matrix(c, is_reversed), observable, **OPTIONS
    )
    wanted = exact(uneven(), SparsePauliOp(["IZ", "YI"], [1, 0.5]))
    assert abs(result.value - wanted) < 4 * result.stderr + 1e-6 < 0.02


def test_readings_that_nothing_settles_are_both_named_and_both_kept():
    """Untwirled training circuits come back with equal values on both qubits."""
    observable = mitiq.Observable(mitiq.PauliString("ZI"))
    options = {
        "training": "nearest",
        "num_non_clifford": 0,
        "scale_factors": [1],
        "random_state": 0,
    }

    def device(circuit):
        value = exact(circuit, SparsePauliOp("IZ"))
        own = np.diag([1 + value, 1 - value]) / 2
        is_clifford = np.isclose(abs(value), [0, 1]).any()
        return np.kron(own, own) if is_clifford else DensityMatrix(state_of(circuit)).data

    with pytest.raises(ValueError, match=r"as in Cirq \(which gives .*as in Qiskit") as caught:
        vncdr.execute_with_vncdr(uneven(), device, observable, **options)
    _, [qiskits] = caught.value.readings
    assert qiskits.value == pytest.approx(exact(uneven(), SparsePauliOp("IZ")), abs=0.02)
    assert caught.value.partial_results


def test_a_simulator_with_two_readings_is_refused_before_the_device():
    def simulator(circuit):
        return np.array([0.5 * exact(circuit, SparsePauliOp(label)) for label in ("IZ", "ZI")])

    with pytest.raises(ValueError, match=r"each Pauli term.*or one value for each observable"):
        vncdr.execute_with_vncdr(uneven(), untouchable, LISTS["mild"], simulator=simulator)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("trained_backwards", [False, True])
def test_a_model_that_meets_another_bit_order_reads_it(trained_backwards, seed):
    circuit, rng = uneven(), np.random.default_rng(seed)
    circuit.measure_all()

    def device(step):
        def executor(circuit, shots) -> dict[str, int]:
            return {bits[::step]: n for bits, n in sampled_counts(circuit, shots, rng).items()}

        return executor

    first, second = (device(-1), device(1)) if trained_backwards else (device(1), device(-1))
    options = OPTIONS | {"shots": 10**5, "random_state": seed}
    with pytest.warns(vncdr.MitigationWarning, match="bit order"):
        model = vncdr.execute_with_vncdr(circuit, first, "IZ", **options).model
        result = model.execute(circuit, second, **options)
    assert abs(result.value - exact(circuit, SparsePauliOp("IZ"))) < 4 * result.stderr < 0.04
    assert "device_drifted" not in result.diagnostics


@pytest.mark.filterwarnings("ignore:The executor's bit order")
def test_a_measurement_result_in_qiskits_order_is_read_on_a_device_without_noise():
    rng, observable = np.random.default_rng(0), SparsePauliOp(["IZ", "ZI"], [1, 0.5])
    circuit = QuantumCircuit(2)
    circuit.ry(0.4, 0)
    circuit.ry(1.1, 1)
    circuit.cx(0, 1)
    circuit.rx(0.3, [0, 1])

    def executor(circuit, shots) -> mitiq.MeasurementResult:
        return mitiq.MeasurementResult.from_counts(sampled_counts(circuit, shots, rng, 0))

    result = vncdr.execute_with_vncdr(circuit, executor, observable, shots=20_000, **OPTIONS)
    assert abs(result.value - exact(circuit, observable)) < 4 * result.stderr < 0.08


class Tally(collections.UserDict):
    pass


class Result(float):
    """A number, whatever its name."""


class ListenerValue(float):
    pass


Histogram = dict[str, int]


@pytest.mark.parametrize(
    ("hint", "batched", "counts"),
    [
        (Tally, False, True),
        (Result, False, False),
        (ListenerValue, False, False),
        ("Histogram", False, True),
        (typing.NewType("Shots", Histogram), False, True),
        (typing.Annotated[Counts, "note"] | None, False, True),
        ("list[Histogram] | tuple[Tally, ...]", True, True),
        (collections.deque[float], True, False),
        (typing.Iterable["Counts"], True, True),
        ("Sequence[cirq.Result]", True, True),
        ("vncdr.Result", False, False),
        ("npt.NDArray[np.float64]", False, False),
        (float | Counts, False, False),
        ("no type at all", False, False),
    ],
)
def test_hints_are_read_as_types(hint, batched, counts):
    def new_executor(circuit):
        pass

    new_executor.__annotations__["return"] = hint
    assert read_signature(new_executor)[1:3] == (batched, counts)
