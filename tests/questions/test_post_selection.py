"""Checks that are +1 on the ideal state, against state vectors."""

import cirq
import numpy as np
import pytest
from faulty import Faulty, assert_right
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer import noise, primitives
from qiskit_ibm_runtime.fake_provider import FakeOurenseV2
from support import exact, seeded, untouchable

import vncdr
from vncdr.benchmarks import NoisyDevice

OPTIONS = {"shots": 300_000, "max_circuits": 100, "random_state": 0, "full_output": True}
FIRST = SparsePauliOp("IIZ")


def hopping(steps=3):
    """One particle on three sites, whose parity ZZZ is −1."""
    circuit = QuantumCircuit(3)
    circuit.x(0)
    for site in [0, 1] * steps:
        circuit.rxx(0.4, site, site + 1)
        circuit.ryy(0.4, site, site + 1)
    return transpile(circuit, basis_gates=["rz", "sx", "x", "cz"], seed_transpiler=0)


def device():
    return Faulty(lambda gate, earlier: 0.03, misread=0.03)


def counted_untouchable(circuit, shots) -> dict[str, int]:
    return untouchable(circuit)


@pytest.mark.parametrize(
    "observable", [FIRST, SparsePauliOp(["IIZ", "IZI", "IXX"], [1, -0.5, 0.3])]
)
def test_a_symmetry_narrows_the_bar_and_keeps_the_value(observable):
    found = vncdr.execute_with_vncdr(
        hopping(), device().counts, observable, post_select="-ZZZ", **OPTIONS
    )
    without = found.reanalyze(post_select=[])
    assert_right(found, exact(hopping(), observable), min(without.stderr, 0.025))
    assert (without.acceptance, without.unmitigated) == (None, found.unmitigated)
    rows = [
        row
        for row in found.records()
        if (row["role"], row["scale_factor"], row["basis"]) == ("target", 1, "Z0 Z1 Z2")
    ]
    passed = [
        sum(n for bits, n in row["counts"].items() if bits.count("1") % 2) / row["shots"]
        for row in rows
    ]
    assert 0.6 < found.acceptance == pytest.approx(np.mean(passed))
    assert "passed checks" in repr(found)


def test_post_selected_values_are_linear_too():
    found = vncdr.execute_with_vncdr(
        hopping(), device().counts, ["IIZ", "IZI"], post_select="-ZZZ", **OPTIONS
    )
    gap = found[0].reanalyze({"IIZ": 1, "IZI": -1})
    assert gap.value == pytest.approx(found[0].value - found[1].value, abs=1e-12)
    assert gap.stderr**2 == pytest.approx([1, -1] @ vncdr.covariance(found) @ [1, -1])


def test_a_finished_run_can_be_post_selected():
    mean = SparsePauliOp(["IIZ", "IZI", "ZII"], [1, -1, 0.5])
    plain = vncdr.execute_with_vncdr(hopping(), device().counts, mean, **OPTIONS)
    assert_right(
        plain.reanalyze(post_select={"Z0 Z1 Z2": -1}), exact(hopping(), mean), plain.stderr
    )


def test_a_check_that_the_ideal_state_fails_gives_the_ratio_and_says_so():
    circuit = QuantumCircuit(3)
    circuit.ry(1.2, [0, 1])
    circuit.cx(0, 1)
    with pytest.warns(vncdr.MitigationWarning, match="clearly not \\+1"):
        found = vncdr.execute_with_vncdr(
            circuit, device().counts, FIRST, post_select="IZI", **OPTIONS
        )
    chances = Statevector(circuit).probabilities([0, 1])
    assert_right(found, (chances[0] - chances[1]) / (chances[0] + chances[1]), 0.02)


def test_a_distribution_loses_the_strings_that_fail():
    options = {name: own for name, own in OPTIONS.items() if name != "full_output"}
    found = vncdr.distribution(hopping(), device().counts, post_select="-ZZZ", **options)
    for bits, chance in zip(sorted(found), Statevector(hopping()).probabilities(), strict=True):
        assert abs(found[bits] - chance) <= 3 * found.stderr(bits) + 1e-12 < 0.04
        assert (found[bits] != 0) == bits.count("1") % 2
    assert found.unmitigated["000"] > 0.01 and 0.6 < found.acceptance < 0.9


def test_many_checks_on_ancillas_and_a_cirq_circuit():
    data, *ancillas = qubits = cirq.LineQubit.range(8)
    circuit = cirq.Circuit(cirq.ry(0.9)(data), map(cirq.CNOT, qubits, ancillas))
    checks = [cirq.Z(a) * cirq.Z(b) for a, b in zip(qubits, ancillas, strict=False)]
    executor = NoisyDevice(readout=(0.04, 0.04)).counts_executor(seed=0)
    options = OPTIONS | {"max_circuits": 40, "post_select": [*checks, "ZZZZZZZZ"]}
    found = vncdr.execute_with_vncdr(circuit, executor, cirq.Z(data), **options)
    assert_right(found, np.cos(0.9), found.reanalyze(post_select=[]).stderr)
    assert found.acceptance == pytest.approx(0.96**8 * 0.96, abs=0.05)


def test_an_estimator_as_the_device_and_as_the_caller():
    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.depolarizing_error(0.02, 2), "cz")
    values = primitives.EstimatorV2(
        options={"backend_options": {"noise_model": model, "method": "density_matrix"}}
    )
    for executor in (values, device().counts):
        estimator = vncdr.Estimator(
            executor, post_select="-ZZZ", shots=50_000, max_circuits=40, random_state=0
        )
        [pub] = estimator.run([(hopping(1), FIRST)]).result()
        result = pub.metadata["results"][()]
        assert_right(result, exact(hopping(1), FIRST), 0.03)
        assert 0.6 < result.acceptance < 1


def test_a_sampler_moves_its_checks_with_a_transpiled_circuit():
    circuit = QuantumCircuit(3)
    circuit.ry(0.9, 0)
    circuit.cx([0, 1, 2], [1, 2, 0])
    sampler = vncdr.Sampler(
        seeded(FakeOurenseV2()), post_select=["IIZ", "ZZI"], max_circuits=30, random_state=0
    )
    [pub] = sampler.run([circuit.measure_all(inplace=False)], shots=20_000).result()
    counts = pub.data.meas.get_counts()
    assert counts.keys() == {"000", "110"}
    assert counts["110"] / 20_000 == pytest.approx(np.sin(0.45) ** 2, abs=0.025)


@pytest.mark.filterwarnings("ignore:No angle of the circuit changes")
def test_an_exact_value_needs_no_device_whatever_its_checks():
    circuit = QuantumCircuit(2)
    circuit.ry(0.1, 1)
    circuit.x(0)
    assert vncdr.execute_with_vncdr(circuit, counted_untouchable, "IZ", post_select="ZI") == -1


def test_checks_that_share_no_basis_with_the_observable_say_so():
    with pytest.warns(vncdr.MitigationWarning, match="not post-selected"):
        found = vncdr.execute_with_vncdr(
            hopping(), device().counts, "IXX", post_select="-ZZZ", **OPTIONS
        )
    assert found.acceptance is None


@pytest.mark.parametrize(
    ("checks", "message"),
    [
        ("ZZZ", "Check 1 of post_select is -1 on the ideal state"),
        (["-ZZZ", "XII"], "do not commute"),
        (["ZZI", "-ZZI"], "contradict"),
        (SparsePauliOp(["ZZZ", "IIZ"]), "must be a Pauli string"),
        ({"ZZZ": 0.5}, "coefficient 1 or −1"),
        ("0ZZ", "must be a Pauli string"),
        ("ZZ", "has 2 letters"),
        (True, "must be a Pauli string"),
    ],
)
def test_bad_checks_never_reach_the_device(checks, message):
    with pytest.raises((TypeError, ValueError), match=message):
        vncdr.execute_with_vncdr(hopping(), counted_untouchable, FIRST, post_select=checks)


def test_an_executor_of_floats_is_refused_before_it_is_called():
    with pytest.raises(ValueError, match="needs an executor that returns counts"):
        vncdr.execute_with_vncdr(hopping(), untouchable, FIRST, post_select="-ZZZ")


def test_a_checkpoint_knows_its_checks(tmp_path):
    options = OPTIONS | {"checkpoint": tmp_path / "run.sqlite", "max_circuits": 40}
    first = vncdr.execute_with_vncdr(
        hopping(1), device().counts, FIRST, post_select="-ZZZ", **options
    )
    again = vncdr.execute_with_vncdr(
        hopping(1), counted_untouchable, FIRST, post_select=" -z0 z1 z2", **options
    )
    assert again.value == first.value == vncdr.Result.load(options["checkpoint"]).value
    with pytest.raises(ValueError, match="another observable"):
        vncdr.execute_with_vncdr(hopping(1), counted_untouchable, FIRST, **options)
