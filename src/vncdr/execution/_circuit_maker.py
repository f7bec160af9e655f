"""Makes the circuit of each job, in the user's framework."""

import inspect
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._layering import Layering
from vncdr.circuits._observable import Observables, Term
from vncdr.circuits._variant import Variant
from vncdr.execution._job import Job
from vncdr.execution._vendor_rules import Size
from vncdr.frontends._read import read, read_native
from vncdr.frontends._source import PLAIN, Source, Writer
from vncdr.variants._dresses import Dresses
from vncdr.variants._folded import Folded, Folds

#: Each writer holds a whole circuit, and a molecule needs one for every variant of every group.
_MOST_WRITERS = 2000


class Group(NamedTuple):
    """The terms of a job, in the form that reading its bits needs.

    Attributes:
        terms: Their indices.
        basis: The letter that is measured on each qubit; empty if the circuit does not measure.
        qubits: The qubits that the terms act on.
        factors: The qubits of one term after the other, as places in ``qubits``.
        starts: Where each term starts in ``factors``, and where the last one ends.
        signs: −1 for a term whose parity the circuit's own measurements invert, and otherwise 1.
        weights: Observables × terms, with those signs.
    """

    terms: Array
    basis: Term
    qubits: list[int]
    factors: Array
    starts: Array
    signs: Array
    weights: Array


class Form(NamedTuple):
    """A job's circuit but for its angles.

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


@dataclass(eq=False)
class CircuitMaker:
    """The circuits of a plan, written on demand.

    Attributes:
        source: The user's circuit.
        observables: What is measured, if known.
        rows: The angles of the target's copies, then of the training circuits.
        num_targets: How many rows are copies of the target.
        variants: What jobs add to their circuits.
        measure: Whether a job's circuit ends by measuring its group.
        scale_noise: A user's function that takes the place of the variants' own insertions.
        device_scales: Whether the executor is told each level, and sets the noise itself.
        seed: Passed to that function if it takes one, so that all circuits are scaled alike.
        signs: If rows are twirled, rows × terms of the sign that each value takes.
        layering: The circuit's layers, if its variants fold those.
    """

    source: Source
    observables: Observables | None
    rows: Array
    num_targets: int
    variants: Sequence[Variant] = (PLAIN,)
    measure: bool = False
    scale_noise: Callable[..., Any] | None = None
    device_scales: bool = False
    seed: int = 0
    signs: Array | None = None
    layering: Layering | None = None
    _writers: dict[tuple[Hashable, bool], Writer] = field(default_factory=dict)
    _skeletons: dict[tuple[int, ...], tuple[Folded, Source]] = field(default_factory=dict)
    #: The parameterized circuit of each ``skeleton``, once a driver has written it.
    parameterized: dict[Hashable, Any] = field(default_factory=dict, init=False)
    #: Likewise its size, once a driver has measured it.
    sizes: dict[Hashable, Size] = field(default_factory=dict, init=False)
    _forms: dict[tuple[tuple[int, ...], int], Form] = field(default_factory=dict)
    _groups: dict[int, Group] = field(default_factory=dict)

    @cached_property
    def free_slots(self) -> Array:
        """The slots whose angles differ between rows. At least one, so that repeats sweep."""
        slots = np.flatnonzero((self.rows != self.rows[0]).any(axis=0))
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
        return max(int(np.dot(own, moments)) for own in {v.repeats for v in self.variants})

    def examples(self, jobs: Sequence[Job]) -> list[Job]:
        """A few jobs that have all kinds of gate: of each role, with the most inserted.

        Layers have the same gates at every level, and a user's function may differ at each.
        """
        sign, found = -1 if self.layering else 1, {}
        for job in sorted(
            set(jobs), key=lambda job: (sign * self.variants[job.variant].level, job)
        ):
            level = self.variants[job.variant].level
            kind = level if self.scale_noise else bool(level)
            is_short = self.variants[job.variant].start is not None
            found[kind, is_short, job.row < self.num_targets, job.group > 0] = job
        return list(found.values())

    def skeleton(self, job: Job) -> Hashable:
        """What two jobs share if their circuits differ in angles alone."""
        return self.variants[job.variant].repeats or job.variant, self.form(job).basis

    def form(self, job: Job) -> Form:
        variant = self.variants[job.variant]
        if not variant.repeats:
            return Form(self.source, variant, self.basis(job), self.free_slots)
        if (key := (variant.repeats, job.group)) not in self._forms:
            folded, source = self._folded(variant)
            basis = folded.left_to_turn(self.basis(job))
            self._forms[key] = Form(source, PLAIN, basis, folded.slots)
        return self._forms[key]

    def angles(self, job: Job) -> Array:
        """The angle in each slot of the job's ``form``."""
        variant, row = self.variants[job.variant], self._row(job)
        if not variant.repeats:
            return row
        return self._folded(variant)[0].angles(row, variant, self.basis(job))

    def _row(self, job: Job) -> Array:
        row, variant = self.rows[job.row], self.variants[job.variant]
        if variant.probe:
            row, (slots, angles) = row.copy(), zip(*variant.probe.changes, strict=True)
            row[list(slots)] = angles
        return self.source.template.nudged(row) if variant.is_nudged else row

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

    def basis(self, job: Job) -> Term:
        return self.group(job).basis if self.measure and job.group >= 0 else ()

    def group(self, job: Job) -> Group:
        if job.group not in self._groups:
            assert self.observables is not None
            observables, indices = self.observables, self.terms(job)
            terms = [[qubit for qubit, _ in observables.terms[index]] for index in indices]
            qubits, factors = np.unique(np.concatenate(terms), return_inverse=True)
            signs = np.array([(-1.0) ** len(self.source.flipped & set(term)) for term in terms])
            self._groups[job.group] = Group(
                np.array(indices),
                observables.basis(job.group) if job.group >= 0 else (),
                qubits.tolist(),
                factors,
                np.cumsum([0, *map(len, terms)]),
                signs,
                np.ascontiguousarray(observables.weights[:, indices] * signs),
            )
        return self._groups[job.group]

    def flips(self, job: Job) -> Array:
        """The sign that twirling gives each term of a job."""
        if self.signs is None:
            return np.ones(len(self.terms(job)))
        return self.signs[job.row, self.group(job).terms]

    def terms(self, job: Job) -> list[int]:
        assert self.observables is not None
        return self.observables.terms_of(job.group)

    def build(self, job: Job) -> Any:
        if self.scale_noise is None:
            return self._writer(job)(self.angles(job))
        options = {"seed": self.seed % 2**32} if _takes_seed(self.scale_noise) else {}
        plain = self._writer(job._replace(variant=-1))(self._row(job))
        scaled = self.scale_noise(plain, self.variants[job.variant].level, **options)
        fence = self.variants[job.variant].fence
        if not self.basis(job):
            return self.source.fenced(scaled, fence)
        source = read_native(scaled) if self.source.gate_set else read(scaled)
        if source.measured != self.source.measured or any(
            source.locate(self.source.wires[qubit]) != qubit for qubit, _ in self.basis(job)
        ):
            raise ValueError(
                "scale_noise changed the circuit's qubits or measurements, so counts could not be "
                "read. Use a function that keeps them, such as vncdr.insert_identities."
            )
        return source.writer(Variant(fence=fence), self.basis(job))(source.template.angles)

    def skeleton_after_scaling(self, job: Job) -> str:
        """The skeleton of a job's circuit, or its text if the user's function added noise to it."""
        circuit = self.build(job)
        try:
            return read(circuit).template.skeleton
        except (TypeError, ValueError):
            return str(circuit)

    def _writer(self, job: Job) -> Writer:
        """The variant −1 adds nothing. A writer is quickest on rows that resemble its first one."""
        is_plain, is_own = job.variant < 0, job.row < self.num_targets and self.signs is None
        key = -1 if is_plain else self.skeleton(job), is_own
        if key not in self._writers:
            if len(self._writers) >= _MOST_WRITERS:
                del self._writers[next(iter(self._writers))]
            source, variant, basis = (self.source, PLAIN, ()) if is_plain else self.form(job)[:3]
            self._writers[key] = source.writer(variant, basis)
        return self._writers[key]

    def describe(self, job: Job) -> str:
        """Names a job's circuit in an error message."""
        is_target = job.row < self.num_targets
        name = "the target" if is_target else f"training circuit {job.row - self.num_targets}"
        variant = self.variants[job.variant]
        name = name if variant.level and not variant.start else "a readout circuit"
        where = f"Pauli insertion {job.variant}" if variant.pauli else f"level {variant.level:g}"
        return f"{name} at {where}" + (f", group {job.group}" if job.group >= 0 else "")


def _takes_seed(function: Callable[..., Any]) -> bool:
    if "seed" in getattr(function, "keywords", ()):
        return False
    try:
        return "seed" in inspect.signature(function).parameters
    except (TypeError, ValueError):
        return False
