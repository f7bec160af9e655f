"""Counts and result objects as each framework gives them, and bits in the wrong order."""

import collections
from typing import Optional

import cirq
import numpy as np
import pytest
import qiskit_ibm_runtime as runtime
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.primitives import BitArray, PrimitiveResult, SamplerPubResult, StatevectorSampler
from qiskit.quantum_info import SparsePauliOp
from qiskit.result import Result
from qiskit_aer import AerSimulator
from support import HAMILTONIAN, Q, exact, layered, layered_cirq, mitiq, sampled_counts, untouchable

import vncdr
from vncdr.records._parities import Bits, moments, pack

pytestmark = pytest.mark.filterwarnings("error:.*bit order:vncdr.MitigationWarning")
SMALL = {
    "num_training_circuits": 8,
    "num_twirls": 4,
    "scale_factors": [1],
    "shots": 100_000,
    "random_state": 0,
    "full_output": True,
}
UNEVEN = cirq.Z(Q[0]) + 0.5 * cirq.X(Q[1]) * cirq.Z(Q[2])


def returning(annotation, function):
    def executor(circuit, shots):
        return function(circuit, shots)

    executor.__annotations__["return"] = annotation
    return executor


def is_right(result, wanted):
    return abs(result.value - wanted) < 4 * result.stderr < 0.15


@pytest.mark.parametrize("shots", [7, 600, 5001])
def test_parities_of_packed_bits(shots):
    bits = (np.random.default_rng(0).random((shots, 1)) < np.linspace(0.1, 0.9, 19)).astype(int)
    terms, weights = [[0], [18, 3], [7, 8, 9, 17]], np.array([[1.0, -2.0, 0.5]])
    signs = np.array([1 - 2 * (bits[:, term].sum(axis=1) % 2) for term in terms])
    means, variances = moments(
        Bits(pack(bits), None, {}), np.array([0, 1, 3, 7]), np.concatenate(terms), weights
    )
    assert means == pytest.approx(signs.mean(axis=1))
    assert variances == pytest.approx((weights @ signs).var(axis=1), rel=0.15)


@pytest.mark.parametrize(
    ("annotation", "convert"),
    [
        (cirq.Result, lambda r: r),
        (collections.Counter[int], lambda r: r.histogram(key="z")),
        (dict, lambda r: dict(r.histogram(key="z", fold_func=tuple))),
        (dict, lambda r: r.multi_measurement_histogram(keys=["z"])),
        (dict, lambda r: r.histogram(key="z", fold_func=lambda b: "".join(map(str, b[::-1])))),
    ],
)
def test_cirqs_results(annotation, convert):
    circuit, device = (
        layered_cirq(Q[:3]) + cirq.measure(Q[1], Q[2], Q[0], key="z"),
        cirq.Simulator(seed=0),
    )
    executor = returning(annotation, lambda c, shots: convert(device.run(c, repetitions=shots)))
    assert is_right(
        vncdr.execute_with_vncdr(circuit, executor, UNEVEN, **SMALL), exact(circuit, UNEVEN)
    )


def sample(circuits, shots):
    return StatevectorSampler(seed=np.random.default_rng(0)).run(circuits, shots=shots).result()


def aer(circuits, shots):
    """Each circuit has a seed of its own, since a device's shot noise is independent."""
    first = circuits[0] if isinstance(circuits, list) else circuits
    seed = 10_000 * int(first.name.rpartition("_")[2])
    return AerSimulator(seed_simulator=seed).run(circuits, shots=shots).result()


@pytest.mark.parametrize(
    ("annotation", "run"),
    [
        (Result, aer),
        (list[Result], aer),
        (Optional[dict], lambda c, shots: aer(c, shots).get_counts()),  # noqa: UP045
        ("None | dict[str, int]", lambda c, shots: aer(c, shots).get_counts().int_outcomes()),
        (Optional[list[dict]], lambda c, shots: aer(c, shots).get_counts()),  # noqa: UP045
        (PrimitiveResult, lambda c, shots: sample([c], shots)),
        (list[SamplerPubResult], sample),
        (BitArray, lambda c, shots: sample([c], shots)[0].join_data()),
    ],
)
def test_qiskits_results(annotation, run):
    circuit = layered()
    circuit.add_register(ClassicalRegister(2, "mine"))
    circuit.barrier()
    circuit.measure([2, 0], [0, 1])
    result = vncdr.execute_with_vncdr(circuit, returning(annotation, run), HAMILTONIAN, **SMALL)
    assert is_right(result, exact(circuit, HAMILTONIAN))


@pytest.mark.parametrize("order", [[0, 1, 2], [2, 0, 1]])
def test_an_unlabelled_measurement_result_is_in_the_order_of_the_measurements(order):
    circuit = layered_cirq(Q[:3]) + cirq.measure(*(Q[k] for k in order), key="z")

    def executor(circuit, shots) -> mitiq.MeasurementResult:
        bits = cirq.Simulator(seed=0).run(circuit, repetitions=shots).measurements["z"]
        return mitiq.MeasurementResult(bits.tolist())

    options = SMALL | {"shots": 30_000}
    assert is_right(
        vncdr.execute_with_vncdr(circuit, executor, UNEVEN, **options), exact(circuit, UNEVEN)
    )


class Mirrored:
    """Counts with the first bit on the left."""

    def __init__(self, rate=0.02):
        self.calls, self.rate, self.rng = 0, rate, np.random.default_rng(0)

    def __call__(self, circuit, shots=10**6) -> dict:
        self.calls += 1
        counts = sampled_counts(circuit, shots, self.rng, self.rate)
        return {key[::-1]: count for key, count in counts.items()}


@pytest.mark.parametrize("options", [{}, {"num_twirls": 0}, {"scale_factors": None}])
def test_reversed_bits_are_named_and_reread_without_a_new_run(tmp_path, options):
    executor, options = (
        Mirrored(),
        SMALL | {"shots": 10**6, "checkpoint": tmp_path / "run"} | options,
    )
    for _ in range(2):
        with pytest.warns(vncdr.MitigationWarning, match="bit order.*first bit on the left"):
            result = vncdr.execute_with_vncdr(layered(), executor, HAMILTONIAN, **options)
        assert is_right(result, exact(layered(), HAMILTONIAN))
        assert executor.calls == result.num_circuits
    result.model.save(tmp_path / "model")
    with pytest.warns(vncdr.MitigationWarning, match="bit order"):
        again = vncdr.TrainedModel.load(tmp_path / "model").execute(layered(), executor)
    assert again == pytest.approx(result.value, abs=0.05)


def test_a_simulator_with_the_same_mistake_is_found_too():
    with pytest.warns(vncdr.MitigationWarning, match="bit order") as seen:
        result = vncdr.execute_with_vncdr(
            layered(),
            Mirrored(),
            HAMILTONIAN,
            simulator=Mirrored(0),
            **SMALL | {"scale_factors": None, "shots": 10**6},
        )
    assert is_right(result, exact(layered(), HAMILTONIAN))
    assert "simulator's bit order" in str(seen[0].message)


def test_columns_sorted_by_qubit_are_found():
    circuit = layered_cirq(Q[:3]) + cirq.measure(Q[2], Q[0], Q[1], key="z")

    def executor(circuit, shots) -> mitiq.MeasurementResult:
        bits = cirq.Simulator(seed=0).run(circuit, repetitions=shots).measurements["z"]
        return mitiq.MeasurementResult(bits[:, [1, 2, 0]].tolist(), (0, 1, 2))

    with pytest.warns(vncdr.MitigationWarning, match="lowest qubit on the left"):
        result = vncdr.execute_with_vncdr(circuit, executor, UNEVEN, **SMALL | {"shots": 30_000})
    assert is_right(result, exact(circuit, UNEVEN))


@pytest.mark.filterwarnings("ignore:On held-out training circuits the fit does")
@pytest.mark.filterwarnings("ignore:The circuit meets much noise and was")
@pytest.mark.filterwarnings("ignore:The device's values hardly follow the exact")
@pytest.mark.parametrize("seed", range(6))
def test_noise_alone_is_no_reason_to_reread(seed):
    rng = np.random.default_rng(seed)
    executor = returning(dict, lambda c, shots: sampled_counts(c, shots, rng, rate=0.1 * seed))
    options = {"shots": 1500, "num_training_circuits": 6, "num_twirls": 0, "full_output": True}
    result = vncdr.execute_with_vncdr(layered(seed=seed), executor, HAMILTONIAN, **options)
    assert "bit_order" not in result.diagnostics


def test_an_executor_without_an_annotation_is_told_to_get_one():
    with pytest.raises(Exception, match="annotate it"):
        vncdr.execute_with_vncdr(layered(), lambda c: aer(c, 9).get_counts(), HAMILTONIAN)
    with pytest.raises(ValueError, match="annotate it"):
        vncdr.execute_with_vncdr(layered_cirq(), lambda c: cirq.Simulator().run(c), cirq.Z(Q[0]))


def test_ibms_sampler_with_a_scale_function():
    circuit = QuantumCircuit(2)
    circuit.ry(0.4, [0, 1])
    circuit.cx(0, 1)
    result = vncdr.execute_with_vncdr(
        circuit,
        runtime.Sampler(AerSimulator(), {"simulator": {"seed_simulator": 1}}),
        SparsePauliOp("ZZ"),
        scale_noise=lambda circuit, scale_factor: vncdr.insert_identities(circuit, scale_factor),
        **SMALL | {"shots": None, "num_twirls": 0},
    )
    assert result.value == pytest.approx(np.cos(0.4), abs=0.05)


def test_a_primitives_result_is_kept_even_if_it_cannot_be_read(tmp_path):
    class Short(StatevectorSampler):
        def run(self, pubs, shots=None):
            return super().run(list(pubs)[:1], shots=3)

    options = {"checkpoint": tmp_path / "run", "num_training_circuits": 4, "num_twirls": 0}
    with pytest.raises(ValueError, match="has 1 of 30 results") as caught:
        vncdr.execute_with_vncdr(layered(), Short(), HAMILTONIAN, **options)
    [kept] = caught.value.partial_results.unread
    assert str(kept[0].data.vncdr.array.tolist()).encode() in (tmp_path / "run").read_bytes()


def test_a_generator_that_fails_keeps_what_it_gave():
    def executor(circuits) -> list[float]:
        yield from (0.5, 0.4)
        untouchable(circuits)

    with pytest.raises(AssertionError) as caught:
        vncdr.execute_with_vncdr(layered(), executor, HAMILTONIAN)
    assert len(caught.value.partial_results) == 2
