"""What a run will do, as plain data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from vncdr._errors import warn
from vncdr._typing import Array
from vncdr.circuits._observable import Observables
from vncdr.circuits._variant import Variant
from vncdr.execution._circuits import Circuits
from vncdr.execution._job import Job
from vncdr.frontends._source import Source
from vncdr.inference._regressors import Regressor


@dataclass(frozen=True, eq=False)
class Plan:
    """Angles, exact values and jobs. A target that needs no device has no jobs.

    Attributes:
        observables: What is measured, if known.
        several: Whether the user gave a list of observables.
        skeleton: The digest of the template.
        rows: The angles of the target's copies, the first untwirled, then of the training circuits.
        num_targets: How many of the rows are copies of the target.
        signs: Rows × terms: the sign that twirling gave each value.
        twirled: Whether rows are twirled. They then come in pairs, whose values are averaged.
        exact: Training circuits × columns. With no jobs, one row for the target.
        per_term: Whether the columns are terms or observables.
        known: The exact value of each term that no angle affects, and NaN for the others.
        variants: The columns of the fit.
        scaling: "identities", "device", "custom" or "pauli".
        measure: Whether circuits end by measuring their group.
        jobs: The circuits to run.
        regressor: The fit; None if it was a user's object and this plan came from a file.
        intercept: Whether the fit has a constant, if the user chose.
        seed: The seed of every draw.
        notes: (code, message) for each diagnostic found while planning.
    """

    observables: Observables | None
    several: bool
    skeleton: str
    rows: Array
    num_targets: int
    signs: Array
    twirled: bool
    exact: Array
    per_term: bool
    known: Array
    variants: Sequence[Variant]
    scaling: str
    measure: bool
    jobs: Sequence[Job]
    regressor: Regressor | None
    intercept: bool | None
    seed: int
    notes: Sequence[tuple[str, str]]

    @property
    def width(self) -> int:
        """How many rows stand for one circuit."""
        return 2 if self.twirled else 1

    @property
    def copies(self) -> int:
        """How many independent values the target gets."""
        return self.num_targets // self.width

    @property
    def levels(self) -> Array:
        return np.array([variant.level for variant in self.variants])

    def issue_notes(self) -> None:
        """Warns of what planning found, while there is still time to stop."""
        for _, message in self.notes:
            warn(message)

    def circuits(self, source: Source, scale_noise: Callable[..., Any] | str = "auto") -> Circuits:
        return Circuits(
            source,
            self.observables,
            self.rows,
            self.num_targets,
            self.variants,
            self.measure,
            scale_noise if callable(scale_noise) and self.scaling == "custom" else None,
            self.scaling == "device",
            self.seed,
        )
