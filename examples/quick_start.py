"""Mitigates the energy of an 8-qubit Ising ground state on a simulated noisy device."""

import vncdr
from vncdr.benchmarks import NoisyDevice, ising

circuit, hamiltonian = ising(seed=0)
executor = NoisyDevice().executor(hamiltonian, seed=0)

result = vncdr.execute_with_vncdr(
    circuit, executor, observable=hamiltonian, shots=2_000_000, random_state=0, full_output=True
)

print(f"exact      {vncdr.NearCliffordSimulator(hamiltonian)(circuit):8.3f}")
print(f"noisy      {result.unmitigated:8.3f}")
print(f"mitigated  {result.value:8.3f} ± {result.stderr:.3f}")
