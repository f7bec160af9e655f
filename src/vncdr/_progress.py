"""A progress bar that stays out of logs."""

import sys
from typing import Any


class Progress:
    """Counts circuits. ``show=None`` draws after two seconds, on a terminal or in a notebook."""

    def __init__(self, label: str, total: int, show: bool | None) -> None:
        self._bar: Any = None
        if total and (show or (show is None and _is_watched())):
            from tqdm.auto import tqdm

            delay = 0 if show else 2
            self._bar = tqdm(desc=label, total=total, unit="circuit", delay=delay, leave=False)

    def update(self, count: int) -> None:
        if self._bar is not None:
            self._bar.update(count)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *details: object) -> None:
        if self._bar is not None:
            self._bar.close()


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", bool)())
