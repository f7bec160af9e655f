"""The job that ``Estimator.run`` and ``Sampler.run`` return."""

import threading
import uuid
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from qiskit.primitives import BasePrimitiveJob, PrimitiveResult
from qiskit.providers import JobStatus

from vncdr.execution._watch import Watch


class MitigationJob(BasePrimitiveJob):
    """Runs in a thread of its own, and stands for all of the device's jobs that it submits.

    Args:
        work: Does the run, while it holds ``turn``.
        turn: The lock that a primitive's runs share.
        ahead: The run that must get its jobs into the queue first.
    """

    def __init__(
        self,
        work: Callable[[Watch], PrimitiveResult],
        turn: threading.Lock,
        ahead: "MitigationJob | None",
    ) -> None:
        super().__init__(str(uuid.uuid4()))
        self._watch, self._ending = Watch(turn), threading.Lock()
        self._future: Future[PrimitiveResult] = Future()
        before = ahead and ahead._watch.has_waited
        threading.Thread(target=self._work, args=(work, turn, before)).start()

    def _work(
        self,
        work: Callable[[Watch], PrimitiveResult],
        turn: threading.Lock,
        before: threading.Event | None,
    ) -> None:
        try:
            if before:
                before.wait()
            with turn:
                self._watch.check()
                result = work(self._watch)
            self._end(self._future.set_result, result)
        except BaseException as error:
            self._end(self._future.set_exception, error)
        finally:
            self._watch.has_waited.set()

    def _end(self, setter: Callable[[Any], None], outcome: Any) -> None:
        with self._ending:
            if not self._future.cancelled():
                setter(outcome)

    def result(self, timeout: float | None = None) -> PrimitiveResult:
        """Waits for the result. A cancelled job raises ``concurrent.futures.CancelledError``."""
        return self._future.result(timeout)

    def wait_until_submitted(self) -> None:
        """Returns once the first round is in the device's queue, or the job has ended."""
        self._watch.has_waited.wait()

    def cancel(self) -> bool:
        """Cancels the device's jobs, and submits no more. False if the job has already ended.

        The primitive keeps whatever results were paid for, for a repeat of the run.
        """
        with self._ending:
            if self._future.done():
                return self._future.cancelled()
            self._watch.cancel()
            return self._future.cancel()

    def status(self) -> JobStatus:
        """``QUEUED`` while the device has started on none of its jobs."""
        if self._future.cancelled():
            return JobStatus.CANCELLED
        if self._future.done():
            return JobStatus.ERROR if self._future.exception() else JobStatus.DONE
        if not self._watch.is_working:
            return JobStatus.INITIALIZING
        return JobStatus.QUEUED if self._watch.is_queued else JobStatus.RUNNING

    def done(self) -> bool:
        return self.status() is JobStatus.DONE

    def running(self) -> bool:
        return self.status() is JobStatus.RUNNING

    def cancelled(self) -> bool:
        return self._future.cancelled()

    def errored(self) -> bool:
        return self.status() is JobStatus.ERROR

    def in_final_state(self) -> bool:
        return self._future.done()

    def __getstate__(self) -> tuple[str, PrimitiveResult]:
        """Like Qiskit's own jobs, it waits for its result."""
        return self.job_id(), self.result()

    def __setstate__(self, state: tuple[str, PrimitiveResult]) -> None:
        super().__init__(state[0])
        self._watch, self._future, self._ending = Watch(), Future(), threading.Lock()
        self._watch.has_waited.set()
        self._future.set_result(state[1])
