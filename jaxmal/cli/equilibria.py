"""`jaxmal equilibria`."""

import warnings
from pathlib import Path
from typing import Any

import click

from jaxmal.cli.options import days_option, json_option, out_option, set_option
from jaxmal.cli.printing import print_json, print_table, write_result
from jaxmal.core.errors import InputError, JaxmalWarning, positive_number


@click.command("equilibria")
@click.argument("model")
@set_option
@click.option("--hurwitz", is_flag=True, help="Also print each characteristic polynomial and Routh-Hurwitz condition.")
@click.option("--axes", metavar="X,Y[,Z]", help="The states of the phase plane and 3-D trajectory that --out draws.")
@days_option
@out_option
@json_option
def command(
    model: str,
    values: dict[str, float],
    hurwitz: bool,
    axes: str | None,
    days: float | None,
    out: Path | None,
    as_json: bool,
) -> None:
    """Every equilibrium, with its eigenvalues and stability.

    Unstable ones are listed too. The endemic level is the last stable one. Eigenvalues are per day, with conserved
    totals held fixed.

    \b
        jaxmal equilibria repellent --hurwitz
        jaxmal equilibria two-species --axes I,Iv --out plane
    """
    from jaxmal.dynamics.equilibria import equilibria
    from jaxmal.models import load_deterministic

    loaded = load_deterministic(model, "An equilibrium")
    if (axes or days is not None) and not out:
        raise InputError("--axes and --days are for the figures, which need --out DIR.")
    names = list(loaded._known_states("--axes", [name.strip() for name in axes.split(",")])) if axes else None
    if names and len(set(names)) not in (2, 3):
        raise InputError(f"--axes takes two or three different states, such as I,Iv; got {axes!r}.")
    days = loaded.days if days is None else positive_number("days", days)
    result = equilibria(loaded, values)
    listed = [_described(result.isel(equilibrium=index), loaded) for index in range(result.sizes["equilibrium"])]
    if as_json:
        print_json({"equilibria": listed})
    else:
        _print(listed, hurwitz)
    if out:
        _write(result, loaded, out)
        with warnings.catch_warnings(action="ignore", category=JaxmalWarning):
            _draw(loaded, values, names, days, out)


def _described(one: Any, model: Any) -> dict[str, Any]:
    return {
        "state": {name: one[name].item() for name in model.states},
        **{key: one[key].item() for key in ("stable", "kind", "disease_free")},
        "eigenvalues": list(
            zip(one["eigenvalue_real"].values.tolist(), one["eigenvalue_imag"].values.tolist(), strict=True)
        ),
        **{key: one[key].values.tolist() for key in ("polynomial", "hurwitz", "hurwitz_holds")},
    }


def _print(listed: list[dict[str, Any]], hurwitz: bool) -> None:
    def eigenvalue(real: float, imaginary: float) -> str:
        return f"{real:.6g}" + (f" {'+-'[imaginary < 0]} {abs(imaginary):.6g}i" if imaginary else "")

    rows = [
        ["kind", *(one["kind"] for one in listed)],
        ["stable", *("yes" if one["stable"] else "no" for one in listed)],
    ]
    rows += [[name, *(one["state"][name] for one in listed)] for name in listed[0]["state"]]
    orders = range(len(listed[0]["eigenvalues"]))
    rows += [[f"eigenvalue {k + 1}", *(eigenvalue(*one["eigenvalues"][k]) for one in listed)] for k in orders]
    if hurwitz:
        rows += [[f"coefficient a{k + 1}", *(one["polynomial"][k] for one in listed)] for k in orders]
        for k in orders:
            verdicts = (f"{one['hurwitz'][k]:.6g} {'holds' if one['hurwitz_holds'][k] else 'fails'}" for one in listed)
            rows.append([f"Hurwitz {k + 1} > 0", *verdicts])
    titles = (f"{number}{' (disease-free)' * one['disease_free']}" for number, one in enumerate(listed))
    print_table(["equilibrium", *titles], rows)


def _write(result: Any, model: Any, out: Path) -> None:
    from jaxmal.report.tables import write_csv

    write_result(result, out)
    by_order = [name for name, array in result.items() if "order" in array.dims]
    write_csv(result.drop_dims("order").to_dataframe().reset_index(), out / "equilibria.csv")
    write_csv(result[by_order].to_dataframe().reset_index(), out / "stability.csv")


def _draw(model: Any, values: dict[str, float], names: list[str] | None, days: float, out: Path) -> None:
    import numpy as np

    from jaxmal.core.members import Members
    from jaxmal.dynamics.phase import default_axes
    from jaxmal.dynamics.structure import structure_of
    from jaxmal.report.phase_figures import phase_plane, trajectory_3d
    from jaxmal.report.style import new_figure, save_figure
    from jaxmal.solve.simulate import simulate

    names = names or default_axes(model, structure_of(model, Members.of(model, values).rows()[0]))[:3]
    if len(names) >= 2:
        figure, (ax,) = new_figure(size=(7.0, 4.8))
        phase_plane(model, values, states=names[:2], days=days, ax=ax)
        save_figure(figure, out / "phase_plane.png")
    if len(names) == 3:
        figure, (ax,) = new_figure(size=(6.4, 5.4), subplot_kw={"projection": "3d"})
        trajectory_3d(simulate(model, values, times=days * np.linspace(0, 1, 2000) ** 3), names, ax=ax)
        save_figure(figure, out / "trajectory_3d.png")
