"""A circuit's qubits and bits, in the order and by the names that its user knows."""

from vncdr.circuits._circuit import Circuit
from vncdr.circuits._observable import Term
from vncdr.circuits._questions import Register
from vncdr.frontends._source import Source


def own_register(source: Source) -> Register:
    """The circuit's classical bits, or else all of its qubits, as its framework writes a string."""
    template, qubits = source.template, list[int | None]()
    if source.measured:
        writers = _writers(template)
        qubits += map(writers.get, range(source.num_bits))
    elif source.is_little_endian:
        qubits += source.layout or range(template.num_qubits)
    else:
        qubits += sorted({qubit for own in template.qubits for qubit in own})
    if not qubits:
        raise ValueError("The circuit has no qubits, so it has no distribution.")
    return Register(qubits[::-1] if source.is_little_endian else qubits, sorted(source.flipped))


def _writers(template: Circuit) -> dict[int, int]:
    """Bit → the qubit that is last measured into it."""
    pairs = (zip(bits, template.qubits[i], strict=True) for i, bits in template.bits.items())
    return {bit: qubit for own in pairs for bit, qubit in own}


def users_qubit(qubit: int, source: Source) -> int:
    """Its number in the user's circuit, also where we have transpiled that."""
    return source.placement.end.index(qubit) if source.original and source.placement else qubit


def label_of(term: Term, source: Source) -> str:
    """As in "Z0 X1"."""
    factors = sorted((users_qubit(qubit, source), letter) for qubit, letter in term)
    return " ".join(f"{letter}{qubit}" for qubit, letter in factors)
