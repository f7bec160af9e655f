"""A driver calls one type of executor. This is what the rest of the code needs of any driver."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from vncdr.circuits._circuit import Circuit
from vncdr.circuits._device_facts import DeviceFacts
from vncdr.circuits._variant import Barriers
from vncdr.execution._circuit_maker import CircuitMaker
from vncdr.execution._interleave import gather
from vncdr.execution._vendor_rules import Operations, Size, VendorRules
from vncdr.frontends._read import read_native
from vncdr.frontends._source import Source
from vncdr.records._batch import Row

#: The limits on circuits × shots in one job of IBM's Sampler, and of Google's Engine.
IBM_SHOTS, GOOGLE_SHOTS = 10_000_000, 5_000_000
#: The limit on the control instructions of one qubit in one of IBM's jobs.
IBM_INSTRUCTIONS = 26_800_000
#: The shots of a circuit where a device has no default of its own. This is IBM's.
USUAL_SHOTS = 4096
#: Stands for the result of a circuit that failed on the device, while others of its job ran.
FAILED = object()
#: Rows that need calls of their own take turns this often. Two passes leave too much of a drift.
_PASSES = 4


class Tariff(NamedTuple):
    """The seconds that a device counts beside those of the circuits themselves.

    Attributes:
        per_job: For each submission.
        per_shot: For the pause after each shot.
        left_out: Why these are too few, if they are.
    """

    per_job: float = 0.0
    per_shot: float = 0.0
    left_out: str = ""


class Capabilities:
    """What an executor can do, as far as planning needs to know.

    Attributes:
        grouped: Each measurement group is a row of its own, and each term gets its own value.
        measures: Circuits must end by measuring their group.
        takes_shots: A row can name its shots.
        takes_scale_factor: A row can name its noise level, which the device then sets.
        batched: The user's function takes a list of circuits.
        batch_size: The most rows in one call.
        batch_shots: The most shots in one call.
        batch_room: The most rows that the device takes at once, whatever the user asks for.
        least_shots: The fewest shots that the device takes on a circuit.
        most_shots: The most.
        shot_step: Shots are rounded down to a multiple of this.
        fixed_shots: The shots of every run, if the executor's own settings fix them.
        fixed_by: Names those settings.
        mitigations: The names of the executor's own options that mitigate, and are on.
        barriers: The gates that need a barrier after them, if the executor may compile circuits.
        compiles: What to warn of, if the service is known to compile in spite of barriers.
        answers_at_once: Whether a further call costs no further wait in a queue.
        facts: The device's calibration, if it has one.
        name: The device's name, if it tells that.
        runs_on_aer: Whether Aer simulates that calibration, in the place of the device.
        is_simulated: Whether any local simulator is known to stand in for the device.
        paid_shots: For a device that costs money, the shots that it takes by default to measure a
            circuit in one basis. They set the budget where the user names none.
        rules: The vendor's prices and its limits on size, if it has any.
        most_seconds: The user's limit on the device's time, for a service that can enforce one.
    """

    grouped = False
    measures = False
    takes_shots = False
    takes_scale_factor = False
    batched = False
    batch_size = 1
    batch_shots: float = float("inf")
    batch_room: float = float("inf")
    least_shots = 1
    most_shots: float = float("inf")
    shot_step = 1
    fixed_shots: int | None = None
    fixed_by = ""
    mitigations: tuple[str, ...] = ()
    barriers = Barriers.NONE
    compiles: str | None = None
    answers_at_once = False
    facts: DeviceFacts | None = None
    name: str | None = None
    runs_on_aer = False
    is_simulated = False
    paid_shots: int | None = None
    rules: VendorRules | None = None
    most_seconds: float | None = None

    @property
    def tariff(self) -> Tariff | None:
        """None for a device that does not state its durations."""
        return None

    @property
    def own_shots(self) -> int | None:
        """The executor's default shots for a circuit, if they are known."""
        return None

    @property
    def is_real_device(self) -> bool:
        """Whether results cost money, and are not those of a simulation that rehearses a device."""
        is_free = self.rules is not None and self.rules.shot_price == 0
        return bool(self.paid_shots) and not (self.is_simulated or is_free)

    @property
    def recalibrates(self) -> bool:
        """Whether each call calibrates the readout anew, so that its values share an error."""
        return "measure_mitigation" in self.mitigations

    @property
    def usual_shots(self) -> int:
        """The shots of a circuit in a run without a budget."""
        return int(min(max(USUAL_SHOTS, self.least_shots), self.most_shots))

    def limit_shots(self, least: Any, most: Any) -> None:
        """Narrows the shots of a circuit to a range that the device states. 0 or None is none."""
        if isinstance(least, int | float):
            self.least_shots = max(self.least_shots, int(least))
        if isinstance(most, int | float) and most > 0:
            self.most_shots = min(self.most_shots, float(most))

    def check_qubits(self, template: Circuit, support: Sequence[int]) -> None:
        """Raises if a new run would use, or would read, parts of the device that do not work."""

    def limit_batch(self, most: int | None) -> None:
        """Takes the user's ``max_batch_size``."""
        if most and self.batch_size > 1:
            self.batch_size = most

    def read(
        self, circuit: Any, start: Sequence[int] | None = None, observable: Any = None
    ) -> Source:
        """Reads the user's circuit, in gates that will reach this device as they are.

        Should it need transpiling, ``start`` is the physical qubit to put each of its qubits on.
        Otherwise those are chosen for the ``observable``.
        """
        return read_native(circuit)

    def batches(self, rows: dict[int, Row], circuits: CircuitMaker) -> Iterator[list[int]]:
        """Splits the rows into as few calls as it can.

        A call has one number of shots and scale factor.
        """
        if self.batch_size == 1:
            yield from ([index] for index in rows)
            return

        def settings(index: int) -> tuple[int | None, float]:
            row = rows[index]
            return row.shots, row.variant.scale_factor * circuits.device_scales

        for indices in gather(list(rows), settings, _PASSES):
            size = self.most_rows(rows[indices[0]].shots)
            yield from (indices[start : start + size] for start in range(0, len(indices), size))

    def most_rows(self, shots: int | None) -> int:
        """How many rows with these shots fit in one call."""
        return max(1, int(min(self.batch_size, self.batch_room, self.batch_shots / (shots or 1))))


class Anywhere(Capabilities):
    """What a two-stage experiment assumes of a device that it never sees."""

    takes_shots = True
    batch_size = 100_000
    batch_shots = IBM_SHOTS
    barriers = Barriers.PHYSICAL_GATES


class UnknownDevice(Anywhere):
    """What a forecast assumes where it has no backend: a device that returns counts, for money."""

    grouped = measures = True
    paid_shots = USUAL_SHOTS

    def __init__(self, takes_scale_factor: bool) -> None:
        self.takes_scale_factor = takes_scale_factor


class Driver(Capabilities, ABC):
    """Runs batches of rows."""

    #: The Qiskit backend behind the executor, if there is one.
    backend: Any = None

    def check(self, rows: Sequence[Row], circuits: CircuitMaker, has_budget: bool) -> None:
        """Raises if this executor cannot run these rows."""
        most = min(self.most_shots, self.batch_shots)
        for shots in filter(None, {row.shots for row in rows}):
            if not self.least_shots <= shots <= most:
                raise ValueError(
                    f"A circuit would get {shots:,} shots, and the device takes from "
                    f"{self.least_shots:,} to {most:,.0f}. Leave shots_per_circuit out, or keep it "
                    "in that range."
                )

    @abstractmethod
    def run(self, rows: Sequence[Row], circuits: CircuitMaker) -> Any:
        """Calls the device once, and returns what it gave, untouched."""

    def split(self, returned: Any) -> Any:
        """What should be one result for each row, from what ``run`` returned."""
        return returned

    def length_of(self, row: Row, circuits: CircuitMaker) -> float:
        """The seconds that one shot of a row's circuit takes; NaN if the device does not say."""
        return float("nan")

    def size_of(self, row: Row, circuits: CircuitMaker) -> Size:
        """A row's size by the vendor's ``rules``. It is measured once for each skeleton."""
        assert self.rules is not None
        if (skeleton := circuits.skeleton(row)) not in circuits.sizes:
            circuits.sizes[skeleton] = self.rules.size_of(self.operations(row, circuits))
        return circuits.sizes[skeleton]

    def operations(self, row: Row, circuits: CircuitMaker) -> Operations:
        """A row's operations as the device gets them. Only a driver with ``rules`` needs this."""
        raise NotImplementedError

    def explain(self, error: Exception) -> None:
        """Adds a note to an error of the first call, if we know a likely cause."""


class QueuedDriver(Driver):
    """A device that takes a batch, returns its framework's job at once, and has results later."""

    #: Whether the batches of several calls may go in one job.
    merges = True
    #: Whether a program is a parameterized circuit, which those batches may then share.
    shares_programs = False
    #: How many jobs may be out at once.
    most_jobs: float = float("inf")

    def run(self, rows: Sequence[Row], circuits: CircuitMaker) -> Any:
        return self.wait(self.submit(self.programs(rows, circuits), rows[0].shots))

    def weights(self, rows: Sequence[Row], circuits: CircuitMaker) -> list[float]:
        """The share of a job that each row fills, by the vendor's limits on its size."""
        if not (self.rules and self.rules.job_gates < float("inf")):
            return [0.0] * len(rows)
        return [sum(self.size_of(row, circuits)[:2]) / self.rules.job_gates for row in rows]

    @abstractmethod
    def programs(self, rows: Sequence[Row], circuits: CircuitMaker) -> list[Any]:
        """What the device is sent for these rows. Its results come back in their order."""

    @abstractmethod
    def submit(self, programs: list[Any], shots: int | None) -> Any:
        """Puts the programs in the queue, and returns the job."""

    @abstractmethod
    def wait(self, job: Any) -> Any:
        """Returns what the device gave, untouched."""

    @abstractmethod
    def id_of(self, job: Any) -> str: ...

    @abstractmethod
    def retrieve(self, job_id: str) -> Any:
        """The job with this id, from another process. Raises if that cannot be done."""

    @abstractmethod
    def has_failed(self, job: Any) -> bool:
        """Whether it is certain that this job will never have results."""

    def is_failure(self, error: Exception) -> bool:
        """Whether this error, from looking a job up, says that it will never have results."""
        return False

    def is_queued(self, job: Any) -> bool:
        """Whether the device says that it has not started on this job."""
        return False

    def is_at_hand(self, job: Any) -> bool:
        """Whether this job has ended in this process, and so holds all its results in memory."""
        return False

    def cancel(self, job: Any) -> None:
        """A job that has ended, or that cannot be cancelled, stays as it is."""
        with contextlib.suppress(Exception):
            job.cancel()

    @abstractmethod
    def is_local(self, job: Any) -> bool:
        """Whether the work is done in this process, and so ends with it."""
