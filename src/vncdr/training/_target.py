"""What a training strategy knows of the user's circuit."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from vncdr._jit import in_threads
from vncdr._typing import Array
from vncdr.circuits._circuit import QUARTER, Circuit, clifford_angles, split_angles
from vncdr.circuits._cone import causal_cone
from vncdr.circuits._observable import Observables
from vncdr.simulation._engine import quick_simulate
from vncdr.simulation._frame import Frame, build_frame, frame_for
from vncdr.simulation._ordering import MAX_ORDERED, find_followers, reduce_in_order
from vncdr.training._quotas import fill_quotas

DEFAULT_NON_CLIFFORD = 20
T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Target:
    """The template, and the non-Clifford parameters that reach the observable.

    Attributes:
        per_cone: Whether the simulator's cost is set by each term's own cone, as ours is.
    """

    template: Circuit
    observables: Observables | None
    per_cone: bool = True

    @cached_property
    def frame(self) -> Frame:
        assert self.observables is not None
        template, terms = self.template, self.observables.terms
        return build_frame(template, terms, template.angles, template.non_clifford, self.support)

    @cached_property
    def parameters(self) -> Array:
        """The parameters that a strategy sets. The other non-Clifford parameters are rounded."""
        if self.observables is None:
            return np.flatnonzero(self.template.non_clifford)
        return self.frame.parameters[self.frame.cones.any(axis=0)]

    @property
    def support(self) -> list[int]:
        """The qubits that are measured; all of them if the observable is unknown."""
        return self.observables.support if self.observables else [*range(self.template.num_qubits)]

    @property
    def matters(self) -> bool:
        """Whether any non-Clifford angle can change what is measured."""
        if self.observables is None:
            return bool(len(self.parameters))
        return bool(np.isnan(self.known_values[self.observables.importance > 0]).any())

    @cached_property
    def live(self) -> Array:
        """The terms that an angle affects, from the start |0…0⟩."""
        return np.flatnonzero(self.cones.any(axis=1))

    @cached_property
    def gates_per_qubit(self) -> float:
        """How many two-qubit gates a qubit of the observable's cone meets, on average."""
        wires = [self.template.qubits[index] for index in causal_cone(self.template, self.support)]
        ends = [qubit for pair in wires if len(pair) == 2 for qubit in pair]
        return len(ends) / max(len(set(ends)), 1)

    @cached_property
    def known_values(self) -> Array:
        """The exact value of each term that no angle affects, and NaN for the others."""
        if self.observables is None or not self.observables.terms:
            return np.zeros(0)
        affected: Any = self.cones.any(axis=1)
        if affected.all():
            return np.full(len(affected), np.nan)
        rounded = self.completed(clifford_angles(split_angles(self.angles[None])[0]))
        return np.where(affected, np.nan, quick_simulate(*self.simulation(rounded))[0])

    def with_known_values(self, known: Array) -> "Target":
        """The target whose constant terms a user's simulator has shown, from its own start."""
        other = copy.copy(self)
        vars(other).pop("measured", None)
        vars(other)["known_values"] = known
        return other

    @cached_property
    def cones(self) -> Array:
        """Terms × ``parameters``: whether the parameter can change the term."""
        return self.frame.cones[:, self.frame.cones.any(axis=0)]

    def map_reduced(self, function: Callable[[int, tuple[Array, ...]], T]) -> list[T]:
        """Calls the function with each live term and its ``reduce_in_order``, on all cores.

        The rotations' indices are places in ``parameters``. All terms' together can take 100 MB.
        """
        frame, parameters, followers = self.frame, self.parameters, self._followers()

        def for_term(term: int) -> T:
            cone, string = np.flatnonzero(frame.cones[term]), frame.terms[term][None]
            rotations, indices, *rest = reduce_in_order(frame.generators, cone, string, followers)
            return function(
                term, (rotations, np.searchsorted(parameters, frame.parameters[indices]), *rest)
            )

        return in_threads(for_term, self.live.tolist())

    @cached_property
    def reduced(self) -> list[tuple[Array, ...]]:
        """The reduced circuits of all live terms, cached for repeated draws."""
        return self.map_reduced(lambda _, own: own)

    def _followers(self) -> Array | None:
        """One table for all terms, where that costs less than one for each term's cone."""
        count = len(self.frame.generators)
        is_shared = count <= MAX_ORDERED and (self.cones.sum(axis=1) ** 2).sum() > count**2
        return find_followers(self.frame.generators) if is_shared else None

    @cached_property
    def measured(self) -> Observables | None:
        """The observables, in groups that leave out the terms which are 0 at any angles."""
        if self.observables is None or not self.observables.terms:
            return self.observables
        known = self.known_values
        return self.observables.regrouped(np.isnan(known), np.abs(known) < 1e-9)

    @cached_property
    def angles(self) -> Array:
        return self.template.angles[self.parameters]

    @cached_property
    def bounded(self) -> Array:
        """Which of ``parameters`` must stay within [0, π/2]."""
        return np.isin(self.parameters, self.template.bounded)

    @cached_property
    def quotas(self) -> Array:
        """Masks over ``parameters``, in each of which ``num_non_clifford`` gates may remain.

        That is one mask, unless the circuit is so wide that two terms have disjoint cones. Then
        one count for all would leave most terms with no rotation, and each cone has its own.
        """
        whole = np.ones((1, len(self.parameters)), bool)
        if self.observables is None or not self.per_cone:
            return whole
        cones = np.unique(self.cones[self.cones.any(axis=1)], axis=0)
        weights = cones.astype(np.float32)
        return cones if (weights @ weights.T == 0).any() else whole

    def completed(self, angles: Array) -> Array:
        """Whole parameter sets from the angles of ``parameters``. All other angles are rounded."""
        template = self.template
        rounded = clifford_angles(split_angles(template.angles)[0])
        whole = np.tile(np.where(template.non_clifford, rounded, template.angles), (len(angles), 1))
        whole[:, self.parameters] = angles
        return whole

    def simulation(self, angles: Array) -> tuple[Frame, Array]:
        """Returns the frame and the parameter sets for the engine.

        An angle of the user's that is within the tolerance of a Clifford angle is rounded to it.
        """
        assert self.observables is not None
        fixed, angles = ~self.template.non_clifford, angles.copy()
        angles[:, fixed] = clifford_angles(split_angles(angles[:, fixed])[0])
        return frame_for(self.template, self.observables.terms, angles), angles

    def substitute(self, turns: Array, priority: Array, limit: int | None) -> Array:
        """Circuits with these quarter turns in ``parameters``, except where an angle is kept."""
        return self.completed(
            np.where(self.keep(priority, limit), self.angles, clifford_angles(turns))
        )

    def keep(self, priority: Array, limit: int | None) -> Array:
        """Which parameters stay non-Clifford: in each quota, the ``limit`` of highest priority.

        At least one gate of every term's cone is replaced, so no training circuit gives away the
        target's value. With no limit, up to 20 stay, and at most half.
        """
        if limit == 0:
            return np.zeros(priority.shape, bool)
        sizes = self.quotas.sum(axis=1)
        wanted = np.minimum(DEFAULT_NON_CLIFFORD, sizes // 2) if limit is None else limit
        masks, limits = self.quotas, np.minimum(wanted, sizes - 1)
        if self.observables is not None and len(masks) == 1:
            cones = self.cones
            small = cones[(cones.sum(axis=1) <= limits[0]) & cones.any(axis=1)]
            masks, limits = np.vstack([masks, small]), np.append(limits, small.sum(axis=1) - 1)
        return fill_quotas(np.argsort(-priority, axis=1), masks, limits)

    def nearest_turns(self, count: int, rng: np.random.Generator) -> Array:
        """Each parameter's nearest quarter turns. A coin decides at odd multiples of π/4."""
        turns, rest = split_angles(self.angles)
        tied = np.abs(np.abs(rest) - QUARTER / 2) < 1e-9
        other = tied & (rng.random((count, len(turns))) < 0.5)
        return (turns + other * np.sign(rest).astype(int)) & 3

    def distances(self) -> Array:
        """Parameters × 4: d² = 4 − 4|cos((β − nπ/2)/2)| to Sⁿ, or ∞ if the device refuses Sⁿ."""
        squares = 4 - 4 * np.abs(np.cos((self.angles[:, None] - QUARTER * np.arange(4)) / 2))
        squares[self.bounded, 2:] = np.inf
        return squares


class Strategy(ABC):
    """A way to draw training circuits."""

    @abstractmethod
    def draw(
        self, target: Target, count: int, limit: int | None, rng: np.random.Generator
    ) -> Array:
        """``count`` parameter sets, each with ``limit`` non-Clifford at most."""


def race(log_weights: Array, rng: np.random.Generator) -> Array:
    """Adds Gumbel noise to log weights.

    Sorting the results from high to low is then a weighted draw without replacement.
    """
    return log_weights + rng.gumbel(size=log_weights.shape)
