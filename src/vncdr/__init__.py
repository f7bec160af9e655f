"""Learning-based quantum error mitigation for Mitiq, Cirq and Qiskit."""

from importlib import metadata as _metadata
from typing import TYPE_CHECKING as _TYPE_CHECKING

from vncdr import _optional
from vncdr._about import about
from vncdr._errors import MitigationWarning, SimulationTooLargeError
from vncdr.api import (
    combine_results,
    construct_circuits,
    distribution,
    execute_with_vncdr,
    forecast,
    generate_training_circuits,
    mitigate_executor,
    vncdr_decorator,
)
from vncdr.inference._recorded import Model, fit
from vncdr.inference._regressors import Ridge
from vncdr.results._distribution import Distribution
from vncdr.results._forecast import Forecast
from vncdr.results._result import Result, covariance
from vncdr.running._experiment import Experiment
from vncdr.running._trained_model import TrainedModel
from vncdr.stages._insert_identities import insert_identities
from vncdr.stages._simulator import NearCliffordSimulator
from vncdr.storage._partial_results import PartialResults
from vncdr.training._gaussian import Gaussian
from vncdr.training._perturbation import Perturbation
from vncdr.variants._pauli_insertions import PauliInsertions

if _TYPE_CHECKING:
    from vncdr.estimator import Estimator
    from vncdr.factory import VnCDRFactory
    from vncdr.sampler import Sampler

__all__ = [
    "Distribution",
    "Estimator",
    "Experiment",
    "Forecast",
    "Gaussian",
    "MitigationWarning",
    "Model",
    "NearCliffordSimulator",
    "PartialResults",
    "PauliInsertions",
    "Perturbation",
    "Result",
    "Ridge",
    "Sampler",
    "SimulationTooLargeError",
    "TrainedModel",
    "VnCDRFactory",
    "about",
    "combine_results",
    "construct_circuits",
    "covariance",
    "distribution",
    "execute_with_vncdr",
    "fit",
    "forecast",
    "generate_training_circuits",
    "insert_identities",
    "mitigate_executor",
    "vncdr_decorator",
]
if not _TYPE_CHECKING:  # so that a star import works without Mitiq or Qiskit
    if not _optional.has_mitiq():
        __all__.remove("VnCDRFactory")
    if not _optional.has_qiskit():
        __all__.remove("Estimator")
        __all__.remove("Sampler")


def __getattr__(name: str) -> object:
    if name == "VnCDRFactory":  # importing Mitiq takes seconds, so only those who need it wait
        _optional.require_mitiq("VnCDRFactory")
        from vncdr.factory import VnCDRFactory

        return VnCDRFactory
    if name == "Estimator":
        _optional.require_qiskit("vncdr.Estimator")
        from vncdr.estimator import Estimator

        return Estimator
    if name == "Sampler":
        _optional.require_qiskit("vncdr.Sampler")
        from vncdr.sampler import Sampler

        return Sampler
    if name == "__version__":
        return _metadata.version("vncdr")
    raise AttributeError(f"module 'vncdr' has no attribute {name!r}")
