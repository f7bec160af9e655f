"""The file of a two-stage experiment."""

from pathlib import Path
from typing import Any, NamedTuple

from vncdr.frontends._read import read_native
from vncdr.frontends._source import Source
from vncdr.planning._plan import Plan
from vncdr.storage import _envelope
from vncdr.storage._plan_json import dump_gate_set, dump_plan, load_gate_set, load_plan
from vncdr.storage._saved_source import dump_source, restore_source


class SavedExperiment(NamedTuple):
    """A plan and its circuit.

    Attributes:
        circuits: The circuit of every job, if a function of the user's made them. A file cannot
            hold that function, so it holds its work.
    """

    plan: Plan
    source: Source
    circuits: list[Any] | None


def save_experiment(saved: SavedExperiment, path: _envelope.PathLike) -> None:
    body: dict[str, Any] = {"plan": dump_plan(saved.plan), **dump_source(saved.source)}
    if saved.circuits is not None:
        body["circuits"] = list(map(_dump_circuit, saved.circuits))
    _envelope.write_atomically(path, _envelope.seal("experiment", body))


def load_experiment(path: _envelope.PathLike) -> SavedExperiment:
    body = _envelope.unseal("experiment", Path(path).read_bytes(), path)
    with _envelope.decoding(path):
        plan, source, circuits = load_plan(body["plan"]), restore_source(body), None
        if source.template.skeleton != plan.skeleton:
            raise ValueError("the circuit is not the one that was planned for")
        if "circuits" in body:
            circuits = list(map(_load_circuit, body["circuits"]))
    return SavedExperiment(plan, source.written_in(plan.gate_set), circuits)


def _dump_circuit(circuit: Any) -> dict[str, Any]:
    source = read_native(circuit)
    return {**dump_source(source), "gate_set": dump_gate_set(source.gate_set)}


def _load_circuit(stored: dict[str, Any]) -> Any:
    return restore_source(stored).written_in(load_gate_set(stored.get("gate_set"))).circuit()
