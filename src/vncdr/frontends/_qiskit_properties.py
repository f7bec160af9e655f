"""What a Qiskit backend states beyond its target."""

from typing import Any

_HERTZ = {"GHz": 1e9, "MHz": 1e6, "kHz": 1e3, "Hz": 1.0}


def static_zz(backend: Any) -> dict[tuple[int, int], float]:
    """Coupled qubits, the lower first → their ZZ rate in hertz, where IBM's properties list one.

    An entry's name is ``zz_`` and both numbers with nothing between them, so it is looked up from
    the coupling map.
    """
    properties = backend.properties() if hasattr(backend, "properties") else None
    listed = {entry.name: entry for entry in getattr(properties, "general", None) or ()}
    rates = {}
    for a, b in backend.target.build_coupling_map() or ():
        entry = listed.get(f"zz_{a}{b}") or listed.get(f"zz_{b}{a}")
        if entry is not None and entry.value and entry.unit in _HERTZ:
            rates[min(a, b), max(a, b)] = entry.value * _HERTZ[entry.unit]
    return rates
