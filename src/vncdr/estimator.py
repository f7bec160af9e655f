"""vnCDR in the place of one of Qiskit's estimators."""

import copy
import threading
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np
from qiskit.primitives import BaseEstimatorV2, PrimitiveResult

from vncdr._digest import digest
from vncdr._errors import warn
from vncdr._mitiq_cdr import parse_options
from vncdr.execution._driver import Driver
from vncdr.execution._executor_types import driver_for
from vncdr.execution._placing import Fitted
from vncdr.execution._qiskit_backend import backend_driver, is_ibms
from vncdr.execution._transpiling import Transpiling
from vncdr.execution._watch import Watch
from vncdr.planning._fingerprint import fingerprint_of
from vncdr.planning._keywords import CallKeywords, spelled_out
from vncdr.planning._options import Options, UnknownOptionError
from vncdr.primitive._estimator_job import EstimatorJob
from vncdr.primitive._estimator_options import EstimatorOptions
from vncdr.primitive._pubs import Pub, Transpiled
from vncdr.running._allowance import Allowance
from vncdr.running._precision import Request, mitigate_all
from vncdr.running._shared_training import SharedTraining, Trained
from vncdr.storage._archive import Checkpoints, estimators_archive
from vncdr.storage._partial_results import PartialResults


class Estimator(BaseEstimatorV2):
    """A Qiskit estimator that returns mitigated values, with their standard errors as ``stds``.

    It is made and called as IBM's is. Pubs broadcast as in Qiskit, and all their jobs are submitted
    before any is waited for. Parameter sets share a training set, also with earlier runs, while
    their angles are near those that it was drawn for and its checks show no change of the device.

    A ``precision`` is the standard error to reach. Further rounds run while they can help to reach
    it. A pub's metadata has ``target_precision``, the ``shots`` that were spent, ``diagnostics``
    with the codes and messages of all its values, and two arrays: ``is_exact``, true where a value
    was simulated and not measured, and ``results``, of ``vncdr.Result``.

    Args:
        device: A ``BackendV2``, IBM's ``Batch`` or ``Session``, a ``SamplerV2``, an
            ``EstimatorV2``, or a function that returns counts or a density matrix. For the first
            three, circuits are transpiled once if they need it. The default is the open session.
        options: IBM's estimator options. ``default_shots`` is the budget for each parameter set
            and measurement basis, and overrides ``default_precision``.
        mode: IBM's name for ``device``.
        **keywords: The options of ``execute_with_vncdr``. ``shots`` is the budget for each
            parameter set, and no ``precision`` goes beyond it. ``checkpoint`` names one file for
            all runs, which gets the ending ``.sqlite``. The limits on spending hold for each
            ``run``, with all of its pubs and rounds.

    >>> from qiskit.circuit import Parameter, QuantumCircuit
    >>> from qiskit_aer import AerSimulator
    >>> circuit = QuantumCircuit(1)
    >>> _ = circuit.ry(Parameter("θ"), 0)
    >>> device = AerSimulator(seed_simulator=0)
    >>> estimator = Estimator(device, shots=100_000, scale_factors=[1], random_state=0)
    >>> estimator.run([(circuit, "Z", [[0.5], [0.6]])]).result()[0].data.evs.round(1)
    array([0.9, 0.8])
    """

    @spelled_out(CallKeywords)
    def __init__(
        self,
        device: Any = None,
        options: Any = None,
        *,
        mode: Any = None,
        **keywords: Unpack[CallKeywords],
    ) -> None:
        for name in keywords.keys() & {"observable", "full_output", "simulator"}:
            raise UnknownOptionError(
                f"The option {name!r} does not apply to Estimator. Leave it out."
            )
        if device is not None and mode is not None:
            raise TypeError("mode= is another name for the device. Pass one of them.")
        self._keywords = parse_options(None, dict(keywords))
        if isinstance(self._keywords.checkpoint, PartialResults):
            raise TypeError("checkpoint must be a path. After an error, just repeat the run.")
        self._device = _in_session(mode if device is None else device)
        self._options, self._trained, self._runs = EstimatorOptions(options), list[Trained](), 0
        self._start(used=set())
        self._driver()  # which checks the device, and the options that it is to get

    def _start(self, used: set[str]) -> None:
        """Makes the parts that belong to this object alone, and that no copy has."""
        self._turn, self._transpiled = threading.Lock(), Transpiled()
        self._last_job: EstimatorJob | None = None
        self._archive = estimators_archive(self._keywords.checkpoint, used)
        self._made: tuple[dict[str, Any], Driver] | None = None

    @property
    def options(self) -> EstimatorOptions:
        """They may be changed between runs: ``estimator.options.default_shots = 10_000``."""
        return self._options

    @options.setter
    def options(self, options: Any) -> None:
        self._options = EstimatorOptions(options)

    @property
    def default_precision(self) -> float | None:
        """The precision of a pub that names none, unless ``options.default_shots`` is set."""
        return self.options.default_precision

    @property
    def mode(self) -> Any:
        """The ``Batch`` or ``Session`` in which jobs are submitted, or None."""
        mode = getattr(self._device, "mode", self._device)  # IBM's primitives have their own
        return mode if is_ibms(mode) and not hasattr(mode, "target") else None

    def backend(self) -> Any:
        """The backend that runs the circuits, or None if the device does not tell."""
        return self._driver().backend

    def run(self, pubs: Iterable[Any], *, precision: float | None = None) -> EstimatorJob:
        """Starts the work on the pubs as they are now, and returns a job.

        Its result has a ``PubResult`` for each pub. In a ``Batch`` or a ``Session``, the first
        round is submitted before this returns, since the session may close right after.
        """
        shots = self.options.default_shots
        precision = self.default_precision if precision is None and not shots else precision
        taken = [Pub(pub, precision) for pub in pubs]
        keywords = replace(self._keywords, random_state=self._next_draws())
        work = partial(self._run, taken, shots, self._driver(), keywords)
        self._last_job = job = EstimatorJob(work, self._turn, self._last_job)
        if self.mode is not None:
            job.wait_until_submitted()
        return job

    def _run(
        self, pubs: list[Pub], shots: int | None, driver: Driver, keywords: Options, watch: Watch
    ) -> PrimitiveResult:
        def call() -> str:
            return digest(fingerprint_of(driver, keywords, pubs=[p.digest for p in pubs]), shots)

        allowance = Allowance.of(keywords, driver, has_budget=bool(shots))
        is_kept = keywords.checkpoint is None and driver.is_real_device
        if old := self._archive.old_files:
            old.note_request([pub.precision for pub in pubs], keywords.shots)
        try:
            with self._archive.opened(call if is_kept else None) as checkpoints:
                requests = [
                    Request(driver.read(circuit), observables, pub.precision, shots)
                    for pub in pubs
                    for circuit, observables in pub.parameter_sets(
                        self._fitted(pub, driver, checkpoints)
                    )
                ]
                shared = SharedTraining(
                    self._trained, checkpoints, driver, keywords, watch, allowance
                )
                answers = iter(mitigate_all(requests, shared))
                self._trained[:] = shared.to_keep()
        except BaseException as error:
            if hasattr(error, "partial_results"):
                error.add_note("This estimator keeps them too: repeat the run on it to go on.")
            raise
        return PrimitiveResult([pub.result(answers) for pub in pubs], metadata={"version": 2})

    def _fitted(self, pub: Pub, driver: Driver, checkpoints: Checkpoints) -> Fitted:
        """The circuit keeps the layout that it has in a checkpoint, whatever the calibration."""
        fitted, old = self._transpiled.fitted(pub.circuit, driver), self._archive.old_files
        if not (fitted.placement and isinstance(driver, Transpiling)):
            return fitted
        if old and (earlier := old.fitted(pub, driver)):
            return earlier
        start = checkpoints.layout(digest(driver.name, pub.circuit_digest), fitted.placement.start)
        return fitted if start == fitted.placement.start else driver.fit(pub.circuit, start)

    def _next_draws(self) -> np.random.Generator | None:
        """A generator for one run, so that its circuits do not depend on when its thread starts."""
        seed, self._runs = self._keywords.random_state, self._runs + 1
        if seed is None:
            seed = self.options.seed_estimator
        elif not isinstance(seed, int):
            seed = self._keywords.draw_seed()
        return None if seed is None else np.random.default_rng([seed, self._runs])

    def _driver(self) -> Driver:
        """IBM's sampler takes its options when it is made, so a change of those makes a new one."""
        device, forwarded = self._device, self.options.forwarded
        if self._made is None or self._made[0] != forwarded:
            if forwarded and not is_ibms(device):
                warn(
                    f"The options {', '.join(forwarded)} have no effect: they are for IBM's "
                    "sampler, which this device does not use. Set them on the device itself."
                )
            driver = backend_driver(device, forwarded) if is_ibms(device) else driver_for(device)
            self._made = copy.deepcopy(forwarded), driver
        return self._made[1]

    def __getstate__(self) -> dict[str, Any]:
        """A copy has the training sets, but none of the runs that are under way, and no pool."""
        state = {name: vars(self)[name] for name in ("_device", "_options", "_runs")}
        state |= {"_trained": list(self._trained), "used": set(self._archive.used)}
        return state | {"_keywords": replace(self._keywords, pool=None)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._start(self.__dict__.pop("used"))

    def __deepcopy__(self, copied: dict[int, Any]) -> "Estimator":
        """The copy uses the same device, since an account or a session cannot be had twice."""
        copied.setdefault(id(self._device), self._device)
        twin = copied[id(self)] = type(self).__new__(type(self))
        twin.__setstate__(copy.deepcopy(self.__getstate__(), copied))
        return twin


def _in_session(device: Any) -> Any:
    """The open ``Batch`` or ``Session``, where IBM's primitives would use it; else the device."""
    if device is not None and not is_ibms(device):
        return device
    try:
        from qiskit_ibm_runtime import SamplerV2

        return getattr(SamplerV2(mode=device), "mode", None) or device
    except (ImportError, ValueError):  # with no device, the second means that none is open
        if device is not None:
            raise
    raise ValueError("Pass a backend, a Batch or a Session, as in Estimator(mode=backend).")
