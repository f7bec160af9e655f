"""What a run will do, as plain data."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from vncdr._digest import digest
from vncdr._errors import warn
from vncdr._typing import Array
from vncdr.circuits._gate_set import GateSet
from vncdr.circuits._observable import Observables
from vncdr.circuits._paths import Paths, TrainingPaths
from vncdr.circuits._questions import Questions
from vncdr.circuits._variant import Barriers
from vncdr.frontends._source import Placement, Source
from vncdr.inference._regressors import Regressor
from vncdr.records._batch import Batch, Instance
from vncdr.training._stand_ins import StandIn
from vncdr.variants._scale_factors import ScaleFactors


class Scaling(Enum):
    """How the scale factors of a plan come about. The values are what files store."""

    #: We fold whole layers, with their one-qubit gates and their waiting.
    LAYERS = "layers"
    #: We insert identities after the two-qubit gates.
    IDENTITIES = "identities"
    #: The executor is told each scale factor, and sets the noise itself.
    DEVICE = "device"
    #: A function of the user's rewrites each circuit.
    CUSTOM = "custom"
    #: The noise is not scaled. Each further column of the fit has one Pauli gate inserted.
    PAULI = "pauli"


class Trial(NamedTuple):
    """A round of a batch's first rows, whose results may change the other rows.

    Attributes:
        shows: The shots that a function takes, whether it compiles, the device's noise, or whether
            more circuits could lower the error.
        rows: How many of the first rows it needs.
    """

    shows: Literal["shots", "compiler", "noise", "saturation"]
    rows: int


class Exact(NamedTuple):
    """Circuits × columns of exact values, and whether the columns are terms or observables."""

    values: Array
    per_term: bool


@dataclass(frozen=True, eq=False)
class Plan:
    """A batch of circuits, and all that is needed to write them and to fit their results.

    Attributes:
        observables: What is measured, if known.
        several: Whether the user gave a list of observables.
        skeleton: The digest of the circuit's gates and their qubits.
        details: The digest of all else but the angles, such as delays; None in formats 1 and 2.
        num_qubits: The circuit's width.
        angles: The target's.
        known: The exact value of each term that no angle affects, and NaN for the others.
        scale_factors: The columns of the fit.
        scaling: How the scale factors come about.
        twirled: Whether circuits are twirled.
        regressor: The fit; None if it was a user's object and this plan came from a file.
        intercept: Whether the fit has a constant, if the user chose.
        seed: The seed of every draw.
        batch: The circuits to run. A target that needs no device has none.
        trials: The rounds that are still to come ahead of the rest of the batch. The plan is
            whole as it stands.
        exact: Training circuits × columns. Row i is for the i-th circuit of each measurement group,
            and has NaN for a group with fewer. With an empty batch, it has one row for the target.
        per_term: Whether those columns are terms or observables.
        readout_exact: The values of the readout circuits, pair by pair; None if none are known.
        paths: The target's paths, if the default estimator is to use them.
        training_paths: Then also those of the training circuits.
        stand_in: What is known of the observable, if the run is twirled without one.
        has_any_start: Whether exact values are from a user's simulator, which may start anywhere.
        measure: Whether circuits end by measuring their group.
        barriers: The gates that a barrier follows.
        gate_set: The native gates in which the circuits are written, if they are known.
        placement: Where the circuit's qubits went, if we transpiled it.
        recalibrates: Whether the executor calibrates its readout anew in each call.
        gate_loss: What a path loses for each two-qubit gate, if a pilot has shown that.
        angle_error: In a trained model, how far its probes found two-qubit rotations off.
        notes: (code, message) for each diagnostic found while planning.
        questions: What the user asked, unless that is each row of ``observables``.
    """

    observables: Observables | None
    several: bool
    skeleton: str
    details: str | None
    num_qubits: int
    angles: Array
    known: Array
    scale_factors: ScaleFactors
    scaling: Scaling
    twirled: bool
    regressor: Regressor | None
    intercept: bool | None
    seed: int
    batch: Batch = field(default_factory=Batch)
    trials: Sequence[Trial] = ()
    exact: Array = field(default_factory=lambda: np.zeros((0, 0)))
    per_term: bool = False
    readout_exact: Exact | None = None
    paths: Paths | None = None
    training_paths: TrainingPaths | None = None
    stand_in: StandIn | None = None
    has_any_start: bool = False
    measure: bool = False
    barriers: Barriers = Barriers.NONE
    gate_set: GateSet | None = None
    placement: Placement | None = None
    recalibrates: bool = False
    gate_loss: float | None = None
    angle_error: float = 0.0
    notes: Sequence[tuple[str, str]] = ()
    questions: Questions | None = None

    @property
    def offsets(self) -> Array:
        """The constant in each observable."""
        if self.observables:
            return self.observables.offsets
        return np.array([self.stand_in.constant if self.stand_in else 0.0])

    @cached_property
    def digest(self) -> str:
        """Tells trained runs apart. It is the same after a trip through a file."""
        rows = np.array([(*row.instance.cell, row.shots or 0) for row in self.batch])
        circuit = self.skeleton, self.details, self.angles
        return digest(
            circuit, self.observables, self.scale_factors.values, self.exact, self.seed, rows
        )

    def has_skeleton_of(self, source: Source) -> bool:
        """Whether that circuit differs from the planned one in its angles alone."""
        return source.template.skeleton == self.skeleton and self.details in (None, source.details)

    @property
    def is_grouped(self) -> bool:
        """Whether each measurement group has rows of its own."""
        return self.batch[0].group >= 0

    @cached_property
    def has_own_circuits(self) -> bool:
        """Whether the measurement groups had training circuits of their own."""
        return self.paths is not None and any(row.group > 0 for row in self.batch)

    @cached_property
    def signs(self) -> Array:
        """For each distinct way in which twirls end, the sign that each term takes."""
        if self.observables is None:
            return np.ones((1, 1), np.int8)
        flips = {instance.flips for instance in self.batch.instances}
        return np.array(list(map(self.observables.factors_of(-1).signs, sorted(flips))))

    def size_of(self, training: Instance) -> float:
        """The weighted sum of a training circuit's absolute exact values, in its group."""
        sizes = np.abs(np.nan_to_num(self.exact[training.rank]))
        if not (self.per_term and self.observables):
            return float(sizes.sum())
        sizes = sizes * self.observables.importance * np.isnan(self.known)
        return float(sizes[self.observables.terms_of(training.group)].sum())

    def issue_notes(self) -> None:
        """Warns of what planning found, while there is still time to stop."""
        for _, message in self.notes:
            warn(message)
