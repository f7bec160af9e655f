"""vnCDR in the place of one of Qiskit's estimators."""

from collections.abc import Iterable
from typing import Any

from qiskit.primitives import BaseEstimatorV2

from vncdr.primitive._base import Primitive
from vncdr.primitive._job import MitigationJob
from vncdr.primitive._observable_pub import ObservablePub


class Estimator(Primitive, BaseEstimatorV2):
    """A Qiskit estimator that returns mitigated values, with their standard errors as ``stds``.

    It is made and called as IBM's is. Pubs broadcast as in Qiskit, and all their jobs are submitted
    before any is waited for. Pubs of one circuit share their shots. Parameter sets share a training
    set, also with earlier runs, while their angles are near those that it was drawn for and its
    checks show no change of the device.

    A ``precision`` is the standard error to reach. Further rounds run while they can help to reach
    it. A pub's metadata has ``target_precision``, the ``shots`` that were spent, ``diagnostics``
    with the codes and messages of all its values, and two arrays: ``is_exact``, true where a value
    was simulated and not measured, and ``results``, of ``vncdr.Result``.

    Args:
        device: A ``BackendV2``, IBM's ``Batch`` or ``Session``, a ``SamplerV2``, an
            ``EstimatorV2``, or a function that returns counts or a density matrix. For the first
            three, circuits are transpiled once if they need it. The default is the open session.
        options: IBM's estimator options. ``default_shots`` is the budget for each parameter set
            and measurement basis, and overrides ``default_precision``.
        mode: IBM's name for ``device``.
        **keywords: The options of ``execute_with_vncdr``. ``shots`` is the budget for each
            parameter set, and no ``precision`` goes beyond it. ``checkpoint`` names one file for
            all runs, which gets the ending ``.sqlite``. The limits on spending hold for each
            ``run``, with all of its pubs and rounds.

    >>> from qiskit.circuit import Parameter, QuantumCircuit
    >>> from qiskit_aer import AerSimulator
    >>> circuit = QuantumCircuit(1)
    >>> _ = circuit.ry(Parameter("θ"), 0)
    >>> device = AerSimulator(seed_simulator=0)
    >>> estimator = Estimator(device, shots=100_000, scale_factors=[1], random_state=0)
    >>> estimator.run([(circuit, "Z", [[0.5], [0.6]])]).result()[0].data.evs.round(1)
    array([0.9, 0.8])
    """

    @property
    def default_precision(self) -> float | None:
        """The precision of a pub that names none, unless ``options.default_shots`` is set."""
        return self.options.default_precision

    def run(self, pubs: Iterable[Any], *, precision: float | None = None) -> MitigationJob:
        """Starts the work on the pubs as they are now, and returns a job.

        Its result has a ``PubResult`` for each pub. In a ``Batch`` or a ``Session``, the first
        round is submitted before this returns, since the session may close right after.
        """
        shots = self.options.default_shots
        precision = self.default_precision if precision is None and not shots else precision
        return self._submit([ObservablePub(pub, precision, shots) for pub in pubs])
