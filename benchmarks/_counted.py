"""Circuits on simulated devices that return whole bit strings, with their exact distributions."""

import warnings
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from _harness import IDEAL, Bench
from _scored import FAULTS

import vncdr
from vncdr.benchmarks import NoisyDevice, pauli_sum
from vncdr.benchmarks._device import model_of
from vncdr.circuits._questions import Register
from vncdr.records._parities import Bits, pack

#: The error of a two-qubit gate, and whether the device has the three faults.
DEVICES = {"lab(0.004)": (0.004, False), "lab(0.01)": (0.01, False), "faulty(0.004)": (0.004, True)}
warnings.simplefilter("ignore", vncdr.MitigationWarning)


def device_of(name: str, seed: int) -> NoisyDevice:
    error, is_faulty = DEVICES[name]
    return replace(NoisyDevice.uneven(error, seed), **FAULTS if is_faulty else {})


class Counted(Bench):
    """All qubits are measured in Z. Arrays over strings have qubit 0 as their highest bit.

    Args:
        blocks: The qubits of each part of the circuit that no gate joins to another.
    """

    def __init__(self, circuit: Any, device: Any, seed: int, blocks: Any = None) -> None:
        self.width = width = circuit.num_qubits
        every = pauli_sum([("Z", (qubit,), 1.0) for qubit in range(width)], width, "qiskit")
        super().__init__(circuit, every, device, seed)
        self.blocks = blocks or [list(range(width))]

    @cached_property
    def ideal(self) -> list[Any]:
        """The exact distribution of each block."""
        return self.of_target(IDEAL)

    def of_target(self, device: NoisyDevice) -> list[Any]:
        angles = self.template.angles[None]
        return [model_of(device).chances(self.template, own, angles).ravel() for own in self.blocks]

    def distribution(self, **options: Any) -> vncdr.Experiment:
        """Its strings have the physical qubits in the order of the arrays."""
        return self.piloted(True, observable=Register(range(self.width)), **options)

    def _counts(self, experiment: vncdr.Experiment) -> list[Bits]:
        if len(self.blocks) == 1:
            return super()._counts(experiment)
        columns = {qubit: place for place, qubit in enumerate(np.concatenate(self.blocks).tolist())}
        chances = [self.chances(experiment, own) for own in self.blocks]
        found = []
        for place, shots in enumerate(experiment.shots):
            numbers = [self.rng.choice(own.shape[1], shots, p=own[place]) for own in chances]
            each = zip(numbers, self.blocks, strict=True)
            bits = [drawn[:, None] >> np.arange(len(own))[::-1] & 1 for drawn, own in each]
            found.append(Bits(pack(np.hstack(bits)), None, columns))
        return found
