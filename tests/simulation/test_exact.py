import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import cirq
import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit.random import random_circuit, random_clifford_circuit
from qiskit.quantum_info import Pauli, SparsePauliOp, random_pauli_list
from support import HAMILTONIAN, Q, exact, layered, layered_cirq

import vncdr
from vncdr import NearCliffordSimulator
from vncdr._jit import kernel
from vncdr.running._experiment import parts_of

ANGLES = st.one_of(st.floats(-10, 10), st.integers(-8, 8).map(lambda n: n * np.pi / 4))
GATES = {"rx": 1, "ry": 1, "rz": 1, "p": 1, "rzz": 2, "rxx": 2, "ryy": 2, "rzx": 2}
FIXED = {"h": 1, "s": 1, "sx": 1, "t": 1, "y": 1, "cx": 2, "cz": 2, "ecr": 2, "iswap": 2}


@st.composite
def problems(draw):
    width = draw(st.integers(2, 6))
    circuit = QuantumCircuit(width)
    for name in draw(st.lists(st.sampled_from([*GATES, *FIXED]), min_size=5, max_size=60)):
        qubits = draw(st.permutations(range(width)))[: (GATES | FIXED)[name]]
        getattr(circuit, name)(*([draw(ANGLES)] if name in GATES else []), *qubits)
    labels = draw(st.lists(st.text("IXYZ", min_size=width, max_size=width), min_size=1, max_size=8))
    return circuit, SparsePauliOp(labels, np.arange(1.0, len(labels) + 1) / len(labels))


@given(problems(), st.sampled_from([{}, {"threshold": 1e-15}, {"max_order": 60}]))
def test_equals_a_state_vector(problem, options):
    circuit, observable = problem
    value = NearCliffordSimulator(observable, **options)(circuit)
    assert value == pytest.approx(exact(circuit, observable), abs=1e-10)


@given(st.integers(0, 10**6))
def test_equals_a_state_vector_for_all_standard_gates(seed):
    circuit = random_circuit(4, 4, max_operands=4, seed=seed)
    observable = SparsePauliOp(random_pauli_list(4, 5, seed=seed, phase=False))
    value = NearCliffordSimulator(observable)(circuit)
    assert value == pytest.approx(exact(circuit, observable), abs=1e-10)


@pytest.mark.parametrize("seed", range(3))
def test_equals_stim_on_500_qubits(seed):
    names = {"h": "H", "s": "S", "sx": "SQRT_X", "cx": "CX", "cz": "CZ", "iswap": "ISWAP"}
    circuit = random_clifford_circuit(500, 4000, gates=list(names), seed=seed)
    reference = stim.TableauSimulator()
    for step in circuit.data:
        targets = [circuit.find_bit(q).index for q in step.qubits]
        reference.do(stim.CircuitInstruction(names[step.name], targets))
    stabilizers = reference.current_inverse_tableau().inverse()
    strings = [stabilizers.z_output(k) * stabilizers.z_output(k + 9) for k in range(0, 400, 50)]
    strings = [s * s.sign for s in [*strings, stabilizers.x_output(3)]]
    paulis = [Pauli(str(s)[:0:-1].replace("_", "I")) for s in strings]
    wanted = [reference.peek_observable_expectation(s) for s in strings]
    assert set(wanted) == {-1, 0, 1}
    assert NearCliffordSimulator(paulis).run([circuit])[0].tolist() == wanted


@pytest.mark.parametrize("strategy", ["nearest", "perturbation"])
def test_a_training_set_in_one_call(strategy):
    circuits = vncdr.generate_training_circuits(layered(), 30, training=strategy, random_state=0)
    circuits.insert(10, layered(layers=1))
    nudged = circuits[-1].copy()
    nudged.data[1] = nudged.data[1].replace(params=[nudged.data[1].params[0] + 1e-8])
    circuits.append(nudged)
    wanted = [exact(circuit, HAMILTONIAN) for circuit in circuits]
    assert NearCliffordSimulator(HAMILTONIAN).run(circuits) == pytest.approx(wanted, abs=1e-12)


def test_a_list_of_cirq_circuits():
    circuits = [layered_cirq(seed=seed) for seed in range(3)]
    circuits += [c + gate(*Q[:2]) for c in circuits for gate in (cirq.CZ, cirq.CZ**0.5, cirq.CNOT)]
    circuits += vncdr.generate_training_circuits(circuits[0], 5)
    observable = cirq.X(Q[0]) * cirq.Y(Q[1]) + cirq.Z(Q[1])
    wanted = [exact(circuit, observable) for circuit in circuits]
    assert NearCliffordSimulator(observable).run(circuits) == pytest.approx(wanted, abs=1e-10)


def test_gates_outside_the_cone_do_not_change_the_value():
    wide = QuantumCircuit(200).compose(layered(), range(3))
    wide.compose(layered(100, 6), range(100, 200), inplace=True)
    wide.cx(2, 100)
    wide.rx(0.3, 2)
    observable = SparsePauliOp.from_sparse_list([("ZX", [0, 1], 1)], 200)
    wanted = exact(layered(), Pauli("IXZ"))
    assert NearCliffordSimulator(observable)(wide) == pytest.approx(wanted, abs=1e-12)


def test_many_rotations_with_few_paths():
    qubits = cirq.LineQubit.range(150)
    circuit = cirq.Circuit(cirq.rx(0.1).on_each(qubits))
    observable = cirq.PauliString(cirq.Z.on_each(qubits))
    assert NearCliffordSimulator(observable)(circuit) == pytest.approx(np.cos(0.1) ** 150)


def test_a_large_state_vector():
    circuit, observable = layered(18, 32, seed=2), Pauli("I" * 8 + "ZZ" + "I" * 8)
    value = NearCliffordSimulator(observable)(circuit)
    assert value == pytest.approx(exact(circuit, observable), abs=1e-10)


def test_refuses_what_is_too_large():
    observable = SparsePauliOp.from_sparse_list([("Z", [20], 1)], 40)
    with pytest.raises(vncdr.SimulationTooLargeError, match="Lower num_non_clifford"):
        NearCliffordSimulator(observable)(layered(40, 30))


def test_edge_cases():
    simulator = NearCliffordSimulator(cirq.Z(Q[0]) + 2)
    assert simulator.run([]).shape == (0,)
    assert simulator(cirq.Circuit(cirq.I(Q[0]))) == 3
    assert simulator(cirq.Circuit(cirq.rx(1e6)(Q[0]))) == pytest.approx(2 + np.cos(1e6), abs=1e-9)
    with pytest.raises(TypeError, match="list of circuits"):
        simulator.run(cirq.Circuit(cirq.I(Q[0])))
    with pytest.raises(ValueError, match="threshold"):
        NearCliffordSimulator(cirq.Z(Q[0]), threshold=-1)


def test_pools_give_the_same_values():
    distributed = pytest.importorskip("distributed")
    circuits = vncdr.generate_training_circuits(layered(), 12, random_state=0)
    alone = NearCliffordSimulator(HAMILTONIAN).run(circuits)
    planned = parts_of(vncdr.construct_circuits(layered(), HAMILTONIAN, random_state=0)).plan.exact
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, distributed.Client(cluster) as client, ThreadPoolExecutor(3) as threads:
        for pool in (client.get_executor(), threads):
            spread = NearCliffordSimulator(HAMILTONIAN, pool=pool).run(circuits)
            assert spread.tolist() == alone.tolist()
            experiment = vncdr.construct_circuits(layered(), HAMILTONIAN, random_state=0, pool=pool)
            assert parts_of(experiment).plan.exact.tolist() == planned.tolist()


def test_works_where_no_cache_can_be_written(tmp_path):
    code = """
import numba.core.caching as caching
def refuse(self): raise PermissionError
for name in dir(caching):
    if name.endswith("CacheLocator"): getattr(caching, name).ensure_cache_path = refuse
from vncdr._jit import kernel
@kernel
def doubled(number): return 2 * number
assert doubled.stats.cache_path is None
assert doubled(3) == 6
"""
    (script := tmp_path / "script.py").write_text(code)
    subprocess.run([sys.executable, script], check=True)


def test_works_when_the_disk_of_the_cache_fills_up(monkeypatch):
    def full(*args):
        raise OSError("no space")

    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile.save", full)
    assert kernel(_doubled)(21) == 42


def _doubled(number):
    return 2 * number
