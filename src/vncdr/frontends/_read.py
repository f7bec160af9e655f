"""Picks the front end for a circuit, importing only the framework that it needs."""

from functools import partial
from typing import Any

from vncdr._optional import has_mitiq, require_mitiq, require_qiskit
from vncdr.frontends._source import Source, comes_from, unsupported_error

#: The packages whose circuits we read through Mitiq's converters.
_CONVERTED = ("braket", "pyquil", "pennylane", "qibo")


def read(circuit: Any) -> Source:
    """Reads a circuit of any supported type, and refuses one that cannot be mitigated."""
    if comes_from(circuit, "qiskit") and hasattr(circuit, "copy_empty_like"):
        require_qiskit("A Qiskit circuit")
        from vncdr.frontends._qiskit import QiskitSource

        return QiskitSource(circuit)
    if comes_from(circuit, "cirq") and hasattr(circuit, "moments"):
        from vncdr.frontends._cirq import CirqSource

        return CirqSource(circuit)
    if isinstance(circuit, str):
        require_qiskit("OpenQASM text")
        from vncdr.frontends._qasm import QasmSource

        return QasmSource(circuit)
    if comes_from(circuit, "pennylane") and not hasattr(circuit, "operations"):
        raise TypeError(
            f"The circuit is a {type(circuit).__name__}, which has no gates until it is called. "
            "For a QNode, make tape = qml.workflow.construct_tape(qnode)(*arguments), and pass "
            "qml.tape.QuantumTape(tape.operations), with observable=tape.measurements[0].obs."
        )
    if not has_mitiq():
        for package in filter(partial(comes_from, circuit), _CONVERTED):
            require_mitiq(f"A circuit of {package}")
        raise unsupported_error(circuit)
    from vncdr.frontends._converted import ConvertedSource

    return ConvertedSource.read(circuit)


def read_native(circuit: Any) -> Source:
    """Reads a circuit so that its copies stay in its native gates, if it is in a device's."""
    source = read(circuit)
    return source.in_gate_set(source.own_gate_set)


def load_source(framework: str, text: str) -> Source:
    """The source that ``Source.dump`` turned into ``text``. Reading it runs no code from it."""
    if framework == "openqasm":
        require_qiskit("A stored OpenQASM circuit")
        from vncdr.frontends._qasm import QasmSource, check_includes

        check_includes(text)
        return QasmSource(text, include_path=())
    if framework == "qiskit":
        require_qiskit("A stored Qiskit circuit")
        from vncdr.frontends._qiskit_boxes import restored
        from vncdr.frontends._qiskit_json import load_qiskit

        return read(restored(load_qiskit(text)))
    from vncdr.frontends._cirq_json import load_cirq

    circuit = load_cirq(text)
    if framework == "cirq":
        return read(circuit)
    require_mitiq(f"A circuit of {framework}")
    from vncdr.frontends._converted import ConvertedSource

    return ConvertedSource.load(circuit, framework)
