"""Writes docs/models.md from the models' declarations: python -m experiments.models_page"""

import json
import subprocess
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

PAGE = Path(__file__).parents[1] / "docs" / "models.md"
INTRODUCTION = """\
# The built-in models

`python -m experiments.models_page` writes this page from the declarations. `jaxmal models NAME` prints the same, and
with `--out DIR` draws the flows. Each model's equations are the `flows` function of the file that its heading links to.

Time is in days. `_h` is the human side and `_v` the mosquito side: `beta_h` infects people. A case is a person becoming
infectious, by relapse too. The range is what a study varies unless told otherwise. "Ours" marks what is missing or
illegible in the paper. The papers give no start, so models in fractions begin with 1% of people infectious.
[The papers](papers.md) compares their printed numbers with jaxmal's.
"""


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 1000 else f"{value:.4g}"


def _table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    def cell(value: Any) -> str:
        return _number(value) if isinstance(value, float) else str(value or "").replace("|", "\\|")

    return "\n".join("| " + " | ".join(map(cell, row)) + " |" for row in [header, ["---"] * len(header), *rows])


def _range(spec: str | None) -> str:
    if spec is None:
        return "fixed"
    kind, *numbers = spec.split(":")
    ends = [_number(float(number)) for number in numbers]
    if kind in ("uniform", "loguniform"):
        return " to ".join(ends) + ", log-uniform" * (kind == "loguniform")
    return ":".join([kind, *ends])


def _section(model: dict[str, Any]) -> str:
    name, states, parameters = model["name"], model["states"].items(), model["parameters"].items()
    sources = list(dict.fromkeys(parameter["source"] for _, parameter in parameters))
    about = f"{model['description']} Source: {model['citation']}. Runs last {model['days']:,g} days."
    if model["no_equilibrium"]:
        about += f" It has no equilibria: {model['no_equilibrium']}."
    parts = [
        f"## [{name}](../jaxmal/models/{name.replace('-', '_')}.py)",
        about,
        _table(
            ["state", "start", "unit", "meaning"],
            [(f"`{key}`", state["initial"], state["unit"], state["meaning"]) for key, state in states],
        ),
        _table(
            ["parameter", "symbol", "default", "unit", "range", "meaning", "note"],
            [
                (
                    f"`{key}`",
                    *(each[column] for column in ("symbol", "default", "unit")),
                    _range(each["range"]),
                    each["meaning"],
                    1 + sources.index(each["source"]),
                )
                for key, each in parameters
            ],
        ),
        "\n".join(f"{number}. {source}" for number, source in enumerate(sources, 1)),
    ]
    return "\n\n".join(parts)


def page(models: list[dict[str, Any]]) -> str:
    """From the list that `jaxmal models --json` prints."""
    contents = _table(["model", "what it is"], [(f"[{m['name']}](#{m['name']})", m["description"]) for m in models])
    return "\n\n".join([INTRODUCTION.rstrip(), contents, *map(_section, models)]) + "\n"


if __name__ == "__main__":
    listed = json.loads(subprocess.check_output([sys.executable, "-m", "jaxmal", "models", "--json"]))
    PAGE.write_text(page(listed["models"]), encoding="utf-8")
