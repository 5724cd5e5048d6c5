"""A summary that shows its model's notes wherever it is printed."""

import html
import textwrap
from typing import Any

import pandas as pd


class NotedTable(pd.DataFrame):
    """Whatever is made from it is a plain data frame."""

    def __repr__(self) -> str:
        notes = (textwrap.fill(f"Note: {note}", 100) for note in self.attrs.get("notes", ()))
        return "\n\n".join([super().__repr__(), *notes])

    def _repr_html_(self) -> Any:
        notes = (f"<p>Note: {html.escape(note)}</p>" for note in self.attrs.get("notes", ()))
        return (table := pd.DataFrame(self)._repr_html_()) and "\n".join([table, *notes])


def with_notes(table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    if not notes:
        return table
    noted = NotedTable(table)
    noted.attrs = {"note": " ".join([table.attrs["note"], *notes]), "notes": notes}
    return noted
