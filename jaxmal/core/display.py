"""A model as tables for people to read."""

import re
from html import escape
from typing import Any


def readable(cell: Any) -> str:
    """A cell as text, with six digits of any number. A range is recorded with all of them."""
    text = "" if cell is None else f"{cell:.6g}" if isinstance(cell, float) else str(cell)
    return re.sub(r"\d\.\d{8,}(e-?\d+)?", lambda number: f"{float(number[0]):.6g}", text)


def _table(header: list[str], rows: list[list[Any]]) -> str:
    def line(tag: str, cells: list[Any]) -> str:
        texts = map(readable, cells)
        return "<tr>" + "".join(f'<{tag} style="text-align:left">{escape(text)}</{tag}>' for text in texts) + "</tr>"

    return "<table>" + line("th", header) + "".join(line("td", row) for row in rows) + "</table>"


def model_html(record: dict[str, Any]) -> str:
    def section(title: str, entries: dict[str, Any], keys: list[str]) -> str:
        return _table([title, *keys], [[name, *(entry[key] for key in keys)] for name, entry in entries.items()])

    about = " ".join(filter(None, [record["description"], record["citation"]]))
    return (
        f"<p><b>{escape(record['name'])}</b> {escape(about)}</p>"
        + section("state", record["states"], ["initial", "unit", "meaning"])
        + section("parameter", record["parameters"], ["default", "unit", "range", "meaning"])
    )
