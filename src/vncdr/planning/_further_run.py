"""Plans a run of the target and a few checks, which an earlier run's training set corrects."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from vncdr.circuits._circuit import wrap
from vncdr.execution._driver import Capabilities
from vncdr.frontends._source import Source
from vncdr.inference._linear_fit import informative
from vncdr.inference._regressors import Regressor
from vncdr.planning import _flipped_starts
from vncdr.planning._check_circuits import SHARE, chosen_checks, fitted_to, with_checks
from vncdr.planning._fingerprint import circuit_part
from vncdr.planning._options import Options
from vncdr.planning._planner import Planner
from vncdr.planning._sets import with_side_role
from vncdr.planning._streams import Stream
from vncdr.planning._training_values import check_observable_given
from vncdr.records._batch import Batch, Instance, Role
from vncdr.records._plan import Plan, Scaling
from vncdr.training._along_paths import AlongPaths
from vncdr.training._target import Target
from vncdr.variants._identities import identity_scale_factors
from vncdr.variants._layer_search import can_fold
from vncdr.variants._waiting import layering_for

#: Angles may move this far from the trained ones: in any one gate, and in root mean square.
_LARGEST_MOVE, _TYPICAL_MOVE = np.pi / 4, np.pi / 8
_OTHER_SKELETON = (
    "This circuit's skeleton differs from the trained one, in its gates or in their delays, labels "
    "or tags. It meets other noise, and the correction may not fit. Train a model on this circuit."
)
_MOVED = (
    "The angles have moved far from those that the model was trained on, so the correction may "
    "no longer fit. Train again at these angles."
)
_UNCHECKED = (
    "training_unchecked",
    "No circuit of the trained run could be run again, so a change of the device since then would "
    "go unseen. Raise shots or max_circuits, and use the kind of executor that the model was "
    "trained on.",
)
#: Checks that would take more than this share of the trained target's shots come on top of those.
_MOST_CHECKS = 0.2


class FurtherRunPlanner(Planner):
    """Takes the observable, the scale factors and the sizes from the plan that was trained on.

    Args:
        source: The further circuit.
        options: The options of this call.
        executor: What the executor can do.
        trained: The earlier plan.
        trained_per_term: Whether its training circuits came back with a value for each term.
        scale_function: The user's function that scaled its noise.
    """

    def __init__(
        self,
        source: Source,
        options: Options,
        executor: Capabilities,
        trained: Plan,
        trained_per_term: bool,
        scale_function: Callable[..., Any] | None,
    ) -> None:
        self.model = trained
        source = next((own for own in _readings(source, trained) if _fits(own, trained)), source)
        self._trained = trained = _moved_along(trained, source)
        super().__init__(source, _target_of(source, trained), options, executor)
        self._trained_per_term, self._scale_function = trained_per_term, scale_function

    @property
    def scale_function(self) -> Callable[..., Any] | None:
        return self._scale_function

    @property
    def regressor(self) -> Regressor | None:
        return self._trained.regressor

    def _identity(self) -> dict[str, Any]:
        source = self.source.original or self.source.plain
        return {"circuit": circuit_part(source), "model": self.model.digest}

    def is_sound(self) -> bool:
        """Whether the training set serves this circuit about as well as one of its own would."""
        trained, template = self._trained, self.source.template
        if not trained.has_skeleton_of(self.source) or self._has_moved():
            return False
        was_free = replace(template, angles=trained.angles).non_clifford
        is_new = np.isnan(self.target.known_values) & ~np.isnan(trained.known)
        return bool(was_free[self.target.parameters].all() and not is_new.any())

    @property
    def _reads_terms(self) -> bool:
        return self.executor.grouped and self._trained.per_term and self._trained_per_term

    def _plan(self, seed: int, fixed_shots: int | None, shots: int | None) -> Plan:
        """The circuits and the shots default to those that the trained target had."""
        self._check()
        trained, target, known = self._trained, self.target, self.target.known_values
        if trained.observables and not target.matters:
            exact = np.nan_to_num(known)[None]
            return replace(
                trained, batch=Batch(), exact=exact, known=known, per_term=True, notes=[]
            )
        if trained.per_term and not (informative(trained.exact) * np.isnan(known)).any():
            raise ValueError("The training values of this circuit's terms have no spread. Retrain.")
        outline = self._outline(seed)
        rows = Batch(trained.batch.of(Role.TARGET).values())
        if not (fixed_shots or self.executor.takes_shots) and len({row.shots for row in rows}) == 1:
            fixed_shots = rows[0].shots
        needs = replace(self._needs(outline, 0), training=None)
        circuits, usual = len(rows.instances), rows.shots
        runs = (
            len(rows) * (self._cut(shots or usual) or 1) / (usual or 1) if fixed_shots else circuits
        )
        checks = self._checks(outline, SHARE * min(runs, self.options.max_circuits or np.inf))
        if fixed_shots and usual < len(checks) * fixed_shots / _MOST_CHECKS:
            usual += bool(usual) * len(checks) * fixed_shots
        budget = self._budget(self._cut(shots or usual), fixed_shots)
        circuits = (
            max(circuits - len(checks), 1) // (len(self._groups) if needs.is_even else 1) or 1
        )
        outlook, nothing = self._outlook(outline), np.zeros((0, len(target.template.angles)))
        flips = self._flip_count(outline, min(len(trained.batch.instances), budget.most_circuits))
        spending = self._spending(outline, outlook, budget, circuits, needs, len(checks) + flips)
        listed, shares = self._instances(outline, spending, [nothing]), spending.shares
        notes = outline.notes
        if checks and spending.has_room_for(len(checks)):
            listed += fitted_to(outline, checks, 1 + max(own.copy for own in listed))
            shares = with_checks(shares, checks)
        elif not any(code == "skeleton_differs" for code, _ in notes):
            notes = [*notes, _UNCHECKED]
        if flips and len(listed) + flips <= budget.most_circuits:
            listed += (added := self._flips(outline, listed, flips))
            shares = with_side_role(shares, Role.FLIPPED, added, _flipped_starts.SHARE)
        return replace(outline, batch=budget.batch(listed, shares), notes=notes)

    def _shots(self, fixed_shots: int | None) -> int | None:
        """The trained target's shots come ahead of any default."""
        return self.options.shots if self._trained.batch[0].shots else super()._shots(fixed_shots)

    def _checks(self, outline: Plan, wanted: float) -> list[Instance]:
        """Readout circuits serve wherever the qubits are the same.

        Training circuits need the trained gates. Twirls flip the terms of a group apart, so that
        group's circuits also need an executor that reads it.
        """
        trained, observables, template = self._trained, self.target.measured, self.source.template
        groups, roles = [(group, -1) for group in self._groups], {Role.TRAINING, Role.READOUT}
        if observables and trained.observables and trained.is_grouped:
            earlier = {frozenset(own): k for k, own in enumerate(trained.observables.groups)}
            found = [
                (k, earlier.get(frozenset(own), -1)) for k, own in enumerate(observables.groups)
            ]
            groups = [(k if self.executor.grouped else -1, own) for k, own in found if own >= 0]
            roles -= (
                set() if self.executor.grouped or len(observables.terms) == 1 else {Role.TRAINING}
            )
        elif len(groups) > 1 and not self._trained_per_term:
            groups = []
        if template.skeleton != trained.skeleton:
            is_alike = outline.scale_factors.layering and _has_qubits(
                trained, template.active_qubits
            )
            roles &= {Role.READOUT} if is_alike else set()
        elif not self._can_write_training():
            roles -= {Role.TRAINING}
        return chosen_checks(trained, groups, roles, wanted)

    def _can_write_training(self) -> bool:
        """A gate at a Clifford angle is taken as fixed by twirls in layers, and by converters."""
        trained, template = self._trained, self.source.template
        is_fixed, is_translated = ~template.adjustable, self.source.is_translated
        if trained.scale_factors.layering:
            is_fixed &= template.is_entangling
        elif self.source.framework in ("qiskit", "openqasm", "cirq") and not is_translated:
            return True
        fixed = [instance.angles[is_fixed] for instance in trained.batch.instances]
        return bool(np.allclose(fixed, template.angles[is_fixed]))

    def _check(self) -> None:
        observables, executor = self._trained.observables, self.executor
        check_observable_given(executor.grouped, observables, "executor")
        if observables and observables.support[-1] >= self.source.template.num_qubits:
            raise ValueError("The trained observable acts on qubits outside this circuit.")
        if self._trained.scaling is Scaling.DEVICE and not executor.takes_scale_factor:
            raise ValueError("This model's executor scaled its own noise: it needs scale_factor.")

    def _outline(self, seed: int) -> Plan:
        """The twirls are new. A user's function that scales the noise keeps the trained seed."""
        target, twirls = self.target, self.options.num_twirls
        plan = self._adapted(Stream.INSERTIONS.of(seed))
        return replace(
            plan,
            observables=target.measured,
            known=target.known_values,
            twirled=plan.twirled if twirls is None else twirls > 0,
            paths=plan.paths and AlongPaths(target, Stream.PATHS.of(seed)).paths,
            skeleton=target.template.skeleton,
            num_qubits=target.template.num_qubits,
            angles=target.template.angles,
            trials=(),
            readout_exact=None,
            seed=plan.seed if plan.scaling is Scaling.CUSTOM else seed,
        )

    def _adapted(self, rng: np.random.Generator) -> Plan:
        """The trained plan at scale factors for this circuit, with a note if it differs much."""
        trained, template = self._trained, self.source.template
        if template.skeleton == trained.skeleton:
            notes = [("angles_moved", _MOVED)] * self._has_moved()
            if not trained.has_skeleton_of(self.source):
                notes.append(("skeleton_differs", _OTHER_SKELETON))
            return replace(trained, notes=[*trained.notes, *notes])
        if trained.scaling is Scaling.PAULI:
            raise ValueError("Pauli insertions belong to one skeleton, and this one differs.")
        scale_factors = trained.scale_factors
        notes = [*trained.notes, ("skeleton_differs", _OTHER_SKELETON)]
        if trained.scaling is Scaling.LAYERS and can_fold(template):
            device = self.executor.facts, self.source.gate_set
            layering = layering_for(template, self.target.support, *device)
            scale_factors = replace(scale_factors, layering=layering)
        elif trained.scaling in (Scaling.IDENTITIES, Scaling.LAYERS):
            trained = replace(trained, scaling=Scaling.IDENTITIES)
            sets = {(instance.role, instance.rank) for instance in trained.batch.instances}
            factors, copies = scale_factors.values.tolist(), len(sets) * scale_factors.are_twirled
            scale_factors = identity_scale_factors(
                template, self.target.support, factors, rng, copies
            )
        return replace(trained, scale_factors=scale_factors, notes=notes)

    def _has_moved(self) -> bool:
        moves = np.abs(wrap(self.source.template.angles - self._trained.angles))
        moves = moves[np.union1d(self.target.parameters, np.flatnonzero(moves > 1e-9)).astype(int)]
        if not len(moves):
            return False
        return bool(moves.max() > _LARGEST_MOVE or np.mean(moves**2) > _TYPICAL_MOVE**2)


def _target_of(source: Source, trained: Plan) -> Target:
    """A user's simulator is not at hand, so only what it showed of these very gates is known."""
    template = source.template
    target = Target(template, trained.observables)
    if not trained.has_any_start:
        return target
    is_same = template.skeleton == trained.skeleton
    if is_same:
        fixed = ~replace(template, angles=trained.angles).non_clifford
        is_same = np.allclose(wrap(template.angles - trained.angles)[fixed], 0)
    return target.with_known_values(trained.known if is_same else np.nan * trained.known)


def _readings(source: Source, trained: Plan) -> Iterator[Source]:
    """The ways in which the trained run may have read such a circuit."""
    yield source.in_gate_set(trained.gate_set)
    if not source.original:
        yield source.in_fixed_gates  # as for an executor that compiles


def _fits(source: Source, trained: Plan) -> bool:
    return source.template.skeleton == trained.skeleton


def _has_qubits(trained: Plan, active: list[int]) -> bool:
    """Whether a plan in layers is certain to have dressed these qubits, and no others."""
    layering, readouts = trained.scale_factors.layering, trained.batch.of(Role.READOUT).values()
    widths = {len(row.variant.frames) for row in readouts}
    in_layers = np.flatnonzero(layering.dressed.any(axis=0)).tolist() if layering else []
    return in_layers == active and widths == {len(active)}


def _moved_along(trained: Plan, source: Source) -> Plan:
    """The plan with its observable on this circuit's qubits, if we transpiled either circuit."""
    observables = trained.observables
    if observables is None or not (trained.placement or source.placement):
        return trained
    own = source.original or source
    places = {qubit: qubit for qubit in observables.support}
    if trained.placement:
        logical = {physical: qubit for qubit, physical in enumerate(trained.placement.end)}
        places = {qubit: logical[qubit] for qubit in places}
    layouts = [own.layout if trained.placement else None, source.placement and source.placement.end]
    for layout in filter(None, layouts):
        if max(places.values()) >= len(layout):
            raise ValueError("The trained observable acts on qubits outside this circuit.")
        places = {qubit: layout[place] for qubit, place in places.items()}
    questions = trained.questions and trained.questions.moved(places)
    return replace(trained, observables=observables.moved(places), questions=questions)
