"""Picks the front end for a circuit, importing only the framework that it needs."""

from functools import partial
from typing import Any

from vncdr._optional import has_mitiq, require_mitiq, require_qiskit
from vncdr.frontends._source import Source, unsupported_error

#: The packages whose circuits we read through Mitiq's converters.
_CONVERTED = ("braket", "pyquil", "pennylane", "qibo")


def comes_from(value: Any, package: str) -> bool:
    """Whether the value's class, or one that it extends, belongs to that package."""
    return any(base.__module__.split(".")[0] == package for base in type(value).__mro__)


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
    if not has_mitiq():
        for package in filter(partial(comes_from, circuit), _CONVERTED):
            require_mitiq(f"A circuit of {package}")
        raise unsupported_error(circuit)
    from vncdr.frontends._converted import ConvertedSource

    return ConvertedSource.read(circuit)


def load_source(framework: str, text: str) -> Source:
    """The source that ``Source.dump`` turned into ``text``. Reading it runs no code from it."""
    if framework == "openqasm":
        require_qiskit("A stored OpenQASM circuit")
        from vncdr.frontends._qasm import QasmSource, check_includes

        check_includes(text)
        return QasmSource(text, include_path=())
    if framework == "qiskit":
        require_qiskit("A stored Qiskit circuit")
        from vncdr.frontends._qpy import load_qpy

        return read(load_qpy(text))
    from vncdr.frontends._cirq_json import load_cirq

    circuit = load_cirq(text)
    if framework == "cirq":
        return read(circuit)
    require_mitiq(f"A circuit of {framework}")
    from vncdr.frontends._converted import ConvertedSource

    return ConvertedSource.load(circuit, framework)
