"""The bit strings of a circuit whose non-Clifford angles cannot change them."""

import numpy as np
import stim

from vncdr._typing import Array
from vncdr.circuits._circuit import Circuit
from vncdr.circuits._observable import Term
from vncdr.simulation._frame import build_frame
from vncdr.simulation._paulis import reaching


class StabilizerOutcomes:
    """What measuring each of some factors gives, and then one Pauli string.

    Attributes:
        are_exact: Whether every rotation that reaches them only gives |0…0⟩ a phase. If not, the
            methods describe the circuit with its angles rounded.
    """

    def __init__(self, template: Circuit, factors: Term, pauli: Term = ()) -> None:
        terms = [*((factor,) for factor in factors), *[pauli] * bool(pauli)]
        frame = build_frame(template, terms, template.angles, template.non_clifford)
        words = frame.terms.shape[1] // 2
        self.are_exact = not frame.generators[reaching(frame.generators, frame.terms), :words].any()
        octets = np.ascontiguousarray(frame.terms[:, :-1]).view(np.uint8)
        xs, zs = np.hsplit(np.unpackbits(octets, axis=1, bitorder="little").view(bool), 2)
        signs = 1 - ((frame.terms[:, -1] - (xs & zs).sum(axis=1)) & 2)
        self._strings = [
            stim.PauliString.from_numpy(xs=x, zs=z, sign=int(sign))
            for x, z, sign in zip(xs, zs, signs, strict=True)
        ]
        self._width, self._xs = len(factors), xs[: len(factors)]

    def value(self, bits: Array) -> float:
        """The probability of these bits, times the Pauli string's value once they are seen."""
        state, chance = stim.TableauSimulator(), 1.0
        for string, bit in zip(self._strings, bits.tolist(), strict=False):
            chance *= (1 + (-1) ** bit * state.peek_observable_expectation(string)) / 2
            if not chance:
                return 0.0
            state.postselect_observable(string, desired_value=bool(bit))
        last = self._strings[self._width :]
        return chance * (state.peek_observable_expectation(last[0]) if last else 1)

    def span(self) -> tuple[Array, Array]:
        """One outcome, and independent changes × bits. All sums of those are equally likely."""
        state, first = stim.TableauSimulator(), []
        for string in self._strings[: self._width]:
            first.append(state.peek_observable_expectation(string) < 0)
            state.postselect_observable(string, desired_value=first[-1])
        # A Z at the start leaves the state as it is, and flips the strings that have X there.
        rows, changes = self._xs.T.copy(), []
        for bit in range(self._width):
            if rows[:, bit].any():
                changes.append(rows[rows[:, bit].argmax()].copy())
                rows[rows[:, bit]] ^= changes[-1]
        return np.array(first, np.uint8), np.array(changes, np.uint8).reshape(-1, self._width)
