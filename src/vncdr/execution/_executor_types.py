"""Picks the driver for each type of executor."""

from typing import Any

from vncdr._optional import require_qiskit
from vncdr.execution._callable import CallableDriver
from vncdr.execution._driver import Driver
from vncdr.frontends._read import comes_from


def driver_for(executor: Any, role: str = "executor") -> Driver:
    if isinstance(executor, Driver):
        return executor
    names = {base.__name__ for base in type(executor).__mro__}
    if names & {"BaseEstimatorV2", "BaseSamplerV2"}:
        require_qiskit("A Qiskit primitive")
        from vncdr.execution._qiskit_primitives import EstimatorDriver, SamplerDriver

        return (EstimatorDriver if "BaseEstimatorV2" in names else SamplerDriver)(executor)
    if "Sampler" in names and comes_from(executor, "cirq"):
        from vncdr.execution._cirq_sampler import CirqSamplerDriver

        return CirqSamplerDriver(executor)
    is_mitiq = "Executor" in names and comes_from(executor, "mitiq")
    if is_mitiq or callable(executor):
        return CallableDriver(executor, is_mitiq)
    raise TypeError(
        f"The {role} has type {type(executor).__name__}. Pass a function, a mitiq.Executor, a "
        "Qiskit EstimatorV2 or SamplerV2, or a cirq.Sampler."
    )
