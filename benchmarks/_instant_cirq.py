"""A Cirq sampler of random bits. Importing Cirq takes 130 MB, which other cases are spared."""

from typing import Any

import cirq
import numpy as np


class RandomCirqBits(cirq.Sampler):
    def run_sweep(self, program: Any, params: Any, repetitions: int = 1) -> list[cirq.Result]:
        last = (op for moment in program[-2:] for op in moment if cirq.is_measurement(op))
        widths = {cirq.measurement_key_name(op): len(op.qubits) for op in last}
        rng = np.random.default_rng(0)
        bits = {key: rng.integers(0, 2, (repetitions, 1, n), bool) for key, n in widths.items()}
        return [cirq.ResultDict(records=bits) for _ in range(len(params) if params else 1)]
