"""Plans a run that draws its own training set."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._cone import causal_cone
from vncdr.circuits._gate_set import GateSet
from vncdr.circuits._variant import Barriers
from vncdr.execution._driver import Capabilities
from vncdr.frontends._pauli_sums import read_questions
from vncdr.frontends._source import Source
from vncdr.inference._auto import Auto
from vncdr.inference._recorded import check_enough
from vncdr.planning import _flipped_starts, _probes, _start_circuits, _twins
from vncdr.planning._budget import FOR_A_GROUP, usual_circuits
from vncdr.planning._expectation import Allotment, expectation
from vncdr.planning._fingerprint import circuit_part
from vncdr.planning._followed import identity_of, observables_for
from vncdr.planning._options import Options
from vncdr.planning._outlook import Outlook
from vncdr.planning._pilot import (
    SCOUT_SHARE,
    PilotNoise,
    after_pilot,
    scout_count,
    scouts,
    with_pilot,
)
from vncdr.planning._planner import Planner, Spending
from vncdr.planning._scaling import NoiseScaling
from vncdr.planning._sets import Needs, main_group, with_side_role
from vncdr.planning._short_run import with_short_run
from vncdr.planning._training_draw import TrainingDraw
from vncdr.planning._training_values import check_observable_given, gives_planned_values
from vncdr.records._batch import Batch, Instance, Role, Row
from vncdr.records._plan import Plan, Trial
from vncdr.training._gaussian import GaussianDraw
from vncdr.training._nearest import Nearest
from vncdr.training._perturbation import PerturbationDraw
from vncdr.training._target import Target
from vncdr.variants._layer_twirls import LayerTwirler
from vncdr.variants._scale_factors import ScaleFactors

#: With fewer circuits and shots than these, a run has two scale factors. The training circuits of a
#: third would take a third of the run, and shot noise would hide the bend that it is there to show.
_ROOM_FOR_THREE, _SHOTS_FOR_THREE = 54, 20_000


class _Design(NamedTuple):
    """A run's scale factors, shot shares and numbers of circuits, before any circuit is drawn."""

    outline: Plan
    outlook: Outlook
    needs: Needs
    spending: Spending
    #: Side role → the most circuits that it takes, and their share of the shots.
    side: dict[Role, tuple[int, float]]


class FirstRunPlanner(Planner):
    """Reads the observable, and chooses the scale factors, the shares and the training circuits."""

    def __init__(self, source: Source, options: Options, executor: Capabilities) -> None:
        observables, self.questions = None, None
        if options.observable is not None:
            self.questions = read_questions(options.observable, source, options.post_select)
            observables = observables_for(self.questions, source.template, options, executor)
        elif options.post_select:
            raise ValueError("post_select needs to know what is measured. Pass observable=.")
        check_observable_given(executor.grouped, observables, "executor")
        per_cone = options.uses_our_simulator and options.fraction is None
        super().__init__(source, Target(source.template, observables, per_cone), options, executor)
        self.draw = TrainingDraw(source, self.target, options, self._reads_terms)
        self.target = self.draw.target

    @property
    def _scaling(self) -> NoiseScaling:
        return NoiseScaling(self.source, self.target, self.options, self.executor)

    @property
    def chooses_scale_factors(self) -> bool:
        return True

    def expected_errors(self, seed: int) -> Array | None:
        if not (self.target.observables and self.target.matters):
            return None
        allotment, rows = self.allotment(seed), self.target.observables.weights
        return np.array([expectation(allotment, row, on_aer=False).stderr for row in rows])

    @property
    def _hides_shots(self) -> bool:
        is_known = self.executor.takes_shots or self.options.shots_per_circuit
        return bool(self.options.shots and self.executor.measures and not is_known)

    def _identity(self) -> dict[str, Any]:
        source, questions, options = self.source.plain, self.questions, self.options
        if questions and self.source.original:  # a new calibration may change how it is transpiled
            questions = read_questions(
                options.observable, self.source.original, options.post_select
            )
        source = self.source.original or source
        return {"circuit": circuit_part(source), "observable": questions and identity_of(questions)}

    def source_for(self, skeleton: str, gate_set: GateSet | None) -> Source:
        """In fixed gates if the executor was seen to compile."""
        source = (self.source.original or self.source).in_gate_set(gate_set)
        is_other = source.template.skeleton != skeleton
        return source.in_fixed_gates if is_other else source

    def doubts(self, plan: Plan) -> list[str]:
        return (
            []
            if gives_planned_values(self.source, self.target, self.options, plan)
            else ["simulator"]
        )

    @property
    def _reads_terms(self) -> bool:
        options = self.options
        return self.executor.grouped and options.uses_our_simulator and not options.fits_whole

    @property
    def _wants_twins(self) -> bool:
        """The papers' ways of training run their own circuits and no others.

        Without a budget or twirls, the scale factors weigh so much that the standard error covers a
        compiler's bias. Twins then run only if the plan can still be changed for what they show.
        """
        source, options, executor = self.source, self.options, self.executor
        if isinstance(options.training, PerturbationDraw):  # whose angles are not Clifford
            return False
        is_papers = isinstance(options.training, Nearest | GaussianDraw) and not options.shots
        is_of_use = bool(options.shots) or self._is_twirled or executor.answers_at_once
        may_compile = executor.barriers is not Barriers.NONE and source.dialect.has_barriers
        return (
            may_compile
            and is_of_use
            and not is_papers
            and len(source.template.entangling_parameters) > 0
        )

    def in_fixed_gates(self, done: Sequence[Row] = ()) -> "FirstRunPlanner":
        options = self.options
        left = options.shots and options.shots - Batch(done).shots
        room = options.max_circuits and options.max_circuits - len(Batch(done).instances)
        options = replace(options, shots=left, max_circuits=room)
        return FirstRunPlanner(self.source.in_fixed_gates, options, self.executor)

    def with_source(self, source: Source) -> "FirstRunPlanner":
        return (
            self if source is self.source else FirstRunPlanner(source, self.options, self.executor)
        )

    @property
    def _is_twirled(self) -> bool:
        """Named training runs as it is written, and with no budget so does a named regressor."""
        options = self.options
        if options.num_twirls is not None:
            return bool(options.num_twirls)
        is_default = isinstance(options.regressor, Auto) and not options.variants
        return options.training is None and bool(options.shots or is_default)

    def _plan(self, seed: int, fixed_shots: int | None, shots: int | None) -> Plan:
        options, target, outline = self.options, self.target, self._outline(seed)
        count = options.num_training_circuits
        check_enough(
            count or np.inf, options.regressor, len(outline.scale_factors), options.intercept
        )
        if not target.matters:
            return self._without_device(outline)
        design = self._design(outline, fixed_shots, shots)
        outline, outlook, needs, spending, side = design
        budget, sets = spending.budget, spending.counts.sets
        outline = self._scaling.with_variants(outline, copies=int(sets[Role.TARGET].max()))
        outline, training = self.draw.drawn(outline, sets[Role.TRAINING, :, 0], needs)
        listed, shares = self._instances(outline, spending, training), spending.shares
        plan = replace(outline, readout_exact=self.draw.readout_values(outline, listed))
        instances, group = list(listed), main_group(shares)
        for role, (count, share) in side.items():
            if count and len(instances) + count <= budget.most_circuits:
                added = self._side_circuits(role, count, plan, listed, group, outlook)
                instances, shares = instances + added, with_side_role(shares, role, added, share)
        batch = budget.batch(instances, shares)
        twins = batch.of(Role.TWIN)  # which run before anything else is paid for
        trials = [Trial("compiler", 1 + len(twins))] * bool(twins and self.executor.answers_at_once)
        plan = replace(plan, batch=batch.starting_with({0, *twins}), trials=trials)
        has_pilot = sets[Role.READOUT].any() and shots and self._may_wait_for(outlook)
        if has_pilot:
            return with_pilot(plan, group)
        is_open = (
            not (shots or fixed_shots) and plan.scale_factors.layering and self._may_stop_early
        )
        return with_short_run(plan) if is_open else plan

    @property
    def _may_stop_early(self) -> bool:
        """True for a function that may be free of shot noise, if the user named no size."""
        options, executor = self.options, self.executor
        sizes = options.num_twirls, options.num_training_circuits, options.max_circuits
        is_default = isinstance(options.regressor, Auto) and not any(sizes) and options.repeats == 1
        return (
            is_default
            and executor.answers_at_once
            and not executor.grouped
            and options.allows_pilot
        )

    def _side_circuits(
        self, role: Role, count: int, plan: Plan, main: list[Instance], group: int, outlook: Outlook
    ) -> list[Instance]:
        """At most ``count`` circuits of a side role. ``main`` are those of the other roles."""
        if role == Role.TWIN:
            return _twins.twins(plan, main, self.source.template)
        if role == Role.FLIPPED:
            return self._flips(plan, main, count)
        if role == Role.PREPARATION:
            return _start_circuits.start_circuits(plan, self.target, self._groups[group], count)
        if role == Role.SCOUT:
            return scouts(main, group)
        twirler, highest = self._twirler(plan), self.options.highest_scale_factor
        assert isinstance(twirler, LayerTwirler)
        loss = outlook.gate_loss.median
        return _probes.probes(plan, main, self.target, twirler, count, loss, highest)

    def _design(self, outline: Plan, fixed_shots: int | None, shots: int | None) -> _Design:
        options, budget = self.options, self._budget(shots, fixed_shots)
        circuits = usual_circuits(self.target.gates_per_qubit, len(self._groups), shots)
        if self._follows_paths(outline) and options.uses_our_simulator:
            outline = replace(outline, paths=self.draw.paths(outline.seed))
        outlook = self._outlook(outline)
        if outline.scale_factors.layering and not options.scale_factors:
            expected = budget.expected_shots(circuits)
            is_small = budget.most_circuits < _ROOM_FOR_THREE and expected < _SHOTS_FOR_THREE
            count = 2 if is_small else len(outline.scale_factors)
            highest = options.highest_scale_factor
            best = outlook.best_scale_factors(expected, count, bool(shots), highest)
            outline = replace(
                outline, scale_factors=replace(ScaleFactors.bare(best), layering=outlook.layering)
            )
        parameters = options.regressor.num_parameters(len(outline.scale_factors), options.intercept)
        needs = self._needs(outline, parameters)
        most, may_wait = budget.most_circuits, shots and self._may_wait_for(outlook)
        counts = {
            Role.TWIN: _twins.COUNT * (self._wants_twins and most >= _twins.FEWEST_CIRCUITS),
            Role.PROBE: _probes.circuit_count(most) * self._wants_probes(outline),
        }
        # Under a cap, the groups' own circuits come ahead of those for state preparation.
        taken = sum(counts.values()) + FOR_A_GROUP * (len(self._groups) - 1)
        room = min(max(most - taken, 0), circuits)
        counts |= {
            Role.FLIPPED: self._flip_count(outline, room),
            Role.PREPARATION: _start_circuits.circuit_count(
                outline, room, options.highest_scale_factor
            ),
            Role.SCOUT: scout_count(outline, most) * bool(may_wait),
        }
        spending = self._spending(outline, outlook, budget, circuits, needs, sum(counts.values()))
        shares = {
            Role.TWIN: _twins.share_of(shots),
            Role.PROBE: _probes.SHARE,
            Role.FLIPPED: _flipped_starts.SHARE,
            Role.PREPARATION: _start_circuits.share_of(spending.shares),
            Role.SCOUT: SCOUT_SHARE,
        }
        side = {role: (count, shares[role]) for role, count in counts.items()}
        return _Design(outline, outlook, needs, spending, side)

    @property
    def knows_noise(self) -> bool:
        return bool(self.executor.facts or self.options.error_rate)

    def allotment(self, seed: int) -> Allotment:
        """Where the shots would go, which is all that a forecast of the error needs."""
        design = self._design(self._outline(seed), self.fixed_shots, self._shots(self.fixed_shots))
        spending, scale_factors = design.spending, design.outline.scale_factors.values.tolist()
        circuits = spending.counts.circuits
        left = np.prod([1 - share for count, share in design.side.values() if count])
        shots = left * spending.shares * spending.budget.expected_shots(circuits.sum())
        return Allotment(design.outlook, scale_factors, shots, circuits)

    def _wants_probes(self, outline: Plan) -> bool:
        """A probe is built for one term, so it needs the observable."""
        has_terms = outline.observables and len(self.target.live)
        has_rotations = has_terms and len(self.source.template.entangling_parameters)
        return bool(
            has_rotations and outline.scale_factors.layering and len(outline.scale_factors) > 1
        )

    def settled(self, plan: Plan, noise: PilotNoise) -> Plan:
        shots, twirler = self.options.shots, self._twirler(plan)
        assert shots and isinstance(twirler, LayerTwirler)
        group = next(iter(plan.batch.of(Role.TRAINING).values())).instance.cell[1]
        outlook = self._outlook(plan).after_pilot(group, *noise)
        scale_factors = outlook.best_scale_factors(shots, len(plan.scale_factors), has_budget=True)
        shown = None if self.executor.takes_shots else plan.batch[0].shots
        budget = self._budget(shots, self.options.shots_per_circuit or shown)
        plan = replace(plan, gate_loss=outlook.gate_loss.median)
        return after_pilot(
            plan, scale_factors, outlook.shares(scale_factors, shots), budget, twirler
        )

    def _may_wait_for(self, outlook: Outlook) -> bool:
        """Whether nothing settles the scale factors, and a second round costs no wait."""
        is_open = outlook.gate_loss.sigma > 0 and not self.options.scale_factors
        return is_open and self.executor.answers_at_once and self.options.allows_pilot

    def _outline(self, seed: int) -> Plan:
        """The plan of the target alone, with no rows."""
        options, target = self.options, self.target
        self.draw.check_simulator()
        twirled = self._is_twirled
        scaling, scale_factors = self._scaling.chosen(twirled, seed)
        observables, questions = target.observables, self.questions
        is_plain = not (observables and (observables.bases or observables.imaginary))
        is_plain &= not (questions and (questions.checks or questions.register))
        return Plan(
            observables=target.measured if target.matters else target.observables,
            several=isinstance(options.observable, list | tuple),
            skeleton=target.template.skeleton,
            details=None,
            num_qubits=target.template.num_qubits,
            angles=target.template.angles,
            known=target.known_values,
            scale_factors=scale_factors,
            scaling=scaling,
            twirled=twirled,
            regressor=options.regressor,
            intercept=options.intercept,
            seed=seed,
            has_any_start=not options.uses_our_simulator,
            questions=None if is_plain else self.questions,
        )

    def _without_device(self, plan: Plan) -> Plan:
        """The plan for a target whose value no angle affects."""
        template, notes = self.source.template, []
        exact: Array = np.nan_to_num(plan.known)[None]
        per_term = True
        if not self.options.uses_our_simulator and (not plan.observables or plan.observables.terms):
            exact, per_term = self.draw.exact(plan.angles[None], is_target=True)
        cone = causal_cone(template, self.target.support)
        if np.isin(template.parameter_ops[template.non_clifford], cone).any():
            message = (
                "No angle of the circuit changes this observable, so training values would have "
                "no spread. The exact value is returned, and the device was not used."
            )
            notes.append(("no_spread", message))
        return replace(plan, exact=exact, per_term=per_term, notes=notes)
