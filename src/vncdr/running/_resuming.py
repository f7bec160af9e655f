"""Refuses a checkpoint that another call wrote."""

from typing import Any

from vncdr._digest import digest
from vncdr.planning._fingerprint import Fingerprint
from vncdr.planning._plan import Scaling
from vncdr.planning._planner import Planner
from vncdr.running._run import Run
from vncdr.storage._checkpoint import Checkpoint

#: A function that gives the same circuits this many times in a row is taken not to be random.
_REDRAWS = 16


def planner_for(checkpoint: Checkpoint, planner: Planner, fingerprint: Fingerprint) -> Planner:
    """The planner that reads the circuit as the stored plan did. Raises for another call's."""
    plan, stored = checkpoint.plan, checkpoint.fingerprint
    if not checkpoint.transpiled:
        given = planner.source.original or planner.source
        planner = planner.with_source(given.in_gate_set(plan.gate_set))
    if not checkpoint.transpiled and planner.source.template.skeleton != plan.skeleton:
        rewritten = planner.in_fixed_gates()
        if rewritten.source.template.skeleton == plan.skeleton:
            # Up to format version 4, the digest was that of the rewritten circuit.
            planner = rewritten
            fingerprint = planner.fingerprint() if isinstance(stored, str) else fingerprint
    if differences := fingerprint.differences(stored) or planner.doubts(plan):
        raise _refusal(planner.options.checkpoint, differences)
    return planner


def scaled_digest(run: Run) -> str | None:
    """Tries a user's ``scale_noise`` at each level, and gives a digest of what it made."""
    if run.plan.scaling is not Scaling.CUSTOM:
        return None
    firsts = {job.variant: job for job in reversed(run.plan.jobs)}.values()
    return digest([run.circuits.skeleton_after_scaling(job) for job in firsts])


def check_scaling(checkpoint: Checkpoint, run: Run, option: Any) -> None:
    """A function that draws at random, and takes no seed, differs from itself and passes."""
    found = scaled_digest(run)
    if checkpoint.scaled in (None, found):
        return
    if all(scaled_digest(run) == found for _ in range(_REDRAWS)):
        raise _refusal(option, ["scale_noise"])


def _refusal(option: Any, differences: list[str]) -> ValueError:
    return ValueError(
        f"The checkpoint {option} belongs to another call, with another "
        f"{' and '.join(differences)}. It was left as it is. Repeat the original call, or choose "
        "a new checkpoint."
    )
