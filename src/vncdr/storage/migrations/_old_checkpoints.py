"""Checkpoints of format 1, 2 or 6: a line of JSON for the plan, and one for each batch.

They hold no circuit, so each is converted when the call that wrote it is made again.
"""

import copy
import glob
import os
from collections.abc import Set
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from vncdr.execution._queue import Submission
from vncdr.frontends._pauli_sums import read_observables
from vncdr.frontends._source import Source
from vncdr.planning._budget import shots_to_reach
from vncdr.planning._fingerprint import OtherCallError, differences
from vncdr.planning._further_run import FurtherRunPlanner
from vncdr.planning._planner import Planner
from vncdr.records._batch import Batch, Instance, Role
from vncdr.records._plan import Plan, Trial
from vncdr.storage._checkpoint import Checkpoint
from vncdr.storage._database import Database, NotADatabaseError, PathLike, decoding, write_file
from vncdr.storage._plan_fields import load_gate_set
from vncdr.storage._run_tables import load_values
from vncdr.storage.migrations._envelope import Unpacker, unseal, whole_lines
from vncdr.storage.migrations._old_calls import old_digests
from vncdr.storage.migrations._old_plans import old_plan
from vncdr.storage.migrations._old_runs import old_source


def upgrade(database: Database, planner: Planner) -> None:
    """Rewrites the file in today's format. Of two processes that try at once, only one does."""
    with Database(f"{database.path}.lock").locked():
        try:
            with database.locked():
                return
        except NotADatabaseError:
            old = _OldFile(database.path)
        checkpoint = old.checkpoint(planner, old_digests(planner) if old.has_one_digest else {})
        write_file(database.path, "checkpoint", checkpoint.write_whole)


class OldFiles:
    """The file that an estimator wrote for each parameter set, or a wrapper for each circuit.

    They stay as they are. A run that is taken from one goes on in today's file.
    """

    def __init__(self, start: PathLike, pattern: str) -> None:
        paths = glob.glob(f"{glob.escape(os.fspath(start))}.{pattern}")
        numbered = [own for own in paths if own.replace("-", ".").rpartition(".")[2].isdecimal()]
        ordered = sorted(numbered, key=lambda name: (len(name), name))
        self._files = [_OldFile(Path(own)) for own in ordered if _is_json(own)]
        self._precisions: set[float] = set()
        self._most_shots: int | None = None

    @classmethod
    def of_batch(cls, path: PathLike) -> "OldFiles | None":
        return cls(path, "[1-9]*") or None

    @classmethod
    def of_estimator(cls, start: PathLike) -> "OldFiles | None":
        return cls(start, f"{'[0-9a-f]' * 16}-*") or None

    def __bool__(self) -> bool:
        return bool(self._files)

    def find(self, planner: Planner, taken: Set[str]) -> Checkpoint | None:
        """The first checkpoint of this call whose id is not ``taken``."""
        files = [own for own in self._files if own.path.name not in taken]
        is_needed = any(own.has_one_digest for own in files)
        digests = old_digests(planner, self._budgets(planner)) if is_needed else {}
        for own in files:
            try:
                return own.checkpoint(planner, digests)
            except OtherCallError:
                continue
        return None

    def note_request(self, precisions: list[float | None], most_shots: int | None) -> None:
        """Takes what an estimator is asked for, from which format 2 chose its budgets."""
        self._precisions.update(filter(None, precisions))
        self._most_shots = most_shots

    def _budgets(self, planner: Planner) -> list[int]:
        """In format 2, the first round took all the shots that a precision seemed to need."""
        if not self._precisions:
            return []
        observables = read_observables(planner.options.observable, planner.source)
        most = self._most_shots
        fewest = 4000 * max(len(observables.groups), 1)
        needed = (max(shots_to_reach(observables, own), fewest) for own in self._precisions)
        return [own if most is None or 2 * own < most else most for own in needed]

    def fitted(self, pub: Any, driver: Any) -> Any:
        """A pub's circuit in Qiskit's own layout, if a file has it so; otherwise None."""
        plain = copy.copy(driver)  # without a calibration, we take Qiskit's layout
        plain.facts, plain.dead = None, replace(driver.dead, qubits=set(), couplers=set())
        fitted, skeletons = plain.fit(pub.circuit), {own.skeleton for own in self._files}
        sources = map(driver.read, pub.bound(fitted.circuit))
        return fitted if any(own.template.skeleton in skeletons for own in sources) else None


def _is_json(path: str) -> bool:
    """A user may have given such a name to one of today's files."""
    with open(path, "rb") as file:
        return file.read(6) not in (b"", b"SQLite")


class _OldFile:
    """Reads no more than the first line, until a call turns out to be the file's own."""

    def __init__(self, path: Path) -> None:
        self.path, (_, header) = path, self._header(path)
        with decoding(path):
            self._fingerprint, self.skeleton = header["fingerprint"], header["plan"]["skeleton"]
            self.has_one_digest = not isinstance(self._fingerprint, dict)

    @staticmethod
    def _header(path: Path) -> tuple[int, Any]:
        return unseal("checkpoint", next(whole_lines(path), b""), path)

    def checkpoint(self, planner: Planner, digests: dict[str, Source]) -> Checkpoint:
        """``digests`` are the call's ``old_digests``. Raises if the call is another."""
        if self.has_one_digest:
            source = digests.get(str(self._fingerprint))
            parts = [] if source else ["circuit, observable or option"]
        else:  # the digest of a model was of its plan as that was then
            source, parts = None, differences(self._fingerprint, planner.fingerprint)
            parts = [p for p in parts if p != "model" or not isinstance(planner, FurtherRunPlanner)]
        if parts:
            raise OtherCallError.of(self.path, parts)
        (version, header), unpack = self._header(self.path), Unpacker()
        _, *lines = whole_lines(self.path)
        events = [event for line in lines for event in unseal("batch", line, self.path)[1]]
        with decoding(self.path):
            gate_set, stored = header["plan"].get("gate_set"), None
            if "transpiled" in header:
                stored = old_source(header["transpiled"], gate_set, unpack)
            elif (
                version == 1
                and source
                and source.template.skeleton != planner.source.template.skeleton
            ):
                stored = source
            source = stored or planner.source_for(self.skeleton, load_gate_set(gate_set))
            plan = old_plan(header["plan"], version, unpack, source.template)
            plan = replace(plan, skeleton=source.template.skeleton, details=source.details)
        if isinstance(planner, FurtherRunPlanner):
            plan = _with_checks_placed(plan, planner, self.path)
        found = Checkpoint(plan, {}, planner.fingerprint, stored, header.get("scaled"))
        with decoding(self.path):
            for event in events:
                _replay(event, found)
        twins, done = plan.batch.of(Role.TWIN), found.readings.keys()
        if twins and planner.executor.answers_at_once and len(done) <= max(twins) + 1:
            found.plan = replace(plan, trials=[Trial("compiler", max(twins) + 1), *plan.trials])
        found.submissions = [own for own in found.submissions if not done >= set(own.indices)]
        found.id = self.path.name
        return found


def _replay(event: dict[str, Any], checkpoint: Checkpoint) -> None:
    if own := event.get("submitted"):
        places = own.get("places") or [own["start"] + k for k in range(len(own["indices"]))]
        checkpoint.note_submitted(
            Submission(own["job_id"], own["indices"], places, own["is_local"])
        )
    elif "ended" in event:
        checkpoint.submissions = [s for s in checkpoint.submissions if s.job_id != event["ended"]]
    elif "unread" in event:
        checkpoint.unread.append(event["unread"])
    else:
        index, plan = event.pop("job"), checkpoint.plan
        signs = plan.batch[index].signs(plan.observables)
        checkpoint.readings[index] = load_values(event).times(signs)


def _with_checks_placed(plan: Plan, planner: FurtherRunPlanner, path: Path) -> Plan:
    """Finds each check among the model's circuits. Raises if the plan is for another model."""
    model, ours = planner.model, planner.target.observables
    is_same = np.array_equal(plan.exact, model.exact, equal_nan=True)
    is_same &= np.array_equal(plan.scale_factors.values, model.scale_factors.values)
    is_same &= bool(ours.equals(plan.observables) if ours and plan.observables else not ours)
    ranks = {_content(own, own.group): own.rank for own in model.batch.instances}
    checks = [own for own in plan.batch.instances if own.trained_as]
    keys = {own: _content(own, own.trained_as[0]) for own in checks if own.trained_as}
    if not (is_same and ranks.keys() >= set(keys.values())):
        raise OtherCallError.of(path, ["model"])
    of_sets = {own.rank: (key[0], ranks[key]) for own, key in keys.items() if not own.member}
    placed = {own: replace(own, trained_as=of_sets[own.rank]) for own in checks}
    rows = (row._replace(instance=placed.get(row.instance, row.instance)) for row in plan.batch)
    return replace(plan, batch=Batch(rows))


def _content(instance: Instance, group: int) -> tuple[Any, ...]:
    angles = instance.angles.tobytes() * (instance.role is Role.TRAINING)
    variant = instance.variant
    return (
        group,
        instance.role,
        instance.column,
        instance.member,
        angles,
        variant.frames,
        variant.prepared,
    )
