"""The findings as Markdown, and their place in docs/papers.md."""

import hashlib
import importlib
import re
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType

from experiments.papers.findings import Finding

PAPERS = (
    "flood",
    "two_species",
    "vivax_relapse",
    "vivax_incubation",
    "falciparum",
    "repellent",
    "interventions",
    "village",
    "provinces",
    "ross_macdonald",
    "chitnis",
)
PAGE = Path(__file__).parents[2] / "docs" / "papers.md"
_SEAL_REPLICATES = 16


def script(paper: str) -> ModuleType:
    return importlib.import_module(f"experiments.papers.{paper}")


def table(findings: Iterable[Finding]) -> str:
    rows = [f"| {row.subject} | {row.paper} | {row.ours} | {row.verdict} |" for row in findings]
    return "\n".join(["| What | Stated | Computed | Holds |", "|---|---|---|---|", *rows])


def village_seal(full_table: str) -> str:
    """Ties the village's table to its first few replicates, so that a test can tell it is stale without the rest."""
    few = table(script("village").findings(_SEAL_REPLICATES))
    return f"<!-- seal: {hashlib.sha256((few + full_table).encode()).hexdigest()[:16]} -->"


def _block(name: str) -> re.Pattern[str]:
    return re.compile(rf"(?<=<!-- computed: {name} -->).+?(?=<!-- end -->)", re.DOTALL)


def read_block(name: str) -> str:
    return _block(name).findall(PAGE.read_text(encoding="utf-8"))[0].strip()


def write_block(name: str, text: str) -> None:
    page, count = _block(name).subn(lambda _: f"\n\n{text}\n\n", PAGE.read_text(encoding="utf-8"))
    if count != 1:
        raise ValueError(f"{PAGE} needs one block marked <!-- computed: {name} -->; it has {count}.")
    PAGE.write_text(page, encoding="utf-8")
