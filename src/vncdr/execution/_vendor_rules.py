"""What a vendor charges for a circuit, and how large it lets circuits and jobs be.

``docs/vendors.md`` lists the figures with their sources.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

#: A circuit's operations in any framework: a name and qubits for each.
Operations: TypeAlias = Sequence[tuple[str, tuple[int, ...]]]

_NO_GATES = ("barrier", "measure", "delay")


class Size(NamedTuple):
    """A circuit's gates and qubits, and how it stands to the vendor's limit on one circuit.

    Attributes:
        share: Its gates, or its length, over that limit.
        limit: The limit in words; empty if we only assume it, and so refuse nothing for it.
    """

    one_qubit: int
    two_qubit: int
    width: int
    share: float = 0.0
    limit: str = ""


@dataclass(frozen=True, eq=False)
class VendorRules:
    """Prices in US dollars, and the most gates in a circuit and in a job; by default unknown."""

    shot_price: float = math.nan
    job_price: float = 0.0
    circuit_gates: float = math.inf
    job_gates: float = math.inf

    def size_of(self, operations: Operations) -> Size:
        gates = [qubits for name, qubits in operations if name not in _NO_GATES]
        pairs, most = sum(len(own) > 1 for own in gates), min(self.circuit_gates, self.job_gates)
        width = len({qubit for _, qubits in operations for qubit in qubits})
        return Size(len(gates) - pairs, pairs, width, len(gates) / most, f"{most:,.0f} gates")

    def price_of(self, size: Size, shots: int) -> float:
        """The price of running one circuit; NaN if the vendor does not state it."""
        return shots * self.shot_price


#: The rules of a simulator, which costs nothing and has no limits.
FREE = VendorRules(shot_price=0.0)


@dataclass(frozen=True, eq=False)
class CoherenceRules(VendorRules):
    """IQM's server rejects a job if one circuit outlasts the worst T2 of its qubits.

    Attributes:
        seconds: (name, qubits) → how long an operation takes, if the calibration is known.
        t2s: Then also each qubit's T2.
    """

    seconds: Mapping[tuple[str, tuple[int, ...]], float] | None = None
    t2s: Mapping[int, float] | None = None

    def size_of(self, operations: Operations) -> Size:
        ends, used = defaultdict[int, float](float), set[int]()
        for name, qubits in operations:
            usual = 0.0 if name == "barrier" else _USUAL_SECONDS[min(len(qubits), 2)]
            usual = _USUAL_READOUT if name == "measure" else usual
            end = max(map(ends.__getitem__, qubits), default=0.0)
            ends |= dict.fromkeys(qubits, end + (self.seconds or {}).get((name, qubits), usual))
            used.update(qubits if name != "barrier" else ())
        stated = [t2 for qubit, t2 in (self.t2s or {}).items() if qubit in used]
        t2 = min(stated, default=_USUAL_T2)
        limit = f"a length of its qubits' worst T2, {t2 * 1e6:.3g} µs" if stated else ""
        share = max(ends.values(), default=0.0) / t2
        return super().size_of(operations)._replace(share=share, limit=limit)


#: Where the calibration is not known, these stand in: the seconds of gates by their qubits, and of
#: the readout, and the worst T2. The gates and T2 are those of IQM's model of Garnet.
_USUAL_SECONDS, _USUAL_READOUT, _USUAL_T2 = (0.0, 20e-9, 40e-9), 1e-6, 8e-6
