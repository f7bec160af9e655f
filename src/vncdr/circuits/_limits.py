"""Sizes past which a circuit is refused."""

MAX_QUBITS = 4096
MAX_BITS = 65_536
MAX_GATES = 500_000
MAX_SCALED_GATES = 5_000_000
MAX_NESTING = 64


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
