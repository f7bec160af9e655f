"""vnCDR in the place of one of Qiskit's samplers."""

from collections.abc import Iterable
from typing import Any

from qiskit.primitives import BaseSamplerV2

from vncdr.primitive._base import Primitive
from vncdr.primitive._ibm_options import SamplerOptions
from vncdr.primitive._job import MitigationJob
from vncdr.primitive._sampled_pub import SampledPub


class Sampler(Primitive, BaseSamplerV2):
    """A Qiskit sampler whose bits are drawn from the mitigated distribution, and are no raw shots.

    It is made and called as IBM's is, and shares training sets as ``Estimator`` does. A pub's
    ``shots`` are the strings that it returns, and also the device's budget for each parameter set,
    though at least 1,000. A pub that names none returns 4,096 and has the default budget.

    A pub's metadata has ``shots``, the ``device_shots`` that were spent, ``origin``, which says
    where the bits come from, ``diagnostics``, and the ``vncdr.Distribution`` as ``distribution``:
    for several parameter sets, an array of them.

    Args:
        device: A ``BackendV2``, IBM's ``Batch`` or ``Session``, a ``SamplerV2``, or a function that
            returns counts. The default is the open session.
        options: IBM's sampler options. ``default_shots`` are those of a pub that names none.
        mode: IBM's name for ``device``.
        **keywords: The options of ``Estimator``. ``shots`` sets the device's budget apart from the
            strings that are returned.

    >>> from qiskit import QuantumCircuit
    >>> from vncdr.benchmarks import NoisyDevice
    >>> circuit = QuantumCircuit(2)
    >>> _ = circuit.ry(1.0, 0), circuit.cx(0, 1), circuit.measure_all()
    >>> sampler = Sampler(NoisyDevice(readout=(0.1, 0.1)).counts_executor(seed=0), random_state=0)
    >>> counts = sampler.run([circuit], shots=100_000).result()[0].data.meas.get_counts()
    >>> round(counts["11"], -3)
    23000
    """

    _options_type = SamplerOptions

    def run(self, pubs: Iterable[Any], *, shots: int | None = None) -> MitigationJob:
        """As ``Estimator.run``. The job's result has a ``SamplerPubResult`` for each pub."""
        shots = self.options.default_shots if shots is None else shots
        return self._submit([SampledPub(pub, shots, self._keywords.shots) for pub in pubs])
