"""A ``cirq.Sampler`` as the executor."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

import cirq
import sympy

from vncdr.execution._circuit_maker import CircuitMaker
from vncdr.execution._driver import GOOGLE_SHOTS, USUAL_SHOTS, Driver, QueuedDriver
from vncdr.execution._job import Job
from vncdr.execution._sweeps import Sweep, in_sweeps, sweeps
from vncdr.frontends._source import Source


class CirqSamplerDriver(Driver):
    grouped = measures = takes_shots = True
    batch_size = 100_000
    batch_shots = GOOGLE_SHOTS

    def __init__(self, sampler: cirq.Sampler) -> None:
        self._sampler = sampler
        if not isinstance(sampler, cirq.SimulatesSamples):
            self.paid_shots = USUAL_SHOTS

    def read(self, circuit: Any, start: Sequence[int] | None = None) -> Source:
        """Not every vendor takes a ``PhasedXZGate``, and all take rotations about X and Z."""
        source = super().read(circuit, start)
        package = type(self._sampler).__module__.split(".")[0]
        source.in_pulses |= package.startswith("cirq_") and package != "cirq_google"
        return source

    def check(self, circuits: CircuitMaker, has_budget: bool) -> None:
        if circuits.source.framework != "cirq":
            raise TypeError("A cirq.Sampler runs Cirq circuits. Pass a cirq.Circuit.")
        processor: Any = getattr(self._sampler, "processor", None)
        if hasattr(processor, "get_device"):
            _check_gates(circuits, processor.get_device())

    def batches(self, jobs: dict[int, Job], circuits: CircuitMaker) -> Iterator[list[int]]:
        for indices in super().batches(jobs, circuits):
            yield from self._calls(in_sweeps(indices, jobs, circuits))

    def _calls(self, parts: list[list[int]]) -> list[list[int]]:
        return [[index for sweep in parts for index in sweep]]

    def programs(self, jobs: Sequence[Job], circuits: CircuitMaker) -> list[Any]:
        return [_program(sweep, circuits) for sweep in sweeps(jobs, circuits)]

    def run(self, jobs: Sequence[Job], circuits: CircuitMaker) -> Any:
        programs, points = zip(*self.programs(jobs, circuits), strict=True)
        return self._sampler.run_batch(programs, points, jobs[0].shots or USUAL_SHOTS)

    def split(self, returned: Any) -> list[Any]:
        return [result for sweep in returned for result in sweep]


class EngineDriver(CirqSamplerDriver, QueuedDriver):
    """Google's Engine has a job for each sweep. Only its processor shows their ids."""

    merges = False
    _sampler: Any

    def _calls(self, parts: list[list[int]]) -> list[list[int]]:
        return parts

    def submit(self, programs: list[Any], shots: int | None) -> Any:
        [(program, points)], sampler = programs, self._sampler
        settings = {
            n: getattr(sampler, n) for n in ("run_name", "snapshot_id", "device_config_name")
        }
        return sampler.processor.run_sweep(
            program=program, params=points, repetitions=shots or USUAL_SHOTS, **settings
        )

    def wait(self, ticket: Any) -> Any:
        return [ticket.results()]

    def id_of(self, ticket: Any) -> str:
        return f"{getattr(ticket, 'program_id', 'local')} {ticket.id()}"

    def retrieve(self, job_id: str) -> Any:
        program, job = job_id.split(" ")
        return self._sampler.processor.engine().get_program(program).get_job(job)

    def has_failed(self, ticket: Any) -> bool:
        with contextlib.suppress(Exception):  # the service may be out of reach
            return ticket.execution_status().name in ("FAILURE", "CANCELLED")
        return False

    def is_local(self, ticket: Any) -> bool:
        return type(ticket).__name__ == "SimulatedLocalJob"


def _check_gates(circuits: CircuitMaker, device: cirq.Device) -> None:
    """Validates the target and a training circuit at the top level, which has all kinds of gate."""
    _, highest = max((variant.level, index) for index, variant in enumerate(circuits.variants))
    try:
        for row in (0, len(circuits.rows) - 1):
            device.validate_circuit(circuits.build(Job(row, highest, group=0)))
    except ValueError as error:
        raise ValueError(
            f"The device refuses the circuits that we would send: {error} Near-Clifford copies "
            "must share the target's two-qubit gates, so those must be Clifford, or have a free "
            "angle. SYC, √iSWAP and partial CZ gates are neither, and we write them with CZ or ZZ "
            "gates. Compile the circuit to Clifford two-qubit gates that this device has, such as "
            "CZ. The device was not used."
        ) from error


def _program(sweep: Sweep, circuits: CircuitMaker) -> tuple[Any, Any]:
    job = sweep.job
    if not len(sweep.slots):
        return circuits.build(job), None
    names = [f"t{slot}" for slot in sweep.slots]
    row = circuits.angles(job).astype(object)
    row[sweep.slots] = [sympy.Symbol(name) for name in names]
    source, variant, basis, _ = circuits.form(job)
    program = source.writer(variant, basis)(row)
    columns = zip(names, sweep.angles.T.tolist(), strict=True)
    return program, cirq.Zip(*(cirq.Points(name, angles) for name, angles in columns))
