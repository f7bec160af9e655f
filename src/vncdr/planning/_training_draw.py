"""Draws a run's training circuits, and finds their exact values."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._paths import Paths
from vncdr.frontends._source import Source
from vncdr.inference._recorded import has_spread
from vncdr.planning._any_start import constant_terms, readout_values, teaches_less
from vncdr.planning._options import Options
from vncdr.planning._sets import SPARE_CIRCUITS, Needs
from vncdr.planning._streams import Stream
from vncdr.planning._training_values import OurValues, UserValues
from vncdr.records._batch import Instance, Role
from vncdr.records._plan import Exact, Plan
from vncdr.training._along_paths import AlongPaths, training_paths
from vncdr.training._screen import Screen
from vncdr.training._selection import distinct
from vncdr.training._target import Strategy, Target
from vncdr.training._training_set import TrainingSet

#: Without a budget, a small circuit's few neighbours are repeated up to this many.
_FEWEST_CIRCUITS = 10


class TrainingDraw:
    """``reads_terms`` is whether each term is certain to be read and fitted apart.

    Attributes:
        target: The given one, with the constant terms that the simulator in use has.
    """

    def __init__(self, source: Source, target: Target, options: Options, reads_terms: bool) -> None:
        self.target, self._options, self._reads_terms = target, options, reads_terms
        self._screen = Screen(target)
        self._along: dict[int, AlongPaths] = {}
        self._values: OurValues | UserValues | None = None
        if not options.uses_our_simulator:
            self._values = UserValues(self._screen, source, options)
            self.target = target.with_known_values(constant_terms(target, self._values))
        elif target.observables is not None:
            self._values = OurValues(self._screen, source, options)

    def check_simulator(self) -> None:
        if self._values is None:
            raise ValueError(
                "Our simulator needs to know what is measured. Pass observable=, or a simulator "
                "that returns the same quantity as the executor."
            )

    def paths(self, seed: int) -> Paths:
        """The target's paths, along which ``drawn`` then steers."""
        if seed not in self._along:
            self._along[seed] = AlongPaths(self.target, Stream.PATHS.of(seed))
        return self._along[seed].paths

    def drawn(self, plan: Plan, counts: Array, needs: Needs) -> tuple[Plan, list[Array]]:
        """The plan with its exact values, and the angles: an array for all groups, or for each."""
        assert self._values is not None
        options, needed = self._options, needs.parameters
        if plan.paths and self._reads_terms and not needs.is_even:
            angles, exact = self._for_each_group(plan, counts)
            per_term = True
        elif plan.twirled and plan.observables is None and options.training is None:
            stand_in, own = self._chooser(plan.seed).for_stand_ins(int(counts[0]), needed)
            plan, angles = replace(plan, stand_in=stand_in), [own]
            exact, per_term = self.exact(own)
        else:
            own = self._shared(int(counts[0]), needed, plan.twirled, plan.seed)
            if not (plan.twirled or options.num_training_circuits or options.shots):
                own = own[: max(len(distinct(own)), needed + SPARE_CIRCUITS, _FEWEST_CIRCUITS)]
            angles, (exact, per_term) = [own], self.exact(own)
        self._check_spread(exact, per_term, plan.twirled)
        plan = replace(
            plan, exact=exact, per_term=per_term, notes=[*plan.notes, *self._values.notes]
        )
        if plan.paths and plan.observables:
            shared = np.zeros(len(plan.known), int)
            groups = plan.observables.group_of_terms if len(angles) > 1 else shared
            plan = replace(plan, training_paths=training_paths(self.target, angles, groups, exact))
        return plan, angles

    def readout_values(self, plan: Plan, instances: Sequence[Instance]) -> Exact | None:
        """The readout circuits' exact values, which are 0 outside each circuit's group."""
        readouts = [own for own in instances if own.role is Role.READOUT]
        if not readouts:
            return None
        observables, active = plan.observables, self.target.template.active_qubits
        terms = observables.terms if observables else []
        is_read = np.zeros((len(readouts), len(terms)), bool)
        for row, own in zip(is_read, readouts, strict=True):
            row[observables.terms_of(own.group) if observables else []] = True
        is_users, ours = isinstance(self._values, UserValues), np.zeros(is_read.shape)
        for row, wanted, own in zip(ours, is_read | is_users, readouts, strict=True):
            row[wanted] = own.variant.prepared_values(list(compress(terms, wanted)), active)
        found: Exact | None = Exact(ours, True)
        if isinstance(self._values, UserValues):
            has_groups = any(own.group > 0 for own in instances)
            found = readout_values(plan, readouts, ours, self._values, has_groups)
        if found and found.per_term:
            found = Exact(found.values * is_read, True)
        return found if found and (found.values.any() or not observables) else None

    def alone(self, seed: int) -> Array:
        """The circuits of a training set. If no angle matters, each is the target, rounded."""
        count = self._options.num_training_circuits
        if count is None:
            raise ValueError("num_training_circuits must be a whole number, not None.")
        if not len(self.target.parameters):
            return self.target.completed(np.zeros((count, 0)))
        return self._shared(count, 1, False, seed)

    def exact(self, angles: Array, **details: bool) -> tuple[Array, bool]:
        """Circuits × columns, and whether those are terms."""
        assert self._values is not None
        exact, observables = self._values(angles, **details), self.target.observables
        if observables and self._values.per_term and self._options.fits_whole:
            return exact @ observables.weights.T, False
        return exact, self._values.per_term

    def _for_each_group(self, plan: Plan, counts: Array) -> tuple[list[Array], Array]:
        """A group's i-th circuit has its exact values in row i."""
        assert plan.observables is not None
        along, groups = self._along[plan.seed], plan.observables.groups
        # Twirls by angles may leave errors, which show in a circuit whose terms should be 0.
        checks = plan.scale_factors.layering is None
        angles = [along.steer(*own, checks) for own in zip(groups, counts.tolist(), strict=True)]
        values = np.split(np.rint(self.exact(np.vstack(angles))[0]), np.cumsum(counts))
        exact = np.full((counts.max(), len(plan.known)), np.nan)
        for terms, own in zip(groups, values, strict=False):
            exact[: len(own), terms] = own[:, terms]
        return angles, exact

    def _shared(self, count: int, needed: int, twirled: bool, seed: int) -> Array:
        """Angles are chosen for the start |0…0⟩, unless a user's simulator shows that they fail."""
        chooser, named, values = self._chooser(seed), self._options.training, self._values
        observables = self.target.observables
        if not (observables and isinstance(values, UserValues)):
            return _drawn_by(chooser, named, count, needed, twirled)
        if len(self.target.live):
            angles = _drawn_by(chooser, named, count, needed, twirled)
            if not teaches_less(self.target, values(angles), self._screen.values(angles), values):
                return angles
        columns = observables.importance * np.isnan(self.target.known_values)
        columns = columns if values.per_term else (observables.weights != 0) @ (columns > 0) * 1.0
        blind = Screen(Target(self.target.template, None))
        chooser = replace(chooser, screen=blind, columns=columns.tolist())
        return _drawn_by(chooser, named, count, needed, twirled=False)

    def _chooser(self, seed: int) -> TrainingSet:
        options, rng = self._options, Stream.TRAINING.of(seed)
        limit = options.num_non_clifford
        if options.fraction is not None:
            limit = round(options.fraction * int(self.target.template.non_clifford.sum()))
        return TrainingSet(self._screen, limit, rng, self._reads_terms, self._values)

    def _check_spread(self, exact: Array, per_term: bool, twirled: bool) -> None:
        """Twirls cancel any offset, so twirled values need only differ from 0."""
        observables, exact = self.target.observables, np.nan_to_num(exact)
        units = np.abs(observables.weights).sum(axis=1) if observables and not per_term else 1.0
        spread = has_spread(
            np.vstack([exact, 0 * exact[:1]]) if twirled or len(exact) == 1 else exact, units
        )
        if observables:
            live = (observables.weights != 0) @ np.isnan(self.target.known_values)
            spread = ((observables.weights != 0) @ spread if per_term else spread) | ~live
        if not (spread.any() if self._along else spread.all()):
            raise ValueError(
                "The training values have no spread: every circuit that was drawn, and drawn "
                "again, has the same exact value, so no fit can be learned. Raise "
                "num_non_clifford, or check the simulator and the observable. The device was not "
                "used."
            )


def _drawn_by(
    chooser: TrainingSet, named: Strategy | None, count: int, needed: int, twirled: bool
) -> Array:
    if named is not None:
        return chooser.named(named, count, needed)
    return chooser.clifford(count, needed) if twirled else chooser.near_clifford(count, needed)
