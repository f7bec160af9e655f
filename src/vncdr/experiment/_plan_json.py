"""A plan as JSON. ``docs/files.md`` describes the fields."""

from typing import Any

from vncdr.circuits._observable import Observables
from vncdr.circuits._variant import Variant
from vncdr.execution._job import Job
from vncdr.experiment._files import pack_array, unpack_array
from vncdr.experiment._plan import Plan
from vncdr.inference._choice import dump_regressor, load_regressor

_PLAIN = (
    "several", "skeleton", "num_targets", "twirled", "per_term", "scaling", "measure", "intercept",
)  # fmt: skip
_ARRAYS = ("rows", "signs", "exact", "known")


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
        "variants": [
            {"level": v.level, "folds": sorted(v.folds.items()), "pauli": v.pauli}
            for v in plan.variants
        ],
        "jobs": list(plan.jobs),
        "regressor": dump_regressor(plan.regressor),
        "seed": str(plan.seed),  # as text, since many JSON tools round large integers
        "notes": list(plan.notes),
    }


def load_plan(stored: dict[str, Any]) -> Plan:
    observables = None
    if found := stored["observables"]:
        observables = Observables(
            [tuple(map(tuple, term)) for term in found["terms"]],
            unpack_array(found["weights"]),
            unpack_array(found["offsets"]),
            found["listed"],
            found["little_endian"],
        )
        # Jobs name groups by number, so the stored grouping holds, however we would group today.
        vars(observables)["groups"] = found["groups"]
    return Plan(
        **{name: stored[name] for name in _PLAIN},
        **{name: unpack_array(stored[name]) for name in _ARRAYS},
        observables=observables,
        variants=[
            Variant(float(v["level"]), dict(v["folds"]), v["pauli"] and tuple(v["pauli"]))
            for v in stored["variants"]
        ],
        jobs=[Job(*job) for job in stored["jobs"]],
        regressor=load_regressor(stored["regressor"]),
        seed=int(stored["seed"]),
        notes=[tuple(note) for note in stored["notes"]],
    )
