import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Annotation
from qiskit.quantum_info import Operator, SparsePauliOp
from samplomatic import Twirl
from support import Depolarizing, exact

import vncdr

OBSERVABLE = SparsePauliOp(["IZZ", "XII"])


class Mine(Annotation):
    namespace = "mine"


def boxed(annotation):
    circuit = QuantumCircuit(3)
    circuit.ry(0.7, range(3))
    with circuit.box([annotation], label="layer", duration=2, unit="us"):
        circuit.cx(2, 1)
        circuit.rx(0.4, 2)
        with circuit.box():
            circuit.rzz(0.3, 0, 1)
    circuit.rx(0.2, 1)
    return circuit


def opened(circuit):
    flat = circuit.copy_empty_like()
    for step in circuit.data:
        if step.name == "box":
            flat.compose(opened(step.operation.body), step.qubits, step.clbits, inplace=True)
        else:
            flat.append(step)
    return flat


def only_box(circuit):
    [box] = [step.operation for step in circuit.data if step.name == "box"]
    return box


@pytest.mark.parametrize("options", [{}, {"shots": 10**9, "num_twirls": 4}])
def test_every_circuit_keeps_the_box_and_its_annotations(options):
    annotation, device, durations = Mine(), Depolarizing(OBSERVABLE), set()

    def executor(circuit, shots=None) -> float:
        box = only_box(circuit)
        assert (box.label, box.annotations) == ("layer", [annotation])
        assert only_box(box.body).body.count_ops()["rzz"] >= 1
        durations.add((opened(circuit).num_nonlocal_gates(), box.duration))
        return device(opened(circuit))

    options |= {"num_training_circuits": 8, "random_state": 0}
    value = vncdr.execute_with_vncdr(boxed(annotation), executor, OBSERVABLE, **options)
    assert value == pytest.approx(exact(opened(boxed(annotation)), OBSERVABLE), abs=2e-3)
    assert all(duration == (2 if gates == 2 else None) for gates, duration in durations)


def test_an_executor_that_transpiles_gets_the_boxes_too():
    def executor(circuit) -> float:
        assert only_box(circuit).annotations == [Twirl()]
        return Depolarizing(OBSERVABLE)(transpile(opened(circuit), basis_gates=["u", "cx"]))

    value = vncdr.execute_with_vncdr(boxed(Twirl()), executor, OBSERVABLE, random_state=0)
    assert value == pytest.approx(exact(opened(boxed(Twirl())), OBSERVABLE))


def test_a_file_keeps_ibms_annotations_and_refuses_others(tmp_path):
    options = {"num_training_circuits": 4, "measure": True}
    experiment = vncdr.construct_circuits(boxed(Twirl(dressing="right")), OBSERVABLE, **options)
    experiment.save(tmp_path / "plan.json")
    assert vncdr.Experiment.load(tmp_path / "plan.json").circuits == experiment.circuits
    with pytest.raises(ValueError, match="cannot hold the annotation"):
        vncdr.construct_circuits(boxed(Mine()), OBSERVABLE, **options).save(tmp_path / "other")


def test_identities_leave_the_unitary_as_it_is():
    circuit = boxed(Mine())
    assert Operator(opened(vncdr.insert_identities(circuit, 3))).equiv(opened(circuit))
    assert np.isfinite(vncdr.NearCliffordSimulator(OBSERVABLE).run([circuit, circuit])).all()


def test_control_flow_inside_a_box_is_still_refused():
    circuit = QuantumCircuit(3, 1)
    with circuit.box(), circuit.if_test((0, 1)):
        circuit.x(0)
    with pytest.raises(ValueError, match="control flow"):
        vncdr.construct_circuits(circuit, OBSERVABLE)
