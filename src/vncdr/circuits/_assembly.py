"""Builds a circuit from another's operations and added gates. Every pass is written with this."""

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import accumulate, chain
from math import nan, pi
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import stim

from vncdr.circuits._circuit import QUARTER, Circuit, Kind

_CLIFFORDS = {"x": "X", "y": "Y", "z": "Z", "sx": "SQRT_X", "cz": "CZ", "iswap": "ISWAP"}
#: The gates that passes add, by Qiskit's names. A writer knows them by these names.
GATES = {
    **{n: Kind(n, undo=stim.Tableau.from_named_gate(g).inverse()) for n, g in _CLIFFORDS.items()},
    **{f"r{axis}": Kind(f"r{axis}", (axis.upper(),)) for axis in ("x", "y", "z", "xx", "zz")},
    "phased_xz": Kind("phased_xz", ("Z", "X", "Z")),
    **{name: Kind(name) for name in ("barrier", "measure", "move")},
    **{
        n: Kind(n, native_parameters=k)
        for n, k in {"r": 2, "gpi": 1, "gpi2": 1, "ms": 3, "zz": 1}.items()
    },
}
#: A gate's name, followed by its angles. NaN stands for a parameter.
Gate: TypeAlias = tuple[Any, ...]


class Dialect(NamedTuple):
    """The gates that passes add to the circuits of one framework.

    Attributes:
        gates: The gates in turn for each Pauli operator, for the change of basis from X and from
            Y, for a √X pulse, and for any one-qubit gate as three Euler angles.
        has_barriers: Whether a barrier can keep a compiler from merging gates.
        without_inverse: The gates whose inverse no device has. A Z on each side inverts them.
    """

    gates: Mapping[str, Sequence[Gate]]
    has_barriers: bool = False
    without_inverse: frozenset[str] = frozenset()


#: RZ, √X and X, which every IBM target has.
QISKIT = Dialect(
    {
        "X": [("x",)],
        "Y": [("rz", pi), ("x",)],
        "Z": [("rz", pi)],
        "from X": [("rz", QUARTER), ("sx",)],
        "from Y": [("sx",)],
        "sx": [("sx",)],
        "phased_xz": [("rz", nan), ("rx", nan), ("rz", nan)],
    },
    has_barriers=True,
    without_inverse=frozenset({"sx", "iswap"}),
)
CIRQ = Dialect(
    {
        **{letter: [(letter.lower(),)] for letter in "XYZ"},
        "from X": [("ry", -QUARTER)],
        "from Y": [("rx", QUARTER)],
        "sx": [("rx", QUARTER)],
        "phased_xz": [("phased_xz", nan, nan, nan)],
    }
)
#: Google's devices take any one-qubit gate as one ``PhasedXZGate``.
GOOGLE_CIRQ = Dialect(
    {
        **CIRQ.gates,
        "X": [("phased_xz", 0, pi, 0)],
        "Y": [("phased_xz", -QUARTER, pi, QUARTER)],
        "Z": [("phased_xz", 0, 0, pi)],
        "from X": [("phased_xz", -QUARTER, -QUARTER, QUARTER)],
        "from Y": [("phased_xz", 0, QUARTER, 0)],
    }
)


@lru_cache(maxsize=1024)
def delay_kind(length: float, unit: str) -> Kind:
    return Kind("delay", duration=(length, unit))


class Assembly:
    """Numbers operations: a circuit's own by their indices, and then each distinct added one."""

    def __init__(self, circuit: Circuit, dialect: Dialect) -> None:
        self._circuit, self._dialect = circuit, dialect
        self._kinds, self._qubits = list(circuit.kinds), list(circuit.qubits)
        self._origins, self._bits = list(circuit.origin_of), dict(circuit.bits)
        self._resonators = dict(circuit.resonators)
        self._angles, self._bindings = list[float](), list[int]()
        self._known: dict[Any, list[int]] = {}

    def gates(self, name: str, *qubits: int) -> list[int]:
        """The operations for one of the dialect's names or one of ``GATES``, on these qubits."""
        if (key := (name, qubits)) not in self._known:
            usual = [(name, *[nan] * GATES[name].num_parameters)] if name in GATES else []
            is_left_out = name == "barrier" and not self._dialect.has_barriers
            self._known[key] = [
                self._add(GATES[own], qubits, angles)
                for own, *angles in (() if is_left_out else self._dialect.gates.get(name, usual))
            ]
        return self._known[key]

    def delay(self, qubit: int, steps: int) -> list[int]:
        """One of so many of the device's time steps."""
        if (key := (steps, qubit)) not in self._known:
            self._known[key] = [self._add(delay_kind(steps, "dt"), (qubit,), ())]
        return self._known[key]

    def measurement(self, qubit: int, bit: int) -> int:
        self._bits[len(self._kinds)] = (bit,)
        return self._add(GATES["measure"], (qubit,), ())

    def inverse(self, index: int) -> int:
        """The index of a gate's inverse. A rotation's axes read the same backwards."""
        circuit, kind = self._circuit, self._kinds[index]
        if index not in self._known:
            parameters = np.arange(
                circuit.first_parameters[index], circuit.first_parameters[index + 1]
            )[::-1]
            own = kind if kind.axes else kind.inverse
            number = self._add(own, self._qubits[index], (-circuit.angles[parameters]).tolist())
            self._bindings[len(self._bindings) - len(parameters) :] = (
                circuit.binding_of[parameters] ^ 1
            )
            self._origins[number], self._known[index] = self._origins[index], [number]
            if index in self._resonators:
                self._resonators[number] = self._resonators[index]
        return self._known[index][0]

    def circuit(self, moments: Iterable[Sequence[int]]) -> Circuit:
        """The circuit with these operations. Each NaN angle is bound to the input value 0."""
        circuit, moments = self._circuit, list(moments)
        numbers = list(chain.from_iterable(moments))
        added = accumulate(
            (kind.num_parameters for kind in self._kinds[len(circuit.kinds) :]), initial=0
        )
        firsts = np.append(circuit.first_parameters[:-1], np.add(list(added), len(circuit.angles)))
        chosen, firsts = np.array(numbers, np.int64), firsts.astype(np.int64)
        counts = np.diff(firsts)[chosen]
        parameters = np.arange(counts.sum()) + np.repeat(
            firsts[chosen] - np.cumsum(counts) + counts, counts
        )
        angles = np.append(circuit.angles, self._angles)[parameters]
        bindings = np.append(circuit.binding_of, np.array(self._bindings, np.int64))[parameters]
        ends = list(accumulate(map(len, moments), initial=0))

        def carried(by_operation: Mapping[int, Any]) -> dict[int, Any]:
            places = np.flatnonzero(np.isin(chosen, list(by_operation))).tolist()
            return {place: by_operation[numbers[place]] for place in places}

        return Circuit(
            circuit.num_qubits,
            list(map(self._kinds.__getitem__, numbers)),
            list(map(self._qubits.__getitem__, numbers)),
            np.nan_to_num(angles),
            resonators=carried(self._resonators),
            bits=carried(self._bits),
            moments=None if circuit.moments is None else list(map(range, ends, ends[1:])),
            origins=list(map(self._origins.__getitem__, numbers)),
            bindings=np.where(np.isnan(angles), 0, bindings),
        )

    def _add(self, kind: Kind, qubits: tuple[int, ...], angles: Sequence[float]) -> int:
        self._kinds.append(kind)
        self._qubits.append(qubits)
        self._origins.append(-1)
        self._angles += angles
        self._bindings += [-1] * len(angles)
        return len(self._kinds) - 1
