"""The driver for functions, callable objects and ``mitiq.Executor``."""

import gc
from collections.abc import Sequence
from typing import Any

from vncdr.circuits._variant import Barriers
from vncdr.execution._circuit_maker import CircuitMaker
from vncdr.execution._driver import Driver
from vncdr.execution._signature import read_signature
from vncdr.records._batch import Row

DEFAULT_BATCH_SIZE = 300


class CallableDriver(Driver):
    answers_at_once = True
    barriers = Barriers.PHYSICAL_GATES

    def __init__(self, executor: Any, is_mitiq: bool) -> None:
        self._executor, self._is_mitiq = executor, is_mitiq
        signature = read_signature(executor._executor if is_mitiq else executor)
        self._is_annotated = signature.is_annotated
        self.grouped = self.measures = signature.counts
        self.takes_shots = "shots" in signature.parameters
        self.takes_scale_factor = "scale_factor" in signature.parameters
        self.batched = executor.can_batch if is_mitiq else signature.batched
        if self.batched:
            self.batch_size = executor._max_batch_size if is_mitiq else DEFAULT_BATCH_SIZE

    def explain(self, error: Exception) -> None:
        if not self._is_annotated:
            error.add_note(
                "vncdr added no measurements, since the executor's return annotation does not say "
                "that it returns counts. If it does, annotate it: def executor(circuit) -> "
                "dict[str, int], or -> mitiq.MeasurementResult."
            )

    def run(self, rows: Sequence[Row], circuits: CircuitMaker) -> Any:
        options: dict[str, Any] = {}
        if self.takes_shots and rows[0].shots is not None:
            options["shots"] = rows[0].shots
        if circuits.device_scales:
            options["scale_factor"] = rows[0].variant.scale_factor
        # Qiskit's circuits refer to themselves, so that only this frees the last batch's memory.
        gc.collect(0)
        batch = [circuits.build(row) for row in rows]
        if self._is_mitiq:
            # ``run`` keeps the counters and readout mitigation; ``evaluate`` would misread groups.
            return self._executor.run(batch, **options)
        if self.batched:
            return self._executor(batch, **options)
        return [self._executor(batch[0], **options)]
