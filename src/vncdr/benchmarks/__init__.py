"""Benchmark circuits, and a noisy simulated device to run them on."""

from vncdr.benchmarks._circuits import ising, kicked_ising, pauli_sum, random_circuit, trotter

__all__ = ["ising", "kicked_ising", "pauli_sum", "random_circuit", "trotter"]
