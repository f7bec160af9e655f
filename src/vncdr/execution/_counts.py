"""Reads each framework's counts and result objects as bits, and knows which bit is which qubit.

The rule: a result lists the circuit's measured bits in their order, the first on the left. Qiskit's
have the first on the right. Where a result does not name its qubits, the other orders that people
use are kept too, so that the training circuits can show a mistake.
"""

from collections.abc import Mapping, Sequence
from itertools import accumulate
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._observable import Term
from vncdr.frontends._source import Source, comes_from
from vncdr.records._parities import Bits, pack

#: The classes of results that hold bits, by their package.
RESULT_TYPES = {
    "qiskit": {"BitArray", "DataBin", "SamplerPubResult", "PrimitiveResult", "Result"},
    "cirq": {"Result", "ResultDict", "EngineResult"},
    "mitiq": {"MeasurementResult"},
    "braket": {"GateModelQuantumTaskResult"},
    "qibo": {"MeasurementOutcomes", "CircuitResult"},
    "pyquil": {"QAMExecutionResult"},
}
FIRST_LEFT, FIRST_RIGHT = "the first bit on the left", "the first bit on the right"
LOWEST_LEFT, LOWEST_RIGHT = "the lowest qubit on the left", "the lowest qubit on the right"

_HINT = (
    "Annotate the executor as returning counts, and run its circuits as they are: they then hold "
    "their measurements"
)


class NoShotsError(ValueError):
    """A result has no shots in it."""

    def __str__(self) -> str:
        return (
            f"counts that hold no shots. {_HINT}. If the executor post-selects, pass post_select= "
            "instead: twirls and training circuits break the target's symmetries"
        )


class Registers(NamedTuple):
    """A Qiskit sampler's shots × bytes for each register, whose last byte holds its first bit."""

    arrays: Mapping[str, Array]


def holds_bits(result: Any) -> bool:
    return isinstance(result, Mapping | Bits | Registers) or _package(result) is not None


def as_bits(result: Any, source: Source, basis: Term) -> Bits:
    """The bits of counts, of a result object, or of an array of shots × bits."""
    if isinstance(result, Bits):
        return result
    if isinstance(result, Registers):
        return _from_registers(result.arrays, source, basis)
    package = _package(result)
    if package == "qiskit":
        return _from_qiskit(result, source, basis)
    if package == "cirq":
        return _from_cirq(result, source, basis)
    if package == "mitiq":
        return _from_mitiq(result, source, basis)
    if package == "braket":
        return _labelled(result.measurements, result.measured_qubits)
    if package == "qibo":
        return _labelled(result.samples(), [q for gate in result.measurements for q in gate.qubits])
    if package == "pyquil":
        result = source.join_registers(result.get_register_map(), basis)
    if isinstance(result, Mapping):
        return _from_counts(result, source, basis)
    return _unlabelled(np.asarray(result), None, FIRST_LEFT, source, basis)


def _package(result: Any) -> str | None:
    return package_of_results(type(result))


def package_of_results(kind: type) -> str | None:
    """The package whose class of results with bits this is, if any."""
    bases = [(base.__module__.partition(".")[0], base.__name__) for base in kind.__mro__]
    return next((home for home, name in bases if name in RESULT_TYPES.get(home, ())), None)


def _labelled(outcomes: Any, qubits: Sequence[Any]) -> Bits:
    return Bits(pack(outcomes), None, {int(qubit): place for place, qubit in enumerate(qubits)})


def _unlabelled(
    outcomes: Array, counts: Array | None, order: str, source: Source, basis: Term
) -> Bits:
    """Bits whose columns are the circuit's measured bits in this order."""
    width = outcomes.shape[1]
    places = source.bit_places(basis, width)
    if places is None:
        raise ValueError(
            f"counts with {width} bits, where the circuit has {source.readout(basis)[1]} classical "
            f"bits. {_HINT}"
        )
    orders = {FIRST_LEFT: places, FIRST_RIGHT: _mirrored(places, width)}
    if len(places) == width:
        by_qubit = {qubit: place for place, qubit in enumerate(sorted(places))}
        if by_qubit not in orders.values():
            orders |= {LOWEST_LEFT: by_qubit, LOWEST_RIGHT: _mirrored(by_qubit, width)}
    columns = orders.pop(order)
    return Bits(pack(outcomes), counts, columns, orders if width > 1 else {})


def _mirrored(columns: Mapping[int, int], width: int) -> dict[int, int]:
    return {qubit: width - 1 - column for qubit, column in columns.items()}


def _from_mitiq(result: Any, source: Source, basis: Term) -> Bits:
    """Mitiq fills in 0, 1, 2… where ``qubit_indices`` is left out, so those count as no labels."""
    outcomes, labels = np.atleast_2d(result.asarray), list(result.qubit_indices)
    if not labels:
        raise NoShotsError
    if labels == list(range(len(labels))) and source.bit_places(basis, len(labels)) is not None:
        return _unlabelled(outcomes, None, FIRST_LEFT, source, basis)
    bits = _labelled(outcomes, labels)
    others = {"its bits in the reverse of qubit_indices": _mirrored(bits.columns, len(labels))}
    return bits._replace(other_orders=others)


def _from_counts(counts: Mapping[Any, Any], source: Source, basis: Term) -> Bits:
    if not counts:
        raise NoShotsError
    for count in counts.values():
        if not isinstance(count, Real | np.ndarray) or not np.isfinite(float(count)):
            raise TypeError(f"a mapping with the value {count!r}, which is no count")
    # Cirq makes no keys of text, so with its circuits those are taken to come from Qiskit.
    is_text = source.framework == "cirq" and isinstance(next(iter(counts)), str)
    is_qiskits = source.is_little_endian or is_text or comes_from(counts, "qiskit")
    sizes = source.register_sizes(basis)
    keys = [_key_as_text(key, sizes) for key in counts]
    for key in keys:
        if len(key) != len(keys[0]) or key.strip("01"):
            raise ValueError(f"counts with the key {key!r}, which is no bit string like the others")
    outcomes = np.frombuffer("".join(keys).encode(), np.uint8).reshape(len(keys), -1) & 1
    is_whole = all(isinstance(count, Integral) for count in counts.values())
    weights = np.array(list(counts.values()), dtype=np.int64 if is_whole else float)
    return _unlabelled(outcomes, weights, FIRST_RIGHT if is_qiskits else FIRST_LEFT, source, basis)


def _key_as_text(key: Any, sizes: list[int]) -> str:
    """A key may be text, a number, a tuple of bits, or a tuple with a number for each register."""
    if isinstance(key, tuple):
        widths = sizes if len(key) == len(sizes) else [1] * len(key)
        return "".join(_key_as_text(part, [size]) for part, size in zip(key, widths, strict=True))
    if isinstance(key, str) and not key.startswith("0x"):
        return key.replace(" ", "")
    return format(int(key, 0) if isinstance(key, str) else int(key), f"0{sum(sizes)}b")


def _from_cirq(result: Any, source: Source, basis: Term) -> Bits:
    outcomes = source.join_registers(result.records, basis)
    return Bits(pack(outcomes), None, source.readout(basis)[0])


def _from_qiskit(result: Any, source: Source, basis: Term) -> Bits:
    """The result of a backend or of a sampler, or a part of one, for a single circuit."""
    if hasattr(result, "results"):
        return _from_counts(_only(split_result(result)), source, basis)
    if type(result).__name__ == "PrimitiveResult":
        result = _only(list(result))
    if hasattr(result, "get_counts"):
        outcomes = np.unpackbits(_single_set(result), axis=1)[:, -result.num_bits :]
        return _unlabelled(outcomes, None, FIRST_RIGHT, source, basis)
    data = getattr(result, "data", result)
    return _from_registers({name: _single_set(data[name]) for name in data}, source, basis)


def _from_registers(registers: Mapping[str, Array], source: Source, basis: Term) -> Bits:
    ends = accumulate(array.shape[-1] for array in registers.values())
    columns = source.bit_columns(basis, tuple(zip(registers, ends, strict=True)))
    arrays = list(registers.values())
    return Bits(arrays[0] if len(arrays) == 1 else np.concatenate(arrays, axis=-1), None, columns)


def split_result(result: Any) -> list[Any]:
    """The counts of each circuit in the ``Result`` of a Qiskit backend."""
    return [result.get_counts(index) for index in range(len(result.results))]


def _single_set(bit_array: Any) -> Array:
    return _only(bit_array.array.reshape(-1, *bit_array.array.shape[-2:]))


def _only(results: Any) -> Any:
    if len(results) != 1:
        raise ValueError(f"the results of {len(results)} circuits in the place of one")
    return results[0]
