"""A plan as JSON. ``docs/files.md`` describes the fields."""

from dataclasses import asdict, fields, replace
from io import BytesIO
from typing import Any

import numpy as np

from vncdr.circuits._gate_set import GateSet
from vncdr.circuits._layering import Layering
from vncdr.circuits._limits import MAX_SCALED_GATES
from vncdr.circuits._observable import Observables
from vncdr.circuits._paths import Exposures, Paths, TrainingPaths
from vncdr.circuits._variant import Fence, Probe, StartCircuit, Variant
from vncdr.execution._job import Job
from vncdr.frontends._source import Placement
from vncdr.inference._choice import dump_regressor, load_regressor
from vncdr.planning._plan import Plan, Scaling
from vncdr.storage._envelope import pack_array, pack_bytes, unpack_array, unpack_bytes
from vncdr.storage._migrations import upgraded_plan
from vncdr.training._stand_ins import StandIn
from vncdr.variants._levels import Levels

_PLAIN = ("several", "skeleton", "num_targets", "twirled", "per_term", "measure", "intercept")
_ARRAYS = ("rows", "signs", "exact", "known")
#: The arrays of paths that hold indices.
_WHOLE = ("terms", "sites", "places")


def dump_plan(plan: Plan) -> dict[str, Any]:
    observables = plan.observables and {
        "terms": plan.observables.terms,
        "weights": pack_array(plan.observables.weights),
        "offsets": pack_array(plan.observables.offsets),
        "listed": list(plan.observables.listed),
        "little_endian": plan.observables.little_endian,
        "groups": plan.observables.groups,
    }
    return {
        **{name: getattr(plan, name) for name in _PLAIN},
        **{name: pack_array(getattr(plan, name)) for name in _ARRAYS},
        "observables": observables,
        "variants": [_dump_variant(variant) for variant in plan.levels.variants],
        "scaling": plan.scaling.value,
        "fence": plan.fence.value,
        "placement": plan.placement,
        "recalibrates": plan.recalibrates,
        "turns": plan.levels.turns,
        "layering": plan.levels.layering and _dump_layering(plan.levels),
        "pilot": plan.pilot,
        "jobs": list(plan.jobs),
        "regressor": dump_regressor(plan.regressor),
        "seed": str(plan.seed),  # as text, since many JSON tools round large integers
        "notes": list(plan.notes),
        "paths": plan.paths and _dump_arrays(plan.paths),
        "training_paths": plan.training_paths and _dump_arrays(plan.training_paths),
        "starts": plan.starts.tolist(),
        "gate_loss": plan.gate_loss,
        "details": plan.details,
        "checked": plan.checked,
        "gate_set": dump_gate_set(plan.gate_set),
        "angle_error": plan.angle_error,
        "stand_in": plan.stand_in,
        "any_start": plan.has_any_start,
    }


def load_plan(stored: dict[str, Any]) -> Plan:
    stored, observables = upgraded_plan(stored), None
    if found := stored["observables"]:
        observables = Observables(
            [tuple(map(tuple, term)) for term in found["terms"]],
            unpack_array(found["weights"]),
            unpack_array(found["offsets"]),
            found["listed"],
            found["little_endian"],
        ).with_groups(found["groups"])
    return Plan(
        **{name: stored[name] for name in _PLAIN},
        **{name: unpack_array(stored[name]) for name in _ARRAYS},
        observables=observables,
        levels=_load_levels(stored),
        pilot=stored.get("pilot", 0),
        scaling=Scaling(stored["scaling"]),
        fence=Fence(stored.get("fence", "none")),
        placement=Placement(*stored["placement"]) if stored.get("placement") else None,
        recalibrates=stored.get("recalibrates", False),
        jobs=[Job(*job) for job in stored["jobs"]],
        regressor=load_regressor(stored["regressor"]),
        seed=int(stored["seed"]),
        notes=[tuple(note) for note in stored["notes"]],
        paths=stored.get("paths") and _load_arrays(Paths, stored["paths"]),
        training_paths=(own := stored.get("training_paths")) and _load_arrays(TrainingPaths, own),
        starts=np.array(stored["starts"], int),
        gate_loss=stored.get("gate_loss"),
        details=stored.get("details"),
        checked=[tuple(map(int, first)) for first in stored.get("checked", ())],
        gate_set=load_gate_set(stored.get("gate_set")),
        angle_error=float(stored.get("angle_error", 0)),
        stand_in=(own := stored.get("stand_in")) and StandIn(*own),
        has_any_start=bool(stored.get("any_start")),
    )


def dump_gate_set(gate_set: GateSet | None) -> dict[str, Any] | None:
    return asdict(gate_set) if gate_set else None


def load_gate_set(stored: dict[str, Any] | None) -> GateSet | None:
    if not stored:
        return None
    one_qubit, two_qubit = (tuple(map(str, stored[name])) for name in ("one_qubit", "two_qubit"))
    return GateSet(one_qubit, two_qubit, bool(stored["is_bounded"]), bool(stored.get("any_start")))


def _dump_layering(levels: Levels) -> dict[str, Any]:
    """Thousands of variants share a few repeats, so those are listed once."""
    layering, variants = levels.layering, levels.variants
    assert layering is not None
    repeats = {own: place for place, own in enumerate(dict.fromkeys(v.repeats for v in variants))}
    return {
        "layers": layering.layers,
        "dressed": pack_array(layering.dressed),
        "echoes": sorted(layering.echoes.items()),
        "thinned": layering.is_thinned,
        "stays": layering.has_stays,
        "twirls_pulses": layering.twirls_pulses,
        "repeats": list(repeats),
        "variants": [[repeats[v.repeats], len(v.frames), v.prepared] for v in variants],
        "frames": pack_bytes(b"".join(variant.frames for variant in variants)),
    }


def _load_levels(stored: dict[str, Any]) -> Levels:
    variants = [_load_variant(variant) for variant in stored["variants"]]
    if not (found := stored.get("layering")):
        return Levels(variants, stored["turns"])
    dressed = unpack_array(found["dressed"]) > 0
    flags = map(found.get, ("thinned", "stays", "twirls_pulses"))
    layering = Layering(found["layers"], dressed, dict(found["echoes"]), *map(bool, flags))
    repeats, frames = list(map(tuple, found["repeats"])), BytesIO(unpack_bytes(found["frames"]))
    if any(np.abs(own) @ layering.dressed.sum(axis=1) > MAX_SCALED_GATES for own in repeats):
        raise ValueError(f"a variant has more gates than the limit of {MAX_SCALED_GATES:,}")
    variants = [
        replace(v, repeats=repeats[own], frames=frames.read(size), prepared=tuple(map(tuple, made)))
        for v, (own, size, made) in zip(variants, found["variants"], strict=True)
    ]
    return Levels(variants, stored["turns"], layering)


def _dump_arrays(holder: Paths | TrainingPaths | Exposures) -> dict[str, Any]:
    values = {field.name: getattr(holder, field.name) for field in fields(holder)}
    return {k: _dump_arrays(v) if k == "exposures" else pack_array(v) for k, v in values.items()}


def _load_arrays(kind: type, stored: dict[str, Any]) -> Any:
    def load(name: str) -> Any:
        if name == "exposures":
            return _load_arrays(Exposures, stored[name])
        return unpack_array(stored[name]).astype(int if name in _WHOLE else float)

    return kind(*(load(field.name) for field in fields(kind)))


def _dump_variant(variant: Variant) -> dict[str, Any]:
    folds = sorted(variant.folds.items())
    twirls = ",".join(" ".join(variant.twirls.get(gate, ())) for gate, _ in folds)
    stored = {"level": variant.level, "folds": folds, "pauli": variant.pauli, "twirls": twirls}
    extras = {
        "nudged": variant.is_nudged,
        "probe": variant.probe,
        "flipped": variant.flipped,
        "start": variant.start,
        "scout": variant.is_scout,
        "exact": variant.exact,
    }
    return stored | {name: value for name, value in extras.items() if value}


def _load_variant(stored: dict[str, Any]) -> Variant:
    folds, pauli = dict(stored["folds"]), stored["pauli"]
    if 2 * sum(map(abs, folds.values())) > MAX_SCALED_GATES:
        raise ValueError(f"a variant inserts more gates than the limit of {MAX_SCALED_GATES:,}")
    texts = zip(folds, stored["twirls"].split(","), strict=False)
    twirls = {gate: tuple(text.split()) for gate, text in texts if text}
    level, is_nudged = float(stored["level"]), stored.get("nudged", False)
    if probe := stored.get("probe"):
        probe = Probe(*probe)._replace(changes=tuple(map(tuple, probe[2])))
    if start := stored.get("start"):
        paths = ((term, tuple(gained), tuple(lost)) for term, gained, lost in start[1])
        start = StartCircuit(tuple(map(tuple, start[0])), tuple(paths))
    flipped, is_scout = tuple(map(int, stored.get("flipped", ()))), stored.get("scout", False)
    return Variant(
        level,
        folds,
        pauli and tuple(pauli),
        twirls,
        is_nudged=is_nudged,
        probe=probe,
        flipped=flipped,
        start=start,
        is_scout=is_scout,
        exact=tuple(map(float, stored.get("exact", ()))),
    )
