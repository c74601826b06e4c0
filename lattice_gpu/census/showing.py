"""Letting a notebook or a terminal show an object's summary in place of its repr."""

import html
from abc import ABC, abstractmethod
from typing import Any


class ShownAsText(ABC):
    @abstractmethod
    def _shown(self) -> str: ...

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self._shown())}</pre>"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(self._shown())
