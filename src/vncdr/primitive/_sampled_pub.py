"""A sampler's pub."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from qiskit.primitives import BitArray, DataBin, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub

from vncdr.circuits._limits import MAX_DRAWN_BITS
from vncdr.circuits._questions import Questions
from vncdr.execution._driver import USUAL_SHOTS
from vncdr.frontends._registers import own_register
from vncdr.frontends._source import Placement, Source
from vncdr.primitive._pubs import Pub
from vncdr.results._distribution import Distribution, drawn

#: With a smaller budget than this, mitigation adds more noise than it removes bias.
_FEWEST_SHOTS = 1000
_NO_MEASUREMENTS = (
    "The circuit measures into no register, so it has no bits. Call measure_all() on it."
)
_ORIGIN = "drawn from the mitigated distribution, and not the device's own shots"


class SampledPub(Pub):
    """Each parameter set is asked for its distribution. A ``budget`` overrides the pub's shots."""

    def __init__(self, given: Any, shots: int | None, budget: int | None) -> None:
        pub = SamplerPub.coerce(given, shots)
        self._shots, circuit = pub.shots or USUAL_SHOTS, pub.circuit
        if not circuit.cregs:
            raise ValueError(_NO_MEASUREMENTS)
        if self._shots * pub.size * circuit.num_clbits > MAX_DRAWN_BITS:
            raise ValueError(
                f"The pub would return more than {MAX_DRAWN_BITS:.0e} bits, which is the limit. "
                "Ask for fewer shots; the keyword shots= sets the device's budget apart from those."
            )
        bits = [[circuit.find_bit(bit).index for bit in step.clbits] for step in circuit.data]
        super().__init__(pub, bits, None, budget or (pub.shots and max(pub.shots, _FEWEST_SHOTS)))

    def asked(self, user: Source, placement: Placement | None, width: int) -> Iterator[list[Any]]:
        if not user.measured:
            raise ValueError(_NO_MEASUREMENTS)
        questions = Questions(register=own_register(user))
        questions = questions.moved(dict(enumerate(placement.end))) if placement else questions
        return ([questions.register] for _ in self.sets)

    def result(self, answers: list[list[Distribution]], rng: np.random.Generator) -> Any:
        circuit, found = self.circuit, np.empty(len(answers), object)
        strings = np.zeros((len(answers), self._shots, circuit.num_clbits), bool)
        for place, [own] in enumerate(answers):
            found[place], strings[place] = own, drawn(own, self._shots, rng)[:, ::-1]
        strings = strings.reshape(*self.shape, *strings.shape[1:])
        registers = {
            own.name: BitArray.from_bool_array(
                strings[..., [circuit.find_bit(bit).index for bit in own]], order="little"
            )
            for own in circuit.cregs
        }
        spent = [own.shots for own in found]
        metadata = {
            "shots": self._shots,
            "circuit_metadata": self.metadata,
            "origin": _ORIGIN,
            "distribution": found.reshape(self.shape)[()],
            "device_shots": None if None in spent else sum(spent),
            "diagnostics": {code: text for own in found for code, text in own.diagnostics.items()},
        }
        return SamplerPubResult(DataBin(**registers, shape=self.shape), metadata)
