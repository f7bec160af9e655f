"""The steps that turn a circuit into a plan, whether it brings its own training set or not."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vncdr._typing import Array
from vncdr.execution._driver import Capabilities
from vncdr.frontends._source import Source
from vncdr.inference._design import Findings
from vncdr.inference._regressors import Regressor
from vncdr.planning._budget import Budget
from vncdr.planning._layer_levels import layer_levels
from vncdr.planning._options import Options
from vncdr.planning._pitfalls import compiled_again, idle_qubits, lost_phases
from vncdr.planning._plan import Plan
from vncdr.training._target import Target
from vncdr.variants._layer_twirls import LayerTwirler
from vncdr.variants._levels import Levels
from vncdr.variants._twirls import Twirler


@dataclass(frozen=True, eq=False)
class Choices:
    """What a planner decides before the rows and jobs are laid out.

    Attributes:
        outline: The plan, still without its rows and jobs.
        budget: The shots, and the ways to spend them.
        twirler: Twirls the rows, if they are twirled; or the layers, if the levels fold those.
        copies: How many copies of the target run; if twirled, how many pairs.
        training: The angles of the training circuits that run.
        rng: Draws the twirls.
    """

    outline: Plan
    budget: Budget
    twirler: Twirler | LayerTwirler | None
    copies: int
    training: Array
    rng: np.random.Generator


class Planner(ABC):
    """Makes plans for one circuit, without touching the device."""

    def __init__(
        self, source: Source, target: Target, options: Options, executor: Capabilities
    ) -> None:
        self.source, self.target, self.options, self.executor = source, target, options, executor

    def plan(self, seed: int, fixed_shots: int | None, *, probe: bool = False) -> Plan:
        """The plan for an executor whose runs take ``fixed_shots`` each, if they are fixed.

        With ``probe``, the plan is checked in full but has only its first job.
        """
        choices = self._choose(seed, fixed_shots, None if probe else self.options.shots)
        plan = choices if isinstance(choices, Plan) else self._laid_out(choices)
        plan = replace(plan, notes=list(dict.fromkeys([*plan.notes, *self._doubts(plan)])))
        if not plan.jobs:
            return plan
        return replace(
            plan,
            is_deep=self.target.is_deep,
            measure=self.executor.measures,
            fence=self.executor.fence,
            placement=self.source.placement,
            recalibrates=self.executor.recalibrates,
            jobs=plan.jobs[:1] if probe else plan.jobs,
        )

    def settled(self, plan: Plan, found: Findings) -> Plan:
        """The plan to go on with, once its pilot has run."""
        return replace(plan, pilot=0)

    @property
    def must_probe(self) -> bool:
        """Whether only a first run can show how many shots each run takes."""
        return False

    @property
    def scale_function(self) -> Callable[..., Any] | None:
        """The user's function that scales the noise. Like their regressor, no file holds it."""
        return self.options.scale_function

    @property
    def regressor(self) -> Regressor | None:
        return self.options.regressor

    @abstractmethod
    def fingerprint(self) -> str:
        """A digest of all that decides the plan, so that a checkpoint can tell its own call."""

    @abstractmethod
    def _choose(self, seed: int, fixed_shots: int | None, shots: int | None) -> Choices | Plan:
        """The choices, or a plan that is laid out by groups, or one that needs no device."""

    def _doubts(self, outline: Plan) -> Iterator[tuple[str, str]]:
        yield from idle_qubits(self.source, outline)
        yield from lost_phases(self.source, outline)
        if self.target.matters:
            yield from compiled_again(self.source, self.executor.compiler)

    def _budget(self, shots: int | None, fixed: int | None, levels: int, twirler: Any) -> Budget:
        sizes = levels, 1 if twirler is None else 2, self.options.max_circuits
        return Budget(shots, fixed, self.executor, self.target.measured, *sizes)

    def _laid_out(self, choices: Choices) -> Plan:
        """The plan in which all groups run the same rows at the same levels."""
        budget, copies, outline = choices.budget, choices.copies, choices.outline
        levels = outline.levels
        if isinstance(choices.twirler, LayerTwirler):
            rows, signs, levels = self._layered_rows(choices, choices.twirler)
        else:
            rows, signs = self._rows(choices, choices.twirler)
        return replace(
            outline,
            observables=self.target.measured,
            rows=rows,
            num_targets=copies * budget.width,
            signs=signs,
            twirled=budget.width == 2,
            levels=levels,
            copy_width=budget.copy_width(copies),
            jobs=budget.jobs(levels, copies, len(choices.training), self.options.repeats),
        )

    def _layered_rows(self, choices: Choices, twirler: LayerTwirler) -> tuple[Array, Array, Levels]:
        """The angles and signs of every row, and the variants that hold their twirls."""
        budget, outline, observables = choices.budget, choices.outline, choices.budget.observables
        assert observables is not None
        size, rows = budget.copy_width(choices.copies), budget.width * choices.copies
        sizes = [size] * (rows // size) + [budget.width] * len(choices.training)
        endings = twirler.endings(sizes, rows // size * (size > 1), choices.rng)
        factors, bases = outline.levels.factors.tolist(), map(observables.basis, budget.readouts)
        levels = layer_levels(twirler, factors, endings, sizes, outline.seed, list(bases))
        targets = np.tile(self.target.template.angles, (rows, 1))
        training = np.repeat(choices.training, budget.width, axis=0)
        return np.vstack([targets, training]), twirler.signs(endings), levels

    def _rows(self, choices: Choices, twirler: Twirler | None) -> tuple[Array, Array]:
        """The angles and signs of every row. The first row is the user's circuit itself."""
        target, rng = self.target, choices.rng
        set_size = min(choices.budget.copy_width(choices.copies), 4)
        sets = choices.copies * choices.budget.width // set_size
        rows, training = np.tile(target.template.angles, (sets, 1)), choices.training
        terms = len(target.observables.terms) if target.observables else 1
        signs: Array = np.ones((sets, terms))
        training_signs: Array = np.ones((len(training), terms))
        if twirler is not None:
            rows[1:], signs[1:] = twirler.twirl(rows[1:], rng)
            rows, signs = twirler.balance(rows, signs, set_size, rng)
            training, training_signs = twirler.balance(training, training_signs, 2, rng)
        return np.vstack([rows, training]), np.vstack([signs, training_signs])
