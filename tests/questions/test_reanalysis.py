"""Other observables, covariances and other fits from one run, against state vectors."""

import pickle
from functools import cache

import cirq
import numpy as np
import pytest
from faulty import MAGNETIZATION, Faulty, SideBySide, assert_right, chain, side_by_side
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_ibm_runtime.fake_provider import FakeOurenseV2
from support import HAMILTONIAN, Depolarizing, exact, layered, layered_cirq, seeded, untouchable

import vncdr
from vncdr.benchmarks import NoisyDevice
from vncdr.planning import _followed

CIRCUIT = chain(0.6, -0.9, 3)
OPTIONS = {"shots": 10**6, "max_circuits": 120, "random_state": 0, "full_output": True}
PAIRS = ["IZZ", "ZZI", "ZIZ", "ZZZ"]


def device(seed=0, **faults):
    return Faulty(lambda gate, earlier: 0.02, misread=0.03, seed=seed, **faults)


def wanted(label, circuit=CIRCUIT):
    return exact(circuit, SparsePauliOp(label))


@cache
def run():
    return vncdr.execute_with_vncdr(CIRCUIT, device().counts, MAGNETIZATION, **OPTIONS)


@pytest.mark.parametrize("label", ["IIZ", *PAIRS])
def test_terms_that_were_not_named_are_right(label):
    found = run().reanalyze(label)
    assert_right(found, wanted(label), 0.012)
    assert abs(found.unmitigated - wanted(label)) > 3 * found.stderr
    assert ("borrow" in found.method) == (label in PAIRS)
    assert (found.shots, found.num_circuits) == (run().shots, run().num_circuits)
    assert found.plot().axes[1].lines[-1].get_xdata()[0] == 0


def test_values_are_linear_whatever_was_asked_before_or_beside():
    first, second = (pickle.loads(pickle.dumps(fresh)) for fresh in [run_anew()] * 2)
    parts = [first.reanalyze(label).value for label in ("IIZ", "IZZ", "ZIZ")]
    whole = second.reanalyze([{"IIZ": 2, "IZZ": -1, "ZIZ": 0.5, "III": 3}, "ZZZ"])[0]
    assert whole.value == pytest.approx(np.dot(parts, [2, -1, 0.5]) + 3, abs=1e-9)
    assert first.reanalyze(MAGNETIZATION).value == pytest.approx(first.value, abs=1e-12)


def run_anew():
    return vncdr.execute_with_vncdr(CIRCUIT, device().counts, MAGNETIZATION, **OPTIONS)


@pytest.mark.filterwarnings("ignore:The circuit meets much noise")
@pytest.mark.parametrize("options", [{}, {"regressor": "ridge"}, {"training": "gaussian"}])
@pytest.mark.parametrize("returns", ["counts", "sums"])
def test_observables_of_one_call_add_up_and_have_their_covariance(options, returns):
    parts = [SparsePauliOp(["IIZ", "IZZ"], [1, 0.5]), SparsePauliOp(["XII", "IZZ"], [40, -3])]
    observables, noisy = [*parts, (parts[0] + parts[1]).simplify()], device()

    def sums(circuit, shots) -> np.ndarray:
        return np.array([noisy.floats(own)(circuit, shots) for own in observables])

    executor = noisy.counts if returns == "counts" else sums
    found = vncdr.execute_with_vncdr(CIRCUIT, executor, observables, **OPTIONS | options)
    matrix = vncdr.covariance(found)
    assert found[0].value + found[1].value == pytest.approx(found[2].value, abs=1e-9)
    assert np.diag(matrix) == pytest.approx([own.stderr**2 for own in found])
    assert matrix[:2, :2].sum() == pytest.approx(matrix[2, 2])
    for result, observable in zip(found, observables, strict=True):
        assert_right(result, exact(CIRCUIT, observable), 0.06 * np.abs(observable.coeffs).sum())


def test_the_covariance_is_that_of_repeated_runs():
    """Z₀ and Z₁ of a Bell-like state share their shot noise, and so their difference has little."""
    circuit = QuantumCircuit(3, 3)
    circuit.ry(1.2, 0)
    circuit.cx(0, 1)
    circuit.measure(range(3), range(3))
    options = {"shots": 40_000, "max_circuits": 60, "random_state": 0}
    experiment, rng = (
        vncdr.construct_circuits(circuit, ["IIZ", "IZI"], **options),
        np.random.default_rng(0),
    )
    chances = [Faulty(misread=0.002).counts(own, 10**9) for own in experiment.circuits]
    values, matrices = [], []
    for _ in range(40):
        draws = [
            rng.multinomial(n, np.divide([*p.values()], 10**9))
            for p, n in zip(chances, experiment.shots, strict=True)
        ]
        counts = [
            dict(zip(p, own.tolist(), strict=True)) for p, own in zip(chances, draws, strict=True)
        ]
        found = vncdr.combine_results(experiment, counts)
        values.append([own.value for own in found])
        matrices.append(vncdr.covariance(found))
    stated, seen = np.mean(matrices, axis=0), np.cov(np.transpose(values))
    for weights in ([1, 1], [1, -1]):
        assert 0.5 < (weights @ stated @ weights) / (weights @ seen @ weights) < 3
    assert stated[0, 1] > 0.9 * stated[0, 0]


def test_a_connected_correlator_has_an_error_bar():
    labels = ["IZZ", "IIZ", "IZI"]
    found = run().reanalyze(labels)
    (both, first, second), truth = (own.value for own in found), list(map(wanted, labels))
    gradient = np.array([1, -second, -first])
    stderr = np.sqrt(gradient @ vncdr.covariance(found) @ gradient)
    assert abs(both - first * second - truth[0] + truth[1] * truth[2]) < 3 * stderr < 0.04


@pytest.mark.parametrize("returns", ["counts", "a complex number", "terms"])
def test_complex_coefficients(returns):
    observable, noisy = SparsePauliOp(["IIZ", "IXX", "III"], [1 + 2j, -1j, 0.5j]), device()

    def number(circuit) -> complex:
        return np.trace(noisy.state(circuit) @ observable.to_matrix())

    executors = {"counts": noisy.counts, "terms": NoisyDevice().executor(observable)}
    options = OPTIONS | ({} if returns in executors else {"shots": None})
    found = vncdr.execute_with_vncdr(CIRCUIT, executors.get(returns, number), observable, **options)
    truth = Statevector(CIRCUIT).expectation_value(observable)
    assert_right(found.real, truth.real, 0.01)
    assert_right(found.imag, truth.imag, 0.02)
    assert complex(found) == pytest.approx(found.real.value + 1j * found.imag.value)
    assert found.interval()[1] == pytest.approx(
        found.real.interval()[1] + 1j * found.imag.interval()[1]
    )
    assert vncdr.covariance([found])[0, 0] == pytest.approx(
        found.real.stderr**2 + found.imag.stderr**2
    )


def test_a_real_value_for_a_complex_observable_is_refused():
    with pytest.raises(ValueError, match="a real value for an observable with complex"):
        vncdr.execute_with_vncdr(CIRCUIT, lambda circuit: 0.5, SparsePauliOp("ZZZ", 1j))


def test_a_basis_that_was_not_measured_is_named():
    with pytest.raises(
        ValueError, match=r"measured the basis 'Z0 Z1 Z2'.*needs the bases 'X0 X1', 'Y0'"
    ):
        run().reanalyze({"IXX": 1, "IIY": 0.5, "IIZ": 1})


def test_a_term_that_no_angle_affects_needs_no_basis():
    circuit = side_by_side(CIRCUIT, chain(0, 0.3, 1))
    found = vncdr.execute_with_vncdr(
        circuit, SideBySide().counts, "Z0", **OPTIONS | {"shots": 10**4}
    )
    assert [(own.value, own.is_exact) for own in found.reanalyze(["Z4", "X5"])] == [
        (1, True),
        (0, True),
    ]


def test_a_run_without_counts_gives_its_terms_or_its_sums_and_says_so():
    options = {"random_state": 0, "full_output": True}
    terms = vncdr.execute_with_vncdr(
        layered(), NoisyDevice().executor(HAMILTONIAN), HAMILTONIAN, **options
    )
    assert_right(terms.reanalyze("XII"), wanted("XII", layered()), 0.01)
    with pytest.raises(ValueError, match="kept no counts"):
        terms.reanalyze("IIZ")
    sums = vncdr.execute_with_vncdr(layered(), Depolarizing(HAMILTONIAN), HAMILTONIAN, **options)
    assert sums.reanalyze(2 * HAMILTONIAN + SparsePauliOp("III")).value == pytest.approx(
        2 * sums.value + 1
    )
    with pytest.raises(ValueError, match="only the values of whole observables"):
        sums.reanalyze("XII")


@pytest.mark.parametrize("regressor", ["least_squares", vncdr.Ridge(1e-4)])
def test_another_regressor(regressor):
    refitted = run().reanalyze(regressor=regressor)
    assert refitted.method.startswith("linear") and refitted.value != run().value
    assert_right(refitted, exact(CIRCUIT, MAGNETIZATION), 0.05)
    assert_right(refitted.reanalyze("IZZ"), wanted("IZZ"), 0.15)
    with pytest.raises(ValueError, match="different fits"):
        vncdr.covariance([run(), refitted])


@pytest.mark.filterwarnings("ignore::vncdr.MitigationWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"training": "nearest", "regressor": "least_squares", "max_circuits": None},
        {"scale_noise": vncdr.insert_identities},
        {"scale_factors": [1]},
        {"simulator": lambda circuit: Statevector(circuit).to_operator().data},
    ],
)
def test_further_terms_of_other_kinds_of_run(options):
    found = vncdr.execute_with_vncdr(
        CIRCUIT, device().counts, observable=MAGNETIZATION, **OPTIONS | options
    )
    assert_right(found.reanalyze("IZZ"), wanted("IZZ"), 0.12)


@pytest.mark.filterwarnings("ignore:The device has changed")
def test_further_terms_of_a_trained_models_run_are_corrected_for_drift():
    nearby, worse = chain(0.65, -0.9, 3), Faulty(lambda gate, earlier: 0.02, misread=0.06)
    found = run().model.execute(nearby, worse.counts, random_state=0, full_output=True)
    assert "device_drifted" in found.diagnostics
    assert_right(found.reanalyze("ZIZ"), wanted("ZIZ", nearby), 0.04)


def test_questions_are_read_on_the_users_qubits_where_we_transpiled():
    circuit = QuantumCircuit(3)
    circuit.ry(0.4, 0)
    circuit.ry(1.0, 1)
    circuit.ry(2.0, 2)
    circuit.cx([0, 1, 2], [1, 2, 0])
    options = OPTIONS | {"shots": 40_000, "max_circuits": 40}
    found = vncdr.execute_with_vncdr(circuit, seeded(FakeOurenseV2()), MAGNETIZATION, **options)
    for label in ("IIZ", "ZII", "IZZ"):
        assert_right(found.reanalyze(label), wanted(label, circuit), 0.06)
    with pytest.raises(ValueError, match="needs the basis 'X2'"):
        found.reanalyze("XII")


@pytest.mark.parametrize("returns", ["unannounced counts", "probabilities"])
def test_other_results_that_hold_bits(returns):
    noisy = device()

    def unannounced(circuit, shots):
        return noisy.counts(circuit, shots)

    def probabilities(circuit, shots) -> dict[str, float]:
        return {bits: count / shots for bits, count in noisy.counts(circuit, shots).items()}

    executor, circuit = (
        probabilities if returns == "probabilities" else unannounced,
        CIRCUIT.measure_all(False),
    )
    found = vncdr.execute_with_vncdr(circuit, executor, MAGNETIZATION, **OPTIONS)
    assert_right(found.reanalyze("ZIZ"), wanted("ZIZ"), 0.015)


def test_a_reversed_bit_order_holds_for_further_terms():
    noisy, circuit = device(), chain(0.6, -0.9, 2)
    circuit.rx(1.0, 0)

    def backwards(circuit, shots) -> dict[str, int]:
        return {bits[::-1]: count for bits, count in noisy.counts(circuit, shots).items()}

    with pytest.warns(vncdr.MitigationWarning, match="bit order"):
        found = vncdr.execute_with_vncdr(circuit, backwards, MAGNETIZATION, **OPTIONS)
    assert_right(found.reanalyze("IZZ"), wanted("IZZ", circuit), 0.015)


def test_a_cirq_run():
    circuit, (a, b) = layered_cirq(), cirq.LineQubit.range(2)
    executor = NoisyDevice().counts_executor(seed=0)
    found = vncdr.execute_with_vncdr(circuit, executor, cirq.X(a) * cirq.Z(b), **OPTIONS)
    copied = pickle.loads(pickle.dumps(found))
    assert_right(copied.reanalyze(cirq.X(a)), exact(circuit, cirq.X(a)), 0.01)


@pytest.mark.parametrize("as_one_sum", [False, True])
def test_a_large_group_follows_a_sample_of_its_terms(as_one_sum, monkeypatch):
    monkeypatch.setattr(_followed, "_MOST_FOLLOWED", 6)
    circuit = side_by_side(CIRCUIT, chain(0.3, 0.5, 3))
    pairs = [("ZZ", (a, b), 1.0) for a in range(6) for b in range(a)]
    whole = SparsePauliOp.from_sparse_list(pairs, 6)
    asked, options = [whole] if as_one_sum else list(whole), OPTIONS | {"shots": 200_000}
    found = vncdr.execute_with_vncdr(circuit, SideBySide().counts, asked, **options)
    assert "borrow" in " ".join(own.method for own in found)
    for result, observable in zip(found, asked, strict=True):
        assert_right(result, exact(circuit, observable), 0.012 * len(observable))
    forecasts = vncdr.forecast(circuit, None, asked, error_rate=0.004, shots=200_000)
    assert all(0.2 < a.stderr / b.stderr < 5 for a, b in zip(forecasts, found, strict=True))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: run().reanalyze(shots=10), "'shots' is no option of a reanalysis"),
        (lambda: run().reanalyze("Z7"), "outside the circuit"),
        (lambda: vncdr.covariance([run(), 0.5]), "list of Result"),
        (lambda: vncdr.covariance([run(), run_anew()]), "different runs"),
        (lambda: vncdr.Result(1.0, 0.1, 0.8).reanalyze("Z0"), "no run behind it"),
        (
            lambda: vncdr.execute_with_vncdr(
                QuantumCircuit(1), untouchable, "Z", full_output=True
            ).reanalyze(3),
            "type int",
        ),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
