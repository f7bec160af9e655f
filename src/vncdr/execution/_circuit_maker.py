"""Makes the circuit of each row, in the user's framework."""

import inspect
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._circuit import Circuit
from vncdr.circuits._layering import Layering
from vncdr.circuits._observable import Observables, Term
from vncdr.circuits._variant import PLAIN, Barriers, Variant
from vncdr.execution._vendor_rules import Size
from vncdr.frontends._read import read, read_native
from vncdr.frontends._source import Source, Writer
from vncdr.records._batch import Instance, Role, Row
from vncdr.records._plan import Plan, Scaling
from vncdr.variants._dressings import Dressings
from vncdr.variants._folded import Folded, Folds
from vncdr.variants._insertion import with_insertions

#: Each writer holds a whole circuit, and a molecule needs one for every variant of every group.
_MOST_WRITERS = 2000


def _cache() -> Any:
    return field(default_factory=dict, init=False)


@dataclass(eq=False)
class CircuitMaker:
    """The circuits of a batch, written on demand.

    Attributes:
        source: The user's circuit.
        observables: What is measured, if known.
        instances: The circuits that may be asked for.
        measure: Whether a circuit ends by measuring its group.
        layering: The circuit's layers, if its variants fold those.
        barriers: The gates that a barrier follows.
        scale_noise: A user's function that takes the place of the variants' own insertions.
        device_scales: Whether the executor is told each scale factor, and sets the noise itself.
        seed: Passed to that function if it takes one, so that all circuits are scaled alike.
        parameterized: The parameterized circuit of each ``skeleton``, once a driver has written it.
        symbols: The ``Symbols`` of each ``skeleton``, once a sweep has needed them.
        sizes: The size of each ``skeleton``, once a driver has measured it.
    """

    source: Source
    observables: Observables | None
    instances: Sequence[Instance]
    measure: bool = False
    layering: Layering | None = None
    barriers: Barriers = Barriers.NONE
    scale_noise: Callable[..., Any] | None = None
    device_scales: bool = False
    seed: int = 0
    parameterized: dict[Hashable, Any] = _cache()  # noqa: RUF009
    symbols: dict[Hashable, Any] = _cache()  # noqa: RUF009
    sizes: dict[Hashable, Size] = _cache()  # noqa: RUF009
    _writers: dict[Hashable, Writer] = _cache()  # noqa: RUF009
    _folds: dict[Hashable, Folded] = _cache()  # noqa: RUF009
    _unmeasured: dict[Hashable, Circuit] = _cache()  # noqa: RUF009
    _free: dict[Hashable, Array] = _cache()  # noqa: RUF009
    _bases: dict[Hashable, Term] = _cache()  # noqa: RUF009

    @classmethod
    def of(
        cls, plan: Plan, source: Source, scale_noise: Callable[..., Any] | None
    ) -> "CircuitMaker":
        return cls(
            source,
            plan.observables,
            plan.batch.instances,
            plan.measure,
            plan.scale_factors.layering,
            plan.barriers,
            scale_noise if plan.scaling is Scaling.CUSTOM else None,
            plan.scaling is Scaling.DEVICE,
            plan.seed,
        )

    @cached_property
    def _varying(self) -> Array:
        """The parameters that differ between circuits. At least one, so that repeats sweep."""
        first, *others = {id(own.angles): own.angles for own in self.instances}.values()
        parameters = np.flatnonzero(np.any([angles != first for angles in others], axis=0))
        return (
            parameters if len(parameters) else np.flatnonzero(self.source.template.adjustable)[:1]
        )

    @property
    def can_sweep(self) -> bool:
        """Whether circuits can be written with symbols for their angles."""
        return self.scale_noise is None and self.source.takes_symbols

    @property
    def longest_depth(self) -> int:
        """The most moments of two-qubit gates that any circuit in layers has."""
        assert self.layering is not None
        moments = list(map(len, self.layering.layers))
        repeats = {instance.variant.repeats for instance in self.instances}
        return max(int(np.dot(own, moments)) for own in repeats)

    def examples(self, rows: Sequence[Row]) -> list[Row]:
        """A few rows that have all kinds of gate: of each role, with the most inserted.

        Layers have the same gates at every scale factor, and a user's function may differ at each.
        """
        sign, found = -1 if self.layering else 1, {}
        for row in sorted(
            set(rows), key=lambda row: (sign * row.variant.scale_factor, row.instance.order)
        ):
            kind = row.variant.scale_factor if self.scale_noise else bool(row.variant.scale_factor)
            is_short, is_target = row.variant.start is not None, row.instance.role is Role.TARGET
            found[kind, is_short, is_target, row.group > 0] = row
        return list(found.values())

    def skeleton(self, row: Row) -> Hashable:
        """What two rows share if their circuits differ in angles alone."""
        return row.variant.gates, self._left_to_measure(row)

    def template(self, row: Row) -> Circuit:
        """A row's circuit, with parameters for the angles that other rows may have otherwise."""
        # Layers have barriers of their own.
        barriers = Barriers.NONE if self.layering else self.barriers
        return self.source.with_measurements(self._body(row), self._left_to_measure(row), barriers)

    def parameters(self, *rows: Row) -> Array:
        """Rows × the input values of their ``template``. The rows must share a ``skeleton``."""
        if not rows[0].variant.repeats:
            return np.array([row.instance.angles for row in rows])
        each = [(row.instance.angles, row.variant, self.basis(row)) for row in rows]
        return self._folded(rows[0].variant).parameters(each)

    def free_bindings(self, row: Row) -> Array:
        """The entries of ``Circuit.bindings`` that differ between rows, in rising order."""
        if (key := row.variant.gates) not in self._free:
            found = np.flatnonzero(np.bincount(self._body(row).binding_of + 1)[1:])
            self._free[key] = found if self.layering else found[np.isin(found >> 1, self._varying)]
        return self._free[key]

    def _body(self, row: Row) -> Circuit:
        """The template without our measurements, which all groups share."""
        variant, source = row.variant, self.source
        if variant.repeats:
            return self._folded(variant).circuit
        if variant.gates not in self._unmeasured:
            found = with_insertions(source.template, variant, self.barriers, source.dialect)
            self._unmeasured[variant.gates] = found
        return self._unmeasured[variant.gates]

    def _left_to_measure(self, row: Row) -> Term:
        """The basis, less the letters that the last dressings turn to Z."""
        if not self.layering:
            return self.basis(row)
        if (key := ("left", row.group)) not in self._bases:
            active = set(self.source.template.active_qubits)
            self._bases[key] = tuple((q, "Z" if q in active else a) for q, a in self.basis(row))
        return self._bases[key]

    def _folded(self, variant: Variant) -> Folded:
        if variant.repeats not in self._folds:
            dressings, repeats, source = self._dressings, variant.repeats, self.source
            if variant.start and variant.scale_factor:
                dressings, repeats = dressings.alone(int(np.argmax(repeats))), (max(repeats),)
            in_pulses = source.in_pulses
            if source.gate_set and self._dressings.layering.twirls_pulses:
                in_pulses = source.gate_set.pulse_name != "phased_xz"
            self._folds[variant.repeats] = Folded(
                Folds(dressings, repeats), in_pulses, source.dialect
            )
        return self._folds[variant.repeats]

    @cached_property
    def _dressings(self) -> Dressings:
        assert self.layering is not None
        return Dressings(self.source.template, self.layering)

    def basis(self, row: Row) -> Term:
        """The letter that the circuit measures on each qubit; empty if it does not measure."""
        if not (self.observables and self.measure and row.group >= 0):
            return ()
        if row.group not in self._bases:
            self._bases[row.group] = self.observables.basis(row.group)
        return self._bases[row.group]

    def terms(self, row: Row) -> list[int]:
        assert self.observables is not None
        return self.observables.terms_of(row.group)

    def build(self, row: Row) -> Any:
        if self.scale_noise is None:
            return self._writer(row)(*self.parameters(row))
        options = {"seed": self.seed % 2**32} if _takes_seed(self.scale_noise) else {}
        scaled = self.scale_noise(
            self._plain(row.instance.angles), row.variant.scale_factor, **options
        )
        if not self.basis(row):
            return self.source.with_barriers(scaled, self.barriers)
        source = read_native(scaled) if self.source.gate_set else read(scaled)
        if source.measured != self.source.measured or any(
            source.locate(self.source.wires[qubit]) != qubit for qubit, _ in self.basis(row)
        ):
            raise ValueError(
                "scale_noise changed the circuit's qubits or measurements, so counts could not be "
                "read. Use a function that keeps them, such as vncdr.insert_identities."
            )
        return source.writer(PLAIN, self.basis(row), self.barriers)(source.template.angles)

    def skeleton_after_scaling(self, row: Row) -> str:
        """The skeleton of a row's circuit, or its text if the user's function added noise to it."""
        circuit = self.build(row)
        try:
            return read(circuit).template.skeleton
        except (TypeError, ValueError):
            return str(circuit)

    @cached_property
    def _plain(self) -> Writer:
        return self.source.writer()

    def _writer(self, row: Row) -> Writer:
        """A writer is quickest on angles that resemble its first ones."""
        key = self.skeleton(row), row.instance.role is Role.TARGET and not row.instance.flips
        if key not in self._writers:
            if len(self._writers) >= _MOST_WRITERS:
                del self._writers[next(iter(self._writers))]
            basis = self._left_to_measure(row)
            self._writers[key] = self.source.writer_of(self.template(row), basis)
        return self._writers[key]


def _takes_seed(function: Callable[..., Any]) -> bool:
    if "seed" in getattr(function, "keywords", ()):
        return False
    try:
        return "seed" in inspect.signature(function).parameters
    except (TypeError, ValueError):
        return False
