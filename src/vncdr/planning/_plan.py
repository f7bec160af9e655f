"""What a run will do, as plain data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from itertools import groupby
from operator import itemgetter

import numpy as np

from vncdr._digest import digest
from vncdr._errors import warn
from vncdr._typing import Array
from vncdr.circuits._gate_set import GateSet
from vncdr.circuits._observable import Observables
from vncdr.circuits._paths import Paths, TrainingPaths
from vncdr.circuits._variant import Fence, Variant
from vncdr.execution._job import Job
from vncdr.frontends._source import Placement, Source
from vncdr.inference._regressors import Regressor
from vncdr.planning._sets import FLIPPED, PREPARATION, PROBE, READOUT, SCOUT, TARGET, TRAINING, TWIN
from vncdr.training._stand_ins import StandIn
from vncdr.variants._levels import Levels


class Scaling(Enum):
    """How the levels of a plan come about. The values are what files store."""

    #: We fold whole layers, with their one-qubit gates and their waiting.
    LAYERS = "layers"
    #: We insert identities after the two-qubit gates.
    IDENTITIES = "identities"
    #: The executor is told each level, and sets the noise itself.
    DEVICE = "device"
    #: A function of the user's rewrites each circuit.
    CUSTOM = "custom"
    #: The noise is not scaled. Each further column of the fit has one Pauli gate inserted.
    PAULI = "pauli"


@dataclass(frozen=True, eq=False)
class Plan:
    """Angles, exact values and jobs. A target that needs no device has no jobs.

    Attributes:
        observables: What is measured, if known.
        several: Whether the user gave a list of observables.
        skeleton: The digest of the template.
        rows: The angles of the target's copies, then of the training circuits. In layers, the
            twirls are the variants' and not the rows'.
        num_targets: How many of the rows are copies of the target.
        starts: The first row of each balanced set, whose mean is one value.
        signs: Rows × terms: the sign that twirling gave each value.
        twirled: Whether rows are twirled.
        exact: Training circuits × columns. Row i is for the i-th circuit of each measurement group,
            and has NaN for a group with fewer. With no jobs, it has one row for the target.
        per_term: Whether the columns are terms or observables.
        known: The exact value of each term that no angle affects, and NaN for the others.
        levels: The columns of the fit, and their variants.
        scaling: How the levels come about.
        measure: Whether circuits end by measuring their group.
        fence: The gates that a barrier follows.
        jobs: The circuits to run.
        regressor: The fit; None if it was a user's object and this plan came from a file.
        intercept: Whether the fit has a constant, if the user chose.
        seed: The seed of every draw.
        notes: (code, message) for each diagnostic found while planning.
        placement: Where the circuit's qubits went, if we transpiled it.
        recalibrates: Whether the executor calibrates its readout anew in each call.
        paths: The target's paths, if the default estimator is to use them.
        training_paths: Then also those of the training circuits.
        gate_loss: What a path loses for each two-qubit gate, if a pilot has shown that.
        pilot: How many of the first jobs are to show the noise, before the higher levels and the
            other jobs are chosen anew. The plan is whole as it stands.
        details: The digest of what the skeleton leaves out; None in files of version 1 to 4.
        checked: In a run that an earlier training set corrects, the last sets are checks. For each
            of those, the row, variant and group of its first circuit in the earlier plan.
        gate_set: The native gates in which the circuits are written, if they are known.
        angle_error: In a trained model, how far its probes found two-qubit rotations off.
        stand_in: What is known of the observable, if the run is twirled without one.
        has_any_start: Whether exact values are from a user's simulator, which may start anywhere.
    """

    observables: Observables | None
    several: bool
    skeleton: str
    rows: Array
    num_targets: int
    starts: Array
    signs: Array
    twirled: bool
    exact: Array
    per_term: bool
    known: Array
    levels: Levels
    scaling: Scaling
    measure: bool
    fence: Fence
    jobs: Sequence[Job]
    regressor: Regressor | None
    intercept: bool | None
    seed: int
    notes: Sequence[tuple[str, str]]
    placement: Placement | None = None
    recalibrates: bool = False
    paths: Paths | None = None
    training_paths: TrainingPaths | None = None
    gate_loss: float | None = None
    pilot: int = 0
    details: str | None = None
    checked: Sequence[Sequence[int]] = ()
    gate_set: GateSet | None = None
    angle_error: float = 0.0
    stand_in: StandIn | None = None
    has_any_start: bool = False

    @property
    def offsets(self) -> Array:
        """The constant in each observable."""
        if self.observables:
            return self.observables.offsets
        return np.array([self.stand_in.constant if self.stand_in else 0.0])

    @cached_property
    def digest(self) -> str:
        """Leaves out what a file may not hold as it was: the user's regressor, and our wording."""
        return digest(replace(self, regressor=None, notes=[]))

    def has_skeleton_of(self, source: Source) -> bool:
        """Whether that circuit differs from the planned one in its angles alone."""
        return source.template.skeleton == self.skeleton and self.details in (None, source.details)

    @cached_property
    def set_of(self) -> list[int]:
        """The number of each row's set."""
        return (np.searchsorted(self.starts, np.arange(len(self.rows)), "right") - 1).tolist()

    @property
    def has_own_circuits(self) -> bool:
        """Whether the measurement groups had training circuits of their own."""
        return self.paths is not None and any(job.group > 0 for job in self.jobs)

    def cell_of(self, job: Job) -> tuple[int, int, int]:
        """A job's role, group and level, each as an index."""
        level = self.levels.level_of.get(job.variant)
        if level is None:
            return _role_outside_levels(self.levels.variants[job.variant]), max(job.group, 0), 0
        return TARGET if job.row < self.num_targets else TRAINING, max(job.group, 0), level

    def size_of(self, rank: int, group: int) -> float:
        """How much a group's training circuit of this rank has to lose."""
        sizes = np.abs(np.nan_to_num(self.exact[rank]))
        if not (self.per_term and self.observables):
            return float(sizes.sum())
        sizes = sizes * self.observables.importance * np.isnan(self.known)
        return float(sizes[self.observables.terms_of(group)].sum())

    def jobs_of(self, *roles: int) -> dict[int, Job]:
        return {index: job for index, job in enumerate(self.jobs) if self.cell_of(job)[0] in roles}

    @cached_property
    def ranks(self) -> list[int]:
        """For each job, how many sets of its role its group has ahead of its own."""
        keys = [(*self.cell_of(job)[:2], self.set_of[job.row]) for job in self.jobs]
        ranks: dict[tuple[int, int, int], int] = {}
        for _, own in groupby(sorted(set(keys)), itemgetter(0, 1)):
            ranks |= {key: rank for rank, key in enumerate(own)}
        return [ranks[key] for key in keys]

    def issue_notes(self) -> None:
        """Warns of what planning found, while there is still time to stop."""
        for _, message in self.notes:
            warn(message)


def _role_outside_levels(variant: Variant) -> int:
    marks = {
        PROBE: variant.probe,
        FLIPPED: variant.flipped,
        PREPARATION: variant.start,
        SCOUT: variant.is_scout,
    }
    return next((role for role in marks if marks[role]), TWIN if variant.level else READOUT)
