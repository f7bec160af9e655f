"""Makes the circuit of each job, in the user's framework."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from vncdr._typing import Array
from vncdr.circuits._observable import Observables, Term
from vncdr.circuits._variant import Variant
from vncdr.execution._job import Job
from vncdr.frontends._read import read
from vncdr.frontends._source import PLAIN, Source, Writer

#: Each writer holds a whole circuit, and a molecule needs one for every variant of every group.
_MOST_WRITERS = 2000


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
        twirled: Whether rows are twirled, so that any two differ in most of their angles.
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
    twirled: bool = False
    _writers: dict[tuple[int, int, bool], Writer] = field(default_factory=dict)

    def basis(self, job: Job) -> Term:
        if not self.measure or self.observables is None or job.group < 0:
            return ()
        return self.observables.basis(job.group)

    def terms(self, job: Job) -> list[int]:
        assert self.observables is not None
        everything = range(len(self.observables.terms))
        return list(everything) if job.group < 0 else self.observables.groups[job.group]

    def build(self, job: Job) -> Any:
        row, is_target = self.rows[job.row], job.row < self.num_targets
        if self.scale_noise is None:
            return self._writer(job.variant, job.group, is_target, self.basis(job))(row)
        options = {"seed": self.seed % 2**32} if _takes_seed(self.scale_noise) else {}
        plain = self._writer(-1, -1, is_target, ())(row)
        scaled = self.scale_noise(plain, self.variants[job.variant].level, **options)
        if not self.basis(job):
            return scaled
        source = read(scaled)
        if source.measured != self.source.measured or any(
            source.locate(self.source.wires[qubit]) != qubit for qubit, _ in self.basis(job)
        ):
            raise ValueError(
                "scale_noise changed the circuit's qubits or measurements, so counts could not be "
                "read. Use a function that keeps them, such as vncdr.insert_identities."
            )
        return source.writer(PLAIN, self.basis(job))(source.template.angles)

    def _writer(self, variant: int, group: int, is_target: bool, basis: Term) -> Writer:
        # A writer is quickest on rows that resemble its first one.
        key = variant, group if basis else -1, is_target and not self.twirled
        if key not in self._writers:
            if len(self._writers) >= _MOST_WRITERS:
                del self._writers[next(iter(self._writers))]
            chosen = PLAIN if variant < 0 else self.variants[variant]
            self._writers[key] = self.source.writer(chosen, basis)
        return self._writers[key]

    def describe(self, job: Job) -> str:
        """Names a job's circuit in an error message."""
        is_target = job.row < self.num_targets
        name = "the target" if is_target else f"training circuit {job.row - self.num_targets}"
        variant = self.variants[job.variant]
        where = f"Pauli insertion {job.variant}" if variant.pauli else f"level {variant.level:g}"
        return f"{name} at {where}" + (f", group {job.group}" if job.group >= 0 else "")


def _takes_seed(function: Callable[..., Any]) -> bool:
    if "seed" in getattr(function, "keywords", ()):
        return False
    try:
        return "seed" in inspect.signature(function).parameters
    except (TypeError, ValueError):
        return False
