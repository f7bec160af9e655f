"""Turns a plan of format 1, 2 or 6 into today's.

Such a plan lists *jobs* as [row of angles, variant, group, shots]. A job's role, scale factor and
balanced set follow from those numbers, and the sign of each term is stored for each row.
"""

from dataclasses import replace
from io import BytesIO
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._circuit import Circuit
from vncdr.circuits._layering import Layering
from vncdr.circuits._observable import Observables
from vncdr.circuits._paths import Exposures, Paths, TrainingPaths
from vncdr.circuits._variant import Barriers, Variant
from vncdr.frontends._source import Placement
from vncdr.inference._choice import load_regressor
from vncdr.records._batch import Batch, Instance, Role, Row
from vncdr.records._plan import Exact, Plan, Scaling, Trial
from vncdr.storage._plan_fields import check_size, load_gate_set, load_observables
from vncdr.storage.migrations._envelope import Unpacker
from vncdr.variants._bit_sums import solve, with_equations
from vncdr.variants._flips import as_strings, flip_of
from vncdr.variants._scale_factors import ScaleFactors

_PLAIN = ("several", "skeleton", "twirled", "per_term", "measure", "intercept")


def old_plan(
    stored: dict[str, Any], version: int, unpack: Unpacker, template: Circuit | None
) -> Plan:
    """A model has no ``template``. Its nudged twin then keeps the angles that it copies."""
    stored = _with_sets(stored, unpack) if version < 6 else stored
    observables = stored["observables"]
    if observables:
        arrays = {name: unpack.array(observables[name]) for name in ("weights", "offsets")}
        observables = load_observables(**observables | arrays)
    rows, (variants, layering) = unpack.array(stored["rows"]), _variants(stored, unpack)
    scale_factors = ScaleFactors(variants, stored["turns"])
    if layering:
        scale_factors = replace(ScaleFactors.bare(scale_factors.values.tolist()), layering=layering)
    flips = _flips(unpack.array(stored["signs"]), observables, len(rows))
    instances = _instances(stored, list(rows), flips, variants, template)
    batch = Batch(Row(instances[tuple(job[:3])], job[3]) for job in stored["jobs"])
    return Plan(
        **{name: stored[name] for name in _PLAIN},
        observables=observables,
        details=stored.get("details"),
        num_qubits=template.num_qubits if template else len(flips[0]),
        angles=rows[0],
        known=unpack.array(stored["known"]),
        scale_factors=scale_factors,
        scaling=Scaling(stored["scaling"]),
        regressor=load_regressor(stored["regressor"]),
        seed=int(stored["seed"]),
        batch=batch,
        trials=[Trial("noise", stored["pilot"])] if stored.get("pilot") else [],
        exact=unpack.array(stored["exact"]),
        readout_exact=_readout_exact(batch, observables, template)
        if template and observables
        else None,
        paths=_paths(Paths, stored.get("paths"), unpack),
        training_paths=_paths(TrainingPaths, stored.get("training_paths"), unpack),
        barriers=Barriers(stored.get("fence", "none")),
        gate_set=load_gate_set(stored.get("gate_set")),
        placement=Placement(*stored["placement"]) if stored.get("placement") else None,
        recalibrates=stored.get("recalibrates", False),
        gate_loss=stored.get("gate_loss"),
        angle_error=float(stored.get("angle_error", 0)),
        notes=[tuple(note) for note in stored["notes"]],
    )


def _with_sets(stored: dict[str, Any], unpack: Unpacker) -> dict[str, Any]:
    """Formats 1 and 2 have one size for all of the target's sets, and one for all training sets."""
    if "turns" not in stored:  # format 1 has one variant for each scale factor, and twirls in pairs
        stored = stored | {
            "turns": [[index] for index in range(len(stored["variants"]))],
            "copy_width": 2 if stored["twirled"] else 1,
        }
    size, copies, rows = stored["copy_width"], stored["num_targets"], stored["rows"]["shape"][0]
    lessons = stored.get("lessons")
    width = size if lessons else 2 if stored["twirled"] else 1
    stored = stored | {"starts": [*range(0, copies, size), *range(copies, rows, width)]}
    if not lessons:
        return stored
    # A plan by groups listed each term of each training circuit, and the twirls that it shared.
    signs = unpack.array(stored["signs"])
    shared = size * unpack.array(lessons["twirls"]).astype(int)[:, None] + np.arange(size)
    places = np.nan_to_num(by_rank(unpack.array(lessons["paths"]), stored, unpack), nan=-1).clip(-1)
    return stored | {
        "signs": np.vstack([signs, signs[shared.ravel()]]),
        "exact": by_rank(unpack.array(lessons["exact"]), stored, unpack),
        "training_paths": {"places": places, "exposures": lessons["exposures"]},
    }


def by_rank(entries: Array, plan: dict[str, Any], unpack: Unpacker) -> Array:
    """Circuits × terms from format 2's lessons, in which a term's i-th entry has the row i."""
    terms = unpack.array(plan["lessons"]["terms"]).astype(int)
    order, ranks = np.argsort(terms, kind="stable"), np.empty(len(terms), int)
    ranks[order] = np.arange(len(terms)) - np.searchsorted(terms[order], terms[order])
    table = np.full((ranks.max() + 1, plan["known"]["shape"][0], *entries.shape[1:]), np.nan)
    table[ranks, terms] = entries
    return table


def _variants(stored: dict[str, Any], unpack: Unpacker) -> tuple[list[Variant], Layering | None]:
    variants, layering = [], None
    for own in stored["variants"]:
        folds, pauli = dict(own["folds"]), own["pauli"]
        texts = zip(folds, own.get("twirls", "").split(","), strict=False)
        twirls = {gate: tuple(text.split()) for gate, text in texts if text}
        variants.append(Variant(float(own["level"]), folds, pauli and tuple(pauli), twirls))
    if found := stored.get("layering"):
        dressed, decoupling = unpack.array(found["dressed"]) > 0, dict(found["echoes"])
        layering = Layering(found["layers"], dressed, decoupling, found["thinned"], found["stays"])
        repeats = list(map(tuple, found["repeats"]))
        frames = BytesIO(unpack.content(found["frames"]))
        variants = [
            replace(v, repeats=repeats[k], frames=frames.read(n), prepared=tuple(map(tuple, made)))
            for v, (k, n, made) in zip(variants, found["variants"], strict=True)
        ]
    return [check_size(variant, layering) for variant in variants], layering


def _flips(signs: Array, observables: Observables | None, count: int) -> list[str]:
    """For each row of signs, a Pauli string that gives them. No run without an observable flips."""
    if not (observables and observables.terms):
        return [""] * count
    width, known = observables.support[-1] + 1, dict[bytes, str]()
    sums = [flip_of(term, {qubit: qubit for qubit, _ in term}) for term in observables.terms]
    for key, own in {row.tobytes(): row for row in signs}.items():
        equations = with_equations({}, zip(sums, (own < 0).astype(int).tolist(), strict=True))
        bits = solve(equations, np.zeros((2 * width, 1), int)).T
        [known[key]] = as_strings(bits[:, ::2] + 2 * bits[:, 1::2])
        if (observables.factors_of(-1).signs(known[key]) != own).any():
            raise ValueError("no twirl gives the signs of the terms")
    return [known[row.tobytes()] for row in signs]


def _instances(
    stored: dict[str, Any],
    angles: list[Array],
    flips: list[str],
    variants: list[Variant],
    template: Circuit | None,
) -> dict[tuple[int, ...], Instance]:
    """By (row, variant, group)."""
    columns = {index: column for column, turns in enumerate(stored["turns"]) for index in turns}
    sets = (np.searchsorted(stored["starts"], np.arange(len(angles)), "right") - 1).tolist()
    first_check = len(stored["starts"]) - len(checked := stored.get("checked", ()))
    has_twins = any(own.get("nudged") for own in stored["variants"])

    def role_of(row: int, variant: int, _: int) -> Role:
        if variant in columns:
            return Role.TARGET if row < stored["num_targets"] else Role.TRAINING
        if "probe" in stored["variants"][variant]:
            return Role.PROBE
        return (
            Role.READOUT
            if not variants[variant].scale_factor
            else Role.TWIN
            if has_twins
            else Role.SPENT
        )

    roles = {key: role_of(*key) for key in sorted({tuple(job[:3]) for job in stored["jobs"]})}
    ranks, members = dict[tuple[int, ...], int](), dict[tuple[int, ...], int]()
    for _, own in groupby(
        sorted({(r, k[2], sets[k[0]]) for k, r in roles.items()}), itemgetter(0, 1)
    ):
        ranks |= {key: rank for rank, key in enumerate(own)}
    for role in (Role.READOUT, Role.TWIN, Role.PROBE):
        alike = sorted((key for key in roles if roles[key] is role), key=itemgetter(1, 2))
        members |= {key: member for member, key in enumerate(alike)}
    found = {}
    for key, role in roles.items():
        (row, index, group), member = key, members.get(key, 0)
        rank, marks = ranks[role, group, sets[row]], stored["variants"][index]
        if role is Role.READOUT:
            rank, member = divmod(member, 2)
        place = group, columns.get(index, 0), rank, member, row, flips[row]
        instance = Instance(role, angles[row], variants[index], *place)
        if (check := sets[row] - first_check) >= 0:  # its rank in the model is found later
            instance = replace(instance, rank=check, trained_as=(checked[check][2], 0))
        found[key] = _with_marks(instance, marks, template)
    return found


def _with_marks(instance: Instance, marks: dict[str, Any], template: Circuit | None) -> Instance:
    """A twin and a probe stated how their angles differ from their row's."""
    if template and marks.get("nudged"):
        return replace(instance, angles=template.nudged(instance.angles))
    if "probe" not in marks:
        return instance
    (_, term, changes, is_forward), angles = marks["probe"], instance.angles.copy()
    for parameter, angle in changes:
        angles[parameter] = angle
    variant = replace(instance.variant, is_forward=is_forward)
    return replace(instance, angles=angles, variant=variant, term=term)


def _readout_exact(batch: Batch, observables: Observables, template: Circuit) -> Exact | None:
    readouts = [own for own in batch.instances if own.role is Role.READOUT and not own.trained_as]
    values = np.zeros((len(readouts), len(observables.terms)))
    for own in readouts:
        indices = observables.terms_of(own.group)
        terms = [observables.terms[index] for index in indices]
        found = own.variant.prepared_values(terms, template.active_qubits)
        values[2 * own.rank + own.member, indices] = found
    return Exact(values, True) if values.any() else None


def _paths(kind: type, stored: dict[str, Any] | None, unpack: Unpacker) -> Any:
    def load(name: str, packed: Any) -> Any:
        if name == "exposures":
            return _paths(Exposures, packed, unpack)
        return unpack.array(packed).astype(int if name in ("terms", "sites", "places") else float)

    return stored and kind(**{name: load(name, packed) for name, packed in stored.items()})
