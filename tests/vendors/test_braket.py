import json
import threading

import numpy as np
import pytest

import vncdr

pytest.importorskip("qiskit_braket_provider")
from braket.aws import AwsDevice, AwsQuantumTask, AwsSession
from braket.circuits import Circuit, Gate, ResultType, observables
from braket.devices import LocalSimulator
from braket.emulation.passes.circuit_passes import GateValidator
from native import OBSERVABLE, is_right, logical, run_as_foretold
from qiskit import QuantumCircuit
from qiskit_braket_provider import BraketAwsBackend, BraketLocalBackend, BraketSampler

SMALL = {"shots": 40_000, "max_circuits": 40, "random_state": 0, "full_output": True}
SMALL |= {"scale_factors": [1, 3]}  # Braket is slow to read a long circuit
QUARTER = np.pi / 2
#: Name → the schema of its capabilities, and its native gates.
QPUS = {
    "iqm": ("iqm.iqm_device_capabilities", "1", ["prx", "cz"]),
    "rigetti": ("rigetti.rigetti_device_capabilities", "2", ["rx", "rz", "cz"]),
    "rigetti iswap": ("rigetti.rigetti_device_capabilities", "2", ["rx", "rz", "iswap"]),
    "ionq": ("ionq.ionq_device_capabilities", "1", ["GPI", "GPI2", "ZZ"]),
    "ionq ms": ("ionq.ionq_device_capabilities", "1", ["GPI", "GPI2", "MS"]),
}


def header(name, version="1"):
    return {"braketSchemaHeader": {"name": f"braket.{name}", "version": version}}


def check_native(circuit, gates):
    """Braket's own validation of a verbatim box, and the angles that the devices take."""
    GateValidator(native_gates=gates).validate(circuit)
    names = [step.operator.name for step in circuit.instructions if step.operator.name != "Measure"]
    assert (names[0], names[-1]) == ("StartVerbatimBox", "EndVerbatimBox")
    for gate in (step.operator for step in circuit.instructions):
        if gate.name == "Rx":
            assert np.isclose(abs(gate.angle), [QUARTER, np.pi]).any()
        elif gate.name in ("ZZ", "MS"):
            assert 0 <= gate.parameters[-1] <= QUARTER + 1e-12


def chances_of(circuit, fidelity=0.98):
    """Those of the measured qubits in their order, or of all, under global depolarizing noise."""
    gates = Circuit(step for step in circuit.instructions if isinstance(step.operator, Gate))
    qubits = sorted(circuit.qubits)
    measured = [s.target[0] for s in circuit.instructions if s.operator.name == "Measure"] or qubits
    ideal = abs(gates.i(qubits).to_unitary()[:, 0].reshape([2] * len(qubits))) ** 2
    order = [qubits.index(qubit) for qubit in measured]
    ideal = np.moveaxis(ideal, order, range(len(order))).reshape(2 ** len(order), -1).sum(axis=1)
    kept = fidelity ** sum(len(step.target) == 2 for step in gates.instructions)
    return kept * ideal / ideal.sum() + (1 - kept) / len(ideal), list(map(int, measured))


class Service:
    """Stands in for ``AwsSession``: it takes the requests and gives the files that AWS does."""

    region = "here"

    def __init__(self, name, sets=None, shots=(10, 2000), pragmas=("verbatim",)):
        schema, version, self.gates = QPUS[name]
        self.sets, self.shots, self.is_interrupted = sets, shots, False
        self.tasks, self.files, self.sent, self.failing = {}, {}, [], set()
        self.rng, self._turn = np.random.default_rng(0), threading.Lock()
        program = {"supportedOperations": self.gates, "supportedPragmas": pragmas}
        actions = {"braket.ir.openqasm.program": program}
        if sets:
            limits = {"maximumExecutables": sets[0], "maximumTotalShots": sets[1]}
            actions["braket.ir.openqasm.program_set"] = limits
        graph = {"1": ["2"], "2": ["1", "4"], "4": ["2"]}
        self.capabilities = header(f"device_schema.{schema}", version) | {
            "service": {"executionWindows": [], "shotsRange": shots},
            "action": {k: own | {"actionType": k, "version": ["1"]} for k, own in actions.items()},
            "deviceParameters": {},
            "paradigm": {
                "qubitCount": 3,
                "nativeGateSet": self.gates,
                "connectivity": {"fullyConnected": "ionq" in name, "connectivityGraph": graph},
            },
        }

    def get_device(self, arn):
        capabilities = json.dumps(self.capabilities)
        return {"deviceName": "stand-in", "deviceType": "QPU", "deviceCapabilities": capabilities}

    def add_braket_user_agent(self, agent):
        pass

    def default_bucket(self):
        return "bucket"

    def create_quantum_task(self, action, shots, **request):
        with self._turn:  # a batch is submitted from several threads
            return self._created(json.loads(action), shots, f"task/{len(self.tasks)}")

    def _created(self, action, shots, arn):
        self.tasks[arn] = task = {"outputS3Bucket": "bucket", "outputS3Directory": arn}
        task["actionMetadata"] = {"actionType": action["braketSchemaHeader"]["name"]}
        if "programs" in action:
            assert len(action["programs"]) <= self.sets[0]
            assert shots <= self.sets[1]
            has_failed = self._run_set(arn, action["programs"], shots // len(action["programs"]))
        elif not (has_failed := (outcome := self._run(action["source"], shots)) is None):
            self.files[f"{arn}/results.json"] = outcome | {
                **header("task_result.gate_model_task_result"),
                "taskMetadata": {"id": arn, "shots": shots, "deviceId": "stand-in"},
                "additionalMetadata": {"action": action},
            }
        task["status"] = "FAILED" if has_failed else "COMPLETED"
        return arn

    def _run(self, source, shots):
        circuit = Circuit.from_ir(source)
        check_native(circuit, self.gates)
        assert self.shots[0] <= shots <= self.shots[1]
        self.sent.append(circuit)
        if len(self.sent) in self.failing:
            return None
        chances, measured = chances_of(circuit)
        outcomes = self.rng.choice(len(chances), shots, p=chances)
        bits = outcomes[:, None] >> np.arange(len(measured))[::-1] & 1
        return {"measurements": bits.tolist(), "measuredQubits": measured}

    def _run_set(self, arn, programs, shots):
        outcomes = [self._run(program["source"], shots) for program in programs]
        failure = header("task_result.program_set_executable_failure") | {
            "failureMetadata": {"failureReason": "lost", "retryable": True, "category": "DEVICE"}
        }
        for number, (program, outcome) in enumerate(zip(programs, outcomes, strict=True)):
            run = outcome and outcome | header("task_result.program_set_executable_result")
            self.files[f"{arn}/{number}/source.json"] = program
            self.files[f"{arn}/{number}/run.json"] = (run or failure) | {"inputsIndex": 0}
            self.files[f"{arn}/{number}/results.json"] = header("task_result.program_result") | {
                "executableResults": ["run.json"],
                "source": "source.json",
                "additionalMetadata": {},
            }
        self.files[f"{arn}/metadata.json"] = header("task_result.program_set_task_metadata") | {
            "id": arn,
            "deviceId": "stand-in",
            "requestedShots": shots * len(programs),
            "successfulShots": shots * sum(map(bool, outcomes)),
            "programMetadata": [{"executables": [{}]}] * len(programs),
            "totalFailedExecutables": outcomes.count(None),
        }
        self.files[f"{arn}/results.json"] = header("task_result.program_set_task_result") | {
            "programResults": [f"{number}/results.json" for number in range(len(programs))],
            "taskMetadata": "metadata.json",
            "s3Location": ["bucket", arn],
        }
        return None in outcomes

    def get_quantum_task(self, arn):
        return self.tasks[arn]

    def retrieve_s3_object_body(self, bucket, key, client=None):
        if self.is_interrupted:
            raise KeyboardInterrupt
        return json.dumps(self.files[key])


@pytest.fixture
def on(monkeypatch):
    """Makes the real backend and device for a service, which every session then is."""

    def backend(service):
        results = "braket.tasks.program_set_quantum_task_result"
        monkeypatch.setattr(AwsSession, "copy_session", lambda *_, **__: service)
        monkeypatch.setattr(AwsQuantumTask, "_aws_session_for_task_arn", lambda task_arn: service)
        monkeypatch.setattr(f"{results}._retrieve_s3_object_body", service.retrieve_s3_object_body)
        monkeypatch.setattr(f"{results}.boto3.client", lambda name: None)
        return BraketAwsBackend(device=AwsDevice("arn:aws:braket:here::device/qpu/x/y", service))

    return backend


@pytest.mark.parametrize("name", QPUS)
def test_a_qpu_gets_verbatim_circuits_within_its_limits(name, on):
    service = Service(name, sets=(7, 5000), shots=(300, 1000))
    options = SMALL | {"max_batch_size": 1000}
    result = run_as_foretold(logical(), on(service), OBSERVABLE, **options)
    assert is_right(result, logical(), 0.1)
    assert len(service.sent) == result.num_circuits
    assert 38_000 < result.shots <= 40_000


def test_a_budget_below_the_devices_fewest_shots_is_refused(on):
    service = Service("iqm", shots=(2500, 10**4))
    with pytest.raises(ValueError, match="shots=20000 is too small"):
        vncdr.execute_with_vncdr(logical(), on(service), OBSERVABLE, shots=20_000)
    assert not service.sent


@pytest.mark.parametrize("sets", [None, (20, 10**5)], ids=["tasks", "program sets"])
def test_the_stated_price_is_foretold_and_held_to_100_dollars(sets, on):
    service, options = Service("iqm", sets), {"max_circuits": 30, "scale_factors": [1, 3]}
    service.capabilities["service"]["deviceCost"] = {"price": 0.0025, "unit": "shot"}
    options |= {"random_state": 0, "full_output": True}
    foretold = vncdr.forecast(logical(), backend := on(service), OBSERVABLE, **options)
    result = vncdr.execute_with_vncdr(logical(), backend, OBSERVABLE, **options)
    assert is_right(result, logical(), 0.1)
    assert 80 < foretold.cost <= 100
    assert foretold.cost == pytest.approx(0.3 * len(service.tasks) + 0.0025 * result.shots)


def test_ionq_gets_at_most_2000_gates_in_a_circuit(on):
    deep, service = QuantumCircuit(3), Service("ionq")
    for _ in range(10):
        deep.compose(logical(), inplace=True)
    options = {"shots": 30_000, "max_circuits": 20, "error_rate": 1e-4, "random_state": 0}
    vncdr.execute_with_vncdr(deep, on(service), "IIZ", **options)
    assert 1200 < max(len(circuit.instructions) for circuit in service.sent) <= 2000 + 5


def test_a_task_that_is_refused_loses_no_id_of_another(on):
    service = Service("iqm")
    create = service.create_quantum_task

    def refuse_the_eighth(*arguments, **request):
        if len(service.tasks) == 7 and not refused:
            refused.append(True)
            raise ConnectionError
        return create(*arguments, **request)

    refused, service.create_quantum_task = [], refuse_the_eighth
    with pytest.raises(ConnectionError) as caught:
        vncdr.execute_with_vncdr(logical(), on(service), OBSERVABLE, **SMALL)
    options = SMALL | {"checkpoint": caught.value.partial_results}
    result = vncdr.execute_with_vncdr(logical(), on(service), OBSERVABLE, **options)
    assert len(service.tasks) == result.num_circuits


def test_where_verbatim_cannot_be_had_it_warns_before_paying(on):
    with pytest.raises(vncdr.MitigationWarning, match="no verbatim mode"):
        vncdr.execute_with_vncdr(logical(), on(Service("iqm", pragmas=())), OBSERVABLE)
    with pytest.raises(vncdr.MitigationWarning, match="verbatim=True"):
        vncdr.execute_with_vncdr(logical(), BraketSampler(on(Service("iqm", (9, 9999)))), "IZZ")


@pytest.mark.parametrize("sets", [None, (20, 10**5)], ids=["tasks", "program sets"])
def test_only_the_circuit_that_failed_runs_again(sets, on):
    service = Service("iqm", sets)
    service.failing = {5}
    result = vncdr.execute_with_vncdr(logical(), on(service), OBSERVABLE, **SMALL)
    assert is_right(result, logical(), 0.1)
    assert len(service.sent) == result.num_circuits + 1


@pytest.mark.parametrize("sets", [None, (20, 10**5)], ids=["tasks", "program sets"])
def test_another_process_fetches_what_was_submitted(sets, on, tmp_path):
    service, options = Service("iqm", sets), SMALL | {"checkpoint": tmp_path / "run.jsonl"}
    service.failing, service.is_interrupted = {5}, True
    with pytest.raises(KeyboardInterrupt):
        vncdr.execute_with_vncdr(logical(), on(service), OBSERVABLE, **options)
    service.is_interrupted = False
    result = run_as_foretold(logical(), on(service), OBSERVABLE, **options)
    assert is_right(result, logical(), 0.1)
    assert len(service.sent) == result.num_circuits + 1


def test_bits_that_nothing_measures_are_left_out_by_the_local_backend():
    circuit = QuantumCircuit(3, 2).compose(logical())
    result = vncdr.execute_with_vncdr(circuit, BraketLocalBackend(), OBSERVABLE, **SMALL)
    assert is_right(result, circuit, 0.1)


def native(name):
    """On the qubits 1, 2 and 4."""
    circuit, rng = Circuit(), np.random.default_rng(0)
    for pair in [(1, 2), (4, 2), (1, 2), None]:
        for qubit, (a, b) in zip((1, 2, 4), rng.uniform(0.2, 0.8, (3, 2)), strict=True):
            if name == "iqm":
                circuit.prx(qubit, a, b)
            elif "ionq" in name:
                circuit.gpi2(qubit, b).gpi2(qubit, b + np.pi - a)
            else:
                circuit.rx(qubit, QUARTER).rz(qubit, a).rx(qubit, -QUARTER).rz(qubit, b)
        angles = {"ZZ": [0.6], "MS": [0.3, -0.4, 1.1]}.get(gate := QPUS[name][2][-1], [])
        if pair:
            getattr(circuit, gate.lower())(*pair, *angles)
    return circuit


def value_of(circuit, observable):
    """From Braket's own matrices. Its local simulator cannot read a coefficient."""
    if isinstance(observable, observables.Sum):
        return sum(value_of(circuit, summand) for summand in observable.summands)
    qubits, acted_on = sorted(circuit.qubits), list(observable.targets)
    state = circuit.to_unitary()[:, 0].reshape([2] * len(qubits))
    state = np.moveaxis(state, list(map(qubits.index, acted_on)), range(len(acted_on)))
    state = state.reshape(2 ** len(acted_on), -1)
    return np.vdot(state, observable.to_matrix() @ state).real


ENERGY = 0.5 * observables.Z(1) @ observables.Z(4) + observables.X(2) + 0.3 * observables.Z(4)


@pytest.mark.parametrize("name", QPUS)
@pytest.mark.parametrize("options", [{}, {"scale_noise": vncdr.insert_identities}])
def test_a_verbatim_circuit_goes_out_in_its_box_and_its_gates(name, options):
    circuit, sent, rng = native(name), [], np.random.default_rng(0)
    boxed = Circuit().add_verbatim_box(circuit).h(2).measure([4, 1])

    def executor(program, shots) -> dict:
        check_native(program, QPUS[name][2])
        sent.append(program)
        counts = rng.multinomial(shots, (found := chances_of(program))[0])
        return {f"{k:0{len(found[1])}b}": int(count) for k, count in enumerate(counts)}

    result = vncdr.execute_with_vncdr(boxed, executor, ENERGY, **SMALL | options | {"shots": 10**6})
    assert abs(result.value - value_of(circuit.copy().h(2), ENERGY)) < 4 * result.stderr < 0.1

    def steps(program, width):
        gates = (step for step in program.instructions if isinstance(step.operator, Gate))
        return [s for s in gates if len(s.target) == width and s.operator.name != "Rz"]

    assert len(steps(sent[0], 2)) == 3
    has_angle = any(step.operator.name == "PRx" for step in steps(boxed, 1))
    assert len(steps(sent[0], 1)) <= 2 * (1 + has_angle) * len(steps(boxed, 1))


@pytest.mark.parametrize("form", ["result", "counts"])
@pytest.mark.parametrize("measured", [[], [4, 1]])
def test_the_simulators_results_of_a_measured_circuit_are_read(form, measured, recwarn):
    def executor(program, shots) -> dict:
        result = LocalSimulator().run(program, shots=shots).result()
        return result if form == "result" else result.measurement_counts

    circuit = Circuit().ry(1, 0.4).ry(2, 1.2).ry(4, 2.3).cnot(1, 2).rx(2, 0.3)
    given = circuit.copy().measure(measured) if measured else Circuit().add_verbatim_box(circuit)
    result = vncdr.execute_with_vncdr(given, executor, ENERGY, **SMALL)
    assert abs(result.value - value_of(circuit, ENERGY)) < 4 * result.stderr < 0.2
    assert "bit_order" not in result.diagnostics


def test_an_experiment_keeps_its_box_and_its_measurements_in_a_file(tmp_path):
    boxed = Circuit().add_verbatim_box(native("ionq ms")).measure([4, 1])
    experiment = vncdr.construct_circuits(boxed, ENERGY, shots=10**4, max_circuits=24)
    experiment.save(tmp_path / "plan.json")
    assert vncdr.Experiment.load(tmp_path / "plan.json").circuits == experiment.circuits


def test_other_two_qubit_gates_outside_the_box_are_refused():
    boxed = Circuit().add_verbatim_box(native("iqm")).cnot(1, 2)
    with pytest.raises(ValueError, match="outside its verbatim box"):
        vncdr.construct_circuits(boxed, ENERGY)


def test_each_kind_of_observable_has_the_value_of_its_matrix():
    matrix = np.random.default_rng(0).normal(size=(4, 4, 2)) @ [1, 1j]
    hermitian = observables.Hermitian(matrix + matrix.conj().T, targets=[4, 1])
    circuit = native("iqm")
    for observable in [
        ENERGY,
        -2 * observables.H(2),
        hermitian,
        0.7 * observables.Y(2) @ hermitian,
        3 * (observables.X(4) @ observables.I(1) @ observables.H(2)),
    ]:
        wanted = value_of(circuit, observable)
        assert vncdr.NearCliffordSimulator(observable)(circuit) == pytest.approx(wanted)
    untargeted = 2 * observables.X() @ observables.Z()
    expectation = ResultType.Expectation(untargeted, target=[4, 1])
    wanted = value_of(circuit, 2 * observables.X(4) @ observables.Z(1))
    assert vncdr.NearCliffordSimulator(expectation)(circuit) == pytest.approx(wanted)
    with pytest.raises(ValueError, match="Give each factor its target"):
        vncdr.NearCliffordSimulator(untargeted)(circuit)
