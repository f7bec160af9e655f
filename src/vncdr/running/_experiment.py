"""The two-stage form: plan now, run anywhere, combine later."""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, NamedTuple

from vncdr._progress import describe_cost
from vncdr.analysis._analyze import Analysis
from vncdr.analysis._evidence import Evidence
from vncdr.execution._circuit_maker import CircuitMaker
from vncdr.execution._collect import Inbox, read_batch
from vncdr.execution._driver import Anywhere
from vncdr.frontends._source import Source
from vncdr.records._plan import Plan, Scaling
from vncdr.records._records import Records
from vncdr.results._reopening import with_regressor
from vncdr.results._result import present
from vncdr.running._conclusion import concluded, settled
from vncdr.storage._database import PathLike
from vncdr.storage._saved_runs import load_experiment, save_experiment


class Experiment:
    """The circuits of one mitigation and all that is needed to combine their results.

    ``construct_circuits`` makes one.

    >>> import vncdr.benchmarks
    >>> circuit, observable = vncdr.benchmarks.trotter(0.3, -0.5, num_qubits=3, steps=2)
    >>> vncdr.construct_circuits(circuit, observable, shots=76_800, random_state=0)
    Experiment(362 circuits, 76,744 shots, 1 job)
    """

    def __init__(self, plan: Plan, source: Source, scale_noise: Callable[..., Any] | None) -> None:
        self._plan, self._maker = plan, CircuitMaker.of(plan, source, scale_noise)

    @cached_property
    def circuits(self) -> list[Any]:
        """The circuits to run, in the user's framework. Empty if the value is known exactly."""
        return list(map(self._maker.build, self._plan.batch))

    @property
    def shots(self) -> list[int] | None:
        """The shots of each circuit, or None if there is no budget."""
        shots = [row.shots for row in self._plan.batch if row.shots is not None]
        return shots if len(shots) == len(self._plan.batch) else None

    @property
    def scale_factors(self) -> list[float]:
        """The noise level of each circuit, which you must set if ``scale_noise="device"``."""
        return [row.variant.scale_factor for row in self._plan.batch]

    def save(self, path: PathLike) -> None:
        """Writes the experiment atomically, in the format of ``docs/files.md``."""
        circuits = self.circuits if self._plan.scaling is Scaling.CUSTOM else None
        save_experiment(self._plan, self._maker.source, circuits, path)

    @classmethod
    def load(cls, path: PathLike) -> "Experiment":
        """Reads a saved experiment. A damaged or newer file raises ``ValueError``."""
        plan, source, circuits = load_experiment(path)
        experiment = cls(plan, source, None)
        if circuits is not None:
            experiment.circuits = circuits
        return experiment

    def __repr__(self) -> str:
        """Counts the jobs that IBM's sampler would need."""
        rows = dict(enumerate(self._plan.batch))
        calls = len(list(Anywhere().batches(rows, self._maker)))
        return f"Experiment({describe_cost(len(rows), sum(self.shots or ()) or None, calls)})"


class Parts(NamedTuple):
    plan: Plan
    circuits: CircuitMaker


def parts_of(experiment: Experiment) -> Parts:
    return Parts(experiment._plan, experiment._maker)


def combine_returned(experiment: Experiment, returned: Iterable[Any], regressor: Any) -> Any:
    """The results of an experiment, whose one round the user has run."""
    plan, circuits = parts_of(experiment)
    records = Records(with_regressor(plan, regressor))
    if rows := dict(enumerate(plan.batch)):
        inbox = Inbox(lambda new, _: records.readings.update(new))
        read_batch(returned, rows, circuits, inbox, "you passed")
    analysis = settled(Analysis.each(records, circuits.source, None, circuits.scale_noise))
    return present(concluded(Evidence([analysis])), plan.several, full_output=True)
