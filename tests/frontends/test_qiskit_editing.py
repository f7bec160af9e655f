import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorEstimator
from support import HAMILTONIAN, exact, layered

import vncdr
from vncdr.frontends import _qiskit_editing
from vncdr.frontends._qiskit_editing import PublicEditor, editor


@pytest.fixture
def change_qiskit(monkeypatch):
    def change(method, behaviour):
        monkeypatch.setattr(_qiskit_editing._PrivateEditor, method, behaviour)
        editor.cache_clear()

    yield change
    editor.cache_clear()


def gone(*args):
    raise AttributeError("_data")


def varied():
    circuit = QuantumCircuit(3)
    circuit.u(0.3, 0.4, 0.5, 0)
    circuit.rx(0.7, 1, label="slow")
    with circuit.box():
        circuit.rzz(0.4, 1, 0)
    circuit.cx(1, 2)
    circuit.delay(16, 2)
    return circuit


def test_the_installed_qiskit_is_edited_the_fast_way():
    assert type(editor()) is not PublicEditor


@pytest.mark.parametrize(
    ("method", "behaviour"), [("extend", gone), ("setter", lambda *_: lambda *_: None)]
)
def test_the_public_way_takes_over_and_writes_the_same_circuits(change_qiskit, method, behaviour):
    def written():
        options = {"num_training_circuits": 5, "num_twirls": 2, "measure": True, "random_state": 0}
        experiments = [
            vncdr.construct_circuits(circuit, HAMILTONIAN, **options)
            for circuit in (varied(), layered(layers=1))
        ]
        return [(c, [step.label for step in c.data]) for one in experiments for c in one.circuits]

    fast = written()
    change_qiskit(method, behaviour)
    assert type(editor()) is PublicEditor
    assert written() == fast


def test_the_public_way_writes_parameterized_circuits(change_qiskit):
    change_qiskit("with_params", gone)
    options = {"num_training_circuits": 5, "num_twirls": 2, "scale_factors": [1, 3]}
    value = vncdr.execute_with_vncdr(layered(), StatevectorEstimator(), HAMILTONIAN, **options)
    assert value == pytest.approx(exact(layered(), HAMILTONIAN))
