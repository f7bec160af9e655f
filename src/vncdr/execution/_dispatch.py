"""Picks the runner for an executor."""

from typing import Any

from vncdr.execution._callable import CallableRunner
from vncdr.execution._runner import Runner
from vncdr.frontends._dispatch import comes_from


def as_runner(executor: Any, role: str = "executor") -> Runner:
    if isinstance(executor, Runner):
        return executor
    names = {base.__name__ for base in type(executor).__mro__}
    if names & {"BaseEstimatorV2", "BaseSamplerV2"}:
        from vncdr.execution._qiskit_primitives import EstimatorRunner, SamplerRunner

        return (EstimatorRunner if "BaseEstimatorV2" in names else SamplerRunner)(executor)
    if "Sampler" in names and comes_from(executor, "cirq"):
        from vncdr.execution._cirq_sampler import CirqSamplerRunner

        return CirqSamplerRunner(executor)
    is_mitiq = "Executor" in names and comes_from(executor, "mitiq")
    if is_mitiq or callable(executor):
        return CallableRunner(executor, is_mitiq)
    raise TypeError(
        f"The {role} has type {type(executor).__name__}. Pass a function, a mitiq.Executor, a "
        "Qiskit EstimatorV2 or SamplerV2, or a cirq.Sampler."
    )
