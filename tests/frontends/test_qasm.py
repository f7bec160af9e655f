import pytest
from qiskit import QuantumCircuit, qasm2, qasm3
from qiskit.quantum_info import SparsePauliOp
from support import HAMILTONIAN, Depolarizing, exact, layered, untouchable

import vncdr

SMALL = {"num_training_circuits": 6, "scale_factors": [1, 3], "random_state": 0}
TEXT = qasm2.dumps(layered())


def mitigate(text, observable=HAMILTONIAN, parse=QuantumCircuit.from_qasm_str, **options):
    device = Depolarizing(observable, rate=0.002)

    def executor(program):
        assert type(program) is type(text)
        return device(parse(program))

    return vncdr.execute_with_vncdr(text, executor, observable, **SMALL | options)


@pytest.mark.parametrize(
    "text",
    [
        "\ufeff" + TEXT,
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", " // é\r"),
        "// Schrödinger’s θ; qreg r[99999];\n" + TEXT.replace("sx q[0];", "sx q[0]; // 量子"),
    ],
)
def test_untidy_text_gives_the_same_result(text):
    assert mitigate(text) == mitigate(TEXT) == pytest.approx(exact(layered(), HAMILTONIAN))


def test_openqasm_3():
    pytest.importorskip("qiskit_qasm3_import")
    value = mitigate(qasm3.dumps(layered()), parse=qasm3.loads, max_circuits=14)
    assert value == pytest.approx(exact(layered(), HAMILTONIAN))


@pytest.mark.parametrize("version", [qasm2, qasm3])
def test_the_version_line_may_be_left_out(version):
    pytest.importorskip("qiskit_qasm3_import")
    text = version.dumps(layered()).split("\n", 1)[1]
    assert vncdr.NearCliffordSimulator(HAMILTONIAN)(text) == pytest.approx(
        exact(layered(), HAMILTONIAN)
    )
    [sent] = vncdr.generate_training_circuits(text, 1)
    assert sent.split("\n")[0] == version.dumps(layered()).split("\n")[0]


DOUBLING = "".join(f"gate g{k + 1} a {{ g{k} a; inv @ g{k} a; }}" for k in range(25))


@pytest.mark.parametrize(
    "text",
    [
        'OPENQASM 2.0; include "qelib1.inc"; qreg q[4000];' + "rx(0.3) q;" * 200,
        "OPENQASM 2.0; qreg q[4000]; gate g a {" + "U(1, 0, 0) a;" * 200 + "} g q;",
        "qubit q; gate g0 a { U(0.3, 0, 0) a; }" + DOUBLING + "g25 q;",
        "qubit[4000] q; let r = q[0:2:3999];" + "U(0.3, 0, 0) r;" * 300,
        "qubit[1000 * (1000 + 1)] q;",
        "qubit q; bit[0x100000] c;",
    ],
    ids=lambda text: text[:30],
)
def test_text_past_the_limits_never_reaches_a_parser(text, monkeypatch):
    for parser in (qasm2, qasm3):
        monkeypatch.setattr(parser, "loads", None)
    with pytest.raises(ValueError, match=r"^The circuit (has|expands).* limit"):
        vncdr.execute_with_vncdr(text, untouchable, "Z0")


@pytest.mark.parametrize("text", ["", "circuit.qasm", TEXT[:-3]])
def test_other_text_is_refused(text):
    with pytest.raises(ValueError, match="OpenQASM"):
        vncdr.execute_with_vncdr(text, untouchable, HAMILTONIAN)


UNITARY = (
    "adder_n10 basis_change_n3 dnn_n2 ising_n10 qaoa_n6 qft_n4 sat_n7 variational_n4 wstate_n3"
)


@pytest.mark.parametrize("name", UNITARY.split())
def test_qasmbench_is_mitigated(outside_data, name):
    text = (outside_data / "qasm" / f"{name}.qasm").read_text()
    circuit = QuantumCircuit.from_qasm_str(text)
    terms = [("Z", [1], 1), ("X", [0], 0.5), ("ZZ", [0, 1], 0.3), ("Y", [1], 0.2)]
    observable = SparsePauliOp.from_sparse_list(terms, circuit.num_qubits)
    assert mitigate(text, observable, max_circuits=24) == pytest.approx(
        exact(circuit, observable), abs=1e-5
    )


@pytest.mark.parametrize("name", ["ipea_n2", "inverseqft_n4"])
def test_qasmbench_with_branches_is_refused(outside_data, name):
    text = (outside_data / "qasm" / f"{name}.qasm").read_text()
    with pytest.raises(ValueError, match="control flow"):
        vncdr.execute_with_vncdr(text, untouchable, SparsePauliOp("Z"))
