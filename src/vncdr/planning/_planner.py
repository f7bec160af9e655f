"""The steps that turn a circuit into a plan, whether it brings its own training set or not."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._gate_set import GateSet
from vncdr.circuits._limits import check_copies
from vncdr.execution._driver import Capabilities
from vncdr.frontends._source import Source
from vncdr.inference._auto import Auto
from vncdr.inference._design import LogNormal
from vncdr.inference._regressors import Regressor
from vncdr.planning._budget import Budget, shots_to_reach, usual_circuits
from vncdr.planning._fingerprint import Fingerprint, fingerprint_of
from vncdr.planning._flipped_starts import COPIES, flipped_starts, groups_to_flip
from vncdr.planning._layout import Layout
from vncdr.planning._options import Options
from vncdr.planning._outlook import Outlook
from vncdr.planning._pilot import PilotNoise
from vncdr.planning._pitfalls import idle_qubits, lost_phases
from vncdr.planning._sets import Counts, Needs, count_sets
from vncdr.records._batch import Instance, Row
from vncdr.records._plan import Plan, Scaling, Trial
from vncdr.records._reading import FEWEST_SHOTS
from vncdr.training._target import Target
from vncdr.variants._layer_twirls import LayerTwirler
from vncdr.variants._twirls import Twirler

#: Larger balanced sets of twirls cancel no more, in layers and by angles.
_LARGEST_SET, _LARGEST_SET_BY_ANGLES = 16, 8
#: Beyond the first number of circuits, they hold at most the second of dressings in all, or writing
#: them takes too long.
_ALWAYS_WRITTEN, _MOST_DRESSINGS = 192, 8e6
#: One measurement group gets copies with flipped starts for every so many circuits.
_ROOM_FOR_FLIPS = 6 * COPIES


@dataclass(frozen=True, eq=False)
class Spending:
    """How a run's budget is divided: the shares of its cells, and their sets of circuits."""

    budget: Budget
    shares: Array
    counts: Counts

    def has_room_for(self, circuits: int) -> bool:
        return bool(self.counts.circuits.sum() + circuits <= self.budget.most_circuits)


class Planner(ABC):
    """Makes plans for one circuit, without touching the device."""

    def __init__(
        self, source: Source, target: Target, options: Options, executor: Capabilities
    ) -> None:
        self.source, self.target, self.options, self.executor = source, target, options, executor
        asked = (options.num_twirls or 0) + (options.num_training_circuits or 0)
        check_copies(asked, len(source.template.angles))

    def plan(self, seed: int, fixed_shots: int | None, unit: int | None = None) -> Plan:
        """The plan for an executor whose runs take ``fixed_shots`` each, if they are fixed.

        ``unit`` takes the place of ``fixed_shots`` where that is our own choice.
        """
        must_try = self._hides_shots and fixed_shots is None
        plan = self._plan(seed, fixed_shots or unit, None if must_try else self._shots(fixed_shots))
        plan = replace(plan, notes=list(dict.fromkeys([*plan.notes, *self._pitfalls(plan)])))
        if not plan.batch:
            return plan
        self.executor.check_qubits(self.source.template, self.target.support)
        return replace(
            plan,
            trials=[Trial("shots", 1)] if must_try else plan.trials,
            measure=self.executor.measures,
            barriers=self.executor.barriers,
            details=self.source.details,
            gate_set=self.source.gate_set,
            placement=self.source.placement,
            recalibrates=self.executor.recalibrates,
        )

    def settled(self, plan: Plan, noise: PilotNoise) -> Plan:
        """The plan to go on with, once its pilot has shown the noise."""
        return replace(plan, trials=plan.trials[1:])

    def in_fixed_gates(self, done: Sequence[Row] = ()) -> "Planner":
        """The planner for an executor that compiles, with what these runs leave of the budget."""
        return self

    def with_options(self, **changes: Any) -> Self:
        """The planner for another budget or limit. It keeps what is known of the circuit."""
        other = copy.copy(self)
        other.options = replace(self.options, **changes)
        vars(other).pop("fingerprint", None)
        return other

    def expected_errors(self, seed: int) -> Array | None:
        """Each observable's standard error, if that can be foretold."""
        return None

    @property
    def chooses_scale_factors(self) -> bool:
        """Whether a lower ``highest_scale_factor`` may give shorter circuits."""
        return False

    def with_source(self, source: Source) -> "Planner":
        """The planner for another reading of the same circuit. A trained model has chosen one."""
        return self

    @property
    def fixed_shots(self) -> int | None:
        """The shots of every circuit, where the executor or the user has fixed them."""
        return self.executor.fixed_shots or self.options.shots_per_circuit

    @property
    def _hides_shots(self) -> bool:
        """Whether only a first run can show how many shots each run takes."""
        return False

    @property
    def scale_function(self) -> Callable[..., Any] | None:
        """The user's function that scales the noise. Like their regressor, no file holds it."""
        return self.options.scale_function

    @property
    def regressor(self) -> Regressor | None:
        return self.options.regressor

    @cached_property
    def fingerprint(self) -> Fingerprint:
        """All that decides the plan and the fit."""
        return fingerprint_of(self.executor, self.options, **self._identity())

    @abstractmethod
    def _identity(self) -> dict[str, Any]:
        """The parts of the fingerprint that are no options."""

    def source_for(self, skeleton: str, gate_set: GateSet | None) -> Source:
        """The circuit as it was read for a stored plan. A trained model has settled that."""
        return self.source

    def doubts(self, plan: Plan) -> list[str]:
        """The parts of this call that a stored plan contradicts, where no digest could tell."""
        return []

    @property
    @abstractmethod
    def _reads_terms(self) -> bool:
        """Whether each term is certain to be read and fitted apart."""

    @abstractmethod
    def _plan(self, seed: int, fixed_shots: int | None, shots: int | None) -> Plan:
        """The plan, which has no rows if it needs no device."""

    def _shots(self, fixed_shots: int | None) -> int | None:
        return self._cut(self.options.shots or (None if fixed_shots else self._default_shots()))

    def _cut(self, shots: int | None) -> int | None:
        return min(filter(None, [shots, self.options.cut_shots]), default=None)

    def _default_shots(self) -> int | None:
        """For a device that costs money: what matches the precision of its own default shots."""
        observables, options = self.target.measured, self.options
        if not (self.executor.paid_shots and observables and self.target.matters):
            return None
        norms = np.linalg.norm(observables.weights, axis=1) + 1e-300
        shots = shots_to_reach(observables, norms / np.sqrt(self.executor.paid_shots))
        # What the user asks for must fit, with a few shots for each circuit.
        rows = 2 * (options.num_training_circuits or 0) + (options.num_twirls or 0)
        scale_factors = len(options.scale_factors or range(3)) + (
            options.variants.count or 0 if options.variants else 0
        )
        groups = len(observables.groups)
        circuits = (
            usual_circuits(self.target.gates_per_qubit, groups, None)
            + rows * scale_factors * groups
        )
        each = max(self.executor.shot_step, 2 * FEWEST_SHOTS, self.executor.least_shots)
        return options.repeats * max(shots, circuits * each)

    def _pitfalls(self, plan: Plan) -> Iterator[tuple[str, str]]:
        yield from idle_qubits(self.source, plan)
        yield from lost_phases(self.source, plan)
        if self.executor.compiles and plan.batch:
            yield "service_compiles", self.executor.compiles

    @cached_property
    def _groups(self) -> list[int]:
        """The number that each measurement group has in a batch."""
        observables = self.target.measured
        return (
            list(range(len(observables.groups))) if observables and self.executor.grouped else [-1]
        )

    def _budget(self, shots: int | None, fixed: int | None) -> Budget:
        options = self.options
        return Budget(shots, fixed, self.executor, options.max_circuits, options.repeats)

    def _outlook(self, plan: Plan) -> Outlook:
        groups: Array = np.zeros(max(len(plan.known), 1), int)
        if plan.observables and self.executor.grouped:
            groups = plan.observables.group_of_terms
        measured = LogNormal(plan.gate_loss, 0.0) if plan.gate_loss else None
        known = self.executor.facts, self.options.error_rate, measured
        target, ours = self.target, self.target.observables
        if plan.observables and ours and not ours.equals(plan.observables):
            target = Target(target.template, plan.observables)  # a stored plan keeps its terms
        return Outlook(target, plan.paths, groups, plan.scale_factors.layering, *known)

    def _follows_paths(self, outline: Plan) -> bool:
        """Whether the run is twirled for the default estimator, with training of our choice."""
        has_decay = isinstance(outline.regressor, Auto) and outline.scaling is not Scaling.PAULI
        return has_decay and outline.twirled and self.options.training is None

    def _needs(self, outline: Plan, parameters: int) -> Needs:
        """Only the default estimator lets groups and scale factors have circuits of their own."""
        largest = _LARGEST_SET if outline.scale_factors.layering else _LARGEST_SET_BY_ANGLES
        is_free = self._follows_paths(outline) and (self._reads_terms or len(self._groups) == 1)
        twirls, training = self.options.num_twirls or None, self.options.num_training_circuits
        return Needs(parameters, largest if outline.twirled else 1, not is_free, twirls, training)

    def _spending(
        self,
        outline: Plan,
        outlook: Outlook,
        budget: Budget,
        circuits: int,
        needs: Needs,
        spare: int,
    ) -> Spending:
        """Leaves room for ``spare`` other circuits, if there is enough."""
        scale_factors = outline.scale_factors.values.tolist()
        layering = outline.scale_factors.layering
        shares = outlook.shares(scale_factors, budget.expected_shots(circuits))
        shares[1:] *= bool(needs.parameters)
        if (
            needs.is_even
        ):  # a linear fit needs each scale factor well enough, whatever the prior says
            shares[:2] = np.maximum(shares[:2], shares[:2].max(axis=2, keepdims=True) / 8)
        if layering:
            dressings = max(layering.dressed.sum(), 1) * (shares.sum(axis=(0, 1)) @ scale_factors)
            circuits = int(min(circuits, max(_MOST_DRESSINGS / dressings, _ALWAYS_WRITTEN)))
        shares /= shares.sum()
        counts = count_sets(shares, budget.fitting(circuits), budget.most_circuits - spare, needs)
        budget.check(counts)
        return Spending(budget, shares, counts)

    def _instances(
        self, outline: Plan, spending: Spending, training: Sequence[Array]
    ) -> list[Instance]:
        layout = Layout(spending.counts, self._groups, outline.angles, training)
        return layout.instances(outline, self._twirler(outline))

    def _flip_count(self, outline: Plan, circuits: float) -> int:
        """The most copies with flipped starts that a run of so many circuits takes."""
        return COPIES * len(
            groups_to_flip(outline, self._groups)[: int(circuits / _ROOM_FOR_FLIPS)]
        )

    def _flips(self, plan: Plan, instances: Sequence[Instance], count: int) -> list[Instance]:
        groups = groups_to_flip(plan, self._groups)[: count // COPIES]
        return flipped_starts(plan, instances, self.target, groups)

    def _twirler(self, plan: Plan) -> Twirler | LayerTwirler | None:
        template, observables = self.target.template, plan.observables
        if layering := plan.scale_factors.layering:
            details = self._reads_terms, plan.twirled, self.options.is_in_sweep
            return LayerTwirler(template, layering, observables, *details)
        return Twirler(template, observables, self._reads_terms) if plan.twirled else None
