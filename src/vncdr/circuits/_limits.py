"""Sizes past which a circuit or a run is refused."""

MAX_QUBITS = 4096
MAX_BITS = 65_536
MAX_GATES = 500_000
MAX_SCALED_GATES = 5_000_000
MAX_NESTING = 64
MAX_SCALE_FACTORS = 100
MAX_SHOTS = 10**15
#: The twirls and training circuits that a user asks for, and their angles in all.
MAX_COPIES, MAX_ANGLES = 100_000, 100_000_000
#: The circuits of a run, with their repeats.
MAX_RUNS = 1_000_000
#: The Pauli terms that the projectors and the products in an observable may expand to.
MAX_EXPANDED = 65_536
#: The bits that a sampler returns for one pub.
MAX_DRAWN_BITS = 2 * 10**9


def check_qubits(count: int) -> None:
    if count > MAX_QUBITS:
        raise ValueError(
            f"The circuit has {count:,} qubits and the limit is {MAX_QUBITS:,}. "
            "Remove the qubits that the observable does not depend on."
        )


def check_bits(count: int) -> None:
    if count > MAX_BITS:
        raise ValueError(
            f"The circuit has {count:,} classical bits and the limit is {MAX_BITS:,}. "
            "Remove those that it does not measure into."
        )


def check_gates(count: int) -> None:
    if count > MAX_GATES:
        raise ValueError(
            f"The circuit expands to more than {MAX_GATES:,} gates, which is the limit. "
            "Use a shorter circuit or fewer repetitions."
        )


def check_nesting(depth: int) -> None:
    if depth > MAX_NESTING:
        raise ValueError(
            f"The circuit's gates are nested more than {MAX_NESTING} deep, which is the limit. "
            "Flatten the circuit first, and check that no gate is defined by itself."
        )


def check_copies(count: int, angles_each: int) -> None:
    if count > (most := min(MAX_COPIES, MAX_ANGLES // max(angles_each, 1))):
        raise ValueError(
            f"num_twirls and num_training_circuits come to {count:,}, and for a circuit of this "
            f"size the limit is {most:,}. Lower them."
        )


def check_runs(count: float) -> None:
    if count > MAX_RUNS:
        raise ValueError(
            f"The run would take at least {count:,.0f} circuits with their repeats, and the limit "
            f"is {MAX_RUNS:,}. Lower shots, or let each circuit take more of them."
        )
