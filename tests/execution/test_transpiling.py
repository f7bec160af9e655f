"""What a backend gets for a circuit that it cannot take as it is."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, transpile
from qiskit.circuit import Duration, Gate, Parameter
from qiskit.circuit.classical import expr
from qiskit.circuit.library import RYGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Pauli, Statevector
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from support import seeded

import vncdr
from vncdr.execution._executor_types import driver_for

MANILA = FakeManilaV2()
SMALL = {"shots": 40_000, "max_circuits": 40, "scale_factors": [1, 3], "random_state": 0}


def start():
    circuit = QuantumCircuit(2, 2)
    circuit.ry(0.9, 0)
    circuit.ry(0.6, 1)
    circuit.cx(0, 1)
    return circuit


def as_read(circuit, label, backend=MANILA):
    """The exact value of what the backend would be sent."""
    source = driver_for(backend).read(circuit)
    observable = Pauli(label)
    if source.placement:
        observable = observable.apply_layout(source.placement.end, source.template.num_qubits)
    sent = source.circuit().remove_final_measurements(inplace=False)
    return Statevector(sent).expectation_value(observable).real


def named(name, as_gate=True):
    body = QuantumCircuit(2, name=name)
    body.cry(1.1, 0, 1)
    body.rz(0.8, 0)
    return body.to_gate() if as_gate else body.to_instruction()


class Contradictory(Gate):
    def __init__(self):
        super().__init__("mine", 2, [])

    def _define(self):
        self.definition = QuantumCircuit(2)

    def __array__(self, dtype=None, copy=None):
        return np.kron(RYGate(0.7), RYGate(-0.4))


def holding(gate):
    body = QuantumCircuit(2)
    body.append(gate, [1, 0])
    return body.to_gate()


@pytest.mark.parametrize(
    "gate",
    [
        *map(named, ["rzz", "swap", "cx", "move", "zz", "unitary", "qft", "box"]),
        *(named(name, as_gate=False) for name in ["barrier", "move", "delay"]),
        holding(named("cz")),
        named("swap").inverse(annotated=True),
        Contradictory(),
    ],
    ids=lambda gate: gate.name,
)
def test_a_users_gate_means_what_it_does_whatever_its_name(gate):
    circuit = start()
    circuit.append(gate, [0, 1])
    for label in ("IX", "ZY", "XZ"):
        wanted = Statevector(circuit).expectation_value(Pauli(label)).real
        assert as_read(circuit, label) == pytest.approx(wanted)
        assert vncdr.NearCliffordSimulator(label)(circuit) == pytest.approx(wanted)


def test_an_estimators_circuit_keeps_its_own_gate_with_an_unbound_angle():
    body, angle = QuantumCircuit(2, name="rzz"), Parameter("a")
    body.rzz(2 * angle, 0, 1)
    circuit = start()
    circuit.append(body.to_gate(), [0, 1])
    estimator = vncdr.Estimator(seeded(FakeManilaV2()), **SMALL)
    [pub] = estimator.run([(circuit, "XI", [0.6])]).result()
    wanted = Statevector(circuit.assign_parameters([0.6])).expectation_value(Pauli("XI")).real
    assert abs(pub.data.evs - wanted) < 4 * pub.data.stds < 0.1


def test_a_gate_that_a_file_defines_is_its_own_on_a_backend():
    text = qasm2.dumps(start()) + "\ngate swap a, b { cx a, b; ry(0.5) b; }\nswap q[0], q[1];"
    wanted = Statevector(qasm2.loads(text)).expectation_value(Pauli("ZI")).real
    assert as_read(text, "ZI") == pytest.approx(wanted)


def _then_a_delay(circuit):
    circuit.measure([0, 1], [0, 1])
    circuit.delay(160, [0, 1])


def _in_a_subcircuit(circuit):
    body = QuantumCircuit(2, 2)
    body.measure([0, 1], [0, 1])
    circuit.append(body.to_instruction(), [0, 1], [0, 1])


def _in_a_box(circuit):
    with circuit.box():
        circuit.measure([0, 1], [0, 1])


@pytest.mark.parametrize("measure", [_then_a_delay, _in_a_subcircuit, _in_a_box])
def test_no_measurement_lets_the_transpiler_drop_a_phase(measure):
    circuit = start()
    circuit.ry(0.8, 0)
    circuit.rz(1.3, 0)
    wanted = Statevector(circuit).expectation_value(Pauli("IX")).real
    measure(circuit)
    assert as_read(circuit, "IX") == pytest.approx(wanted)


def test_an_estimator_refuses_a_gate_after_a_measurement():
    circuit = start()
    circuit.measure(0, 0)
    circuit.ry(Parameter("a"), 0)
    with pytest.raises(ValueError, match="mid-circuit measurement on qubit 0"):
        vncdr.Estimator(MANILA).run([(circuit, "ZZ", [0.6])]).result()


@pytest.mark.parametrize("is_native", [False, True])
@pytest.mark.parametrize(("length", "unit"), [(1, "us"), (0.3e-6, "s"), (701, "ns")])
def test_a_delay_goes_out_in_whole_time_steps(length, unit, is_native):
    circuit = transpile(start(), MANILA, seed_transpiler=0) if is_native else start()
    circuit.delay(length, 0, unit)
    sent = driver_for(MANILA).read(circuit).circuit()
    [delay] = (step.operation for step in sent.data if step.name == "delay")
    seconds = length * {"us": 1e-6, "ns": 1e-9, "s": 1}[unit]
    assert (delay.unit, delay.duration % 16) == ("dt", 0)
    assert abs(delay.duration - seconds / MANILA.dt) <= 8


def test_stretches_fill_the_wait_beside_a_gate(tmp_path):
    circuit = QuantumCircuit(3)
    gap = circuit.add_stretch("gap")
    circuit.ry(0.7, range(3))
    circuit.barrier()
    circuit.cx(0, 1)
    for length in (gap, expr.add(expr.mul(gap, 2), Duration.dt(32))):
        circuit.delay(length, 2)
        circuit.x(2)
    circuit.barrier()
    circuit.cx(1, 2)
    source = driver_for(MANILA).read(circuit)
    first, second = (s.operation.duration for s in source.circuit().data if s.name == "delay")
    a, b, waiting = source.placement.end
    gap = (
        MANILA.target["cx"][a, b].duration - 2 * MANILA.target["x"][waiting,].duration
    ) / MANILA.dt
    assert gap - 32 < first + second <= gap
    assert abs(second - 2 * first - 32) <= 16
    options = SMALL | {"checkpoint": tmp_path / "run.jsonl", "full_output": True}
    result = vncdr.execute_with_vncdr(circuit, seeded(FakeManilaV2()), "ZII", **options)
    assert abs(result.value - np.cos(0.7) ** 3) < 4 * result.stderr < 0.1


def ring(errors=(), misreads=()):
    """Eight qubits whose couplers have 1% error and whose readout has 1%, but for those named."""
    pairs = [(k, (k + 1) % 8) for k in range(8)]
    both = [list(own) for pair in pairs for own in (pair, pair[::-1])]
    backend = GenericBackendV2(8, ["cz", "rz", "sx", "x"], coupling_map=both, seed=0)
    for a, b in both:
        backend.target["cz"][a, b].error = dict(errors).get((min(a, b), max(a, b)), 0.01)
    for qubit in range(8):
        backend.target["measure"][qubit,].error = dict(misreads).get(qubit, 0.01)
    return backend


def chain(width, is_closed=False):
    circuit = QuantumCircuit(width)
    for _ in range(2):
        circuit.rx(0.4, range(width))
        for qubit in range(width - 1 + is_closed):
            circuit.cz(qubit, (qubit + 1) % width)
    return circuit


def couplers(source):
    operations = zip(source.template.kinds, source.template.qubits, strict=True)
    return {tuple(sorted(on)) for kind, on in operations if kind.is_gate and len(on) == 2}


@pytest.mark.parametrize("is_closed", [False, True])
def test_our_layout_goes_round_what_is_dead(is_closed):
    backend = ring({(0, 1): 1}, {7: 1})
    source = driver_for(backend).read(circuit := chain(6, is_closed))
    assert couplers(source) == {(k, k + 1) for k in range(1, 6)}
    wanted = Statevector(circuit).expectation_value(Pauli("IIIIZZ")).real
    assert as_read(circuit, "IIIIZZ", backend) == pytest.approx(wanted)
    with pytest.raises(ValueError, match=r"the qubits \[7\] and the couplers \[\(0, 1\)\] as dead"):
        vncdr.forecast(chain(7, is_closed), backend, "Z" * 7)


def test_the_layout_suits_the_observable():
    """Only one qubit reads out well, and it has no room for the middle of the chain."""
    backend = ring({(0, 1): 1}, dict.fromkeys(range(8), 0.2) | {1: 0.001})
    for label, qubit in [("IIIZ", 0), ("ZIII", 3)]:
        assert driver_for(backend).read(chain(4), None, label).placement.end[qubit] == 1


@pytest.mark.parametrize("executor", [lambda backend: backend, SamplerV2])
@pytest.mark.parametrize(
    ("dead", "message"),
    [(({(2, 3): 1},), r"couplers \[\(2, 3\)\]"), (((), {4: 1}), r"qubits \[4\]")],
)
def test_a_users_layout_on_dead_parts_is_refused(dead, message, executor):
    backend = ring(*dead)
    placed = transpile(chain(3), ring(), initial_layout=[2, 3, 4], seed_transpiler=0)
    with pytest.raises(ValueError, match=f"{message}, which the calibration"):
        vncdr.execute_with_vncdr(placed, executor(backend), "IIIIIZII", shots=10**4)


def test_a_checkpoint_goes_on_after_a_coupler_has_died(tmp_path):
    backend, options = ring(), SMALL | {"checkpoint": tmp_path / "run.jsonl", "shots": 4000}
    placed = transpile(chain(2), backend, initial_layout=[2, 3], seed_transpiler=0)
    value = vncdr.execute_with_vncdr(placed, backend, "IIIIIZII", **options)
    assert vncdr.execute_with_vncdr(placed, ring({(2, 3): 1}), "IIIIIZII", **options) == value
