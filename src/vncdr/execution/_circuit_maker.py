"""Makes the circuit of each row, in the user's framework."""

import inspect
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._layering import Layering
from vncdr.circuits._observable import Observables, Term
from vncdr.circuits._variant import PLAIN, Fence, Variant
from vncdr.execution._vendor_rules import Size
from vncdr.frontends._read import read, read_native
from vncdr.frontends._source import Source, Writer
from vncdr.records._batch import Instance, Role, Row
from vncdr.records._plan import Plan, Scaling
from vncdr.variants._dresses import Dresses
from vncdr.variants._folded import Folded, Folds

#: Each writer holds a whole circuit, and a molecule needs one for every variant of every group.
_MOST_WRITERS = 2000


class Form(NamedTuple):
    """A row's circuit but for its angles.

    Attributes:
        source: The user's circuit, or one that was folded from it.
        variant: What is added to that.
        basis: What is measured at its end.
        slots: Those whose angles vary.
    """

    source: Source
    variant: Variant
    basis: Term
    slots: Array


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
        fence: The gates that a barrier follows.
        scale_noise: A user's function that takes the place of the variants' own insertions.
        device_scales: Whether the executor is told each level, and sets the noise itself.
        seed: Passed to that function if it takes one, so that all circuits are scaled alike.
        parameterized: The parameterized circuit of each ``skeleton``, once a driver has written it.
        sizes: Likewise its size, once a driver has measured it.
    """

    source: Source
    observables: Observables | None
    instances: Sequence[Instance]
    measure: bool = False
    layering: Layering | None = None
    fence: Fence = Fence.NONE
    scale_noise: Callable[..., Any] | None = None
    device_scales: bool = False
    seed: int = 0
    parameterized: dict[Hashable, Any] = _cache()  # noqa: RUF009
    sizes: dict[Hashable, Size] = _cache()  # noqa: RUF009
    _writers: dict[Hashable, Writer] = _cache()  # noqa: RUF009
    _skeletons: dict[tuple[int, ...], tuple[Folded, Source]] = _cache()  # noqa: RUF009
    _forms: dict[Hashable, Form] = _cache()  # noqa: RUF009
    _bases: dict[int, Term] = _cache()  # noqa: RUF009
    _fenced: dict[Hashable, Variant] = _cache()  # noqa: RUF009

    @classmethod
    def of(
        cls, plan: Plan, source: Source, scale_noise: Callable[..., Any] | None
    ) -> "CircuitMaker":
        return cls(
            source,
            plan.observables,
            plan.batch.instances,
            plan.measure,
            plan.levels.layering,
            plan.fence,
            scale_noise if plan.scaling is Scaling.CUSTOM else None,
            plan.scaling is Scaling.DEVICE,
            plan.seed,
        )

    @cached_property
    def free_slots(self) -> Array:
        """The slots whose angles differ between circuits. At least one, so that repeats sweep."""
        first, *others = {id(own.angles): own.angles for own in self.instances}.values()
        slots = np.flatnonzero(np.any([angles != first for angles in others], axis=0))
        return slots if len(slots) else np.flatnonzero(self.source.template.adjustable)[:1]

    @property
    def can_sweep(self) -> bool:
        """Whether circuits can be written with symbols for their angles."""
        return self.scale_noise is None and not self.source.is_respelled

    @property
    def longest_depth(self) -> int:
        """The most moments of two-qubit gates that any circuit in layers has."""
        assert self.layering is not None
        moments = list(map(len, self.layering.layers))
        repeats = {instance.variant.repeats for instance in self.instances}
        return max(int(np.dot(own, moments)) for own in repeats)

    def examples(self, rows: Sequence[Row]) -> list[Row]:
        """A few rows that have all kinds of gate: of each role, with the most inserted.

        Layers have the same gates at every level, and a user's function may differ at each.
        """
        sign, found = -1 if self.layering else 1, {}
        for row in sorted(
            set(rows), key=lambda row: (sign * row.variant.level, row.instance.order)
        ):
            kind = row.variant.level if self.scale_noise else bool(row.variant.level)
            is_short, is_target = row.variant.start is not None, row.instance.role is Role.TARGET
            found[kind, is_short, is_target, row.group > 0] = row
        return list(found.values())

    def skeleton(self, row: Row) -> Hashable:
        """What two rows share if their circuits differ in angles alone."""
        return row.variant.gates, self.form(row).basis

    def form(self, row: Row) -> Form:
        variant = row.variant
        if (key := (variant.gates, row.group)) in self._forms:
            return self._forms[key]
        if variant.repeats:
            folded, source = self._folded(variant)
            form = Form(source, PLAIN, folded.left_to_turn(self.basis(row)), folded.slots)
        else:
            fenced = self._fenced.setdefault(variant.gates, replace(variant, fence=self.fence))
            form = Form(self.source, fenced, self.basis(row), self.free_slots)
        return self._forms.setdefault(key, form)

    def angles(self, row: Row) -> Array:
        """The angle in each slot of the row's ``form``."""
        variant, angles = row.variant, row.instance.angles
        if not variant.repeats:
            return angles
        return self._folded(variant)[0].angles(angles, variant, self.basis(row))

    def _folded(self, variant: Variant) -> tuple[Folded, Source]:
        if variant.repeats not in self._skeletons:
            dresses, repeats, source = self._dresses, variant.repeats, self.source
            if variant.start and variant.level:
                dresses, repeats = dresses.alone(int(np.argmax(repeats))), (max(repeats),)
            folds = Folds(dresses, repeats)
            in_pulses = source.in_pulses
            if source.gate_set and self._dresses.layering.twirls_pulses:
                in_pulses = source.gate_set.pulse_name != "phased_xz"
            folded = Folded(folds, in_pulses, source.pulses_have_slots)
            self._skeletons[variant.repeats] = folded, source.rebuilt(folded.moments)
        return self._skeletons[variant.repeats]

    @cached_property
    def _dresses(self) -> Dresses:
        assert self.layering is not None
        return Dresses(self.source.template, self.layering)

    def basis(self, row: Row) -> Term:
        """The letter that the circuit measures on each qubit; empty if it does not measure."""
        if not (self.observables and self.measure and row.group >= 0):
            return ()
        if row.group not in self._bases:
            self._bases[row.group] = self.observables.basis(row.group)
        return self._bases[row.group]

    def signs(self, row: Row) -> Array:
        """The sign that twirling gives each term of a row."""
        if self.observables is None:
            return np.ones(1)
        return self.observables.factors_of(row.group).signs(row.instance.flips)

    def terms(self, row: Row) -> list[int]:
        assert self.observables is not None
        return self.observables.terms_of(row.group)

    def build(self, row: Row) -> Any:
        if self.scale_noise is None:
            return self._writer(row)(self.angles(row))
        options = {"seed": self.seed % 2**32} if _takes_seed(self.scale_noise) else {}
        scaled = self.scale_noise(self._plain(row.instance.angles), row.variant.level, **options)
        if not self.basis(row):
            return self.source.fenced(scaled, self.fence)
        source = read_native(scaled) if self.source.gate_set else read(scaled)
        if source.measured != self.source.measured or any(
            source.locate(self.source.wires[qubit]) != qubit for qubit, _ in self.basis(row)
        ):
            raise ValueError(
                "scale_noise changed the circuit's qubits or measurements, so counts could not be "
                "read. Use a function that keeps them, such as vncdr.insert_identities."
            )
        return source.writer(Variant(fence=self.fence), self.basis(row))(source.template.angles)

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
            source, variant, basis, _ = self.form(row)
            self._writers[key] = source.writer(variant, basis)
        return self._writers[key]


def _takes_seed(function: Callable[..., Any]) -> bool:
    if "seed" in getattr(function, "keywords", ()):
        return False
    try:
        return "seed" in inspect.signature(function).parameters
    except (TypeError, ValueError):
        return False
