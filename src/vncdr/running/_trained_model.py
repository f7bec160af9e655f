"""Train once, and correct further circuits of the same skeleton."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, Unpack, overload

from vncdr.analysis._training import Training
from vncdr.execution._executor_types import driver_for
from vncdr.planning._further_run import FurtherRunPlanner
from vncdr.planning._keywords import ModelKeywords, names_of, spelled_out
from vncdr.planning._options import Options, UnknownOptionError
from vncdr.records._plan import Scaling
from vncdr.results._reopening import with_regressor
from vncdr.results._result import Result
from vncdr.running._call import mitigate
from vncdr.storage._database import PathLike
from vncdr.storage._saved_runs import load_training, save_training


class TrainedModel:
    """The training data of one call, found as ``Result.model``.

    It corrects a further circuit for the price of that circuit's twirled copies, and of a few
    training circuits that are run again. Those show whether the device has changed, and correct
    for that.

    >>> import vncdr
    >>> from vncdr.benchmarks import NoisyDevice, trotter
    >>> circuit, observable = trotter(0.3, -0.5, num_qubits=3, steps=2)
    >>> executor = NoisyDevice().executor(observable)
    >>> options = {"random_state": 0, "full_output": True}
    >>> model = vncdr.execute_with_vncdr(circuit, executor, observable, **options).model
    >>> nearby, _ = trotter(0.35, -0.5, num_qubits=3, steps=2)
    >>> model.execute(nearby, executor, **options).num_circuits
    54
    """

    def __init__(self, training: Training) -> None:
        self._training = training

    @overload
    def execute(
        self,
        circuit: Any,
        executor: Any,
        *,
        full_output: Literal[False] = False,
        **options: Unpack[ModelKeywords],
    ) -> float: ...
    @overload
    def execute(
        self,
        circuit: Any,
        executor: Any,
        *,
        full_output: Literal[True],
        **options: Unpack[ModelKeywords],
    ) -> Result: ...
    @overload
    def execute(
        self, circuit: Any, executor: Any, *, full_output: bool, **options: Unpack[ModelKeywords]
    ) -> float | Result: ...
    @spelled_out(ModelKeywords)
    def execute(
        self, circuit: Any, executor: Any, *, full_output: bool = False, **options: Any
    ) -> float | Result:
        """Runs ``circuit`` at the trained noise levels and corrects it.

        Warns if the skeleton differs from the trained one, or if the angles have moved by more
        than π/8 in root mean square or π/4 in one gate.

        Args:
            circuit: The circuit to correct. The observable is the trained one.
            executor: As in ``execute_with_vncdr``.
            full_output: Returns a ``Result`` in place of a float.
            **options: ``shots``, ``shots_per_circuit``, ``max_circuits``, ``num_twirls``,
                ``max_batch_size``, ``max_device_seconds``, ``max_cost``, ``random_state``,
                ``checkpoint`` and ``progress``. The shots and twirls default to those that the
                trained target had. The checks take about 5% of the shots.
        """
        names, training = [*names_of(ModelKeywords), "full_output"], self._training
        for name in options.keys() - set(names):
            raise UnknownOptionError(
                f"{name!r} is no option of a trained model. It takes {', '.join(names)}."
            )
        parsed = Options.parse({**options, "full_output": full_output})
        driver = driver_for(executor)
        _check_scale_function(training)
        plan, function = training.plan, training.scale_function
        source = driver.read(circuit, plan.placement.start if plan.placement else None)
        if plan.details is None:
            from vncdr.storage.migrations._old_calls import as_trained

            source = as_trained(source, plan)
        planner = FurtherRunPlanner(source, parsed, driver, plan, training.per_term, function)
        return mitigate([planner], training, self)[0]

    def save(self, path: PathLike) -> None:
        """Writes the model atomically, in the format of ``docs/files.md``."""
        save_training(self._training, path)

    @classmethod
    def load(
        cls, path: PathLike, *, scale_noise: Callable[..., Any] | None = None, regressor: Any = None
    ) -> "TrainedModel":
        """Reads a saved model. Files hold no code, so your own functions are passed again."""
        training = replace(load_training(path), scale_function=scale_noise)
        _check_scale_function(training)
        return cls(replace(training, plan=with_regressor(training.plan, regressor)))

    def __repr__(self) -> str:
        plan = self._training.plan
        scale_factors = plan.scale_factors.values.tolist()
        return f"TrainedModel({len(plan.exact)} training circuits, scale factors {scale_factors})"


def _check_scale_function(training: Training) -> None:
    if training.plan.scaling is Scaling.CUSTOM and not callable(training.scale_function):
        raise ValueError(
            "This model was trained with your own scale_noise, which files do not hold. Pass it to "
            "TrainedModel.load."
        )
