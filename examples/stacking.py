"""vnCDR over Mitiq's ZNE, and Mitiq's ZNE over vnCDR."""

import cirq
import mitiq
import numpy as np
from mitiq import zne

import vncdr

a, b = cirq.LineQubit.range(2)
layer = [cirq.rx(0.4)(a), cirq.ry(0.9)(b), cirq.CNOT(a, b), cirq.rz(0.3)(b)]
circuit = cirq.Circuit(layer * 2)
observable = mitiq.Observable(mitiq.PauliString("ZZ"), mitiq.PauliString("IX", coeff=0.5))


def device(circuit: cirq.Circuit) -> np.ndarray:
    return cirq.final_density_matrix(circuit.with_noise(cirq.depolarize(0.003)))


def extrapolated(observable: mitiq.Observable | None = None):
    factory = zne.LinearFactory([1, 3])
    return zne.zne_decorator(observable, factory=factory, scale_noise=vncdr.insert_identities)


# This device has only Pauli noise, so it needs no twirls. On hardware, leave num_twirls out.
learned = vncdr.vncdr_decorator(observable, num_training_circuits=8, num_twirls=0, random_state=0)

# The inner layer turns the density matrix into a number, so an outer ZNE takes no observable.
vncdr_over_zne = learned(extrapolated(observable)(device))
zne_over_vncdr = extrapolated()(learned(device))

print(f"exact           {vncdr.NearCliffordSimulator(observable)(circuit):.4f}")
print(f"noisy           {observable.expectation(circuit, device).real:.4f}")
print(f"vnCDR over ZNE  {vncdr_over_zne(circuit):.4f}")
print(f"ZNE over vnCDR  {zne_over_vncdr(circuit):.4f}")
