"""A call of ``mitiq.cdr`` with its defaults, beside ours after a rename, on noisy Cirq simulators.

Each time is that of the whole call, the simulator's included.
"""

import argparse
import time
import warnings
from itertools import product
from typing import Any

import cirq
import mitiq
import numpy as np
from _harness import in_parallel, print_table
from mitiq.cdr import execute_with_cdr

import vncdr

NOISES = {
    "depolarizing": cirq.depolarize(0.005),
    "amplitude damping": cirq.amplitude_damp(0.005),
}
#: Whether the executor returns a density matrix for an observable, or a float with none.
FORMS = ("matrix", "float")
QUBITS = cirq.LineQubit.range(3)
OBSERVABLE = mitiq.Observable(mitiq.PauliString("ZZ"), mitiq.PauliString("IXZ", coeff=-1.75))


def circuit_of(seed: int) -> cirq.Circuit:
    """In the gates that Mitiq needs: only RZ is not Clifford."""
    rng, circuit = np.random.default_rng(seed), cirq.Circuit()
    for _ in range(4):
        for _ in range(2):
            circuit.append(cirq.Moment(cirq.rx(np.pi / 2).on_each(QUBITS)))
            circuit.append(cirq.Moment(cirq.rz(rng.uniform(-3, 3))(qubit) for qubit in QUBITS))
        circuit.append(map(cirq.CNOT, QUBITS, QUBITS[1:]), cirq.InsertStrategy.NEW)
    return circuit


def measure(case: tuple[str, str, int]) -> list[list[float]]:
    """Mitiq's and our error, calls and seconds, and whether our interval covers."""
    (noise, form, seed), calls = case, []
    circuit, matrix = circuit_of(seed), OBSERVABLE.matrix()

    def ideal(circuit: cirq.Circuit) -> np.ndarray:
        return cirq.DensityMatrixSimulator().simulate(circuit).final_density_matrix

    def noisy(circuit: cirq.Circuit) -> np.ndarray:
        calls.append(circuit)
        return ideal(circuit.with_noise(NOISES[noise]))

    def as_float(function: Any) -> Any:
        return lambda circuit: float(np.trace(function(circuit) @ matrix).real)

    arguments: Any = (noisy, OBSERVABLE) if form == "matrix" else (as_float(noisy),)
    options = {"simulator": ideal if form == "matrix" else as_float(ideal), "random_state": seed}
    exact, found = as_float(ideal)(circuit), []
    warnings.simplefilter("ignore")
    for mitigate, more in (
        (execute_with_cdr, {}),
        (vncdr.execute_with_vncdr, {"full_output": True}),
    ):
        calls.clear()
        start = time.perf_counter()
        result = mitigate(circuit, *arguments, **options, **more)
        error = abs(float(np.real(getattr(result, "value", result))) - exact)
        covers = bool(more) and result.interval()[0] <= exact <= result.interval()[1]
        found.append([error, len(calls), time.perf_counter() - start, covers])
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=[72_000, 72_012])
    seeds, rows = range(*parser.parse_args().seeds), []
    for noise, form in product(NOISES, FORMS):
        found = np.array(in_parallel(measure, [(noise, form, seed) for seed in seeds]))
        errors, (_, calls, seconds, covers) = found[..., 0], np.moveaxis(found, 2, 0)
        theirs, ours = np.sqrt(np.mean(errors**2, axis=0))
        row = [noise, form, theirs, ours, *errors.max(axis=0), f"{covers[:, 1].mean():.0%}"]
        rows.append([*row, f"{calls[:, 1].mean():.0f} ({calls.max():.0f})", *np.median(seconds, 0)])
    header = ["noise", "executor", "Mitiq's error", "ours", "Mitiq's worst", "ours", "covers"]
    header += ["our calls (most)", "Mitiq's seconds", "ours"]
    print_table("A rename from mitiq.cdr, which makes 11 calls", header, rows)


if __name__ == "__main__":
    main()
