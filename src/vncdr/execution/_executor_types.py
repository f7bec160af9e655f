"""Picks the driver for each type of executor."""

from typing import Any

from vncdr._optional import require_qiskit
from vncdr.execution._callable import CallableDriver
from vncdr.execution._driver import Driver
from vncdr.frontends._source import comes_from

EXECUTORS = (
    "a function, a mitiq.Executor, a Qiskit BackendV2, EstimatorV2 or SamplerV2, IBM's Batch or "
    "Session, or a cirq.Sampler"
)
_CLASSES = {
    "Driver": "vncdr",
    "BaseEstimatorV2": "qiskit",
    "BaseSamplerV2": "qiskit",
    "BackendV2": "qiskit",
    "Session": "qiskit_ibm_runtime",
    "Sampler": "cirq",
    "Executor": "mitiq",
}


def is_executor(value: Any) -> bool:
    return _kind(value) is not None


def driver_for(executor: Any, role: str = "executor") -> Driver:
    kind = _kind(executor)
    if kind is None:
        raise TypeError(f"The {role} has type {type(executor).__name__}. Pass {EXECUTORS}.")
    if kind in ("BaseEstimatorV2", "BaseSamplerV2"):
        require_qiskit("A Qiskit primitive")
        from vncdr.execution._qiskit_backend import primitive_driver

        return primitive_driver(executor, is_estimator=kind == "BaseEstimatorV2")
    if kind == "Sampler":
        from vncdr.execution._cirq_sampler import CirqSamplerDriver
        from vncdr.execution.vendors._google import EngineDriver

        is_engines = type(executor).__module__ == "cirq_google.engine.processor_sampler"
        return (EngineDriver if is_engines else CirqSamplerDriver)(executor)
    if kind in ("BackendV2", "Session"):
        require_qiskit("A Qiskit backend")
        from vncdr.execution._qiskit_backend import backend_driver

        return backend_driver(executor)
    return executor if kind == "Driver" else CallableDriver(executor, kind == "Executor")


def _kind(value: Any) -> str | None:
    """The name of the class that decides the driver. No framework is imported to find it."""
    names = {base.__name__ for base in type(value).__mro__}
    for name, package in _CLASSES.items():
        if name in names and comes_from(value, package):
            return name
    return "function" if callable(value) else None
