"""Distributions and projectors, narrow and wide, against state vectors."""

from functools import cache

import cirq
import numpy as np
import pytest
from faulty import Faulty, SideBySide, assert_right, chain, side_by_side
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.quantum_info import SparseObservable, SparsePauliOp, Statevector, random_clifford
from qiskit.result import QuasiDistribution
from qiskit_ibm_runtime.fake_provider import FakeOurenseV2
from queued import QueuedSampler, Service
from support import exact, seeded, untouchable

import vncdr
from vncdr.benchmarks import NoisyDevice

CIRCUIT = chain(0.6, -0.9, 3)
OPTIONS = {"shots": 500_000, "max_circuits": 100, "random_state": 0}
BLOCKS = [chain(0.1 + 0.04 * place, -0.9, 2) for place in range(6)]


def device():
    return Faulty(lambda gate, earlier: 0.02, misread=0.03, start=(0.02, 0.0, 0.01))


def never(circuit, shots) -> dict[str, int]:
    return untouchable(circuit)


def distance(first, second):
    return sum(abs(first.get(bits, 0) - second.get(bits, 0)) for bits in {*first, *second}) / 2


def assert_covers(found, ideal, largest_stderr):
    for bits, chance in ideal.items():
        assert abs(found[bits] - chance) <= 3.5 * found.stderr(bits) < 3.5 * largest_stderr, bits


@cache
def narrow():
    return vncdr.distribution(CIRCUIT, device().counts, **OPTIONS)


@cache
def wide():
    options = OPTIONS | {"shots": 200_000, "max_circuits": 60}
    return vncdr.distribution(side_by_side(*BLOCKS), SideBySide(lambda *_: 0.01).counts, **options)


def chance_of(bits):
    parts = (bits[::-1][3 * place :][:3][::-1] for place in range(len(BLOCKS)))
    each = zip(BLOCKS, parts, strict=True)
    return np.prod([Statevector(block).probabilities()[int(own, 2)] for block, own in each])


def test_a_narrow_distribution_is_right():
    found, ideal = narrow(), Statevector(CIRCUIT).probabilities_dict()
    assert_covers(found, ideal, 0.008)
    assert distance(found, ideal) < distance(found.unmitigated, ideal) / 8
    assert (len(found), sum(found.values())) == (8, pytest.approx(1))
    assert [*found.values()] == sorted(found.values(), reverse=True)
    assert len(found.plot().axes[0].patches) == 16 and "000" in repr(found)


def test_it_agrees_with_its_projectors_and_parities():
    found = narrow()
    assert found.reanalyze(SparseObservable("011")).value == pytest.approx(found["011"], abs=1e-12)
    parity = sum((-1) ** int(bits[0]) * value for bits, value in found.items())
    assert found.reanalyze("ZII").value == pytest.approx(parity, abs=1e-12)


def test_the_nearest_probabilities_are_those_that_qiskit_finds():
    circuit = QuantumCircuit(3)
    circuit.ry(1.0, 0)
    circuit.cx(0, [1, 2])
    circuit.rx(0.01, range(3))
    found = vncdr.distribution(circuit, device().counts, **OPTIONS | {"shots": 50_000})
    theirs = QuasiDistribution(dict(found)).nearest_probability_distribution()
    assert min(found.values()) < 0
    assert found.probabilities() == pytest.approx(theirs.binary_probabilities(3))


def test_keys_follow_the_circuits_own_measurements():
    circuit = QuantumCircuit(QuantumRegister(3), ClassicalRegister(1), ClassicalRegister(3))
    circuit.x(2)
    circuit.ry(1.0, 0)
    circuit.measure([2, 0], [0, 3])
    found = vncdr.distribution(circuit, device().counts, **OPTIONS)
    assert_covers(found, {"1001": np.sin(0.5) ** 2, "000 1": np.cos(0.5) ** 2}, 0.01)
    assert (found["0110"], "0110" in found, found.get("0110"), "000 1" in found) == (
        0,
        False,
        None,
        True,
    )
    with pytest.raises(KeyError, match="no string of 4 bits"):
        found["01"]


def test_cirq_has_the_first_bit_on_the_left_and_keeps_its_inverted_bits():
    a, b = cirq.LineQubit.range(2)
    circuit = cirq.Circuit(
        cirq.ry(1.0)(a), cirq.CZ(a, b), cirq.measure(b, a, invert_mask=(True, False))
    )
    found = vncdr.distribution(
        circuit,
        cirq.DensityMatrixSimulator(noise=cirq.depolarize(0.01), seed=0),
        shots=20_000,
        max_circuits=30,
        random_state=0,
    )
    assert_covers(found, {"10": np.cos(0.5) ** 2, "11": np.sin(0.5) ** 2}, 0.04)


def test_a_backend_gives_the_strings_of_the_users_qubits(tmp_path):
    circuit = QuantumCircuit(3)
    circuit.ry(0.8, 0)
    circuit.x(2)
    circuit.cx([0, 1, 2], [1, 2, 0])
    found = vncdr.distribution(
        circuit, seeded(FakeOurenseV2()), **OPTIONS | {"shots": 40_000, "max_circuits": 40}
    )
    assert_covers(found, Statevector(circuit).probabilities_dict(), 0.04)
    found.save(tmp_path / "run.sqlite")
    assert dict(vncdr.Distribution.load(tmp_path / "run.sqlite")) == pytest.approx(dict(found))
    with pytest.raises(ValueError, match="holds a distribution"):
        vncdr.Result.load(tmp_path / "run.sqlite")


def test_a_wide_distribution_lists_what_was_seen_and_is_right():
    found, zeros = wide(), "0" * 18
    assert 100 < len(found) < 20_000 and sum(found.values()) == pytest.approx(1)
    assert_covers(found, {bits: chance_of(bits) for bits in list(found)[:12]}, 0.02)
    assert abs(found[zeros] - chance_of(zeros)) < (chance_of(zeros) - found.unmitigated[zeros]) / 8
    assert found["1" * 18] == 0 < found.stderr("1" * 18) < 1e-3
    projector = found.reanalyze(SparseObservable(zeros))
    assert projector.value == pytest.approx(found[zeros], abs=1e-3)
    assert projector.unmitigated == pytest.approx(found.unmitigated[zeros])


def test_projectors_of_any_width_are_observables():
    circuit = side_by_side(*BLOCKS)
    circuit.h(17)
    terms = [("+" + "0" * 17, 2.0), ("X" + "0" * 16 + "1", -1.0), ("I" * 17 + "Z", 0.1)]
    observable, options = (
        SparseObservable.from_list(terms),
        OPTIONS | {"shots": 200_000, "max_circuits": 60},
    )
    found = vncdr.execute_with_vncdr(
        circuit, SideBySide(lambda *_: 0.01).counts, observable, full_output=True, **options
    )
    flipped = chance_of("0" * 17 + "1") - chance_of("1" + "0" * 16 + "1")
    truth = 2 * chance_of("0" * 18) - flipped + 0.1 * exact(BLOCKS[0], SparsePauliOp("IIZ"))
    assert_right(found, truth, 0.04)
    assert abs(found.unmitigated - truth) > 0.2


def test_a_wide_projector_is_read_from_a_run_that_named_single_qubits():
    circuit, options = side_by_side(*BLOCKS), OPTIONS | {"shots": 200_000, "max_circuits": 60}
    singles = [f"Z{qubit}" for qubit in range(18)]
    found = vncdr.execute_with_vncdr(
        circuit, SideBySide(lambda *_: 0.03).counts, singles, full_output=True, **options
    )
    assert_right(found[0].reanalyze(SparseObservable("0" * 18)), chance_of("0" * 18), 0.1)


def test_its_model_corrects_a_further_circuit():
    nearby = chain(0.65, -0.85, 3)
    found = narrow().model.execute(nearby, device().counts, random_state=0)
    assert_covers(found, Statevector(nearby).probabilities_dict(), 0.012)


def test_cirqs_projectors():
    a, b = cirq.LineQubit.range(2)
    circuit = cirq.Circuit(cirq.ry(1.0)(a), cirq.CNOT(a, b))
    projector, executor = (
        cirq.ProjectorString({a: 1, b: 1}, 2),
        NoisyDevice().counts_executor(seed=0),
    )
    for observable in (projector, cirq.ProjectorSum.from_projector_strings(projector)):
        found = vncdr.execute_with_vncdr(circuit, executor, observable, full_output=True, **OPTIONS)
        assert_right(found, 2 * np.sin(0.5) ** 2, 0.005)


def test_a_flat_distribution_says_so():
    circuit = side_by_side(*[chain(1.3, -0.9, 2)] * 6)
    with pytest.warns(vncdr.MitigationWarning) as caught:
        found = vncdr.distribution(
            circuit, SideBySide().counts, shots=5000, max_circuits=30, random_state=0
        )
    assert "too_flat" in found.diagnostics and any("too flat" in str(own.message) for own in caught)
    assert sum(found.probabilities().values()) == pytest.approx(1)


@pytest.mark.filterwarnings("ignore:No angle of the circuit changes")
@settings(max_examples=20)
@given(st.integers(0, 10**6), st.sampled_from([3, 11]))
def test_a_clifford_circuit_is_simulated(seed, width):
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(width)
    circuit.rz(0.3, 0)
    circuit.x(width - 1)
    for _ in range(3):
        circuit.compose(
            random_clifford(2, rng).to_circuit(), rng.permutation(width)[:2].tolist(), inplace=True
        )
    found, ideal = (
        vncdr.distribution(circuit, never),
        Statevector(circuit).probabilities_dict(decimals=12),
    )
    assert found.is_exact and dict(found) == pytest.approx(
        {str(k): p for k, p in ideal.items() if p}
    )
    assert found.reanalyze(SparseObservable(bits := next(iter(found)))).value == pytest.approx(
        ideal[bits]
    )


def test_a_wide_exact_distribution_that_cannot_be_listed_says_so():
    circuit = QuantumCircuit(40)
    circuit.h(range(40))
    with pytest.warns(vncdr.MitigationWarning, match="too flat"):
        assert len(vncdr.distribution(circuit, never)) == 2**16
    assert vncdr.execute_with_vncdr(circuit, never, SparseObservable("0" * 40)) == 0.5**40


def test_a_queued_run_resumes_and_pays_once(tmp_path):
    service = Service(tmp_path / "jobs", job0="offline")
    options = {
        "shots": 20_000,
        "max_circuits": 30,
        "random_state": 0,
        "checkpoint": tmp_path / "run.sqlite",
    }
    with pytest.raises(ConnectionError):
        vncdr.distribution(CIRCUIT, QueuedSampler(service), **options)
    found = vncdr.distribution(CIRCUIT, QueuedSampler(service), **options)
    assert service.shots_paid() == found.shots <= 20_000
    assert dict(vncdr.Distribution.load(options["checkpoint"])) == pytest.approx(dict(found))


def test_a_forecast_and_two_stages_take_a_measured_circuit_with_no_observable():
    circuit, noisy = CIRCUIT.measure_all(inplace=False), device()
    experiment = vncdr.construct_circuits(circuit, error_rate=0.015, **OPTIONS)
    found = vncdr.combine_results(
        experiment, map(noisy.counts, experiment.circuits, experiment.shots)
    )
    assert_covers(found, Statevector(CIRCUIT).probabilities_dict(), 0.008)
    expected = vncdr.forecast(circuit, None, error_rate=0.015, **OPTIONS)
    assert expected.shots <= OPTIONS["shots"]
    assert 1 / 3 < expected.stderr / found.stderr("000") < 3


@pytest.mark.parametrize(
    ("executor", "options", "message"),
    [
        (untouchable, {}, "needs an executor that returns counts"),
        (never, {"observable": "ZZZ"}, "has no observable"),
        (never, {"simulator": untouchable}, "does not apply to distribution"),
        (never, {"shots": 3}, "too small"),
        (never, {"max_cost": 1}, "states no prices"),
    ],
)
def test_bad_calls_never_reach_the_device(executor, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        vncdr.distribution(CIRCUIT, executor, **options)
