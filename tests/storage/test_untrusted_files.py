"""A file with a valid checksum may still have been written by anyone."""

import base64
import hashlib
import io
import json
import math
import os
import sqlite3
import tracemalloc
import zlib
from contextlib import closing
from pathlib import Path

import cirq
import pytest
import qiskit
from qiskit import QuantumCircuit, qasm2, qpy
from qiskit.circuit import Parameter, library
from support import HAMILTONIAN, Q, layered, layered_cirq, untouchable

import vncdr
from vncdr.storage import _packing
from vncdr.storage.migrations import _envelope

DATA = Path(__file__).parents[1] / "data"


def saved(tmp_path, circuit, observable=HAMILTONIAN):
    path = tmp_path / "plan.json"
    vncdr.construct_circuits(circuit, observable, num_training_circuits=4).save(path)
    return path


def with_circuit(path, text):
    with closing(sqlite3.connect(path)) as file, file:
        document = _packing.unpack(*file.execute("SELECT plan, arrays FROM runs").fetchone())
        document["source"]["circuit"] = text.encode()
        file.execute("UPDATE runs SET plan = ?, arrays = ?", _packing.pack(document))


def packed(content):
    return base64.b64encode(zlib.compress(content, 1)).decode()


def of_format_1(tmp_path, edit):
    """An experiment on ``layered()`` whose body is edited, with a checksum that fits."""
    envelope = json.loads((DATA / "experiment_v1_qiskit.json").read_text())
    edit(envelope["body"])
    text = json.dumps(envelope["body"], sort_keys=True, separators=(",", ":"))
    envelope["sha256"] = hashlib.sha256(text.encode()).hexdigest()
    (tmp_path / "plan.json").write_text(json.dumps(envelope))
    return tmp_path / "plan.json"


def with_qpy(tmp_path, text):
    return of_format_1(tmp_path, lambda body: body.update(circuit=packed(text.encode())))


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
    path = with_qpy(tmp_path, as_qpy(circuit))
    monkeypatch.setattr(qpy, "load", lambda *_: pytest.fail("Qiskit was given the bytes"))
    with pytest.raises(ValueError, match=f"{message}.* is not allowed"):
        vncdr.Experiment.load(path)


@pytest.mark.parametrize("version", range(13, min(qpy.QPY_VERSION, 17) + 1))
def test_each_version_of_qpy_that_qiskit_2_writes_by_default_opens(tmp_path, version):
    assert (
        vncdr.Experiment.load(with_qpy(tmp_path, as_qpy(layered(), version))).circuits[0]
        == layered()
    )


def test_old_qpy_with_its_sympy_text_is_refused(tmp_path):
    content = bytearray(base64.b64decode(as_qpy(layered())))
    content[6] = 10
    path = with_qpy(tmp_path, base64.b64encode(content).decode())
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


def peak_of_refusal(load, path, message):
    tracemalloc.start()
    with pytest.raises(ValueError, match=message):
        load(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


@pytest.mark.parametrize(("column", "limit"), [("plan", "MAX_TEXT"), ("arrays", "MAX_ARRAYS")])
def test_a_plan_that_inflates_past_the_limit_is_refused(tmp_path, monkeypatch, column, limit):
    path = saved(tmp_path, layered())
    monkeypatch.setattr(_packing, limit, 2**20)
    with closing(sqlite3.connect(path)) as file, file:
        file.execute(f"UPDATE runs SET {column} = ?", [zlib.compress(bytes(2**26), 1)])
    assert peak_of_refusal(vncdr.Experiment.load, path, "limit of 1 MiB") < 2**25


def test_the_packed_fields_of_an_older_file_share_one_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(_envelope, "MAX_BYTES", 2**20)
    large = {"shape": [2**16 + 1, 1], "data": packed(bytes(8 * (2**16 + 1)))}
    path = of_format_1(tmp_path, lambda body: body["plan"].update(known=large, exact=large))
    assert peak_of_refusal(vncdr.Experiment.load, path, "limit of 1 MiB") < 2**25


@pytest.mark.parametrize("start", [b"", b"SQLite format 3\0"])
def test_a_huge_file_of_another_kind_is_refused_unread(tmp_path, start):
    def resume(path):
        vncdr.execute_with_vncdr(layered(), untouchable, HAMILTONIAN, checkpoint=path)

    path = tmp_path / "huge"
    path.write_bytes(start)
    os.truncate(path, 5 << 30)
    for load in (vncdr.Experiment.load, vncdr.TrainedModel.load, resume):
        assert peak_of_refusal(load, path, "is no vncdr") < 2**25


def test_qiskit_1_is_named_and_no_file_is_called_damaged(tmp_path, monkeypatch):
    path = saved(tmp_path, layered())
    monkeypatch.setattr(qiskit, "__version__", "1.4.2")
    with pytest.raises(ImportError, match=r"Qiskit 2\.1 or later, and 1\.4\.2"):
        vncdr.Experiment.load(path)
    with pytest.raises(ImportError, match=r"Qiskit 2\.1 or later"):
        vncdr.construct_circuits(layered(), HAMILTONIAN)
