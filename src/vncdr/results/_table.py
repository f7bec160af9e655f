"""Shows named rows of text, in a terminal and in a notebook."""

import html
from abc import ABC, abstractmethod

_CELL = '<tr><th style="text-align:left">{}</th><td style="text-align:left">{}</td></tr>'


class ShownAsTable(ABC):
    @abstractmethod
    def _rows(self) -> list[tuple[str, str]]: ...

    def __repr__(self) -> str:
        lines = [f"  {name:<13} {text}" for name, text in self._rows()]
        return "\n".join([type(self).__name__, *lines])

    def _repr_html_(self) -> str:
        rows = (_CELL.format(name, html.escape(text)) for name, text in self._rows())
        return f"<table>{''.join(rows)}</table>"
