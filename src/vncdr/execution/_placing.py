"""Puts a circuit on the working qubits of a backend that should leave it the most signal."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.transpiler import TranspilerError, generate_preset_pass_manager

from vncdr._typing import Array
from vncdr.circuits._device_facts import DeviceFacts
from vncdr.execution._dead_qubits import DeadParts
from vncdr.execution._embedding import best_embedding
from vncdr.frontends._qiskit_boxes import Boxes
from vncdr.frontends._qiskit_properties import listed_chain
from vncdr.frontends._source import Placement
from vncdr.variants._waiting import TWO_QUBIT_LOSS

#: A circuit that needs swaps is routed with so many seeds.
_ROUTINGS = 4
#: A Pauli path is on about two qubits at a time, and so meets a gate of about three.
_PATH_WIDTH, _PATH_REACH = 2, 3


class Fitted(NamedTuple):
    """A circuit for the device, and where its qubits went if it was transpiled for that."""

    circuit: QuantumCircuit
    placement: Placement | None = None


class _Usage(NamedTuple):
    """What the observable's cone asks of the qubits that a transpiled circuit is on.

    Attributes:
        gates: Each coupled pair, the lower qubit first → its two-qubit gates in the cone.
        layers: Each qubit → the two-qubit layers through which it is in the cone.
        measured: The qubits that are read.
    """

    gates: Counter[tuple[int, int]]
    layers: Counter[int]
    measured: set[int]


def transpiled_for(circuit: QuantumCircuit, seed: int = 0, **settings: Any) -> Fitted:
    transpiled = generate_preset_pass_manager(2, seed_transpiler=seed, **settings).run(circuit)
    start = end = list(range(circuit.num_qubits))
    if layout := transpiled.layout:
        start, end = layout.initial_index_layout(filter_ancillas=True), layout.final_index_layout()
    return Fitted(transpiled, Placement(start, end))


class Placer:
    """Tries Qiskit's layouts, each moved to the best qubits of its shape, and IBM's own chain.

    Args:
        facts: The device's calibration. Without one, Qiskit's first layout is taken.
        dead: Its parts that do not work.
        settings: Further ones for the transpiler.
    """

    def __init__(self, facts: DeviceFacts | None, dead: DeadParts, **settings: Any) -> None:
        self._facts, self._dead, self._settings = facts, dead, settings

    def placed(
        self, circuit: QuantumCircuit, start: Sequence[int] | None, support: Collection[int]
    ) -> Fitted:
        """``start`` is the layout if that is settled, and ``support`` the qubits that are read."""
        transpile = partial(transpiled_for, circuit, target=self._dead.working, **self._settings)
        try:
            if start or not self._facts:
                return transpile(initial_layout=start and list(start))
            return self._best(circuit, transpile, support)
        except TranspilerError as error:
            if not self._dead:
                raise
            raise ValueError(
                f"The circuit could not be put on the qubits and couplers that work: {error} "
                f"Calibration lists {self._dead} as dead. Use fewer qubits, or another device."
            ) from error

    def _best(
        self, circuit: QuantumCircuit, transpile: Callable[..., Fitted], support: Collection[int]
    ) -> Fitted:
        """Each is transpiled from its start alone, as a trained model's further circuits are."""
        found = [first := transpile()]
        assert first.placement is not None
        if first.placement.start != first.placement.end:
            found += [transpile(seed, layout_method="sabre") for seed in range(1, _ROUTINGS)]
        qubits = list(range(circuit.num_qubits))
        starts = [tuple(one.placement.start) for one in found if one.placement]
        starts += [self._moved(one, support, self._gate_losses) for one in found]
        starts += [self._moved(Fitted(circuit, Placement(qubits, qubits)), support, self._of_chain)]
        candidates = (transpile(initial_layout=list(own)) for own in dict.fromkeys(starts) if own)
        return min(candidates, key=lambda one: self._loss(_usage(one, support)))

    def _moved(self, fitted: Fitted, support: Collection[int], of_gates: Array) -> tuple[int, ...]:
        """The start on the best qubits that have this circuit's shape; empty if none is found."""
        assert fitted.placement is not None
        usage = _usage(fitted, support)
        of_qubits = {qubit: self._qubit_losses(usage, qubit) for qubit in usage.layers}
        moved = best_embedding(of_qubits, usage.gates, of_gates)
        return tuple(map(moved.__getitem__, fitted.placement.start)) if moved else ()

    def _loss(self, usage: _Usage) -> float:
        """The sum over the observable's qubits of −log of the signal that is left, roughly."""
        of_gates = (
            max(count, 1e-9) * self._gate_losses[pair] for pair, count in usage.gates.items()
        )
        return sum(of_gates) + sum(self._qubit_losses(usage, q)[q] for q in usage.layers)

    def _qubit_losses(self, usage: _Usage, qubit: int) -> Array:
        """What this qubit of the circuit would lose on each of the device's."""
        of_layer, of_readout = self._stated_losses
        found = (
            _PATH_WIDTH * usage.layers[qubit] * of_layer + (qubit in usage.measured) * of_readout
        )
        found[list(self._dead.qubits)] = np.inf
        return found

    @cached_property
    def _stated_losses(self) -> tuple[Array, Array]:
        """By qubit: what a layer takes by its two pulses and its length, and what readout does."""
        facts = self._facts
        assert facts is not None
        qubits = range(self._dead.working.num_qubits)
        pulses = np.array([facts.pulses.get(qubit, (0.0, 0.0)) for qubit in qubits])
        seconds = np.median([gate.seconds for gate in facts.gates.values()]) + 2 * pulses[:, 1]
        decays, misreads = (
            np.array([own.get(qubit, 0.0) for qubit in qubits])
            for own in (facts.decays, facts.misreads)
        )
        return 4 * pulses[:, 0] + seconds * decays, -np.log(np.maximum(1 - 2 * misreads, 1e-3))

    @cached_property
    def _gate_losses(self) -> Array:
        """Qubits × qubits; infinite where there is no coupler that works."""
        assert self._facts is not None
        found = np.full((self._dead.working.num_qubits,) * 2, np.inf)
        for pair, gate in self._facts.gates.items():
            if not self._dead.among([pair]):
                found[pair] = found[pair[::-1]] = _PATH_REACH * TWO_QUBIT_LOSS * gate.error
        return found

    @property
    def _of_chain(self) -> Array:
        """``_gate_losses`` along IBM's longest listed chain alone, which a search seldom finds."""
        chain, found = listed_chain(self._settings.get("backend")), self._gate_losses + np.inf
        for pairs in ((chain[:-1], chain[1:]), (chain[1:], chain[:-1])):
            found[pairs] = self._gate_losses[pairs]
        return found


def _usage(fitted: Fitted, support: Collection[int]) -> _Usage:
    circuit, placement = fitted
    assert placement is not None
    measured = {placement.end[qubit] for qubit in support}
    places = {qubit: place for place, qubit in enumerate(circuit.qubits)}
    gates, cone, depths = Counter[tuple[int, int]](), set(measured), Counter[int]()
    layers = Counter(dict.fromkeys([*placement.start, *placement.end], 0))
    flat = Boxes().opened(circuit) if circuit.has_control_flow_op() else circuit
    for step in reversed(flat.data):
        if len(step.qubits) == 2 and step.name != "barrier":
            a, b = sorted(map(places.__getitem__, step.qubits))
            is_in = a in cone or b in cone
            gates[a, b] += is_in
            depths[a] = depths[b] = max(depths[a], depths[b]) + 1
            for qubit in (a, b):
                layers[qubit] = depths[qubit] * is_in
            cone.update((a, b) * is_in)
    return _Usage(gates, layers, measured)
