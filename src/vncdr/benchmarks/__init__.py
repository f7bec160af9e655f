"""Benchmark circuits, and a noisy simulated device to run them on."""

from vncdr.benchmarks._deep import echo, kicked, maxcut, quench, xxz
from vncdr.benchmarks._device import NoisyDevice
from vncdr.benchmarks._shallow import ising, kicked_ising, pauli_sum, random_circuit, trotter

__all__ = [
    "NoisyDevice",
    "echo",
    "ising",
    "kicked",
    "kicked_ising",
    "maxcut",
    "pauli_sum",
    "quench",
    "random_circuit",
    "trotter",
    "xxz",
]
