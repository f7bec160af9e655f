"""Lets one thread follow and cancel the work that another does on a device."""

import contextlib
import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError
from typing import Any

from vncdr.execution._driver import QueuedDriver


class Watch:
    """The jobs of one run. A run that nobody watches has one too, which then does nothing.

    Args:
        turn: A lock that the run holds while it works. It lets go while it waits for a job.

    Attributes:
        has_waited: Set once all that could be submitted at first is in the queue.
        is_working: Whether the run has begun to use the device.
    """

    def __init__(self, turn: "threading.Lock | None" = None) -> None:
        self._turn, self._guard = turn, threading.Lock()
        self._jobs: dict[int, tuple[QueuedDriver, Any]] = {}
        self.has_waited = threading.Event()
        self.is_cancelled = self.is_working = False

    def cancel(self) -> None:
        """Cancels the jobs that are out, and any that is being submitted."""
        with self._guard:
            self.is_cancelled, jobs = True, list(self._jobs.values())
        for driver, job in jobs:
            driver.cancel(job)

    def check(self) -> None:
        """Raises if nothing more may be sent to the device."""
        if self.is_cancelled:
            raise CancelledError("The job was cancelled.")

    def follow(self, driver: QueuedDriver, job: Any) -> None:
        with self._guard:
            is_late = self.is_cancelled and id(job) not in self._jobs
            self._jobs[id(job)], self.is_working = (driver, job), True
        if is_late:
            driver.cancel(job)

    @contextlib.contextmanager
    def waiting_for(self, job: Any) -> Iterator[None]:
        if self._turn:
            self._turn.release()
        try:
            yield
        finally:
            with self._guard:
                self._jobs.pop(id(job), None)
            if self._turn:
                self._turn.acquire()

    @property
    def is_queued(self) -> bool:
        """Whether there are jobs, and the device has started on none of them."""
        with self._guard:
            jobs = list(self._jobs.values())
        return bool(jobs) and all(driver.is_queued(job) for driver, job in jobs)
