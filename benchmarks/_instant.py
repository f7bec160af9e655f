"""Devices that return random bits, and take next to no time or memory of their own."""

import uuid
from types import SimpleNamespace
from typing import Any

import numpy as np
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.transpiler import Target

GATES = ["rz", "sx", "x", "cz"]
_NOISE = np.random.default_rng(0)


class _Job:
    """Its bits come when they are asked for, as a service's do."""

    def __init__(self, pubs: list[SamplerPub]) -> None:
        self._shapes = [(pub.circuit.cregs[0], pub.shape, pub.shots) for pub in pubs]

    def result(self) -> PrimitiveResult:
        return PrimitiveResult([_random_bits(*own) for own in self._shapes])


class _FinishedJob(_Job):
    def status(self) -> str:
        return "DONE"


class _QueuedJob(_Job):
    def job_id(self) -> str:
        return uuid.uuid4().hex


def _random_bits(register: Any, shape: tuple[int, ...], shots: int) -> SamplerPubResult:
    size = *shape, shots, -(-register.size // 8)
    words = _NOISE.bit_generator.random_raw(-(-np.prod(size) // 8))
    bits = BitArray(words.view(np.uint8)[: np.prod(size)].reshape(size), register.size)
    return SamplerPubResult(DataBin(**{register.name: bits}, shape=shape))


class RandomBits(BaseSamplerV2):
    """With ``is_queued``, its jobs have ids and no status, so all are out before any is read."""

    def __init__(self, is_queued: bool = False) -> None:
        self._job = _QueuedJob if is_queued else _FinishedJob

    def run(self, pubs: Any, *, shots: int | None = None) -> Any:
        return self._job([SamplerPub.coerce(pub, shots) for pub in pubs])


class PaidBackend:
    """It states a repetition delay as IBM's do, so each job is taken to cost device time."""

    name = "paid"
    target = Target.from_configuration([*GATES, "measure", "delay"], 127)

    def configuration(self) -> Any:
        return SimpleNamespace(default_rep_delay=250e-6)
