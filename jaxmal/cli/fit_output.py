"""What `jaxmal fit` and `jaxmal project` print and write."""

from pathlib import Path
from typing import Any

import click

from jaxmal.cli.printing import print_json, print_table, write_result

area_option = click.option(
    "--area", "areas", multiple=True, metavar="NAME", help="Only this area, by any spelling. Repeats."
)
# With more areas than this, each gets one line.
_MOST_IN_FULL = 3


def show_fit(result: Any, as_json: bool, out: Path | None, backtest: Any = None) -> None:
    from jaxmal.report import fit_tables

    if backtest is not None:
        result = fit_tables.with_scores(result, backtest)
    if as_json:
        print_json(fit_tables.fit_document(result))
    else:
        _print_fit(result)
    if out:
        from jaxmal.report.page import write_report

        write_result(result, out)
        tables = fit_tables.fit_tables(result) | ({} if backtest is None else fit_tables.backtest_tables(backtest))
        # What an earlier run added to this fit would no longer match it.
        for name in ("forecast.csv", "profiles.csv", "backtest.csv", "backtest_scores.csv", "backtest.png"):
            (out / name).unlink(missing_ok=True)
        _write_tables(tables, out)
        write_report(result, out / "report.html", figures=True)
        if backtest is not None:
            from jaxmal.report.fit_figures import backtest_figure
            from jaxmal.report.style import save_figure

            save_figure(backtest_figure(backtest), out / "backtest.png")


def show_forecast(result: Any, as_json: bool, out: Path | None) -> None:
    from jaxmal.report.fit_tables import fit_tables

    if as_json or out:
        show_fit(result, as_json, out)
    else:
        _print(fit_tables(result)["forecast"].drop(columns="area"))


def show_averted(result: Any, as_json: bool, out: Path | None) -> None:
    from jaxmal.report.fit_tables import averted_document, averted_tables

    tables = averted_tables(result)
    if as_json:
        print_json(averted_document(result))
    else:
        last = str((result["end"].values[-1] - 1).astype("datetime64[D]"))
        click.echo(f"Expected reported cases from {str(result['start'].values[0])[:10]} to {last}, with 90% intervals")
        _print(tables["averted"].drop(columns="area"))
    if out:
        from jaxmal.report.fit_figures import averted_figure
        from jaxmal.report.style import save_figure

        write_result(result, out)
        _write_tables(tables, out)
        save_figure(averted_figure(result), out / "averted.png")


def _write_tables(tables: dict[str, Any], out: Path) -> None:
    from jaxmal.report.tables import write_csv

    for name, table in tables.items():
        write_csv(table, out / f"{name}.csv")


def _print(table: Any) -> None:
    from jaxmal.report.page_parts import shown

    print_table(list(table), [[shown(cell) for cell in row.values()] for row in table.to_dict("records")])


def _print_fit(result: Any) -> None:
    from jaxmal.core.results import recorded
    from jaxmal.report import fit_page

    areas = fit_page.areas_by_cases(result)
    click.echo(f"{fit_page.title(result)}. Intervals hold 90%.")
    if len(areas) > _MOST_IN_FULL:
        click.echo("\n".join(["", *fit_page.overview(areas), ""]))
        _print_grid(next(fit_page.grids(areas)))
        click.echo("\n--out and --json give each area's estimates and forecast.")
    for area in areas if len(areas) <= _MOST_IN_FULL else ():
        click.echo("\n".join(["", fit_page.area_name(area), *fit_page.area_findings(area)]))
        for grid in fit_page.grids([area]):
            click.echo(f"\n{grid.title}")
            _print_grid(grid)
    if "backtest" in result.attrs:
        click.echo("\n".join(["", *fit_page.backtest_findings(recorded(result, "backtest"))]))


def _print_grid(grid: Any) -> None:
    from jaxmal.report.page_parts import shown

    print_table(grid.header, [[shown(cell) for cell in row] for row in grid.rows])
