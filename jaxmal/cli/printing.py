"""What commands print."""

import json
import math
import shlex
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import click


def print_json(document: dict[str, Any]) -> None:
    from jaxmal.core.results import plain

    click.echo(json.dumps(plain(document), allow_nan=False))


def _text(cell: Any) -> str:
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return "-"
    text = f"{cell:.6g}" if isinstance(cell, float) else str(cell)
    # Control characters in a user's file must not reach the terminal.
    return "".join(" " if unicodedata.category(letter) == "Cc" else letter for letter in text)


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Aligned columns that are never cut short, whatever the terminal's width."""
    from rich.cells import cell_len

    lines = [[_text(cell) for cell in row] for row in (header, *rows)]
    widths = [max(cell_len(cell) for cell in column) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        padded = (cell + " " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True))
        click.echo("  ".join(padded).rstrip())


def write_result(result: Any, out: Path) -> None:
    """Saves `result` in `out` as KIND.nc, with the command that made it."""
    from jaxmal.ensemble.files import save

    out.mkdir(parents=True, exist_ok=True)
    result.attrs["command"] = shlex.join(["jaxmal", *click.get_current_context().obj])
    save(result, out / f"{result.attrs['kind']}.nc")
    click.echo(f"Writing results to {out}", err=True)
