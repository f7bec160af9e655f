"""A file with a valid checksum may still have been written by anyone."""

import base64
import io
import json
import math
import tracemalloc
import zlib

import cirq
import pytest
import qiskit
from qiskit import QuantumCircuit, qasm2, qpy
from qiskit.circuit import Parameter, library
from support import HAMILTONIAN, Q, layered, layered_cirq

import vncdr
from vncdr.storage import _envelope


def saved(tmp_path, circuit, observable=HAMILTONIAN):
    path = tmp_path / "plan.json"
    vncdr.construct_circuits(circuit, observable, num_training_circuits=4).save(path)
    return path


def rewrite(path, edit):
    body = json.loads(path.read_text())["body"]
    edit(body)
    path.write_bytes(_envelope.seal("experiment", body))


def with_circuit(path, text):
    rewrite(path, lambda body: body.update(circuit=_envelope.pack_text(text)))


def as_qpy(circuit, version=13):
    buffer = io.BytesIO()
    qpy.dump(circuit, buffer, version=version)
    return base64.b64encode(buffer.getvalue()).decode()


@pytest.mark.parametrize("kind", ["sympy.Add", "sympy.Mul", "sympy.Equality", "CircuitOperation"])
def test_cirq_json_builds_only_allowed_types(tmp_path, kind):
    path, witness = saved(tmp_path, layered_cirq(), cirq.Z(Q[0])), tmp_path / "witness"
    stored = json.loads(cirq.to_json(layered_cirq()))
    code = f"open({str(witness)!r}, 'w').write('x')"
    stored["moments"][0]["operations"][0]["gate"]["rads"] = {"cirq_type": kind, "args": [code, 1]}
    with_circuit(path, json.dumps(stored))
    with pytest.raises(ValueError, match=f"{kind}.* is not allowed"):
        vncdr.Experiment.load(path)
    assert not witness.exists()


def test_every_kind_of_cirq_gate_that_stays_whole_is_stored(tmp_path):
    a, b = cirq.GridQubit(0, 0), cirq.NamedQubit("b")
    circuit = layered_cirq([a, b]) + cirq.Circuit(
        cirq.FSimGate(math.pi / 2, 0)(a, b).with_tags("no_compile", cirq.VirtualTag()),
        cirq.Y(a).controlled_by(b, control_values=[0]),
        cirq.X(a) * cirq.Z(b),
        cirq.SingleQubitCliffordGate.X_sqrt(a),
        cirq.MatrixGate(cirq.unitary(cirq.SWAP))(a, b),
        cirq.ms(0.2)(a, b),
        cirq.wait(a, nanos=20),
        cirq.global_phase_operation(1j),
        cirq.measure(a, b, key="m", invert_mask=(True,)),
    )
    experiment = vncdr.construct_circuits(circuit.freeze(), cirq.Z(a), num_training_circuits=4)
    experiment.save(tmp_path / "plan.json")
    assert vncdr.Experiment.load(tmp_path / "plan.json").circuits == experiment.circuits


def unwanted_circuits():
    named, custom, symbolic = (QuantumCircuit(3) for _ in range(3))
    named.append(library.QFTGate(3), range(3))
    custom.append(layered().to_gate(), range(3))
    symbolic.rz(Parameter("t"), 0)
    return [(named, "QFTGate"), (custom, "custom gate"), (symbolic, "no number")]


@pytest.mark.parametrize(("circuit", "message"), unwanted_circuits())
def test_qpy_is_checked_before_qiskit_reads_it(tmp_path, monkeypatch, circuit, message):
    path = saved(tmp_path, layered())
    with_circuit(path, as_qpy(circuit))
    monkeypatch.setattr(qpy, "load", lambda *_: pytest.fail("Qiskit was given the bytes"))
    with pytest.raises(ValueError, match=f"{message}.* is not allowed"):
        vncdr.Experiment.load(path)


@pytest.mark.parametrize("version", range(13, min(qpy.QPY_VERSION, 17) + 1))
def test_each_version_of_qpy_that_qiskit_2_writes_by_default_opens(tmp_path, version):
    path = saved(tmp_path, layered())
    expected = vncdr.Experiment.load(path).circuits
    with_circuit(path, as_qpy(layered(), version))
    assert vncdr.Experiment.load(path).circuits == expected


def test_old_qpy_with_its_sympy_text_is_refused(tmp_path):
    path, content = saved(tmp_path, layered()), bytearray(base64.b64decode(as_qpy(layered())))
    content[6] = 10
    with_circuit(path, base64.b64encode(content).decode())
    with pytest.raises(ValueError, match="QPY version 10"):
        vncdr.Experiment.load(path)


def test_a_delay_keeps_its_unit_and_a_circuit_its_metadata(tmp_path):
    circuit = layered()
    circuit.delay(1.5, 0, unit="us")
    circuit.metadata = {"run": 7}
    first = vncdr.Experiment.load(saved(tmp_path, circuit)).circuits[0]
    assert [(d.operation.unit, d.params) for d in first.get_instructions("delay")] == [
        ("us", [1.5])
    ]
    assert first.metadata == {"run": 7}


def test_stored_openqasm_opens_no_other_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.inc").write_text("gate turn a { h a; }")
    text = qasm2.dumps(layered()).replace("qreg", 'include "mine.inc";\nqreg') + "turn q[0];"
    path = saved(tmp_path, text)  # a user's own text may include files
    assert "mine.inc" not in vncdr.Experiment.load(path).circuits[0]
    with_circuit(path, text)
    with pytest.raises(ValueError, match=r"mine\.inc.* is not allowed"):
        vncdr.Experiment.load(path)


@pytest.mark.parametrize("field", ["circuit", "rows", "shape"])
def test_a_field_that_inflates_past_the_limit_is_refused(tmp_path, monkeypatch, field):
    path = saved(tmp_path, layered())
    monkeypatch.setattr(_envelope, "MAX_FIELD", 2**20)
    bomb = base64.b64encode(zlib.compress(bytes(2**26), 1)).decode()
    rows = {"shape": [2**23 if field == "shape" else 4, 1], "data": bomb}
    if field == "circuit":
        rewrite(path, lambda body: body.update(circuit=bomb))
    else:
        rewrite(path, lambda body: body["plan"].update(rows=rows))
    tracemalloc.start()
    with pytest.raises(ValueError, match="limit of 1 MiB"):
        vncdr.Experiment.load(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**25


def test_qiskit_1_is_named_and_no_file_is_called_damaged(tmp_path, monkeypatch):
    path = saved(tmp_path, layered())
    monkeypatch.setattr(qiskit, "__version__", "1.4.2")
    with pytest.raises(ImportError, match=r"Qiskit 2\.1 or later, and 1\.4\.2"):
        vncdr.Experiment.load(path)
    with pytest.raises(ImportError, match=r"Qiskit 2\.1 or later"):
        vncdr.construct_circuits(layered(), HAMILTONIAN)
