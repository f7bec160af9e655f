"""Decides whether a run folds layers, and at which levels, before and after its pilot."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from vncdr.circuits._layering import Layering
from vncdr.execution._driver import Capabilities
from vncdr.frontends._source import Source
from vncdr.inference._design import Design, Findings
from vncdr.planning._budget import Budget
from vncdr.planning._layer_levels import after_pilot, in_layers
from vncdr.planning._options import Options
from vncdr.planning._outlook import RATE_SPREAD, Outlook
from vncdr.planning._plan import Plan
from vncdr.training._target import Target
from vncdr.variants._layer_search import can_fold
from vncdr.variants._layer_twirls import LayerTwirler

#: A run has room for a fourth level if it affords this many pairs at each.
_ROOMY = 40


@dataclass(frozen=True, eq=False)
class LayerDesigner:
    """A planner's choices that concern layers.

    Attributes:
        source: The user's circuit.
        target: Its template, and what is measured.
        options: The user's.
        executor: What the device can do.
        reads_terms: Whether each term is certain to get a fit of its own.
        make_budget: Takes the shots, the fixed shots of a run, the count of levels and the twirler.
    """

    source: Source
    target: Target
    options: Options
    executor: Capabilities
    reads_terms: bool
    make_budget: Callable[[int | None, int | None, int, Any], Budget]
    _outlooks: dict[int, Outlook] = field(default_factory=dict)

    @cached_property
    def can_fold(self) -> bool:
        """Whether whole layers can be folded, and no other way of scaling was asked for."""
        options, target = self.options, self.target
        if options.training is not None or options.scale_noise != "auto" or options.variants:
            return False
        if self.executor.takes_level or self.source.is_timed or not target.observables:
            return False
        return can_fold(target.template, target.support)

    def outlook(self, seed: int) -> Outlook:
        if seed not in self._outlooks:
            known = self.executor.facts, self.options.error_rate
            self._outlooks[seed] = Outlook(self.target, *known, seed)
        return self._outlooks[seed]

    def twirler(self, layering: Layering) -> LayerTwirler:
        target = self.target
        assert target.observables is not None
        return LayerTwirler(target.template, layering, target.observables, self.reads_terms)

    def design(self, seed: int, shots: int | None, fixed_shots: int | None) -> Design:
        """The levels and shares for what is known before the run."""
        outlook, most = self.outlook(seed), self._most_levels(shots, fixed_shots)
        return outlook.design(
            self._per_group(shots), self.options.scale_factors, outlook.rate, most
        )

    def wants_pilot(self, seed: int) -> bool:
        """Whether nothing settles the levels, and a second round costs no wait."""
        is_open = not (self.options.scale_factors or self.outlook(seed).is_known)
        return is_open and self.executor.answers_at_once and self.options.allows_pilot

    def settled(self, plan: Plan, found: Findings) -> Plan:
        """The plan with the levels and shares that suit what its pilot found."""
        assert plan.levels.layering is not None
        outlook, shots = self.outlook(plan.seed), self.options.shots
        rate = outlook.rate.updated(found.loss, found.stderr, RATE_SPREAD)
        design = outlook.design(self._per_group(shots), None, rate, len(plan.levels))
        if found.readout_noise is not None:
            design = design.with_readout(found.readout_noise)
        twirler = self.twirler(plan.levels.layering)
        shown = None if self.executor.takes_shots else plan.jobs[0].shots
        fixed_shots = self.options.shots_per_circuit or shown
        budget = self.make_budget(shots, fixed_shots, len(design.levels), twirler)
        return after_pilot(plan, in_layers(budget, design, twirler), design, twirler)

    def asked_for(self, fewest: int) -> int:
        """The training circuits and pairs of the target that must run in any case."""
        return (self.options.num_training_circuits or fewest) + (self.options.copies or 1)

    def _per_group(self, shots: int | None) -> float | None:
        return shots and shots / len(self.make_budget(None, None, 1, None).groups)

    def _most_levels(self, shots: int | None, fixed_shots: int | None) -> int:
        """A fourth level needs room for a few more circuits, and a training circuit more."""
        count, options = self.options.num_training_circuits, self.options
        if count is not None and count <= options.regressor.num_parameters(4, options.intercept):
            return 3
        budget = self.make_budget(shots, fixed_shots, 4, True)
        return 4 if budget.affords(max(_ROOMY, self.asked_for(4))) else 3
