"""Reads the QPY in which the JSON formats held a Qiskit circuit.

Qiskit's reader calls any class of its circuit library that a file names, and some of those evaluate
text. So we walk through the bytes first, and pass on only plain gates with numbers for parameters.
"""

import base64
import io
import struct
from typing import Any

from qiskit import QuantumCircuit, qpy
from qiskit.circuit import Delay

from vncdr.circuits import _limits

#: Versions before these hold parameters as text for sympy.
_VERSIONS = range(13, 18)
_GATES = "RZ Phase U1 RX RY U U3 RZZ RXX RYY RZX I X Y Z H S Sdg SX SXdg CX CY CZ ECR Swap iSwap"
_ALLOWED = {f"{name}Gate" for name in _GATES.split()}
_ALLOWED |= {"GlobalPhaseGate", "Barrier", "Delay", "Measure", "Reset"}
#: A float, an integer, or a bound expression, which these versions hold as a list of operations.
_NUMBERS = (b"f", b"i", b"e")
#: The key in a stored circuit's metadata under which format 2 and 6 kept what QPY loses.
_OURS = "vncdr"


def load_qpy(text: str) -> QuantumCircuit:
    content = base64.b64decode(text)
    try:
        _Scanner(content).check()
        circuit = qpy.load(io.BytesIO(content))[0]
    except (struct.error, qpy.QpyError) as error:
        raise ValueError(f"its circuit is not valid QPY: {error}") from error
    if list(circuit.metadata) != [_OURS] or "delay_units" not in circuit.metadata[_OURS]:
        return circuit  # format version 1
    ours = circuit.metadata[_OURS]
    circuit.metadata = ours["metadata"]
    delays = [place for place, step in enumerate(circuit.data) if step.name == "delay"]
    for place, unit in zip(delays, ours["delay_units"], strict=True):
        step = circuit.data[place]
        circuit.data[place] = step.replace(operation=Delay(step.params[0], unit))
    return circuit


class _Scanner:
    """Follows the layout that Qiskit documents in ``qiskit.qpy``, and builds nothing."""

    def __init__(self, content: bytes) -> None:
        self._content, self._place = content, 0

    def check(self) -> None:
        _, version, *_, programs, _, kind = self._read("!6sBBBBQcc")
        _require(version in _VERSIONS, f"QPY version {version}")
        _require(programs == 1 and kind == b"q", "anything but one circuit")
        if version >= 16:
            _require(self._read("!Q") == (self._place,), "a gap before the circuit")
        instructions = self._header()
        _require(version < 15 or self._read("!I") == (0,), "an annotation")
        _require(self._read("!Q") == (0,), "a custom gate")
        for _ in range(instructions):
            self._instruction()
        _require(self._read("!H") == (0,), "a pulse calibration")

    def _read(self, layout: str) -> tuple[Any, ...]:
        values = struct.unpack_from(layout, self._content, self._place)
        self._place += struct.calcsize(layout)
        return values

    def _header(self) -> int:
        """Passes the name, the metadata and the registers. Returns the number of instructions."""
        name, phase_type, phase, qubits, bits, metadata, *counts = self._read("!HcHIIQIQI")
        registers, instructions, variables = counts
        _require(phase_type in _NUMBERS and not variables, "a variable")
        _limits.check_qubits(qubits)
        _limits.check_bits(bits)
        _limits.check_gates(instructions)
        self._place += name + phase + metadata
        for _ in range(registers):
            _, _, size, name, _ = self._read("!c?IH?")
            self._place += name + 8 * size
        return instructions

    def _instruction(self) -> None:
        size, label, parameters, qubits, bits, extras, condition, *_ = self._read("!HHHIIBHqII")
        name = self._read(f"{size}s")[0].decode()
        _require(name in _ALLOWED, f"the instruction {name!r}")
        _require(not extras and not condition, "a condition")
        self._place += label + struct.calcsize("!cI") * (qubits + bits)
        for _ in range(parameters):
            kind, size = self._read("!cQ")
            _require(kind in _NUMBERS, "a parameter that is no number")
            self._place += size


def _require(is_fine: bool, what: str) -> None:
    if not is_fine:
        raise ValueError(f"{what} is not allowed in a stored circuit")
