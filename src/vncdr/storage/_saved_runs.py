"""The files of a two-stage experiment and of a trained model. Each holds one run."""

from sqlite3 import Connection
from typing import Any

from vncdr.analysis._training import Training
from vncdr.frontends._read import read_native
from vncdr.frontends._source import Source
from vncdr.records._batch import Role
from vncdr.records._plan import Plan
from vncdr.storage._database import NotADatabaseError, PathLike, read_file, write_file
from vncdr.storage._run_tables import read_run, write_plan, write_readings
from vncdr.storage._saved_source import dump_source, restore_source

_RUN = "the run"


def save_experiment(plan: Plan, source: Source, circuits: list[Any] | None, path: PathLike) -> None:
    """``circuits`` are those that a function of the user's made. No file can hold the function."""
    others = {
        "source": dump_source(source),
        "circuits": circuits and [dump_source(read_native(circuit)) for circuit in circuits],
    }
    write_file(path, "experiment", lambda connection: write_plan(connection, _RUN, plan, others))


def load_experiment(path: PathLike) -> tuple[Plan, Source, list[Any] | None]:
    """The arguments of ``save_experiment``."""
    try:
        with read_file(path, "experiment") as connection:
            records, others = read_run(connection, _RUN)
            source, stored = restore_source(others["source"]), others["circuits"]
            if source.template.skeleton != records.plan.skeleton:
                raise ValueError("the circuit is not the one that was planned for")
            return records.plan, source, stored and [restore_source(c).circuit() for c in stored]
    except NotADatabaseError:
        from vncdr.storage.migrations._old_runs import old_experiment
    return old_experiment(path)


def write_training(connection: Connection, run: str, training: Training) -> None:
    write_plan(connection, run, training.plan, {"bit_order": training.bit_order})
    write_readings(connection, run, training.readings)


def read_training(connection: Connection, run: str) -> Training:
    records, others = read_run(connection, run)
    if not records.plan.batch.of(Role.TRAINING).keys() <= records.readings.keys():
        raise ValueError("results of training circuits are missing")
    return Training.of(records, others["bit_order"])


def save_training(training: Training, path: PathLike) -> None:
    write_file(path, "model", lambda connection: write_training(connection, _RUN, training))


def load_training(path: PathLike) -> Training:
    try:
        with read_file(path, "model") as connection:
            return read_training(connection, _RUN)
    except NotADatabaseError:
        from vncdr.storage.migrations._old_runs import old_training
    return old_training(path)
