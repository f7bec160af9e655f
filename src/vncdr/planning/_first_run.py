"""Plans a run that draws its own training set."""

from dataclasses import replace

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._cone import causal_cone
from vncdr.execution._driver import Capabilities
from vncdr.frontends._pauli_sums import read_observables
from vncdr.frontends._source import Source
from vncdr.inference._allocation import SPARE_CIRCUITS, usual_count
from vncdr.inference._design import Findings
from vncdr.inference._recorded import check_enough, has_spread
from vncdr.planning._budget import Budget
from vncdr.planning._fingerprint import fingerprint
from vncdr.planning._group_layout import GroupLayout
from vncdr.planning._layer_designer import LayerDesigner
from vncdr.planning._layer_levels import in_layers, with_pilot
from vncdr.planning._options import Options
from vncdr.planning._plan import Plan, Scaling
from vncdr.planning._planner import Choices, Planner
from vncdr.planning._training_values import OurValues, UserValues, check_observable_given
from vncdr.stages._insert_identities import insert_identities
from vncdr.training._group_training import GroupTraining
from vncdr.training._screen import Screen
from vncdr.training._selection import distinct
from vncdr.training._target import Target
from vncdr.training._training_set import TrainingSet
from vncdr.variants._identities import identity_levels
from vncdr.variants._levels import Levels
from vncdr.variants._pauli_insertions import insertion_levels
from vncdr.variants._twirls import Twirler

_INSERTED_LEVELS = (1.0, 3.0, 5.0)
#: Lower levels keep more of a deep circuit's signal, but need many choices of the folded gates.
_TWIRLED_LEVELS = (1.0, 2.0, 4.0)
#: Stretched pulses and amplified noise reach less far than inserted gates.
_DEVICE_LEVELS = (1.0, 1.2, 1.6)
#: Without a budget, a small circuit's few neighbours are repeated up to this many.
_FEWEST_ROWS = 10
#: Without a budget, a deep circuit gets this many pairs of copies, and of training circuits.
_DEEP_PAIRS, _DEEP_TRAINING = 32, 16
#: Up to this many measurement groups can each afford a whole training set. Without a budget, up to
#: the second number take fewer circuits that way.
_FEW_GROUPS, _CHEAP_GROUPS = 12, 5


class FirstRunPlanner(Planner):
    """Reads the observable, and chooses the levels and the training circuits."""

    def __init__(self, source: Source, options: Options, executor: Capabilities) -> None:
        observables = None
        if options.observable is not None:
            observables = read_observables(options.observable, source)
        check_observable_given(executor.grouped, observables, "executor")
        per_cone = options.uses_our_simulator and options.fraction is None
        super().__init__(source, Target(source.template, observables, per_cone), options, executor)
        self._screen = Screen(self.target)
        self._layers = LayerDesigner(
            source, self.target, options, executor, self._reads_terms, self._budget
        )
        self._values: OurValues | UserValues | None = None
        if not options.uses_our_simulator:
            self._values = UserValues(self._screen, source, options)
        elif observables is not None:
            self._values = OurValues(self._screen, source, options)

    @property
    def must_probe(self) -> bool:
        is_known = self.executor.takes_shots or self.options.shots_per_circuit
        return bool(self.options.shots and self.executor.measures and not is_known)

    def fingerprint(self) -> str:
        source, executor, observables = self.source, self.executor, self.target.observables
        if source.original is not None:  # a new calibration may change how it is transpiled
            source = source.original
            observables = read_observables(self.options.observable, source)
        return fingerprint(
            (source.framework, source.template.skeleton, source.template.angles, source.details()),
            observables,
            (executor.grouped, executor.measures, executor.takes_level),
            *self.options.deciding(),
        )

    def training_only(self, seed: int) -> Array:
        """The rows of a training set. If no angle matters, each is the target, rounded."""
        count = self.options.num_training_circuits
        if count is None:
            raise ValueError("num_training_circuits must be a whole number, not None.")
        if not len(self.target.slots):
            return self.target.rows(np.zeros((count, 0)))
        return self._training_rows(count, 1, None, np.random.default_rng(seed).spawn(3)[1])

    def _choose(self, seed: int, fixed_shots: int | None, shots: int | None) -> Choices | Plan:
        if self._values is None:
            raise ValueError(
                "Our simulator needs to know what is measured. Pass observable=, or a simulator "
                "that returns the same quantity as the executor."
            )
        options = self.options
        for_variants, for_training, for_copies = np.random.default_rng(seed).spawn(3)
        outline = self._outline(seed, for_variants)
        levels, scaling = outline.levels, outline.scaling
        fewest = options.regressor.num_parameters(len(levels), options.intercept)
        count = options.num_training_circuits
        check_enough(count or fewest, options.regressor, len(levels), options.intercept)
        if not self.target.matters:
            return self._without_device(outline)
        if layout := self._by_groups(seed, fixed_shots, shots, scaling):
            return layout.plan(
                replace(outline, scaling=Scaling.LAYERS) if layout.layers else outline
            )

        layers, design = None, None
        if self._layers.can_fold and self._wants_twirls:
            design, scaling = self._layers.design(seed, shots, fixed_shots), Scaling.LAYERS
            layers = self._layers.twirler(self._layers.outlook(seed).layering)
            levels = Levels.bare(design.levels)
            fewest = options.regressor.num_parameters(len(levels), options.intercept)
        twirler, budget = self._twirling(shots, fixed_shots, len(levels), fewest)
        if design and layers:
            budget = in_layers(budget, design, layers)
            budget = replace(budget, shows_readout=budget.affords(self._layers.asked_for(fewest)))
        count, copies = self._counts(budget, fewest)
        if twirler and scaling is Scaling.IDENTITIES:
            levels = self._levels(scaling, for_variants, 2 * copies // budget.copy_width(copies))
        rows = self._training_rows(count or usual_count(fewest), fewest, twirler, for_training)
        if count is None:
            rows = rows[: max(len(distinct(rows)), fewest + SPARE_CIRCUITS, _FEWEST_ROWS)]
        exact, per_term = self._exact(rows)
        self._check_spread(exact, per_term)
        notes = [*self._values.notes, *_same_levels(levels, scaling)]
        outline = replace(outline, exact=exact, per_term=per_term, levels=levels, notes=notes)
        return Choices(
            replace(outline, scaling=scaling), budget, layers or twirler, copies, rows, for_copies
        )

    def _laid_out(self, choices: Choices) -> Plan:
        plan = super()._laid_out(choices)
        has_pilot = choices.budget.readouts and self._layers.wants_pilot(plan.seed)
        return with_pilot(plan) if has_pilot else plan

    def settled(self, plan: Plan, found: Findings) -> Plan:
        return self._layers.settled(plan, found)

    @property
    def _wants_twirls(self) -> bool:
        return bool(self.options.num_twirls or self._copies() is None or self._must_twirl)

    def _by_groups(
        self, seed: int, fixed_shots: int | None, shots: int | None, scaling: Scaling
    ) -> GroupLayout | None:
        """The layout by groups, where there are many, or where one path carries each term.

        Few groups whose terms have many paths are better served by following their own decay. So is
        a lone group, which has no circuits to save.
        """
        if not (self._reads_terms and self.options.leaves_method_open):
            return None
        training = GroupTraining(self.target, np.random.default_rng(seed).spawn(4)[3])

        def make_levels(factors: tuple[float, ...], copies: int) -> Levels:
            return self._scaled(scaling, factors, training.rng, copies)

        budget = self._budget(shots, fixed_shots, 1, None)
        factors: tuple[float, ...] = _TWIRLED_LEVELS if self.target.is_deep else _INSERTED_LEVELS
        factors = _DEVICE_LEVELS[::2] if scaling is Scaling.DEVICE else factors
        groups = len(budget.groups)
        saves_circuits = groups > (1 if shots else _CHEAP_GROUPS)
        if groups <= _FEW_GROUPS and not (saves_circuits and training.is_carried()):
            return None
        if not self._layers.can_fold:
            return GroupLayout(training, budget, factors, make_levels)
        outlook = self._layers.outlook(seed)
        factors = outlook.design(shots, None, outlook.rate, 3).levels
        layers = self._layers.twirler(outlook.layering)
        return GroupLayout(
            training, budget, factors, make_levels, layers=layers, gate_loss=outlook.gate_loss
        )

    def _outline(self, seed: int, rng: np.random.Generator) -> Plan:
        """The plan of the target alone, with no jobs."""
        options, target, scaling = self.options, self.target, self._scaling()
        return Plan(
            observables=target.observables,
            several=isinstance(options.observable, list | tuple),
            skeleton=target.template.skeleton,
            is_deep=target.is_deep,
            rows=target.template.angles[None],
            num_targets=1,
            signs=np.ones((1, 1)),
            twirled=False,
            copy_width=1,
            exact=np.zeros((0, 0)),
            per_term=False,
            known=target.known_values(),
            levels=self._levels(scaling, rng),
            scaling=scaling,
            measure=self.executor.measures,
            fence=self.executor.fence,
            jobs=[],
            regressor=options.regressor,
            intercept=options.intercept,
            seed=seed,
            notes=[],
        )

    def _twirling(
        self, shots: int | None, fixed_shots: int | None, levels: int, fewest: int
    ) -> tuple[Twirler | None, Budget]:
        """The twirler and its budget. A budget too small for pairs turns the default twirls off."""
        options, observables = self.options, self.target.observables
        if options.num_twirls and observables is None:
            raise ValueError("Twirling can flip the sign of what is measured. Pass observable=.")
        twirler = None
        if observables and self._wants_twirls:
            twirler = Twirler(
                self.target.template, observables, self._reads_terms, self._layers.can_fold
            )
        budget = self._budget(shots, fixed_shots, levels, twirler)
        least = (options.num_training_circuits or fewest + SPARE_CIRCUITS) + 1
        if twirler and options.num_twirls is None and not budget.affords(least):
            return None, replace(budget, width=1)
        return twirler, budget

    def _counts(self, budget: Budget, fewest: int) -> tuple[int | None, int]:
        """The number of training circuits, unless the draw decides it, and that of the copies."""
        count, copies = self.options.num_training_circuits, self._copies()
        if budget.shots:
            count, copies = budget.counts(fewest, count, copies)
            budget.shares(copies, count)  # fails now if the budget is too small
            return count, copies
        usual = max(_DEEP_TRAINING, 4 * fewest) if self._must_twirl else usual_count(fewest)
        if not budget.affords((count or usual) + (copies or 1)):
            return budget.within_cap(fewest, (usual, copies or 1), count, self.options.copies)
        return count or (usual if self._must_twirl else None), copies or 1

    def _training_rows(
        self, count: int, fewest: int, twirler: Twirler | None, rng: np.random.Generator
    ) -> Array:
        options, target = self.options, self.target
        limit = options.num_non_clifford
        if options.fraction is not None:
            limit = round(options.fraction * int(target.template.non_clifford.sum()))
        chooser = TrainingSet(self._screen, limit, rng, self._reads_terms, self._values)
        if options.training is None:
            return chooser.auto(count, fewest, twirler)
        return chooser.named(options.training, count, fewest, twirler)

    @property
    def _reads_terms(self) -> bool:
        """Whether each term is certain to get a fit of its own."""
        return (
            self.executor.grouped
            and self.options.uses_our_simulator
            and not self.options.fits_whole
        )

    def _copies(self) -> int | None:
        """How many copies of the target, or pairs if twirled; None leaves that to the budget."""
        options = self.options
        if options.copies or options.training is not None:
            return options.copies or 1
        return None if options.shots else _DEEP_PAIRS if self._must_twirl else 1

    @property
    def _must_twirl(self) -> bool:
        """Untwirled, relaxation and coherent errors build up in a deep circuit beyond repair."""
        options, target = self.options, self.target
        is_default = all(
            x is None for x in (options.training, options.num_twirls, options.variants)
        )
        return is_default and target.observables is not None and target.is_deep

    def _scaling(self) -> Scaling:
        choice = self.options.scale_noise
        if self.options.variants:
            return Scaling.PAULI
        if callable(choice):
            return Scaling.IDENTITIES if choice is insert_identities else Scaling.CUSTOM
        if choice == "device" and not self.executor.takes_level:
            raise ValueError(
                "scale_noise='device' tells the executor each level, so it needs a scale_factor "
                "parameter."
            )
        return Scaling.DEVICE if self.executor.takes_level else Scaling.IDENTITIES

    def _levels(
        self, scaling: Scaling, rng: np.random.Generator, twirled_copies: int = 0
    ) -> Levels:
        options, template = self.options, self.source.template
        if options.variants:
            return insertion_levels(template, self.target.support, options.variants.count, rng)
        usual = _DEVICE_LEVELS if scaling is Scaling.DEVICE else _INSERTED_LEVELS
        if twirled_copies and options.training is None:
            usual = _TWIRLED_LEVELS
        return self._scaled(scaling, options.scale_factors or usual, rng, twirled_copies)

    def _scaled(
        self, scaling: Scaling, factors: tuple[float, ...], rng: np.random.Generator, copies: int
    ) -> Levels:
        if scaling is Scaling.IDENTITIES:
            return identity_levels(self.source.template, self.target.support, factors, rng, copies)
        return Levels.bare(factors)

    def _exact(self, rows: Array, **details: bool) -> tuple[Array, bool]:
        assert self._values is not None
        exact, observables = self._values(rows, **details), self.target.observables
        if observables and self._values.per_term and self.options.fits_whole:
            return exact @ observables.weights.T, False
        return exact, self._values.per_term

    def _without_device(self, plan: Plan) -> Plan:
        """The plan for a target whose value no angle affects."""
        template, notes = self.source.template, []
        if isinstance(self._values, UserValues) and (
            not plan.observables or plan.observables.terms
        ):
            exact, per_term = self._exact(plan.rows, is_target=True)
        else:
            exact, per_term = np.nan_to_num(plan.known)[None], True
        if np.isin(
            template.slot_ops[template.non_clifford], causal_cone(template, self.target.support)
        ).any():
            message = (
                "No angle of the circuit changes this observable, so training values would have "
                "no spread. The exact value is returned, and the device was not used."
            )
            notes.append(("no_spread", message))
        return replace(plan, exact=exact, per_term=per_term, notes=notes)

    def _check_spread(self, exact: Array, per_term: bool) -> None:
        observables = self.target.observables
        spread = has_spread(exact) if len(exact) > 1 else exact[0] != 0
        if observables:
            live = observables.weights[:, self.target.cones.any(axis=1)].any(axis=1)
            spread = ((observables.weights != 0) @ spread if per_term else spread) | ~live
        if not spread.all():
            raise ValueError(
                "The training values have no spread: every circuit that was drawn, and drawn "
                "again, has the same exact value, so no fit can be learned. Raise "
                "num_non_clifford, or check the simulator and the observable. The device was not "
                "used."
            )


def _same_levels(levels: Levels, scaling: Scaling) -> list[tuple[str, str]]:
    """A note if the circuit has too few gates for its levels to differ."""
    circuits = {
        frozenset(frozenset(levels.variants[index].folds.items()) for index in turns)
        for turns in levels.turns
    }
    if scaling is not Scaling.IDENTITIES or len(circuits) >= len(set(levels.factors)):
        return []
    message = (
        "Some noise levels are indistinguishable: the circuit has so few gates that they give the "
        "same circuit. Use scale_factors that lie further apart, such as 1, 3, 5."
    )
    return [("levels_indistinguishable", message)]
