"""OpenQASM text, parsed and printed by Qiskit so that registers and barriers are kept."""

import re

from qiskit import QuantumCircuit, qasm2, qasm3
from qiskit.exceptions import MissingOptionalLibraryError

from vncdr._typing import Array
from vncdr.circuits._limits import check_qubits
from vncdr.circuits._observable import Term
from vncdr.circuits._variant import Variant
from vncdr.frontends._qiskit import QiskitSource
from vncdr.frontends._source import PLAIN, Writer

_COMMENT = re.compile(r'("[^"\n]*")|//[^\n]*|/\*.*?\*/', re.DOTALL)


class QasmSource(QiskitSource):
    framework = "openqasm"

    def __init__(self, text: str) -> None:
        # Mitiq marks QASM with a subclass of str.
        self._type = type(text)
        clean = re.sub(r"\r\n?", "\n", text.lstrip("\ufeff")).replace("\xa0", " ")
        clean = _COMMENT.sub(lambda match: match[1] or "\n" * match[0].count("\n"), clean)
        self._version3 = bool(re.match(r"\s*OPENQASM\s+3", clean))
        super().__init__(_parse(clean, self._version3))

    def writer(self, variant: Variant = PLAIN, basis: Term = ()) -> Writer:
        write = super().writer(variant, basis)

        def write_text(row: Array) -> str:
            return self._type((qasm3 if self._version3 else qasm2).dumps(write(row)))

        return write_text

    def dump(self) -> str:
        return str(self.circuit())


def _parse(text: str, version3: bool) -> QuantumCircuit:
    # The parsers would build every qubit of a huge register before we saw its size.
    check_qubits(sum(map(int, re.findall(r"\b(?:qreg\s+\w+|qubit)\s*\[\s*(\d+)", text))))
    if not text.strip():
        raise ValueError("The OpenQASM text is empty. Pass the contents of the file.")
    try:
        if version3:
            return qasm3.loads(text)
        return qasm2.loads(
            text,
            custom_instructions=_builtins(text),
            custom_classical=qasm2.LEGACY_CUSTOM_CLASSICAL,
        )
    except MissingOptionalLibraryError:
        raise
    except Exception as error:
        raise ValueError(
            f"The circuit is text, but not valid OpenQASM: {error}. Pass the decoded contents "
            "of the file, not its path."
        ) from error


def _builtins(text: str) -> list[qasm2.CustomInstruction]:
    """The gates that most writers assume, except those that the text defines for itself."""
    defined = set(re.findall(r"\bgate\s+(\w+)", text))
    return [gate for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if gate.name not in defined]
