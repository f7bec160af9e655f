"""The file of a result: every round that it rests on, with all that came back."""

from sqlite3 import Connection
from typing import Any, NamedTuple

from vncdr.analysis._evidence import Evidence
from vncdr.analysis._training import Training
from vncdr.circuits._questions import Questions
from vncdr.frontends._source import Source
from vncdr.records._records import Records
from vncdr.storage._checkpoint import ENDING
from vncdr.storage._database import NotADatabaseError, PathLike, kind_of, read_file, write_file
from vncdr.storage._packing import unpack
from vncdr.storage._plan_fields import dump_questions, load_questions
from vncdr.storage._run_tables import read_run, write_plan, write_readings
from vncdr.storage._saved_runs import read_training, write_training
from vncdr.storage._saved_source import dump_with_original, restore_with_original

_REPEAT = "Repeat its call with checkpoint=, which pays for no shot twice, and save the result."


class Saved(NamedTuple):
    """What a file holds.

    Attributes:
        rounds: The records of each, and the training of the model that corrects them, if any.
        source: The circuit.
        questions: What the saved result answers; None for all that its call asked.
    """

    rounds: list[tuple[Records, Training | None]]
    source: Source
    questions: Questions | None


def save_evidence(evidence: Evidence, questions: Questions, path: PathLike) -> None:
    others = dump_with_original(evidence.source) | {"questions": dump_questions(questions)}

    def fill(connection: Connection) -> None:
        for number, own in enumerate(evidence.rounds):
            write_plan(connection, f"round {number}", own.records.plan, {} if number else others)
            write_readings(connection, f"round {number}", own.records.readings)
            if own.earlier:
                write_training(connection, f"model {number}", own.earlier)

    write_file(path, "result", fill)


def load_evidence(path: PathLike) -> Saved:
    """Reads the file of a result, or a finished checkpoint."""
    try:
        if kind_of(path) == "checkpoint":
            return _from_checkpoint(path)
        with read_file(path, "result") as connection:
            names = {name for (name,) in connection.execute("SELECT id FROM runs")}
            others, rounds = dict[str, Any](), list[tuple[Records, Training | None]]()
            while (name := f"round {len(rounds)}") in names:
                model, (records, own) = f"model {len(rounds)}", read_run(connection, name)
                others |= own
                if len(records.readings) < len(records.plan.batch):
                    raise ValueError("results are missing")
                rounds.append(
                    (records, read_training(connection, model) if model in names else None)
                )
            source = restore_with_original(others)
            if source.template.skeleton != rounds[0][0].plan.skeleton:
                raise ValueError("the circuit is not the one that was run")
            return Saved(rounds, source, load_questions(others["questions"]))
    except NotADatabaseError:
        raise ValueError(
            f"{path} is no saved result, and no checkpoint of today's format. A checkpoint of "
            f"format 6 or older holds neither its circuit nor any counts. {_REPEAT}"
        ) from None


def _from_checkpoint(path: PathLike) -> Saved:
    """A file in the data folder may hold repeats of one call, of which the last counts."""
    with read_file(path, "checkpoint") as connection:
        runs = connection.execute("SELECT id, fingerprint FROM runs ORDER BY rowid").fetchall()
        query, found = "SELECT value FROM facts WHERE name = ?", None
        is_single = len({fingerprint for _, fingerprint in runs}) == 1
        for run, _ in runs if is_single else ():
            ending = [connection.execute(query, [f"{part} {run}"]).fetchone() for part in ENDING]
            found = (run, [own[0] for own in ending]) if all(ending) else found
        if found:
            records = read_run(connection, found[0])[0]
            source = restore_with_original(unpack(*found[1]))
            if len(records.readings) < len(records.plan.batch):
                raise ValueError("results are missing")
            return Saved([(records, None)], source, None)
    reason = (
        "holds the runs of several circuits"
        if runs and not is_single
        else ("is unfinished, or needs a trained model or a circuit that it does not hold")
    )
    raise ValueError(f"The checkpoint {path} {reason}. {_REPEAT}")
