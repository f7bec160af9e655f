"""What a run will do, as plain data."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np

from vncdr._errors import warn
from vncdr._typing import Array
from vncdr.circuits._observable import Observables
from vncdr.circuits._paths import Lessons, Paths
from vncdr.circuits._variant import Fence
from vncdr.execution._job import Job
from vncdr.frontends._source import Placement
from vncdr.inference._regressors import Regressor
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
        is_deep: Whether the circuit has many two-qubit gates on each qubit.
        rows: The angles of the target's copies, then of the training circuits. In layers, the
            twirls are the variants' and not the rows'.
        num_targets: How many of the rows are copies of the target.
        signs: Rows × terms: the sign that twirling gave each value.
        twirled: Whether rows are twirled. A training circuit is then the mean of a pair of rows.
        copy_width: How many rows are averaged into one independent copy of the target.
        exact: Training circuits × columns. With no jobs, one row for the target.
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
        paths: The target's paths, if each group has circuits of its own. All rows then come in
            balanced sets of ``copy_width``, only the target's have ``signs``, and ``exact`` has no
            columns.
        lessons: In such a plan, what the training circuits teach.
        pilot: How many of the first jobs are to show the noise, before the higher levels and the
            other jobs are chosen anew. The plan is whole as it stands.
    """

    observables: Observables | None
    several: bool
    skeleton: str
    is_deep: bool
    rows: Array
    num_targets: int
    signs: Array
    twirled: bool
    copy_width: int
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
    lessons: Lessons | None = None
    pilot: int = 0

    @property
    def width(self) -> int:
        """How many rows stand for one training circuit."""
        return self.copy_width if self.paths else 2 if self.twirled else 1

    @property
    def copies(self) -> int:
        """How many independent values the target gets."""
        return self.num_targets // self.copy_width

    @property
    def starts(self) -> Array:
        """The first row of each copy of the target, then of each training circuit."""
        copies = np.arange(0, self.num_targets, self.copy_width)
        return np.append(copies, np.arange(self.num_targets, len(self.rows), self.width))

    @property
    def entry_signs(self) -> Array:
        """The signs that the value of each copy and each training circuit is taken to have.

        They are its first row's. Where a copy's rows flip a term equally often, no bias is left in
        it, so the copies take turns: what the fit makes of a bias then cancels between them.
        """
        signs = self.signs[self.starts]
        by_copy = self.signs[: self.num_targets].reshape(self.copies, self.copy_width, -1)
        turns = (-1.0) ** np.arange(self.copies)[:, None]
        signs[: self.copies] = np.where(by_copy.sum(axis=1), by_copy[:, 0], turns)
        return signs

    @property
    def twirl_of_rows(self) -> Array:
        """The row of ``signs`` that each row has."""
        own = np.arange(len(self.signs))
        if self.lessons is None:
            return own
        return np.append(own, self.width * self.lessons.twirls[:, None] + np.arange(self.width))

    def issue_notes(self) -> None:
        """Warns of what planning found, while there is still time to stop."""
        for _, message in self.notes:
            warn(message)
