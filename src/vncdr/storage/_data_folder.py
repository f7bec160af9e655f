"""Where a run on a paid device is kept if the user names no checkpoint."""

import logging
import uuid
from pathlib import Path

from platformdirs import user_data_path

from vncdr.storage._database import Database

_ANNOUNCED: set[Path] = set()


def file_for(call: str) -> Database:
    """A locked file: that of an unfinished run of the call with this digest, or else a new one.

    A file that is locked already serves a call that is under way, which wants shots of its own.
    """
    folder = user_data_path("vncdr", appauthor=False) / "runs"
    folder.mkdir(0o700, parents=True, exist_ok=True)
    for path in sorted(folder.glob(f"{call}-*.sqlite")):
        if _lock_if_unfinished(database := Database(path, is_private=True)):
            return database
    database = Database(folder / f"{call}-{uuid.uuid4().hex[:8]}.sqlite", is_private=True)
    database.lock()
    return database


def _lock_if_unfinished(database: Database) -> bool:
    """A file that is damaged, or from a later release, stays as it is."""
    try:
        if not database.lock(wait=False):
            return False
    except ValueError:
        return False
    with database.reading() as connection:
        is_unfinished = connection.execute("SELECT 1 FROM runs WHERE NOT is_finished").fetchone()
    if not is_unfinished:
        database.unlock()
    return bool(is_unfinished)


def announce(path: Path, is_resumed: bool) -> None:
    """Says where a run is kept. After the first new run of a process, that is mere information."""
    verb = "Resuming the unfinished run in" if is_resumed else "The results of this run are kept in"
    level = logging.INFO if path.parent in _ANNOUNCED and not is_resumed else logging.WARNING
    logging.getLogger("vncdr").log(level, "%s %s. checkpoint=False turns that off.", verb, path)
    _ANNOUNCED.add(path.parent)
