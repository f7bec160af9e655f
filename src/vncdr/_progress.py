"""Tells the user what a wait is for."""

import logging
import sys
from typing import Any


class Progress:
    """A bar that counts circuits, and stays out of logs.

    ``show=None`` draws only on a terminal or in a notebook: at once if the work ``is_large``, and
    otherwise after two seconds.
    """

    def __init__(self, label: str, total: int, show: bool | None, is_large: bool = False) -> None:
        self._bar: Any = None
        if total and (show or (show is None and _is_watched())):
            from tqdm.auto import tqdm

            delay = 0 if show or is_large else 2
            self._bar = tqdm(desc=label, total=total, unit="circuit", delay=delay, leave=False)

    def update(self, count: int) -> None:
        if self._bar is not None:
            self._bar.update(count)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *details: object) -> None:
        if self._bar is not None:
            self._bar.close()


class StatusLine:
    """A line that says what a wait is for.

    A terminal shows it during each wait. Elsewhere it cannot be taken back, and is logged once.
    """

    def __init__(self, text: str) -> None:
        self._text, self._was_logged = text, False

    def show(self) -> None:
        if _is_terminal():
            print(f"\r{self._text}", end="", file=sys.stderr, flush=True)
        elif not self._was_logged:
            logging.getLogger("vncdr").warning(self._text)
            self._was_logged = True

    def hide(self) -> None:
        if _is_terminal():
            print(f"\r{' ' * len(self._text)}\r", end="", file=sys.stderr, flush=True)


def describe_cost(circuits: int, shots: int | None, calls: int) -> str:
    """Such as "768 circuits, 1,000,000 shots, 1 job". A device calls each submission a job."""
    parts = [(circuits, "circuit"), (shots, "shot"), (calls, "job")]
    return ", ".join(f"{n:,} {word}{'s' * (n != 1)}" for n, word in parts if n is not None)


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or _is_terminal()


def _is_terminal() -> bool:
    return bool(getattr(sys.stderr, "isatty", bool)())
