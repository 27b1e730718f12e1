"""A result as one HTML file that needs nothing else, so that it can be mailed."""

import base64
from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import jinja2
from matplotlib.figure import Figure

from jaxmal.core.results import recorded, require_kind
from jaxmal.ensemble.files import replacing
from jaxmal.report.flow_diagram import flow_figure, has_flows
from jaxmal.report.fonts import THAI_FAMILIES
from jaxmal.report.page_parts import Grid, Page, shown
from jaxmal.report.style import png_of

if TYPE_CHECKING:
    import xarray as xr

_PIXELS_AN_INCH = 96


class _Image(NamedTuple):
    base64: str
    caption: str
    width: int


def write_report(result: "xr.Dataset", path: str | Path, *, figures: bool = False) -> None:
    """Writes the findings, figures, tables, model and methods of a Sobol study or a fit as one HTML file.

    The page works offline, and holds no script. With `figures`, each figure is also saved beside it as a PNG file.
    """
    require_kind(result, "sobol", "fit")
    if result.attrs["kind"] == "sobol":
        from jaxmal.report.sobol_page import describe
    else:
        from jaxmal.report.fit_page import describe
    page, model, path = describe(result), recorded(result, "model"), Path(path)
    path = path / "report.html" if path.is_dir() else path
    path.parent.mkdir(parents=True, exist_ok=True)

    def image(stem: str, caption: str, figure: Figure) -> _Image:
        png = png_of(figure)
        if figures:
            with replacing(path.with_name(f"{stem}.png")) as partial:
                partial.write_bytes(png)
        return _Image(base64.b64encode(png).decode(), caption, round(figure.get_figwidth() * _PIXELS_AN_INCH))

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxmal.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["shown"] = shown
    html = environment.get_template("report.html").render(
        page=page,
        notices=recorded(result, "notices"),
        images=[image(*captioned) for captioned in page.figures],
        model=model,
        diagram=has_flows(model) and image("flow_diagram", "The model's states and flows.", flow_figure(model)),
        model_grids=model and _model_grids(model, page),
        command=result.attrs.get("command") or page.call,
        versions=recorded(result, "versions"),
        thai_families=THAI_FAMILIES,
    )
    with replacing(path) as partial:
        partial.write_text(html, encoding="utf-8", errors="backslashreplace")


def _model_grids(model: dict[str, Any], page: Page) -> list[Grid]:
    parameters = [
        [name, page.roles.get(name) or f"{each['default']:.6g}", each["unit"], each["meaning"]]
        for name, each in model["parameters"].items()
    ]
    sources = defaultdict(list)
    for name, each in model["parameters"].items():
        sources[each["source"]].append(name)
    # A state's start may follow from parameters that the run changed, so only its default is known here.
    states = [
        [name, page.roles.get(name, ""), f"{each['initial']:.6g}", each["unit"], each["meaning"]]
        for name, each in model["states"].items()
    ]
    grids = [
        _without_empty_columns("Parameters", ["parameter", "in this run", "unit", "meaning"], parameters),
        _without_empty_columns("States", ["state", "set in this run", "default on day 0", "unit", "meaning"], states),
    ]
    if cited := [[", ".join(names), source] for source, names in sources.items() if source]:
        grids.append(Grid("Where the values and ranges come from", ["parameters", "source"], cited))
    if interventions := model.get("interventions"):
        rows = [
            [
                item["kind"],
                ", ".join(
                    f"{key} = {_brief(value)}" for key, value in item.items() if key != "kind" and value is not None
                ),
            ]
            for item in interventions
        ]
        grids.append(Grid("Interventions and seasons", ["kind", "settings"], rows))
    return grids


def _without_empty_columns(title: str, header: list[str], rows: list[list[str]]) -> Grid:
    kept = [position for position in range(len(header)) if any(row[position] for row in rows)]
    return Grid(title, [header[position] for position in kept], [[row[position] for position in kept] for row in rows])


def _brief(value: Any) -> str:
    return f"{len(value)} values" if isinstance(value, list) and len(value) > 12 else str(value)
