"""What ``Estimator`` and ``Sampler`` share: their device, options, jobs and training sets."""

import copy
import threading
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self, Unpack

import numpy as np
from qiskit.primitives import PrimitiveResult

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
from vncdr.primitive._ibm_options import EstimatorOptions
from vncdr.primitive._job import MitigationJob
from vncdr.primitive._pubs import Pub, Transpiled
from vncdr.primitive._requests import Requests
from vncdr.running._allowance import Allowance
from vncdr.running._precision import mitigate_all
from vncdr.running._shared_training import SharedTraining, Trained
from vncdr.storage._archive import Checkpoints, estimators_archive
from vncdr.storage._partial_results import PartialResults


class Primitive:
    """Takes pubs of either kind through ``SharedTraining``."""

    _options_type: type[EstimatorOptions] = EstimatorOptions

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
                f"The option {name!r} does not apply to {type(self).__name__}. Leave it out."
            )
        if device is not None and mode is not None:
            raise TypeError("mode= is another name for the device. Pass one of them.")
        self._keywords = parse_options(None, dict(keywords))
        if isinstance(self._keywords.checkpoint, PartialResults):
            raise TypeError("checkpoint must be a path. After an error, just repeat the run.")
        self._device = _in_session(mode if device is None else device)
        self._options, self._trained, self._runs = self._options_type(options), list[Trained](), 0
        self._start(used=set())
        self._driver()  # which checks the device, and the options that it is to get

    def _start(self, used: set[str]) -> None:
        """Makes the parts that belong to this object alone, and that no copy has."""
        self._turn, self._transpiled = threading.Lock(), Transpiled()
        self._last_job: MitigationJob | None = None
        self._archive = estimators_archive(self._keywords.checkpoint, used)
        self._made: tuple[dict[str, Any], Driver] | None = None

    @property
    def options(self) -> EstimatorOptions:
        """They may be changed between runs: ``primitive.options.default_shots = 10_000``."""
        return self._options

    @options.setter
    def options(self, options: Any) -> None:
        self._options = self._options_type(options)

    @property
    def mode(self) -> Any:
        """The ``Batch`` or ``Session`` in which jobs are submitted, or None."""
        mode = getattr(self._device, "mode", self._device)  # IBM's primitives have their own
        return mode if is_ibms(mode) and not hasattr(mode, "target") else None

    def backend(self) -> Any:
        """The backend that runs the circuits, or None if the device does not tell."""
        return self._driver().backend

    def _submit(self, pubs: Sequence[Pub]) -> MitigationJob:
        keywords = replace(self._keywords, random_state=self._next_draws())
        work = partial(self._run, pubs, self._driver(), keywords)
        self._last_job = job = MitigationJob(work, self._turn, self._last_job)
        if self.mode is not None:
            job.wait_until_submitted()
        return job

    def _run(
        self, pubs: Sequence[Pub], driver: Driver, keywords: Options, watch: Watch
    ) -> PrimitiveResult:
        def call() -> str:
            return digest(fingerprint_of(driver, keywords, pubs=[pub.digest for pub in pubs]))

        has_budget = all(pub.shots_per_basis for pub in pubs)
        allowance = Allowance.of(keywords, driver, has_budget)
        is_kept = keywords.checkpoint is None and driver.is_real_device
        if old := self._archive.old_files:
            old.note_request([pub.precision for pub in pubs], keywords.shots)
        try:
            with self._archive.opened(call if is_kept else None) as checkpoints:
                requests = Requests(driver, keywords.post_select, may_merge=not old)
                places = [requests.add(pub, self._fitted(pub, driver, checkpoints)) for pub in pubs]
                shared = SharedTraining(
                    self._trained, checkpoints, driver, keywords, watch, allowance
                )
                answers = mitigate_all(requests.listed, shared)
                self._trained[:] = shared.to_keep()
        except BaseException as error:
            if hasattr(error, "partial_results"):
                name = type(self).__name__.lower()
                error.add_note(f"This {name} keeps them too: repeat the run on it to go on.")
            raise
        rng = np.random.default_rng(keywords.random_state)
        results = [
            pub.result([[answers[request][own] for own in asked] for request, asked in sets], rng)
            for pub, sets in zip(pubs, places, strict=True)
        ]
        return PrimitiveResult(results, metadata={"version": 2})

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
            seed = getattr(self.options, "seed_estimator", None)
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

    def __deepcopy__(self, copied: dict[int, Any]) -> Self:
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
    raise ValueError("Pass a backend, a Batch or a Session, as in mode=backend.")
