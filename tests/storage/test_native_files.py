"""Files of circuits in native gates keep the gates that their own version sent."""

import shutil
from pathlib import Path

import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from support import exact, term_values

import vncdr

DATA = Path(__file__).parents[1] / "data"
OBSERVABLE = SparsePauliOp(["ZZI", "IIZ"])
OPTIONS = {"shots": 10**6, "max_circuits": 50, "scale_factors": [1, 3], "random_state": 0}


def in_quantinuums_gates():
    circuit = QuantumCircuit(3)
    for axis in (0.3, 0.9):
        circuit.r(0.6, axis, range(3))
        circuit.rzz(0.5, [0, 1], [1, 2])
    circuit.r(0.4, 0, 0)
    return circuit


@pytest.mark.parametrize(("version", "pulse"), [(2, "u"), (6, "r")])
def test_a_checkpoint_and_a_model_go_on_in_their_own_gates(version, pulse, tmp_path):
    circuit, seen = in_quantinuums_gates(), []

    def executor(sent, shots):
        seen.append(sent)
        return term_values(sent, OBSERVABLE)

    path = shutil.copy(DATA / f"checkpoint_v{version}_native.jsonl", tmp_path)
    options = OPTIONS | {"checkpoint": path, "full_output": True}
    resumed = vncdr.execute_with_vncdr(circuit, executor, OBSERVABLE, **options)
    assert len(seen) == resumed.num_circuits - 10
    model = vncdr.TrainedModel.load(DATA / f"model_v{version}_native.json")
    further = model.execute(circuit, executor, full_output=True)
    assert "skeleton_differs" not in further.diagnostics
    assert {pulse} == {"u", "sx", "r"}.intersection(*(sent.count_ops() for sent in seen))
    for result in (resumed, further):
        assert result.value == pytest.approx(exact(circuit, OBSERVABLE), abs=0.01)
