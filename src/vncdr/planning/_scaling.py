"""Chooses how a run raises its noise."""

from dataclasses import dataclass, replace

from vncdr.execution._driver import Capabilities
from vncdr.frontends._source import Source
from vncdr.planning._options import Options
from vncdr.planning._streams import Stream
from vncdr.records._plan import Plan, Scaling
from vncdr.stages._insert_identities import insert_identities
from vncdr.training._target import Target
from vncdr.variants._identities import identity_scale_factors
from vncdr.variants._layer_search import can_fold
from vncdr.variants._pauli_insertions import insertion_scale_factors
from vncdr.variants._scale_factors import ScaleFactors
from vncdr.variants._waiting import layering_for

_INSERTED_SCALE_FACTORS = (1.0, 3.0, 5.0)
#: Lower scale factors keep more of a deep circuit's signal, but need many choices of the folded
#: gates.
_TWIRLED_SCALE_FACTORS = (1.0, 2.0, 4.0)
#: Stretched pulses and amplified noise reach less far than inserted gates.
_DEVICE_SCALE_FACTORS = (1.0, 1.2, 1.6)


@dataclass(frozen=True, eq=False)
class NoiseScaling:
    """The first way that applies: the user's, the device's, folded layers, inserted identities."""

    source: Source
    target: Target
    options: Options
    executor: Capabilities

    def chosen(self, twirled: bool, seed: int) -> tuple[Scaling, ScaleFactors]:
        """The way, and its usual scale factors.

        Only Pauli insertions have their variants already.
        """
        options, target, scaling = self.options, self.target, self._way(twirled)
        if options.variants:
            count, rng = options.variants.count, Stream.INSERTIONS.of(seed)
            return scaling, insertion_scale_factors(target.template, target.support, count, rng)
        usual: tuple[float, ...] = (
            _DEVICE_SCALE_FACTORS if scaling is Scaling.DEVICE else _INSERTED_SCALE_FACTORS
        )
        if scaling is Scaling.IDENTITIES and twirled and options.training is None:
            usual = _TWIRLED_SCALE_FACTORS
        if usual[-1] > (highest := options.highest_scale_factor):
            usual = (1.0, 2.0, float(int(highest))) if highest >= 3 else (1.0, 2.0)
        scale_factors = ScaleFactors.bare(options.scale_factors or usual)
        if scaling is Scaling.LAYERS:
            device = self.executor.facts, self.source.gate_set
            layering = layering_for(target.template, target.support, *device)
            scale_factors = replace(scale_factors, layering=layering)
        return scaling, scale_factors

    def with_variants(self, plan: Plan, copies: int) -> Plan:
        """Draws the identities to insert, and notes if two scale factors give the same circuit."""
        if plan.scaling is not Scaling.IDENTITIES:
            return plan
        target, factors = self.target, plan.scale_factors.values.tolist()
        draw = Stream.INSERTIONS.of(plan.seed), copies * plan.twirled
        scale_factors = identity_scale_factors(target.template, target.support, factors, *draw)
        circuits = {
            frozenset(frozenset(scale_factors.variants[index].folds.items()) for index in turns)
            for turns in scale_factors.turns
        }
        message = (
            "Some noise levels are indistinguishable: the circuit has so few gates that they give "
            "the same circuit. Use scale_factors that lie further apart, such as 1, 3, 5."
        )
        notes = [("levels_indistinguishable", message)] * (len(circuits) < len(set(factors)))
        return replace(plan, scale_factors=scale_factors, notes=[*plan.notes, *notes])

    def _way(self, twirled: bool) -> Scaling:
        options, target, choice = self.options, self.target, self.options.scale_noise
        if options.variants:
            return Scaling.PAULI
        if callable(choice):
            return Scaling.IDENTITIES if choice is insert_identities else Scaling.CUSTOM
        if self.executor.takes_scale_factor:
            return Scaling.DEVICE
        if choice == "device":
            raise ValueError(
                "scale_noise='device' tells the executor each scale factor, so it needs a "
                "scale_factor parameter."
            )
        may_fold = twirled and options.training is None and not self.source.is_timed
        folds = may_fold and target.matters and can_fold(target.template)
        return Scaling.LAYERS if folds else Scaling.IDENTITIES
