"""The functions that users call."""

import functools
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, Literal, Protocol, TypeVar, Unpack, cast, overload

import numpy as np

from vncdr._checks import positive
from vncdr._mitiq_cdr import parse_options, role_of
from vncdr.circuits._questions import Register
from vncdr.execution._driver import Anywhere, Capabilities, Driver, UnknownDevice
from vncdr.execution._executor_types import driver_for
from vncdr.frontends._pauli_sums import is_observable
from vncdr.frontends._read import read, read_native
from vncdr.planning._first_run import FirstRunPlanner
from vncdr.planning._keywords import (
    CallKeywords,
    DrawKeywords,
    MitiqKeywords,
    PlanKeywords,
    names_of,
    spelled_out,
)
from vncdr.planning._options import Options, UnknownOptionError
from vncdr.results._distribution import Distribution
from vncdr.results._forecast import Forecast
from vncdr.results._result import Result
from vncdr.running._call import mitigate
from vncdr.running._experiment import Experiment, combine_returned
from vncdr.running._forecasting import forecasts
from vncdr.stages._simulator import NearCliffordSimulator

Value = TypeVar("Value", covariant=True)


class Mitigated(Protocol[Value]):
    """The type of an executor that ``mitigate_executor`` has wrapped."""

    @overload
    def __call__(
        self, circuit: Any, *, observable: Any = None, **options: Unpack[CallKeywords]
    ) -> Value: ...
    @overload
    def __call__(
        self,
        circuit: Any,
        *,
        observable: Any = None,
        full_output: Literal[False],
        **options: Unpack[CallKeywords],
    ) -> float: ...
    @overload
    def __call__(
        self,
        circuit: Any,
        *,
        observable: Any = None,
        full_output: Literal[True],
        **options: Unpack[CallKeywords],
    ) -> Result: ...
    @overload
    def __call__(
        self,
        circuit: Any,
        *,
        observable: Any = None,
        full_output: bool,
        **options: Unpack[CallKeywords],
    ) -> float | Result: ...


@overload
def execute_with_vncdr(
    circuit: Any,
    executor: Any,
    simulator_or_observable: Any = None,
    *,
    observable: Any = None,
    full_output: Literal[False] = False,
    **options: Unpack[CallKeywords],
) -> float: ...
@overload
def execute_with_vncdr(
    circuit: Any,
    executor: Any,
    simulator_or_observable: Any = None,
    *,
    observable: Any = None,
    full_output: Literal[True],
    **options: Unpack[CallKeywords],
) -> Result: ...
@overload
def execute_with_vncdr(
    circuit: Any,
    executor: Any,
    simulator_or_observable: Any = None,
    *,
    observable: Any = None,
    full_output: bool,
    **options: Unpack[CallKeywords],
) -> float | Result: ...
@spelled_out(CallKeywords)
def execute_with_vncdr(
    circuit: Any,
    executor: Any,
    simulator_or_observable: Any = None,
    *,
    observable: Any = None,
    full_output: bool = False,
    **options: Any,
) -> float | Result:
    """Runs a circuit and near-Clifford copies of it, and corrects its value by their errors.

    Options left out are chosen for the circuit and the budget. Those of ``mitiq.cdr`` work too.

    Args:
        circuit: A circuit of Cirq, Qiskit, Braket, pyQuil, PennyLane or Qibo, or OpenQASM text.
        executor: Runs circuits on the device: a function, a ``mitiq.Executor``, a Qiskit
            ``BackendV2``, ``EstimatorV2`` or ``SamplerV2``, IBM's ``Batch`` or ``Session``, or a
            ``cirq.Sampler``. For a backend, the circuit is transpiled if it needs to be, and the
            observable is moved along.
        simulator_or_observable: Either of the two below; its type says which.

    Keyword Args:
        observable (Any): A Pauli sum of Mitiq, Cirq or OpenFermion, anything that Qiskit's
            estimators accept, an operator of PennyLane or Braket, a Hermitian matrix on up to 6
            qubits, or a list of them. Coefficients may be complex. With counts, projectors may have
            any width.
        simulator (Any): Like the executor, without noise. The default is ours, which needs the
            observable and starts in |0…0⟩.
        shots (int): The total over all circuits. It is never exceeded. A device that may cost
            money gets about 65,536 for each measurement basis by default, but no more than 100 US
            dollars and 120 s buy. If it states neither prices nor durations, it needs ``shots``.
        shots_per_circuit (int): What each run takes, for an executor with fixed shots.
        max_circuits (int): The most distinct circuits, for a device that charges for each one.
        training (Any): ``"auto"``, ``"nearest"``, ``"gaussian"``, ``"perturbation"``, a
            ``Gaussian`` or a ``Perturbation``.
        num_training_circuits (int): By default as many as pay, and 32 for a linear fit.
        num_non_clifford (int): The most non-Clifford gates in a training circuit; by default 20,
            and at most half. Where terms have disjoint cones, it holds for each cone. Twirled
            circuits of ``training="auto"`` are Clifford.
        num_twirls (int): How many twirled copies of the target to average, rounded up to pairs.
            With ``training="auto"`` the default follows the budget and the depth. It is 0 for a
            named ``training``, and with no budget for a named ``regressor``.
        scale_factors (Sequence[float]): The noise levels. Where whole layers are folded, the
            default is chosen for the noise. Otherwise it is 1, 3, 5; or 1, 2, 4 where
            ``training="auto"`` is twirled; or 1, 1.2, 1.6 where the device scales its own noise.
        error_rate (float): The rough error of a two-qubit gate, such as 0.005, for choosing the
            scale factors where the executor has no calibration. Within 3 times is close enough.
        scale_noise (Any): A Mitiq scaling function, or ``"device"`` to pass each scale factor to
            the executor as ``scale_factor``. The default is ``"device"`` for an executor with that
            parameter. Otherwise whole layers are folded where ``training="auto"`` is twirled, and
            ``insert_identities`` is used where not, or if you pass it.
        variants (PauliInsertions): Takes the place of noise scaling.
        regressor (Any): ``"auto"``, ``"least_squares"``, ``"ridge"``, a ``Ridge``, or an object
            with ``fit(X, y)`` and ``predict(X)``.
        intercept (bool): Whether to fit a constant. By default only ``"auto"`` may add one.
        random_state (Any): An int or a NumPy generator. One seed gives one set of circuits.
        checkpoint (Any): A file that stores each job's id and results, so that the same call can
            go on after a failure; or the ``partial_results`` of an earlier error. A run on a real
            paid device is otherwise kept in your data folder, unless this is False.
        max_batch_size (int): The most circuits in one call of a batched executor.
        max_device_seconds (float): Refuses a run that would take more of the device's time, before
            anything is submitted. The error names a budget that fits. It needs a Qiskit backend or
            primitive that states its gates' durations.
        max_cost (float): Refuses a run that would cost more US dollars, if the device has prices.
        post_select (Any): Pauli strings that are +1 on the ideal state, such as ``"-ZZII"``, or a
            list of them. Shots that fail one count for less. The executor must return all shots.
        pool (concurrent.futures.Executor): Spreads the costly simulations of the training set.
        progress (bool): Forces the progress bar on or off.
        full_output (bool): Returns a ``Result`` in place of a float.

    Returns:
        The mitigated value or a ``Result``; for a list of observables, an array or a list. A type
        checker assumes a single observable.

    >>> from vncdr.benchmarks import NoisyDevice, trotter
    >>> circuit, observable = trotter(0.4, -0.7, num_qubits=4)
    >>> executor = NoisyDevice().executor(observable)
    >>> value = execute_with_vncdr(circuit, executor, observable=observable, random_state=1)
    >>> abs(value - NearCliffordSimulator(observable)(circuit)) < 1e-3
    True
    """
    given = {"observable": observable, "full_output": full_output, **options}
    return execute(circuit, executor, parse_options(simulator_or_observable, given))


@spelled_out(CallKeywords)
def distribution(circuit: Any, executor: Any, **options: Unpack[CallKeywords]) -> Distribution:
    """Mitigates the probabilities of a circuit's bit strings.

    Its time and memory follow the strings that come up, at any width.

    Args:
        circuit: As in ``execute_with_vncdr``. The strings are those of its measurements, or else of
            all of its qubits. Qiskit's and OpenQASM's have the first bit on the right, and all
            others have it on the left.
        executor: As in ``execute_with_vncdr``. It must return counts.
        **options: The options of ``execute_with_vncdr``, but for ``simulator``.

    >>> from vncdr.benchmarks import NoisyDevice, quench
    >>> circuit, _ = quench(num_qubits=4, steps=2)
    >>> found = distribution(circuit, NoisyDevice().counts_executor(seed=0), random_state=0)
    >>> round(found["0000"], 1), round(sum(found.values()), 6)
    (0.5, 1.0)
    """
    _refuse(
        options, [name for name in names_of(CallKeywords) if name != "simulator"], "distribution"
    )
    if "observable" in options:
        raise UnknownOptionError("A distribution has no observable. Its reanalyze gives any one.")
    return execute(circuit, executor, parse_options(None, {**options, "observable": Register()}))


def execute(circuit: Any, executor: Any, options: Options) -> Any:
    return mitigate([planner_for(circuit, driver_for(executor), options)])[0]


def planner_for(circuit: Any, driver: Driver, options: Options) -> FirstRunPlanner:
    source = driver.read(circuit, None, options.observable)
    if driver.answers_at_once and not options.uses_our_simulator:
        source = source.for_any_start
    return FirstRunPlanner(source, options, driver)


@overload
def mitigate_executor(
    executor: Any,
    simulator_or_observable: Any = None,
    *,
    observable: Any = None,
    full_output: Literal[False] = False,
    **options: Unpack[CallKeywords],
) -> Mitigated[float]: ...
@overload
def mitigate_executor(
    executor: Any,
    simulator_or_observable: Any = None,
    *,
    observable: Any = None,
    full_output: Literal[True],
    **options: Unpack[CallKeywords],
) -> Mitigated[Result]: ...
@overload
def mitigate_executor(
    executor: Any,
    simulator_or_observable: Any = None,
    *,
    observable: Any = None,
    full_output: bool,
    **options: Unpack[CallKeywords],
) -> Mitigated[float | Result]: ...
@spelled_out(CallKeywords)
def mitigate_executor(
    executor: Any,
    simulator_or_observable: Any = None,
    *,
    observable: Any = None,
    full_output: bool = False,
    **options: Any,
) -> Mitigated[Any]:
    """Wraps an executor so that it returns mitigated values.

    The wrapper is batched if the executor is, and is annotated with what it now returns. It takes
    the options of ``execute_with_vncdr`` here, or as keywords when it is called.

    >>> from vncdr.benchmarks import NoisyDevice, trotter
    >>> circuit, observable = trotter(0.4, -0.7, num_qubits=4)
    >>> mitigated = mitigate_executor(NoisyDevice().executor(observable), observable=observable)
    >>> round(mitigated(circuit, random_state=1), 2)
    0.6
    """
    options |= {"observable": observable, "full_output": full_output}
    settled = parse_options(simulator_or_observable, options)
    if simulator_or_observable is not None:
        options[role_of(simulator_or_observable)] = simulator_or_observable

    driver = driver_for(executor)

    def one(circuit: Any, **more: Any) -> Any:
        return execute_with_vncdr(circuit, executor, **(options | more))

    def many(circuits: Iterable[Any], **more: Any) -> list[Any]:
        parsed, own = parse_options(None, options | more), driver_for(executor)
        planners = [planner_for(circuit, own, parsed) for circuit in circuits]
        finished: list[Any] = []
        try:
            if planners:
                mitigate(planners, finished=finished)
        except BaseException as error:
            vars(error)["finished_values"] = finished
            error.add_note(f"The values of the first {len(finished)} are in finished_values.")
            raise
        return finished

    returns: Any = Result if settled.full_output else float
    if isinstance(settled.observable, list | tuple):
        returns = np.ndarray if returns is float else Any
    wrapper: Any = many if driver.batched else one
    # Not functools.wraps: its __wrapped__ would advertise the executor's own signature.
    for name in ("__module__", "__name__", "__qualname__", "__doc__"):
        if isinstance(getattr(executor, name, None), str):
            setattr(wrapper, name, getattr(executor, name))
    wrapper.__annotations__ = {"return": list[returns] if wrapper is many else returns}
    return wrapper


@overload
def vncdr_decorator(
    first: NearCliffordSimulator | None = None,
    /,
    *,
    observable: Any = None,
    full_output: Literal[False] = False,
    **options: Unpack[CallKeywords],
) -> Callable[[Any], Mitigated[float]]: ...
@overload
def vncdr_decorator(
    first: NearCliffordSimulator | None = None,
    /,
    *,
    observable: Any = None,
    full_output: Literal[True],
    **options: Unpack[CallKeywords],
) -> Callable[[Any], Mitigated[Result]]: ...
@overload
def vncdr_decorator(
    first: NearCliffordSimulator | None = None,
    /,
    *,
    observable: Any = None,
    full_output: bool,
    **options: Unpack[CallKeywords],
) -> Callable[[Any], Mitigated[float | Result]]: ...
@overload
def vncdr_decorator(
    first: Any,
    /,
    *,
    observable: Any = None,
    full_output: bool = False,
    **options: Unpack[CallKeywords],
) -> Any: ...
@spelled_out(CallKeywords)
def vncdr_decorator(
    first: Any = None, /, *, observable: Any = None, full_output: bool = False, **options: Any
) -> Any:
    """``mitigate_executor`` as a decorator, bare or called with options.

    The bare form takes ``observable=`` or ``simulator=`` when the function is called. As in Mitiq,
    an observable may come first.

    >>> from vncdr.benchmarks import NoisyDevice, trotter
    >>> circuit, observable = trotter(0.4, -0.7, num_qubits=4)
    >>> @vncdr_decorator
    ... def execute(circuit) -> float:
    ...     return NoisyDevice().expectation(circuit, observable)
    >>> round(execute(circuit, observable=observable, random_state=1), 2)
    0.6
    """
    options |= {"observable": observable, "full_output": full_output}
    if first is None or is_observable(first) or isinstance(first, NearCliffordSimulator):
        parse_options(first, options)
        return functools.partial(mitigate_executor, simulator_or_observable=first, **options)
    return mitigate_executor(first, **options)


@spelled_out(CallKeywords)
def forecast(
    circuit: Any,
    backend: Any = None,
    observable: Any = None,
    *,
    precision: float | None = None,
    **options: Unpack[CallKeywords],
) -> Forecast:
    """Says what ``execute_with_vncdr`` would cost, and how good its value should be.

    It plans the run as that would, and neither uses the device nor simulates the circuit.

    Args:
        circuit: As in ``execute_with_vncdr``.
        backend: A Qiskit backend, or any other executor. With None, pass ``error_rate``, and a
            circuit that is compiled for the device. There are then no seconds.
        observable: What is measured. With none, the forecast is for the ``distribution`` of a
            circuit that has measurements, and its error is that of a likely string.
        precision: A standard error to reach. The forecast says how many shots it needs, or that
            none will do. Without ``shots``, it is then the forecast of that budget.
        **options: The options of ``execute_with_vncdr``. A ``checkpoint`` is neither read nor
            written.

    Returns:
        A ``Forecast``; for a list of observables, a list of them, each with the cost of all.

    >>> from vncdr.benchmarks import quench
    >>> circuit, magnetization = quench()
    >>> options = {"error_rate": 0.005, "shots": 10**6, "random_state": 0}
    >>> expected = forecast(circuit, None, magnetization, **options)
    >>> 0.6 < expected.signal < 0.8, 0.002 < expected.stderr < 0.02
    (True, True)
    """
    if observable is None and is_observable(backend):
        backend, observable = None, backend
    parsed = parse_options(observable, dict(options))
    if (parsed := _or_distribution(parsed, circuit)).observable is None:
        raise ValueError(
            "A forecast needs to know what is measured. Pass observable=, or for a distribution, a "
            "circuit with measurements."
        )
    if type(backend).__module__ in ("vncdr.estimator", "vncdr.sampler"):
        raise TypeError("Pass the primitive's backend, and its options as keywords.")
    if backend is None and not parsed.error_rate:
        raise ValueError(
            "A forecast needs to know the noise. Pass a backend, or error_rate=, the rough error "
            "of a two-qubit gate."
        )
    device = (
        UnknownDevice(parsed.scale_noise == "device") if backend is None else driver_for(backend)
    )
    planner = FirstRunPlanner(device.read(circuit, None, parsed.observable), parsed, device)
    found = forecasts(planner, None if precision is None else positive("precision", precision))
    return cast(Forecast, found if isinstance(parsed.observable, list | tuple) else found[0])


@spelled_out(PlanKeywords)
def construct_circuits(
    circuit: Any,
    observable: Any = None,
    *,
    measure: bool | None = None,
    **options: Unpack[PlanKeywords],
) -> Experiment:
    """Plans a mitigation without running it. See ``combine_results`` for an example.

    Args:
        circuit: As in ``execute_with_vncdr``.
        observable: What is measured. It may be left out if a ``simulator`` returns the value. With
            neither, a circuit that has measurements is planned for its ``distribution``.
        measure: Whether you will bring back counts. There is then a circuit for each measurement
            group, rotated and measured. The default is whether ``circuit`` has measurements, or
            ``post_select`` is given.
        **options: The options of ``execute_with_vncdr`` that do not concern running.
    """
    _refuse(options, names_of(PlanKeywords), "construct_circuits")
    parsed = _or_distribution(parse_options(None, {"observable": observable, **options}), circuit)
    anywhere = Anywhere()
    anywhere.takes_scale_factor = parsed.scale_noise == "device"
    source = read_native(circuit)
    if measure is None and parsed.observable is not None:
        measure = bool(source.measured or parsed.post_select)
    anywhere.grouped = anywhere.measures = bool(measure)
    source = source if parsed.uses_our_simulator else source.for_any_start
    planner = FirstRunPlanner(source, parsed, anywhere)
    plan = planner.plan(parsed.draw_seed(), parsed.shots_per_circuit)
    if plan.batch:
        plan.issue_notes()
    return Experiment(plan, planner.source, parsed.scale_function)


def combine_results(
    experiment: Experiment, results: Iterable[Any], *, regressor: Any = None
) -> Result:
    """Fits and corrects, given what an executor would return for each of ``experiment.circuits``.

    Args:
        experiment: From ``construct_circuits`` or ``Experiment.load``.
        results: One for each circuit, in order.
        regressor: Replaces the planned one. A loaded experiment needs your own object again.

    Returns:
        A ``Result``, a list of them for a list of observables, or a ``Distribution``.

    >>> from vncdr.benchmarks import NoisyDevice, trotter
    >>> circuit, observable = trotter(0.4, -0.7, num_qubits=4)
    >>> experiment = construct_circuits(circuit, observable, random_state=1)
    >>> results = [NoisyDevice().expectation(c, observable) for c in experiment.circuits]
    >>> round(combine_results(experiment, results).value, 2)
    0.6
    """
    if not isinstance(experiment, Experiment):
        raise TypeError("combine_results takes the Experiment from construct_circuits first.")
    return combine_returned(experiment, results, regressor)


@spelled_out(DrawKeywords)
def generate_training_circuits(
    circuit: Any,
    num_training_circuits: int,
    *mitiq_arguments: Any,
    observable: Any = None,
    **options: Unpack[DrawKeywords],
) -> list[Any]:
    """Near-Clifford circuits with the skeleton of ``circuit``, distinct where it allows.

    Args:
        circuit: As in ``execute_with_vncdr``.
        num_training_circuits: How many to return.
        *mitiq_arguments: As in Mitiq: ``fraction_non_clifford``, ``method_select``,
            ``method_replace`` and ``random_state``.
        observable: What will be measured, so that the circuits can be chosen for it.
        **options: ``simulator``, ``training``, ``num_non_clifford``, ``random_state`` and Mitiq's
            options for the draw, as in ``execute_with_vncdr``.

    >>> import cirq
    >>> q = cirq.LineQubit(0)
    >>> circuit = cirq.Circuit(cirq.rx(0.3)(q), cirq.rz(1.4)(q))
    >>> copies = generate_training_circuits(circuit, 2, training="nearest", num_non_clifford=1)
    >>> sorted(sum(map(cirq.has_stabilizer_effect, c.all_operations())) for c in copies)
    [1, 1]
    """
    names = ("fraction_non_clifford", "method_select", "method_replace", "random_state")
    if len(mitiq_arguments) > len(names):
        raise TypeError(f"After the count, only {', '.join(names)} may be given by position.")
    given = dict(**dict(zip(names, mitiq_arguments, strict=False)), **options)
    _refuse(
        given, [*names_of(DrawKeywords), *names_of(MitiqKeywords)], "generate_training_circuits"
    )
    given |= {"observable": observable, "num_training_circuits": num_training_circuits}
    parsed = parse_options(None, given)
    planner = FirstRunPlanner(read_native(circuit), parsed, Capabilities())
    write = planner.source.writer()
    return [write(row) for row in planner.draw.alone(parsed.draw_seed())]


def _or_distribution(options: Options, circuit: Any) -> Options:
    """The options for the circuit's distribution, if it measures and nothing else is asked."""
    is_open = options.observable is None and options.simulator is None
    return (
        replace(options, observable=Register()) if is_open and read(circuit).measured else options
    )


def _refuse(given: Iterable[str], allowed: list[str], function: str) -> None:
    """Raises for an option that exists, but not for this function."""
    for name in {*names_of(CallKeywords), "full_output"}.difference(allowed).intersection(given):
        raise UnknownOptionError(f"The option {name!r} does not apply to {function}. Leave it out.")
