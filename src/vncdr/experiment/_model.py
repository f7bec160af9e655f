"""Train once, and correct further circuits of the same skeleton."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._template import wrap
from vncdr.execution._dispatch import as_runner
from vncdr.execution._job import Reading
from vncdr.execution._runner import Runner
from vncdr.experiment import _files
from vncdr.experiment._checkpoint import PartialResults, fingerprint, resume
from vncdr.experiment._combine import (
    arrange,
    exact_results,
    fitted_results,
    present,
)
from vncdr.experiment._device_run import prepare, run_jobs
from vncdr.experiment._exact_values import check_observable_given
from vncdr.experiment._jobs import Budget
from vncdr.experiment._options import Options, UnknownOptionError
from vncdr.experiment._plan import Plan
from vncdr.experiment._plan_json import dump_plan, load_plan
from vncdr.experiment._planner import arrange_rows
from vncdr.experiment._result import Result
from vncdr.experiment._tables import tabulate_plan
from vncdr.frontends._dispatch import read
from vncdr.frontends._source import Source
from vncdr.inference._choice import as_regressor
from vncdr.inference._data import Table
from vncdr.inference._estimate import informative
from vncdr.training._target import Target
from vncdr.variants._identities import identity_levels
from vncdr.variants._twirls import Twirler

_CALL_OPTIONS = (
    "shots", "shots_per_circuit", "num_twirls", "max_batch_size", "random_state", "checkpoint",
    "progress", "full_output",
)  # fmt: skip


class TrainedModel:
    """The training data of one call, found as ``Result.model``.

    It corrects a further circuit for the price of that circuit's noise levels alone, as long as the
    device's noise has not drifted.

    >>> import vncdr
    >>> from vncdr.benchmarks import NoisyDevice, trotter
    >>> circuit, observable = trotter(0.3, -0.5, num_qubits=3, steps=2)
    >>> executor = NoisyDevice().executor(observable)
    >>> model = vncdr.execute_with_vncdr(circuit, executor, observable, full_output=True).model
    >>> nearby, _ = trotter(0.35, -0.5, num_qubits=3, steps=2)
    >>> model.execute(nearby, executor, full_output=True).num_circuits
    3
    """

    def __init__(
        self, plan: Plan, training: Table, per_term: bool, scale_noise: Callable[..., Any] | str
    ) -> None:
        self._plan, self._scale_noise = plan, scale_noise
        self._training = training, per_term

    def execute(self, circuit: Any, executor: Any, **options: Any) -> Any:
        """Runs ``circuit`` at the trained noise levels and corrects it.

        Warns if the skeleton differs from the trained one, or if the angles have moved by more
        than π/8 in root mean square or π/4 in one gate.

        Args:
            circuit: The circuit to correct. The observable is the trained one.
            executor: As in ``execute_with_vncdr``.
            **options: ``shots``, ``shots_per_circuit``, ``num_twirls``, ``max_batch_size``,
                ``random_state``, ``checkpoint``, ``progress`` and ``full_output``. The shots and
                twirls default to those that the trained target had.
        """
        for name in options.keys() - set(_CALL_OPTIONS):
            raise UnknownOptionError(
                f"{name!r} is no option of a trained model. It takes {', '.join(_CALL_OPTIONS)}."
            )
        parsed, runner, source = Options.parse(options), as_runner(executor), read(circuit)
        template = source.template
        mark = fingerprint(template.skeleton, template.angles, source.details(), self._plan.seed)
        mark = fingerprint(mark, parsed.shots, parsed.shots_per_circuit, parsed.num_twirls)
        partial = resume(parsed.checkpoint, mark)
        if partial is None:
            partial = PartialResults(mark, self._plan_for(source, runner, parsed))
        plan = replace(partial._plan, regressor=self._plan.regressor)
        if not plan.jobs:
            return present(exact_results(plan), plan.several, parsed.full_output)

        def correct(readings: Mapping[int, Reading]) -> list[Result]:
            data = arrange(plan, tabulate_plan(plan, readings), self._training)
            return fitted_results(plan, data, readings, self)

        plan.issue_notes()
        circuits = prepare(plan, source, runner, self._scale_noise)
        results = run_jobs(partial, circuits, runner, parsed, correct)
        return present(results, plan.several, parsed.full_output)

    def _plan_for(self, source: Source, runner: Runner, options: Options) -> Plan:
        old, template = self._plan, source.template
        observables, rng = old.observables, np.random.default_rng(options.draw_seed())
        check_observable_given(runner.grouped or bool(options.num_twirls), observables, "executor")
        if observables and observables.support[-1] >= template.num_qubits:
            raise ValueError("The trained observable acts on qubits outside this circuit.")
        if old.scaling == "device" and not runner.takes_level:
            raise ValueError("This model's executor scaled its own noise: it needs scale_factor.")
        if old.scaling == "custom" and not callable(self._scale_noise):
            raise ValueError(_NEEDS_SCALING)
        target = Target(template, observables)
        known = target.known_values()
        if observables and not target.matters:
            return replace(old, jobs=[], exact=np.nan_to_num(known)[None], per_term=True, notes=[])
        if old.per_term and not (informative(old.exact) * np.isnan(known)).any():
            raise ValueError("The training values of this circuit's terms have no spread. Retrain.")
        levels, notes = old.levels, list(old.notes)
        if template.skeleton != old.skeleton:
            notes.append(("skeleton_differs", _OTHER_SKELETON))
            if old.scaling == "pauli":
                raise ValueError("Pauli insertions belong to one skeleton, and this one differs.")
            if old.scaling == "identities":
                support = observables.support if observables else range(template.num_qubits)
                twirled = old.copies if levels.are_twirled else 0
                levels = identity_levels(template, support, levels.factors.tolist(), rng, twirled)
        elif _has_moved(old.rows[0], target):
            notes.append(("angles_moved", _MOVED))

        spent = [job.shots for job in old.jobs if job.row < old.num_targets and job.shots]
        fixed = options.shots_per_circuit
        if not (fixed or runner.takes_shots) and len({job.shots for job in old.jobs}) == 1:
            fixed = old.jobs[0].shots
        shots = options.shots or sum(spent) or None
        twirler = None
        if observables and (old.twirled if options.num_twirls is None else options.num_twirls):
            per_term = runner.grouped and old.per_term and self._training[1]
            twirler = Twirler(template, observables, per_term)
        width = 1 if twirler is None else 2
        budget = Budget(shots, fixed, runner, observables, len(levels), width, target.is_deep)
        copies = options.copies or old.num_targets // old.width
        if shots and options.num_twirls is None:
            copies = budget.affordable_copies(copies)
        no_training = np.zeros((0, len(template.angles)))
        return replace(
            old,
            **arrange_rows(target, copies, budget.copy_width(copies), no_training, twirler, rng),
            is_deep=target.is_deep,
            known=known,
            levels=levels,
            measure=runner.measures,
            jobs=budget.jobs(levels, copies, 0),
            notes=notes,
        )

    def save(self, path: _files.PathLike) -> None:
        """Writes the model atomically, in the format of ``docs/files.md``."""
        table, per_term = self._training
        training = {name: _files.pack_array(array) for name, array in vars(table).items()}
        body = {"plan": dump_plan(self._plan), "training": training, "per_term": per_term}
        _files.write_atomically(path, _files.seal("model", body))

    @classmethod
    def load(
        cls,
        path: _files.PathLike,
        *,
        scale_noise: Callable[..., Any] | None = None,
        regressor: Any = None,
    ) -> "TrainedModel":
        """Reads a saved model. Files hold no code, so your own functions are passed again."""
        body = _files.unseal("model", Path(path).read_bytes(), path)
        with _files.decoding(path):
            plan, per_term = load_plan(body["plan"]), body["per_term"]
            table = Table(**{k: _files.unpack_array(v) for k, v in body["training"].items()})
        if plan.scaling == "custom" and scale_noise is None:
            raise ValueError(_NEEDS_SCALING)
        return cls(with_regressor(plan, regressor), table, per_term, scale_noise or "auto")

    def __repr__(self) -> str:
        levels = self._plan.levels.factors.tolist()
        return f"TrainedModel({len(self._plan.exact)} training circuits, levels {levels})"


_NEEDS_SCALING = (
    "This model was trained with your own scale_noise, which files do not hold. Pass it to "
    "TrainedModel.load."
)
_OTHER_SKELETON = (
    "This circuit's skeleton differs from the trained one, so it meets other noise and the "
    "correction may not fit. Train a model on this circuit."
)
_MOVED = (
    "The angles have moved far from those that the model was trained on, so the correction may "
    "no longer fit. Train again at these angles."
)


def _has_moved(trained: Array, target: Target) -> bool:
    moves = np.abs(wrap(target.template.angles - trained))
    moves = moves[np.union1d(target.slots, np.flatnonzero(moves > 1e-9)).astype(int)]
    return bool(len(moves)) and (moves.max() > np.pi / 4 or np.mean(moves**2) > (np.pi / 8) ** 2)


def with_regressor(plan: Plan, regressor: Any) -> Plan:
    if regressor is not None:
        return replace(plan, regressor=as_regressor(regressor))
    if plan.regressor is None:
        raise ValueError(
            "This file was made with your own regressor, which files do not hold. Pass it again "
            "as regressor=."
        )
    return plan


def train(
    plan: Plan, readings: Mapping[int, Reading], scale_noise: Callable[..., Any] | str
) -> list[Result]:
    """The results of a finished plan, with the model that its training runs give."""
    table, per_term = tabulate_plan(plan, readings)
    target, training = table.take(slice(plan.copies)), table.take(slice(plan.copies, None))
    data = arrange(plan, (target, per_term), (training, per_term))
    return fitted_results(plan, data, readings, TrainedModel(plan, training, per_term, scale_noise))
