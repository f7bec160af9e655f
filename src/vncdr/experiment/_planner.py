"""Turns a circuit and options into a plan, without touching the device."""

from dataclasses import replace
from typing import Any

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._cone import causal_cone
from vncdr.circuits._variant import Variant
from vncdr.execution._runner import Capabilities
from vncdr.experiment._exact_values import OurValues, UserValues, check_observable_given, is_ours
from vncdr.experiment._jobs import Budget
from vncdr.experiment._options import Options
from vncdr.experiment._plan import Plan
from vncdr.frontends._dispatch import read
from vncdr.frontends._observables import read_observables
from vncdr.inference._allocation import usual_count
from vncdr.inference._model import check_enough, has_spread
from vncdr.training._selection import distinct
from vncdr.training._target import Target
from vncdr.training._training_set import TrainingSet
from vncdr.variants._identities import identity_levels, insert_identities
from vncdr.variants._levels import Levels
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


class Planner:
    """Reads the circuit and the observable once, and makes plans from them."""

    def __init__(self, circuit: Any, options: Options, executor: Capabilities) -> None:
        self.options, self.executor = options, executor
        self.source = source = read(circuit)
        observables = None
        if options.observable is not None:
            observables = read_observables(options.observable, source)
        check_observable_given(executor.grouped, observables, "executor")
        per_cone = is_ours(options.simulator) and options._fraction is None
        self.target = Target(source.template, observables, per_cone)
        self._values: OurValues | UserValues | None = None
        if not is_ours(options.simulator):
            self._values = UserValues(self.target, source, options)
        elif observables is not None:
            self._values = OurValues(self.target, source, options)

    @property
    def support(self) -> list[int]:
        observables = self.target.observables
        return observables.support if observables else list(range(self.source.template.num_qubits))

    def plan(self, seed: int, fixed_shots: int | None, *, probe: bool = False) -> Plan:
        """The plan. With ``probe`` it is checked in full, and has only its first job."""
        options, target = self.options, self.target
        if self._values is None:
            raise ValueError(
                "Our simulator needs to know what is measured. Pass observable=, or a simulator "
                "that returns the same quantity as the executor."
            )
        for_variants, for_training, for_copies = np.random.default_rng(seed).spawn(3)
        scaling = self._scaling()
        levels = self._levels(scaling, for_variants)
        plan = Plan(
            target.observables,
            isinstance(options.observable, list | tuple),
            target.template.skeleton,
            target.is_deep,
            rows=target.template.angles[None],
            num_targets=1,
            signs=np.ones((1, 1)),
            twirled=False,
            copy_width=1,
            exact=np.zeros((0, 0)),
            per_term=False,
            known=target.known_values(),
            levels=levels,
            scaling=scaling,
            measure=self.executor.measures,
            jobs=[],
            regressor=options.regressor,
            intercept=options.intercept,
            seed=seed,
            notes=[],
        )
        fewest = options.regressor._parameters(len(levels), options.intercept)
        count = options.num_training_circuits
        check_enough(count or fewest, options.regressor, len(levels), options.intercept)
        if not target.matters:
            return self._without_device(plan)

        twirler, copies = self._twirler(), self._copies()
        shots, width = None if probe else options.shots, 1 if twirler is None else 2
        budget = Budget(
            shots,
            fixed_shots,
            self.executor,
            target.observables,
            len(levels),
            width,
            target.is_deep,
        )
        if twirler and options.num_twirls is None and not budget.affords((count or fewest + 3) + 1):
            twirler, budget = None, replace(budget, width=1)
        if budget.shots:
            count, copies = budget.counts(fewest, count, copies)
            budget.shares(copies, count)  # fails now if the budget is too small
        elif self._must_twirl and count is None:
            count = max(_DEEP_TRAINING, 4 * fewest)
        copies = copies or 1
        copy_width = budget.copy_width(copies)
        if twirler and scaling == "identities":
            levels = self._levels(scaling, for_variants, 2 * copies // copy_width)
        rows = self._training_rows(count or usual_count(fewest), fewest, twirler, for_training)
        if count is None:
            rows = rows[: max(len(distinct(rows)), fewest + 3, _FEWEST_ROWS)]
        exact, per_term = self._exact(rows)
        self._check_spread(exact, per_term)
        return replace(
            plan,
            **arrange_rows(target, copies, copy_width, rows, twirler, for_copies),
            exact=exact,
            per_term=per_term,
            levels=levels,
            jobs=budget.jobs(levels, copies, len(rows), options._repeats)[: 1 if probe else None],
            notes=[*self._values.notes, *_same_levels(levels, scaling)],
        )

    def training_only(self, seed: int) -> Array:
        """The rows of a training set. If no angle matters, each is the target, rounded."""
        count = self.options.num_training_circuits
        if count is None:
            raise ValueError("num_training_circuits must be a whole number, not None.")
        if not len(self.target.slots):
            return self.target.rows(np.zeros((count, 0)))
        return self._training_rows(count, 1, None, np.random.default_rng(seed).spawn(3)[1])

    def _training_rows(
        self, count: int, fewest: int, twirler: Twirler | None, rng: np.random.Generator
    ) -> Array:
        options, target = self.options, self.target
        limit = options.num_non_clifford
        if options._fraction is not None:
            limit = round(options._fraction * int(target.template.non_clifford.sum()))
        chooser = TrainingSet(target, limit, rng, self._reads_terms, self._values)
        if options.training is None:
            return chooser.auto(count, fewest, twirler)
        return chooser.named(options.training, count, fewest, twirler)

    @property
    def _reads_terms(self) -> bool:
        """Whether each term is certain to get a fit of its own."""
        return self.executor.grouped and is_ours(self.options.simulator) and not self.options._whole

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

    def _twirler(self) -> Twirler | None:
        observables = self.target.observables
        if self.options.num_twirls and observables is None:
            raise ValueError("Twirling can flip the sign of what is measured. Pass observable=.")
        is_wanted = self.options.num_twirls or self._copies() is None or self._must_twirl
        if observables is None or not is_wanted:
            return None
        return Twirler(self.target.template, observables, self._reads_terms)

    def _scaling(self) -> str:
        choice = self.options.scale_noise
        if self.options.variants:
            return "pauli"
        if callable(choice):
            return "identities" if choice is insert_identities else "custom"
        if choice == "device" and not self.executor.takes_level:
            raise ValueError(
                "scale_noise='device' tells the executor each level, so it needs a scale_factor "
                "parameter."
            )
        return "device" if self.executor.takes_level else "identities"

    def _levels(self, scaling: str, rng: np.random.Generator, twirled_copies: int = 0) -> Levels:
        options, template = self.options, self.source.template
        if options.variants:
            return Levels.one_each(options.variants._variants(template, self.support, rng))
        usual = _DEVICE_LEVELS if scaling == "device" else _INSERTED_LEVELS
        if twirled_copies and options.training is None:
            usual = _TWIRLED_LEVELS
        factors = options.scale_factors or usual
        if scaling == "identities":
            return identity_levels(template, self.support, factors, rng, twirled_copies)
        return Levels.one_each([Variant(factor) for factor in factors])

    def _exact(self, rows: Array, **details: bool) -> tuple[Array, bool]:
        assert self._values is not None
        exact, observables = self._values(rows, **details), self.target.observables
        if observables and self._values.per_term and self.options._whole:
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
            template.slot_ops[template.non_clifford], causal_cone(template, self.support)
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


def _same_levels(levels: Levels, scaling: str) -> list[tuple[str, str]]:
    """A note if the circuit has too few gates for its levels to differ."""
    circuits = {
        frozenset(frozenset(levels.variants[index].folds.items()) for index in turns)
        for turns in levels.turns
    }
    if scaling != "identities" or len(circuits) >= len(set(levels.factors)):
        return []
    message = (
        "Some noise levels are indistinguishable: the circuit has so few gates that they give the "
        "same circuit. Use scale_factors that lie further apart, such as 1, 3, 5."
    )
    return [("levels_indistinguishable", message)]


def arrange_rows(
    target: Target,
    copies: int,
    copy_width: int,
    training: Array,
    twirler: Twirler | None,
    rng: np.random.Generator,
) -> dict[str, Any]:
    """The fields of a plan that hold its angles. The first row is the user's circuit itself.

    With a twirler, ``copies`` counts pairs of rows.
    """
    size = min(copy_width, 4)
    terms = len(target.observables.terms) if target.observables else 1
    rows = np.tile(target.template.angles, (copies if twirler is None else 2 * copies // size, 1))
    signs: Array = np.ones((len(rows), terms))
    training_signs: Array = np.ones((len(training), terms))
    if twirler is not None:
        rows[1:], signs[1:] = twirler.twirl(rows[1:], rng)
        rows, signs = twirler.balance(rows, signs, size, rng)
        training, training_signs = twirler.balance(training, training_signs, 2, rng)
    return {
        "rows": np.vstack([rows, training]),
        "signs": np.vstack([signs, training_signs]),
        "num_targets": len(rows),
        "twirled": twirler is not None,
        "copy_width": copy_width,
    }
