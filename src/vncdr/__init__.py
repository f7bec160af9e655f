"""Learning-based quantum error mitigation for Mitiq, Cirq and Qiskit."""

from importlib import metadata as _metadata
from typing import TYPE_CHECKING as _TYPE_CHECKING

from vncdr._about import about
from vncdr._errors import MitigationWarning, SimulationTooLargeError
from vncdr.api import (
    combine_results,
    construct_circuits,
    execute_with_vncdr,
    generate_training_circuits,
    mitigate_executor,
    vncdr_decorator,
)
from vncdr.experiment._checkpoint import PartialResults
from vncdr.experiment._experiment import Experiment
from vncdr.experiment._model import TrainedModel
from vncdr.experiment._result import Result
from vncdr.inference._model import Model, fit
from vncdr.inference._regressors import Ridge
from vncdr.simulation._simulator import NearCliffordSimulator
from vncdr.training._gaussian import Gaussian
from vncdr.training._perturbation import Perturbation
from vncdr.variants._identities import insert_identities
from vncdr.variants._pauli_insertions import PauliInsertions

if _TYPE_CHECKING:
    from vncdr.factory import VnCDRFactory

__all__ = [
    "Experiment",
    "Gaussian",
    "MitigationWarning",
    "Model",
    "NearCliffordSimulator",
    "PartialResults",
    "PauliInsertions",
    "Perturbation",
    "Result",
    "Ridge",
    "SimulationTooLargeError",
    "TrainedModel",
    "VnCDRFactory",
    "about",
    "combine_results",
    "construct_circuits",
    "execute_with_vncdr",
    "fit",
    "generate_training_circuits",
    "insert_identities",
    "mitigate_executor",
    "vncdr_decorator",
]


def __getattr__(name: str) -> object:
    if name == "VnCDRFactory":  # importing Mitiq takes seconds, so only those who need it wait
        from vncdr.factory import VnCDRFactory

        return VnCDRFactory
    if name == "__version__":
        return _metadata.version("vncdr")
    raise AttributeError(f"module 'vncdr' has no attribute {name!r}")
