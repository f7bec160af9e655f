"""Benchmark circuits, and a noisy simulated device to run them on."""

from vncdr.benchmarks._circuits import ising, kicked_ising, pauli_sum, random_circuit, trotter
from vncdr.benchmarks._device import NoisyDevice

__all__ = ["NoisyDevice", "ising", "kicked_ising", "pauli_sum", "random_circuit", "trotter"]
