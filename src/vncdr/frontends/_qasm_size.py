"""Refuses OpenQASM text that is past the limits, before a parser has built all of it."""

import ast
import operator
import re

from vncdr.circuits._limits import check_bits, check_gates, check_qubits

_REGISTER = re.compile(r"\b([qc])reg\s+(\w+)\s*\[([^\];]*)\]|\b(qu)?bit\s*\[([^\];]*)\]\s*(\w+)")
_ALIAS = re.compile(r"\blet\s+(\w+)\s*=([^;]*)")
_DEFINITION = re.compile(r"\bgate\s+(\w+)[^{;]*\{([^{}]*)\}")
_WORD = re.compile(r"\w+")
#: A name, with the index or the slice that follows it.
_OPERAND = re.compile(r"(\w+)\s*(?:\[([^\];]*)\])?")
_OPERATIONS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.floordiv,
}
_NO_GATES = {"OPENQASM", "include", "qreg", "creg", "qubit", "bit", "let", "opaque", "input"}


def check_size(text: str) -> None:
    """``text`` has no comments. A gate on a whole register counts once for each of its qubits."""
    widths, bits = dict[str, int](), 0
    for kind, name, size, is_qubit, own_size, own_name in _REGISTER.findall(text):
        if kind == "q" or is_qubit:
            widths[name or own_name] = _size(size or own_size)
        else:
            bits += _size(size or own_size)
    check_qubits(sum(widths.values()))
    check_bits(bits)
    for name, parts in _ALIAS.findall(text):
        widths[name] = sum(_width(own, index, widths) for own, index in _OPERAND.findall(parts))
    gates: dict[str, int] = {}
    for name, body in _DEFINITION.findall(text):
        gates[name] = _count(body, gates, {})
    _count(_DEFINITION.sub("", text), gates, widths)


def _count(statements: str, gates: dict[str, int], widths: dict[str, int]) -> int:
    """``gates`` has the size of each gate that the text defines."""
    total = 0
    for statement in re.finditer(r"[^;]+", statements):
        applied = statement[0].rpartition("@")[2]
        if not (name := _WORD.search(applied)) or name[0] in _NO_GATES:
            continue
        operands = _OPERAND.findall(applied, name.end()) if name[0] != "barrier" else ()
        repeats = max((_width(own, index, widths) for own, index in operands), default=1)
        total += gates.get(name[0], 1) * repeats
        check_gates(total)
    return total


def _width(name: str, index: str, widths: dict[str, int]) -> int:
    if not index or name not in widths:
        return widths.get(name, 1)
    if ":" not in index:
        return index.count(",") + 1
    first, *step, last = (part.strip() for part in index.split(":"))
    try:
        qubits = range(widths[name])
        return len(
            range(qubits[int(first or 0)], qubits[int(last or -1)] + 1, int(step[0] if step else 1))
        )
    except (ValueError, IndexError):  # a formula, or a fault that the parser will name
        return 1


def _size(formula: str) -> int:
    """A register's size. OpenQASM 3's importer takes +, −, × and ÷ of whole numbers there."""
    try:
        return (
            int(formula)
            if formula.isdecimal()
            else _value(ast.parse(formula.strip(), mode="eval").body)
        )
    except (SyntaxError, ValueError, TypeError, KeyError, ZeroDivisionError, RecursionError):
        return 1  # the parser will name the fault


def _value(node: ast.expr) -> int:
    if isinstance(node, ast.BinOp):
        return _OPERATIONS[type(node.op)](_value(node.left), _value(node.right))
    return int(ast.literal_eval(node))
