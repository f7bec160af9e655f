"""The two-stage form: plan now, run anywhere, combine later."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

from vncdr._progress import describe_cost
from vncdr.execution._collect import Inbox, read_batch
from vncdr.execution._driver import Anywhere
from vncdr.execution._job import Reading
from vncdr.planning._plan import Scaling
from vncdr.results._result import present
from vncdr.running._run import Run
from vncdr.running._trained_model import TrainedModel, with_regressor
from vncdr.storage._envelope import PathLike
from vncdr.storage._saved_experiment import SavedExperiment, load_experiment, save_experiment


class Experiment:
    """The circuits of one mitigation and all that is needed to combine their results.

    ``construct_circuits`` makes one.

    >>> import vncdr.benchmarks
    >>> circuit, observable = vncdr.benchmarks.trotter(0.3, -0.5, num_qubits=3, steps=2)
    >>> vncdr.construct_circuits(circuit, observable, shots=76_800, random_state=0)
    Experiment(362 circuits, 76,744 shots, 1 job)
    """

    def __init__(self, run: Run) -> None:
        self._run = run

    @cached_property
    def circuits(self) -> list[Any]:
        """The circuits to run, in the user's framework. Empty if the value is known exactly."""
        return [self._run.circuits.build(job) for job in self._run.plan.jobs]

    @property
    def shots(self) -> list[int] | None:
        """The shots of each circuit, or None if there is no budget."""
        shots = [job.shots for job in self._run.plan.jobs if job.shots is not None]
        return shots if len(shots) == len(self._run.plan.jobs) else None

    @property
    def scale_factors(self) -> list[float]:
        """The noise level of each circuit, which you must set if ``scale_noise="device"``."""
        return [self._run.plan.levels.variants[job.variant].level for job in self._run.plan.jobs]

    def save(self, path: PathLike) -> None:
        """Writes the experiment atomically, in the format of ``docs/files.md``."""
        plan = self._run.plan
        circuits = self.circuits if plan.scaling is Scaling.CUSTOM else None
        save_experiment(SavedExperiment(plan, self._run.source, circuits), path)

    @classmethod
    def load(cls, path: PathLike) -> "Experiment":
        """Reads a saved experiment. A damaged or newer file raises ``ValueError``."""
        plan, source, circuits = load_experiment(path)
        experiment = cls(Run(plan, source, None, TrainedModel))
        if circuits is not None:
            experiment.circuits = circuits
        return experiment

    def __repr__(self) -> str:
        """Counts the jobs that IBM's sampler would need."""
        jobs = dict(enumerate(self._run.plan.jobs))
        calls = len(list(Anywhere().batches(jobs, self._run.circuits)))
        return f"Experiment({describe_cost(len(jobs), sum(self.shots or ()) or None, calls)})"


def run_of(experiment: Experiment) -> Run:
    return experiment._run


def combine_returned(run: Run, returned: Iterable[Any], regressor: Any) -> Any:
    """The results of a run, from what the user's own executor returned for each job."""
    readings: dict[int, Reading] = {}
    run = replace(run, plan=with_regressor(run.plan, regressor))
    if jobs := dict(enumerate(run.plan.jobs)):
        inbox = Inbox(lambda new, _: readings.update(new))
        read_batch(returned, jobs, run.circuits, inbox, "you passed")
    return present(run.combine(readings), run.plan.several, full_output=True)
