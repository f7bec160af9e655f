import numpy as np
import pytest
import qiskit_ibm_runtime as runtime
from qiskit import QuantumCircuit, transpile
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator, noise
from qiskit_ibm_runtime import server_side
from qiskit_ibm_runtime.fake_provider import FakeOurenseV2
from support import Q, exact, layered_cirq, seeded

import vncdr

OBSERVABLE = SparsePauliOp(["IZZ", "XII"], [1.0, 0.5])
SMALL = {"shots": 100_000, "num_training_circuits": 6, "num_twirls": 4, "full_output": True}


def triangle(angle=0.5):
    """No device here couples three qubits in a ring, so this must be routed."""
    circuit = QuantumCircuit(3)
    for qubit in range(3):
        circuit.ry(angle + 0.3 * qubit, qubit)
        circuit.cx(qubit, (qubit + 1) % 3)
    circuit.ry(1.1, 2)
    return circuit


def is_right(result, circuit):
    return abs(result.value - exact(circuit, OBSERVABLE)) < 4 * result.stderr < 0.25


@pytest.mark.parametrize(
    "backend",
    [
        FakeOurenseV2,
        AerSimulator,
        lambda: GenericBackendV2(4, coupling_map=[[3, 2], [2, 1], [1, 0]], noise_info=False),
    ],
    ids=["fake", "aer", "another provider's"],
)
def test_a_logical_circuit_runs_on_a_backend(backend):
    circuit = triangle()
    circuit.measure_all()
    result = vncdr.execute_with_vncdr(
        circuit, seeded(backend()), OBSERVABLE, random_state=0, **SMALL
    )
    assert is_right(result, circuit)
    if backend is FakeOurenseV2:  # the others have next to no noise
        wanted = exact(circuit, OBSERVABLE)
        assert abs(result.value - wanted) < abs(result.unmitigated - wanted) / 2
    assert 95_000 < result.shots <= 100_000


def test_a_circuit_that_is_valid_is_not_transpiled_again():
    backend = seeded(GenericBackendV2(5, coupling_map=[[k, k + 1] for k in range(4)], seed=0))
    circuit = transpile(triangle(), backend, initial_layout=[4, 3, 2], seed_transpiler=0)
    run, used = backend.run, set()

    def spy(circuits, **options):
        used.update(c.find_bit(q).index for c in circuits for step in c.data for q in step.qubits)
        return run(circuits, **options)

    backend.run = spy
    observable = OBSERVABLE.apply_layout(circuit.layout)
    assert is_right(vncdr.execute_with_vncdr(circuit, backend, observable, **SMALL), triangle())
    assert used == {2, 3, 4}


def test_a_model_and_a_checkpoint_keep_the_transpiled_qubits(tmp_path):
    backend, options = seeded(FakeOurenseV2()), SMALL | {"checkpoint": tmp_path / "run.jsonl"}
    first = vncdr.execute_with_vncdr(triangle(), backend, OBSERVABLE, **options)
    assert vncdr.execute_with_vncdr(triangle(), backend, OBSERVABLE, **options).value == first.value
    first.model.save(tmp_path / "model.json")
    model = vncdr.TrainedModel.load(tmp_path / "model.json")
    further = model.execute(triangle(0.55), backend, full_output=True)
    assert is_right(further, triangle(0.55))
    assert "skeleton_differs" not in further.diagnostics


def test_what_a_backend_cannot_run_is_refused():
    with pytest.raises(ValueError, match="has 6 qubits, and fake_ourense has 5"):
        vncdr.execute_with_vncdr(QuantumCircuit(6), FakeOurenseV2(), "ZIIIII")
    with pytest.raises(TypeError, match="Qiskit circuits"):
        vncdr.execute_with_vncdr(layered_cirq(Q[:2]), FakeOurenseV2(), "ZZ")


def native_pair():
    circuit = QuantumCircuit(2)
    for angle in (0.2, 0.3):
        circuit.ry(angle, [0, 1])
        circuit.cx(0, 1)
        circuit.barrier()
    return transpile(circuit, basis_gates=["rz", "sx", "cx"], optimization_level=1)


def test_ibms_own_randomizations_never_break_the_budget(monkeypatch):
    twirling = {"enable_gates": True, "num_randomizations": 4, "shots_per_randomization": 25}
    options = {"resilience_level": 0, "twirling": twirling}
    estimator, spent, run = (
        runtime.Estimator(AerSimulator(), options=options),
        [],
        runtime.Executor.run,
    )

    def spy(executor, program, **more):
        spent.append(program.shots * sum(item.size() for item in program.items))
        return run(executor, program, **more)

    monkeypatch.setattr(runtime.Executor, "run", spy)
    options = SMALL | {"scale_factors": [1], "shots": 1000}
    with pytest.raises(ValueError, match="shots_per_randomization fixes"):
        vncdr.execute_with_vncdr(native_pair(), estimator, "ZZ", **options)
    result = vncdr.execute_with_vncdr(native_pair(), estimator, "ZZ", **options | {"shots": 2500})
    assert 2000 < sum(spent) == result.shots <= 2500


@pytest.mark.filterwarnings("ignore:The estimator mitigates too")
def test_the_estimators_readout_calibration_is_shared_or_counted():
    model = noise.NoiseModel()
    model.add_all_qubit_readout_error([[0.98, 0.02], [0.04, 0.96]])
    estimator, jobs = runtime.Estimator(AerSimulator(noise_model=model)), []
    estimator.options.simulator.seed_simulator = 0  # the backend's seed does not reach its twirls
    run = estimator.run
    estimator.run = lambda pubs, **options: jobs.append(options) or run(pubs, **options)
    options = SMALL | {"scale_factors": [1], "shots": 20_000, "random_state": 0}
    first = vncdr.execute_with_vncdr(native_pair(), estimator, "ZZ", **options)
    assert len(jobs) == 1
    further = first.model.execute(native_pair(), estimator, random_state=0, full_output=True)
    # Each of the two calibrations has the shots of one circuit, on two qubits that misread 3%.
    added = sum(2 * 0.13 * one.num_circuits / one.shots for one in (first, further))
    assert further.stderr**2 - first.stderr**2 == pytest.approx(added * first.value**2, rel=0.2)


@pytest.mark.parametrize("kind", [runtime.Estimator, server_side.EstimatorV2])
@pytest.mark.parametrize(("level", "name"), [(None, "measure"), (2, "zne")])
def test_either_estimators_own_mitigation_is_noticed(kind, level, name):
    estimator = kind(AerSimulator(), options={"resilience_level": level} if level else {})
    estimator.run = None
    with pytest.warns(vncdr.MitigationWarning, match=name), pytest.raises(TypeError):
        vncdr.execute_with_vncdr(native_pair(), estimator, np.str_("ZZ"), shots=10**5)


@pytest.mark.filterwarnings("ignore:The estimator mitigates too")
@pytest.mark.parametrize("kind", [runtime.SamplerV2, runtime.EstimatorV2])
def test_ibms_client_side_primitives_get_no_box_and_equal_symbols(kind):
    circuit, sent = QuantumCircuit(2), []
    with circuit.box():
        circuit.compose(native_pair(), inplace=True)
    primitive = kind(AerSimulator(), options={"twirling": {"enable_measure": True}})

    def run(pubs, **options):
        sent.append(pubs[0][0])
        raise ConnectionError

    primitive.run = run
    for _ in range(2):
        with pytest.raises(ConnectionError):
            vncdr.execute_with_vncdr(circuit, primitive, "ZZ", random_state=0, **SMALL)
    assert "box" not in sent[0].count_ops()
    assert list(sent[0].parameters) == list(sent[1].parameters) != []
