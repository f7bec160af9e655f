"""The passes that add a variant's gates, barriers and measurements to a circuit."""

from collections.abc import Iterator, Sequence, Set
from itertools import chain, zip_longest

from vncdr.circuits._assembly import Assembly, Dialect
from vncdr.circuits._circuit import Circuit
from vncdr.circuits._observable import Term
from vncdr.circuits._variant import Barriers, Variant


def with_insertions(
    template: Circuit, variant: Variant, barriers: Barriers, dialect: Dialect
) -> Circuit:
    """The template with the variant's identities or its Pauli gate, and barriers."""
    with_barriers = _before_barriers(template, barriers) if dialect.has_barriers else set()
    if not (variant.folds or variant.pauli or with_barriers):
        return template
    assembly, moments = Assembly(template, dialect), list[Sequence[int]]()
    after, qubit, letter = variant.pauli or (-1, 0, "")
    for moment in template.split_at({*variant.folds, *with_barriers, max(after, 0)}):
        moments.append(moment)
        own = moment if template.moments is not None else moment[:1]
        if folded := [index for index in own if index in variant.folds]:
            moments += _identities(template, folded, variant, assembly, dialect)
        moments += [
            assembly.gates("barrier", *template.qubits[i]) for i in own if i in with_barriers
        ]
        if after in moment:
            barrier = assembly.gates("barrier", qubit)
            moments.append([*barrier, *assembly.gates(letter, qubit), *barrier])
    return assembly.circuit(moments)


def _before_barriers(template: Circuit, barriers: Barriers) -> set[int]:
    """The gates that need a barrier, since the user's own do not follow on all their qubits."""
    found, is_barrier = set(), [False] * template.num_qubits
    for index in reversed(range(len(template.kinds) * (barriers is not Barriers.NONE))):
        kind, qubits = template.kinds[index], template.qubits[index]
        if barriers.follows(kind, len(qubits)) and not all(map(is_barrier.__getitem__, qubits)):
            found.add(index)
        for qubit in qubits:
            is_barrier[qubit] = kind.name == "barrier"
    return found


def _identities(
    template: Circuit, gates: list[int], variant: Variant, assembly: Assembly, dialect: Dialect
) -> Iterator[list[int]]:
    """The moments that follow these gates of one moment. Barriers keep them from cancelling."""
    identities = [variant.inserted(index, template.kinds[index]) for index in gates]
    for steps in zip_longest(*identities, fillvalue=("", None)):
        paulis, sides, copies = list[int](), list[int](), []
        for index, (letters, is_inverted) in zip(gates, steps, strict=True):
            qubits = template.qubits[index]
            paulis += assembly.gates("barrier", *qubits) if is_inverted is not None else ()
            for qubit, letter in zip(qubits, letters, strict=False):
                paulis += assembly.gates(letter, qubit)
            side = _inverting_pauli(template, index, dialect) if is_inverted else ""
            sides += assembly.gates(side, qubits[0])
            if is_inverted is not None:
                copies.append(assembly.inverse(index) if is_inverted and not side else index)
        if paulis or any(letters for letters, _ in steps):  # even if empty: noise may go by moment
            yield paulis
        yield from filter(None, [sides, copies, sides])


def _inverting_pauli(template: Circuit, index: int, dialect: Dialect) -> str:
    """Where a gate's inverse is not native, the Pauli gate that inverts it from each side."""
    name = template.kinds[index].name
    return "X" if name == "rzz" and template.bounded else "Z" * (name in dialect.without_inverse)


def with_measurements(
    circuit: Circuit,
    basis: Term,
    reported: Set[int],
    num_bits: int,
    barriers: Barriers,
    dialect: Dialect,
) -> Circuit:
    """The circuit measured in ``basis``. The user's own measurements are turned to it.

    Each of its qubits that is not ``reported`` by those goes to a new bit, from ``num_bits`` on.
    """
    if not basis:
        return circuit
    assembly, left, moments = Assembly(circuit, dialect), dict(basis), list[Sequence[int]]()

    def turn(qubits: Sequence[int]) -> None:
        letters = [(qubit, left.pop(qubit, "Z")) for qubit in qubits]
        names = ["barrier"] * (barriers is Barriers.PHYSICAL_GATES)
        each = (assembly.gates(n, q) for q, a in letters if a != "Z" for n in [*names, f"from {a}"])
        moments.extend(filter(None, [list(chain.from_iterable(each))]))

    for moment in circuit.split_at(circuit.bits):
        own = moment if circuit.moments is not None else moment[:1]
        if circuit.bits:
            turn(
                [qubit for index in own if index in circuit.bits for qubit in circuit.qubits[index]]
            )
        moments.append(moment)
    turn(list(left))
    if extra := [qubit for qubit, _ in basis if qubit not in reported]:
        moments.append([assembly.measurement(q, bit) for bit, q in enumerate(extra, num_bits)])
    return assembly.circuit(moments)
