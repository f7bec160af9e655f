"""OpenQASM text, parsed and printed by Qiskit so that registers and barriers are kept."""

import re

from qiskit import QuantumCircuit, qasm2, qasm3
from qiskit.exceptions import MissingOptionalLibraryError

from vncdr.circuits._circuit import Circuit
from vncdr.circuits._observable import Term
from vncdr.frontends._qasm_size import check_size
from vncdr.frontends._qiskit import QiskitSource
from vncdr.frontends._source import Writer

_COMMENT = re.compile(r'("[^"\n]*")|//[^\n]*|/\*.*?\*/', re.DOTALL)


class QasmSource(QiskitSource):
    framework = "openqasm"

    def __init__(self, text: str, include_path: tuple[str, ...] = (".",)) -> None:
        # Mitiq marks QASM with a subclass of str.
        self._type = type(text)
        clean = _cleaned(text)
        self._version3 = _is_version_3(clean)
        super().__init__(_parse(clean, self._version3, include_path))

    def _writer(self, circuit: Circuit, untranslated: Circuit, basis: Term) -> Writer:
        write = super()._writer(circuit, untranslated, basis)
        return lambda angles: self._type(self._as_text(write(angles)))

    def _as_text(self, circuit: QuantumCircuit) -> str:
        return str((qasm3 if self._version3 else qasm2).dumps(circuit))

    def dump(self) -> str:
        return self._as_text(self.as_qiskit())


def check_includes(text: str) -> None:
    """Raises if stored text would make the parser open a file. The standard gates are built in."""
    for name in re.findall(r"""\binclude\s*["']([^"']*)""", _cleaned(text)):
        if name not in ("qelib1.inc", "stdgates.inc"):
            raise ValueError(f"the include {name!r} is not allowed in a stored circuit")


def _cleaned(text: str) -> str:
    """The text without its comments, and without the marks that editors add."""
    plain = re.sub(r"\r\n?", "\n", text.lstrip("\ufeff")).replace("\xa0", " ")
    return _COMMENT.sub(lambda match: match[1] or "\n" * match[0].count("\n"), plain)


def _is_version_3(text: str) -> bool:
    """The version line is optional there. Text without one shows its version by what it uses."""
    if stated := re.match(r"\s*OPENQASM\s+(\d)", text):
        return stated[1] == "3"
    return bool(re.search(r"stdgates\.inc|(?:^|[;}])\s*(?:qu)?bit\b|\$\d|@", text))


def _parse(text: str, version3: bool, include_path: tuple[str, ...]) -> QuantumCircuit:
    check_size(text)
    if not text.strip():
        raise ValueError("The OpenQASM text is empty. Pass the contents of the file.")
    try:
        if version3:
            return qasm3.loads(text)
        return qasm2.loads(
            text,
            include_path=include_path,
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
