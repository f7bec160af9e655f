"""Reads the calibration of a Qiskit backend."""

import math
from typing import Any

from vncdr.circuits._device_facts import DeviceFacts, Stated
from vncdr.circuits._gate_set import PULSES

_HERTZ = {"GHz": 1e9, "MHz": 1e6, "kHz": 1e3, "Hz": 1.0}


def device_facts(backend: Any) -> DeviceFacts | None:
    """None for a backend that states no errors of two-qubit gates, such as a plain simulator."""
    target = backend.target
    gates: dict[tuple[int, int], Stated] = {}
    for name in target.operation_names:
        for qubits, stated in _stated(target, name, 2).items():
            pair = min(qubits), max(qubits)
            gates[pair] = min(stated, gates.get(pair, stated))
    if not any(stated.error for stated in gates.values()):
        return None
    readouts = _stated(target, "measure", 1)
    readout = max((stated.seconds for stated in readouts.values()), default=0)
    steps = math.lcm(target.granularity, target.pulse_alignment)
    can_decouple = target.dt and "delay" in target and "x" in target
    return DeviceFacts(
        gates,
        {qubit: stated for name in PULSES for (qubit,), stated in _stated(target, name, 1).items()},
        dict(enumerate(map(_decay, target.qubit_properties or ()))),
        static_zz(backend),
        readout + (repetition_delay(backend) or 0.0),
        target.dt * steps if can_decouple else 0.0,
        steps,
        -(-target.min_length // steps),
        target.dt or 0.0,
        {qubit: stated.error for (qubit,), stated in readouts.items()},
    )


def repetition_delay(backend: Any) -> float | None:
    """The seconds of the pause after each shot, if the backend states them as IBM's do."""
    try:
        return backend.configuration().default_rep_delay
    except (AttributeError, NotImplementedError):
        return None


def listed_chain(backend: Any) -> list[int]:
    """The longest chain of qubits on which IBM has measured the fidelity of layers, if any."""
    listed = getattr(_properties(backend), "general_qlists", None) or ()
    return max(
        (own["qubits"] for own in listed if own["name"].startswith("lf_")), key=len, default=[]
    )


def _properties(backend: Any) -> Any:
    return backend.properties() if hasattr(backend, "properties") else None


def _stated(target: Any, name: str, width: int) -> dict[tuple[int, ...], Stated]:
    listed = target[name].items() if name in target else ()
    return {
        qubits: Stated(known.error or 0.0, known.duration or 0.0)
        for qubits, known in listed
        if known is not None and len(qubits or ()) == width
    }


def _decay(qubit: Any) -> float:
    """X and Y decay by T2, and Z by T1."""
    t1, t2 = (getattr(qubit, name, None) or math.inf for name in ("t1", "t2"))
    return (1 / t1 + 2 / t2) / 3


def static_zz(backend: Any) -> dict[tuple[int, int], float]:
    """Coupled qubits, the lower first → their ZZ rate in hertz, where IBM's properties list one.

    An entry's name is ``zz_`` and both numbers with nothing between them, so it is looked up from
    the coupling map.
    """
    listed = {entry.name: entry for entry in getattr(_properties(backend), "general", None) or ()}
    rates = {}
    for a, b in backend.target.build_coupling_map() or ():
        entry = listed.get(f"zz_{a}{b}") or listed.get(f"zz_{b}{a}")
        if entry is not None and entry.value and entry.unit in _HERTZ:
            rates[min(a, b), max(a, b)] = entry.value * _HERTZ[entry.unit]
    return rates
