"""The sampler of Google's Engine. See https://quantumai.google/cirq/google/engine"""

from http import HTTPStatus
from typing import Any

from vncdr.circuits._gate_set import GOOGLE, GateSet, for_circuit
from vncdr.execution._cirq_sampler import CirqSamplerDriver
from vncdr.execution._driver import QueuedDriver
from vncdr.frontends._source import Source


class EngineDriver(CirqSamplerDriver, QueuedDriver):
    """Google's Engine has a job for each sweep. Only its processor shows their ids."""

    merges = False
    _sampler: Any

    def __init__(self, sampler: Any) -> None:
        super().__init__(sampler)
        self.most_jobs = sampler.max_concurrent_jobs
        self.is_simulated = type(sampler.processor).__name__ == "SimulatedLocalProcessor"

    def _gate_set_for(self, source: Source) -> GateSet | None:
        """Google's devices take any one-qubit gate as a ``PhasedXZGate``, whose angles sweep."""
        return source.own_gate_set and for_circuit(GOOGLE, source.gate_names)

    def _calls(self, parts: list[list[int]]) -> list[list[int]]:
        return parts

    def submit(self, programs: list[Any], shots: int | None) -> Any:
        [(program, points)], sampler = programs, self._sampler
        settings = {
            n: getattr(sampler, n) for n in ("run_name", "snapshot_id", "device_config_name")
        }
        return sampler.processor.run_sweep(
            program=program, params=points, repetitions=shots or self.usual_shots, **settings
        )

    def wait(self, job: Any) -> Any:
        return [job.results()]

    def id_of(self, job: Any) -> str:
        return f"{getattr(job, 'program_id', 'local')} {job.id()}"

    def retrieve(self, job_id: str) -> Any:
        program, name = job_id.split(" ")
        return self._sampler.processor.engine().get_program(program).get_job(name)

    def has_failed(self, job: Any) -> bool:
        try:
            return job.execution_status().name in ("FAILURE", "CANCELLED")
        except Exception as error:  # the service may be out of reach
            return self.is_failure(error)

    def is_failure(self, error: Exception) -> bool:
        """The client names a job before the service sees it. One that was refused is unknown."""
        if type(error).__name__ != "EngineException":
            return False
        code = getattr(error.__cause__, "code", None)
        return code == HTTPStatus.NOT_FOUND if code else "not found" in str(error).lower()

    def is_local(self, job: Any) -> bool:
        return type(job).__name__ == "SimulatedLocalJob"
