"""Tables as CSV files that are safe to open in a spreadsheet."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from jaxmal.ensemble.files import replacing


def as_text(cell: Any) -> Any:
    """Keeps a spreadsheet from running text as a formula."""
    return f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell) else cell


def write_csv(table: pd.DataFrame, path: str | Path) -> None:
    """Writes the columns, not the index. Thai text gets the byte-order mark that Excel needs to read it."""
    safe = table.rename(columns=as_text)
    for position, dtype in enumerate(safe.dtypes):
        if dtype.kind not in "biufM":
            safe.isetitem(position, safe.iloc[:, position].astype(object).map(as_text))
    text = safe.to_csv(index=False, lineterminator="\n")
    with replacing(Path(path)) as partial:
        partial.write_text(text, encoding="utf-8" if text.isascii() else "utf-8-sig")


def file_stem(name: str) -> str:
    """A user's name as part of a file name."""
    return re.sub(r"[^\w\u0e00-\u0e7f-]+", "_", name).strip("_")[:80] or "unnamed"
