"""A summary that shows its heading and its notes wherever it is printed."""

import html
import textwrap
from typing import Any

import pandas as pd


class NotedTable(pd.DataFrame):
    """Whatever is made from it is a plain data frame."""

    def __repr__(self) -> str:
        heading = textwrap.fill(" ".join(self.attrs.get("heading", ())), 100)
        notes = (textwrap.fill(f"Note: {note}", 100) for note in self.attrs.get("notes", ()))
        return "\n\n".join(filter(None, [heading, self._plain_repr(), *notes]))

    def _plain_repr(self) -> str:
        """pandas would drop the middle columns in a narrow terminal."""
        options = ("display.max_columns", None, "display.expand_frame_repr", False)
        with pd.option_context(*options, "display.float_format", "{:.4g}".format):
            return super().__repr__()

    def _repr_html_(self) -> Any:
        heading = f"<p>{html.escape(' '.join(self.attrs.get('heading', ())))}</p>"
        notes = (f"<p>Note: {html.escape(note)}</p>" for note in self.attrs.get("notes", ()))
        return (table := pd.DataFrame(self)._repr_html_()) and "\n".join([heading, table, *notes])


def with_notes(table: pd.DataFrame, notes: list[str], **attrs: Any) -> pd.DataFrame:
    noted = NotedTable(table)
    noted.attrs = {"note": " ".join(notes), "notes": notes, **attrs}
    return noted
