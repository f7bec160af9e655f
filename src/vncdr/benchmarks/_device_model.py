"""Computes what a device with given noise returns, for rows of angles."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import combinations
from typing import Any

import numpy as np
import stim

from vncdr._errors import SimulationTooLargeError
from vncdr._typing import Array
from vncdr.benchmarks._block_order import sweep_of
from vncdr.benchmarks._blocks import Blocks, Fuser
from vncdr.benchmarks._clock import Wait
from vncdr.benchmarks._faults import NO_FAULTS, Faults
from vncdr.benchmarks._network import network_value
from vncdr.benchmarks._noise import Noise
from vncdr.benchmarks._propagation import Propagator
from vncdr.benchmarks._whole_state import dense_values
from vncdr.circuits._circuit import Circuit, Kind
from vncdr.circuits._observable import Observables, Term

#: The most qubits of a whole noisy state, for values and for counts.
_DENSE_QUBITS, _COUNTED_QUBITS = 10, 12
_KEPT_FUSERS = 32
_IDLE = stim.Tableau(1)


@dataclass(frozen=True, eq=False)
class DeviceModel:
    """Picks the engine for each circuit. With a ``threshold``, values come from propagation."""

    noise: Noise
    threshold: float | None = None
    faults: Faults = NO_FAULTS
    #: The matrices of the gates and qubits met so far.
    _known: dict[Any, Array] = field(default_factory=dict, init=False)
    _fusers: dict[Any, Fuser] = field(default_factory=dict, init=False)

    def values(
        self,
        template: Circuit,
        observables: Observables,
        rows: Array,
        scale: float = 1.0,
        dtype: type = np.float64,
    ) -> Array:
        """Rows of angles × terms. A whole state is evolved in ``dtype``."""
        fuse, terms = self._fuser(template, observables.support, scale), list(observables.terms)
        if self.threshold is None or not terms:
            return self._exact_values(map(fuse, rows), terms, dtype)
        ideal = self._fuser(template, observables.support, None)
        parts, weights = self._misread_terms(terms)
        return np.array(
            [weights @ [1, *self._propagator.values(ideal(r), fuse(r), parts)] for r in rows]
        )

    def chances(self, template: Circuit, qubits: Sequence[int], rows: Array) -> Array:
        """For each row of angles, the chance of each outcome, with an axis for each qubit."""
        fuse, found = self._fuser(template, qubits, 1.0), []
        ends = {q: np.array([[0.5, 0.5], [0.5, -0.5]]) @ self._readout(q)[[0, 3]] for q in qubits}
        for row in rows:
            blocks = fuse(row)
            if (width := _width(blocks, qubits)) > _COUNTED_QUBITS:
                raise SimulationTooLargeError(
                    f"The measurements need {width} qubits at once, and the simulated device gives "
                    f"counts for at most {_COUNTED_QUBITS}. Use its executor(observable) instead."
                )
            # Single precision is twice as fast, and no number of shots could tell.
            chances = np.maximum(dense_values(blocks, ends, np.float32), 0, dtype=float)
            found.append(chances / chances.sum())
        return np.array(found)

    def _exact_values(self, circuits: Iterable[Blocks], terms: list[Term], dtype: type) -> Array:
        """From one state if that is small enough, and else from a network for each term."""
        whole = {qubit: self._readout(qubit) for term in terms for qubit, _ in term}
        places = tuple(["IXYZ".index(dict(term).get(q, "I")) for term in terms] for q in whole)
        found = []
        for blocks in circuits:
            if terms and _width(blocks, whole) <= _DENSE_QUBITS:
                found.append(dense_values(blocks, whole, dtype)[places])
            else:
                ends = ({q: whole[q]["IXYZ".index(a)] for q, a in term} for term in terms)
                found.append(np.array([network_value(blocks, end) for end in ends]))
        return np.array(found, float)

    def _misread_terms(self, terms: list[Term]) -> tuple[list[Term], Array]:
        """What is read for each term, as terms × weights of the identity and of further strings."""
        places: dict[Term, int] = {(): 0}
        sums: list[dict[int, float]] = [{} for _ in terms]
        for term, parts in zip(terms, sums, strict=True):
            biases = {q: self._readout(q)[3, 0] for q, _ in term if self._readout(q)[3, 0]}
            for count in range(len(biases) + 1):
                for lost in combinations(biases, count):
                    part = tuple(factor for factor in term if factor[0] not in lost)
                    factors = [biases[q] for q in lost] + [self._readout(q)[3, 3] for q, _ in part]
                    parts[places.setdefault(part, len(places))] = float(np.prod(factors))
        weights = np.zeros((len(terms), len(places)))
        for row, parts in zip(weights, sums, strict=True):
            row[list(parts)] = list(parts.values())
        return list(places)[1:], weights

    def _fuser(self, template: Circuit, support: Sequence[int], scale: float | None) -> Fuser:
        """With no ``scale`` there is no noise. Circuits that differ in angles alone share one."""
        key = tuple(template.kinds), tuple(template.qubits), template.num_qubits, *support, scale
        if (fuser := self._fusers.pop(key, None)) is None:
            gates = (index for index, kind in enumerate(template.kinds) if kind.is_gate)
            events = self.noise.clock.events(template) if self.noise.clock else gates
            faults = NO_FAULTS if scale is None else self.faults
            fuser = Fuser(template, events, support, partial(self._channel, scale=scale), faults)
        if len(self._fusers) >= _KEPT_FUSERS:
            del self._fusers[next(iter(self._fusers))]
        self._fusers[key] = fuser
        return fuser

    def _channel(
        self, cause: Kind | Wait, qubits: tuple[int, ...], heat: float, scale: float | None
    ) -> Array | None:
        if isinstance(cause, Wait):  # a noiseless one keeps its place, so that the blocks match
            return np.eye(4 ** len(qubits)) if scale is None else self.noise.waiting(cause, scale)
        if scale is None or (cause.is_phase and cause.undo != _IDLE):
            return None
        if (key := (cause.name, qubits, scale * heat)) not in self._known:
            self._known[key] = self.noise.after(cause, qubits, scale * heat)
        return self._known[key]

    def _readout(self, qubit: int) -> Array:
        """What is read for I, X, Y and Z on a qubit, in terms of their true values."""
        if qubit not in self._known:
            up, down = self.noise.misreads(qubit)
            self._known[qubit] = matrix = np.diag([1.0, *[1 - up - down] * 3])
            matrix[1:, 0] = down - up
        return self._known[qubit]

    @cached_property
    def _propagator(self) -> Propagator:
        assert self.threshold is not None
        return Propagator(self.threshold)


def _width(blocks: Blocks, observed: Collection[int]) -> int:
    """The most qubits that a whole state would hold at a time."""
    return max(sweep_of(blocks.wires, observed).width, len(observed))
