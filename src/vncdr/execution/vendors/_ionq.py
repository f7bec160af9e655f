"""IonQ's backends, from qiskit-ionq.

The service optimizes circuits in its default gate set, and ignores barriers. Only native gates run
as they are: see https://docs.ionq.com/sdks/qiskit/native-gates-qiskit
"""

import inspect
import math
import warnings
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

from qiskit import QuantumCircuit

from vncdr.circuits._gate_set import IONQ, GateSet
from vncdr.execution._placing import Fitted, transpiled_for
from vncdr.execution._provider import ProviderDriver
from vncdr.execution._qiskit_target import foreign_gates
from vncdr.execution._vendor_rules import Size, VendorRules
from vncdr.frontends._source import Source

_COMPILES = (
    "IonQ's service optimizes circuits in its default gate set, and ignores barriers. It cancels "
    "the gates that raise the noise, so the value will hardly be mitigated. Get the backend by "
    "its device's name and with native gates: get_backend('qpu.forte-1', gateset='native')."
)


#: A job takes 5,000 circuits, 150,000 gates and 10 MB. A gate takes at most 128 bytes.
_JOB_CIRCUITS, _JOB_GATES = 5000, 78_000
#: From so many shots on, the service debiases by default, which has a higher least price.
_DEBIASED_SHOTS = 500
#: The two-qubit gate of each family of devices.
_ENTANGLERS = {"aria": "ms", "forte": "zz"}


class _Quotes(VendorRules):
    """The service says what a circuit costs on this account."""

    def __init__(self, backend: Any) -> None:
        super().__init__(job_gates=_JOB_GATES)
        self._quote = cache(partial(_quote, backend))

    def price_of(self, size: Size, shots: int) -> float:
        return self._quote(*size[:3], shots)


def _quote(backend: Any, one_qubit: int, two_qubit: int, width: int, shots: int) -> float:
    try:
        quote = backend.client.estimate_job(
            backend=backend.name,
            oneq_gates=one_qubit,
            twoq_gates=two_qubit,
            qubits=width,
            shots=shots,
            error_mitigation=shots >= _DEBIASED_SHOTS,
        )
        return float(quote.cost) if quote.cost_unit.lower() == "usd" else math.nan
    except Exception:  # with no price, the run asks for a budget
        return math.nan


class IonQDriver(ProviderDriver):
    def __init__(self, backend: Any) -> None:
        super().__init__(backend)
        is_simulator = backend.name.endswith("simulator")
        if not is_simulator:
            self.limit_shots(1, backend._max_shots)
        self.batch_room = min(self.batch_room, _JOB_CIRCUITS)
        self.rules = VendorRules(0.0, job_gates=_JOB_GATES) if is_simulator else _Quotes(backend)
        is_ideal = is_simulator and backend.options.noise_model == "ideal"
        self._native: Any = backend if backend.gateset() == "native" else None
        self._would_compile = not (self._native or is_ideal)
        if self._would_compile:
            self._native = _in_native_gates(backend)
            self.compiles = None if self._native else _COMPILES

    def compiles_through(self, primitive: Any) -> str | None:
        return _COMPILES if self._would_compile else None

    @property
    def _entangler(self) -> str:
        return "zz" if "zz" in self._native.target.operation_names else "ms"

    @property
    def _basis(self) -> list[str]:
        """Their transpiler spends two native gates on a rotation, where one would do."""
        return ["rz", "sx", "x", "rzz" if self._entangler == "zz" else "rxx"]

    def has_gates_of(self, circuit: QuantumCircuit) -> bool:
        if self._native is None:
            return super().has_gates_of(circuit)
        names = {"barrier", *self._basis, *self._native.target.operation_names}
        return names.issuperset(circuit.count_ops())

    def transpiled(
        self, circuit: QuantumCircuit, start: Sequence[int] | None, support: Collection[int]
    ) -> Fitted:
        if self._native is None:
            return super().transpiled(circuit, start, support)
        return transpiled_for(circuit, basis_gates=self._basis)

    def gate_set_for(self, source: Source) -> GateSet | None:
        if self._native is None:
            return super().gate_set_for(source)
        return replace(IONQ, two_qubit=(self._entangler,))

    def faults(self, circuit: QuantumCircuit) -> Iterator[str]:
        return foreign_gates(circuit, self._backend_for(circuit).target)

    def submit(self, programs: list[Any], shots: int | None) -> Any:
        return self._backend_for(programs[0]).run(programs, shots=shots or self.usual_shots)

    def _backend_for(self, circuit: QuantumCircuit) -> Any:
        """An older plan, or a user's own scaling, may keep to the default gates."""
        is_native = self._native and not circuit.count_ops().keys().isdisjoint(IONQ.one_qubit)
        return self._native if is_native else self.backend

    def is_failure(self, error: Exception) -> bool:
        """A failed job raises when it is looked up, or asked for its status."""
        return type(error).__name__ == "IonQJobFailureError"


def _in_native_gates(backend: Any) -> Any:
    """A backend like this one with the native gate set; None if that cannot be had."""
    from qiskit_ionq.ionq_backend import IonQBackend

    names = f"{backend.name} {backend.options.noise_model}".lower()
    entangler = next((gate for family, gate in _ENTANGLERS.items() if family in names), None)
    if not entangler or getattr(backend.run, "__func__", None) is not IonQBackend.run:
        return None
    # Later releases read the native gates from IonQ's catalog, but only if num_qubits is None.
    has_catalog = inspect.signature(IonQBackend).parameters["num_qubits"].default is None
    with warnings.catch_warnings(action="ignore"):  # of a setting of Qiskit's transpiler
        native = IonQBackend(
            provider=backend.provider,
            name=backend.name,
            description=backend.description,
            gateset="native",
            num_qubits=None if has_catalog else backend.num_qubits,
            simulator=backend.name.endswith("simulator"),
            **backend.options,
        )
    native._client = backend.client  # the constructor takes none, and would connect anew
    return native if entangler in native.target.operation_names else None
