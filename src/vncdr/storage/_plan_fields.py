"""A plan as a document for ``_packing.py``. ``docs/files.md`` describes the fields."""

from collections.abc import Hashable
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from vncdr.circuits._gate_set import GateSet
from vncdr.circuits._layering import Layering
from vncdr.circuits._limits import MAX_SCALED_GATES, check_runs
from vncdr.circuits._observable import Observables
from vncdr.circuits._paths import Exposures, Paths, TrainingPaths
from vncdr.circuits._questions import Check, Questions, Register
from vncdr.circuits._variant import Barriers, StartCircuit, Variant
from vncdr.frontends._source import Placement
from vncdr.inference._choice import dump_regressor, load_regressor
from vncdr.records._batch import Batch, Instance, Role, Row
from vncdr.records._plan import Exact, Plan, Scaling, Trial
from vncdr.training._stand_ins import StandIn
from vncdr.variants._scale_factors import ScaleFactors

#: The fields that need no conversion.
_PLAIN = (
    "several", "skeleton", "details", "num_qubits", "angles", "known", "twirled", "intercept",
    "seed", "exact", "per_term", "has_any_start", "measure", "recalibrates", "gate_loss",
    "angle_error",
)  # fmt: skip
#: The fields that are None or a named tuple of such fields.
_TUPLES = {"readout_exact": Exact, "stand_in": StandIn, "placement": Placement}
#: The columns of the table of circuits, ahead of its three that index lists, and ``trained_as``.
_NUMBERS = ("role", "group", "column", "rank", "member", "copy", "term")


def dump_plan(plan: Plan) -> dict[str, Any]:
    observables, scale_factors = plan.observables, plan.scale_factors
    variants = {variant: place for place, variant in enumerate(scale_factors.variants)}
    batch = _dump_batch(plan.batch, variants)
    return {
        **{name: getattr(plan, name) for name in (*_PLAIN, *_TUPLES, "trials", "notes")},
        "observables": observables and _fields(observables) | {"groups": observables.groups},
        "batch": batch,
        "variants": list(map(_dump_variant, variants)),
        "turns": scale_factors.turns,
        "layering": scale_factors.layering
        and _fields(scale_factors.layering)
        | {"decoupling": sorted(scale_factors.layering.decoupling.items())},
        "scaling": plan.scaling.value,
        "barriers": plan.barriers.value,
        "regressor": dump_regressor(plan.regressor),
        "paths": _dump_paths(plan.paths),
        "training_paths": _dump_paths(plan.training_paths),
        "gate_set": dump_gate_set(plan.gate_set),
        "questions": dump_questions(plan.questions),
    }


def load_plan(stored: dict[str, Any]) -> Plan:
    layering, turns = stored["layering"], stored["turns"]
    layering = layering and Layering(**layering | {"decoupling": dict(layering["decoupling"])})
    variants = [check_size(_load_variant(own), layering) for own in stored["variants"]]
    return Plan(
        **{name: stored[name] for name in _PLAIN},
        **{name: stored[name] and kind(*stored[name]) for name, kind in _TUPLES.items()},
        observables=stored["observables"] and load_observables(**stored["observables"]),
        batch=_load_batch(stored["batch"], variants),
        trials=[Trial(*trial) for trial in stored["trials"]],
        notes=[tuple(note) for note in stored["notes"]],
        scale_factors=ScaleFactors(variants[: 1 + max(map(max, turns))], turns, layering),
        scaling=Scaling(stored["scaling"]),
        barriers=Barriers(stored["barriers"]),
        regressor=load_regressor(stored["regressor"]),
        paths=_load_paths(Paths, stored["paths"]),
        training_paths=_load_paths(TrainingPaths, stored["training_paths"]),
        gate_set=load_gate_set(stored["gate_set"]),
        questions=load_questions(stored["questions"]),
    )


def load_observables(
    terms: Any, groups: list[list[int]], bases: Any = (), **others: Any
) -> Observables:
    read = Observables(list(map(_as_tuples, terms)), bases=list(map(_as_tuples, bases)), **others)
    return read.with_groups(groups)


def dump_questions(questions: Questions | None) -> dict[str, Any] | None:
    if questions is None:
        return None
    sums = [[(term, own.real, own.imag) for term, own in pairs] for pairs in questions.sums]
    register = questions.register and _fields(questions.register)
    return {"sums": sums, "checks": questions.checks, "register": register}


def load_questions(stored: dict[str, Any] | None) -> Questions | None:
    if stored is None:
        return None
    sums = [[(_as_tuples(term), complex(*own)) for term, *own in pairs] for pairs in stored["sums"]]
    checks = [Check(_as_tuples(term), sign) for term, sign in stored["checks"]]
    return Questions(sums, checks, stored["register"] and Register(**stored["register"]))


def dump_gate_set(gate_set: GateSet | None) -> dict[str, Any] | None:
    return asdict(gate_set) if gate_set else None


def load_gate_set(stored: dict[str, Any] | None) -> GateSet | None:
    return GateSet(**{name: _as_tuples(own) for name, own in stored.items()}) if stored else None


def check_size(variant: Variant, layering: Layering | None) -> Variant:
    """A few bytes of a file could otherwise ask for a circuit of any length."""
    count = 2 * sum(map(abs, variant.folds.values()))
    if layering and variant.repeats:
        count += np.abs(np.array(variant.repeats, float)) @ layering.dressed.sum(axis=1)
    if count > MAX_SCALED_GATES:
        raise ValueError(f"a variant has more gates than the limit of {MAX_SCALED_GATES:,}")
    return variant


def _fields(value: Any) -> dict[str, Any]:
    return {field.name: getattr(value, field.name) for field in fields(value)}


def _place(places: dict[Any, int], key: Hashable) -> int:
    return places.setdefault(key, len(places))


def _dump_batch(batch: Batch, variants: dict[Variant, int]) -> dict[str, Any]:
    """Many circuits share their angles, flips or variant. New ``variants`` are added."""
    places = {instance: place for place, instance in enumerate(batch.instances)}
    angles = {id(instance.angles): instance.angles for instance in places}
    of_angles, of_flips = dict[int, int](), dict[str, int]()
    table = [
        (
            *(getattr(own, name) for name in _NUMBERS),
            _place(of_angles, id(own.angles)),
            _place(variants, own.variant),
            _place(of_flips, own.flips),
            *(own.trained_as or (-1, -1)),
        )
        for own in places
    ]
    return {
        "rows": np.array([(places[row.instance], row.shots or 0) for row in batch], np.int64),
        "circuits": np.array(table, np.int32),
        "angles": list(angles.values()),
        "flips": list(of_flips),
    }


def _load_batch(stored: dict[str, Any], variants: list[Variant]) -> Batch:
    check_runs(max(len(stored["rows"]), len(stored["circuits"])))
    instances = [
        Instance(
            **dict(zip(_NUMBERS, [Role(role), *numbers], strict=True)),
            angles=stored["angles"][angles],
            variant=variants[variant],
            flips=stored["flips"][flips],
            trained_as=(group, rank) if rank >= 0 else None,
        )
        for role, *numbers, angles, variant, flips, group, rank in stored["circuits"].tolist()
    ]
    return Batch(Row(instances[place], shots or None) for place, shots in stored["rows"].tolist())


def _dump_variant(variant: Variant) -> dict[str, Any]:
    """What grows with the circuit goes into arrays, and what is empty is left out."""
    twirls = ",".join(" ".join(variant.twirls.get(gate, ())) for gate in variant.folds)
    arrays = {
        "folds": np.array(list(variant.folds.items()), np.int32),
        "twirls": twirls.encode(),
        "repeats": np.array(variant.repeats, np.int32),
    }
    found = _fields(variant) | arrays
    names = (name for name in found if name == "scale_factor" or getattr(variant, name))
    return {name: found[name] for name in names}


def _load_variant(stored: dict[str, Any]) -> Variant:
    def listed(name: str) -> list[Any]:
        return stored[name].tolist() if name in stored else []

    folds = dict(listed("folds"))
    twirls = zip(folds, bytes(stored.get("twirls", b"")).decode().split(","), strict=False)
    return Variant(
        scale_factor=float(stored["scale_factor"]),
        folds=folds,
        pauli=_as_tuples(stored.get("pauli")),
        twirls={gate: tuple(text.split()) for gate, text in twirls if text},
        repeats=tuple(listed("repeats")),
        frames=bytes(stored.get("frames", b"")),
        prepared=_as_tuples(stored.get("prepared", [])),
        is_forward=stored.get("is_forward", False),
        flipped=_as_tuples(stored.get("flipped", [])),
        start=StartCircuit(*_as_tuples(stored["start"])) if "start" in stored else None,
    )


def _as_tuples(value: Any) -> Any:
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value


def _dump_paths(paths: Paths | TrainingPaths | None) -> dict[str, Any] | None:
    return _fields(paths) | {"exposures": _fields(paths.exposures)} if paths else None


def _load_paths(kind: type, stored: dict[str, Any] | None) -> Any:
    return stored and kind(**stored | {"exposures": Exposures(**stored["exposures"])})
