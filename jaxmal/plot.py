"""Every figure, from a result. Each function draws on the axes given as `ax`, or on new ones, and returns them."""

import importlib
from typing import Any

_HOMES = {
    "sobol_figures": ["indices", "distribution", "convergence", "indices_over_time"],
    "influence_figures": ["influence"],
    "trajectory_figures": ["trajectories"],
    "dynamics_figures": ["phase_plane", "trajectory_3d", "bifurcation", "sweep", "routh_hurwitz", "control"],
    "scenario_figures": ["comparison", "orbit"],
    "fit_figures": ["fit", "residuals", "reproduction_number", "backtest", "averted"],
    "maps": ["province_map"],
    "flow_diagram": ["flow_diagram"],
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"jaxmal.report.{home}"), name)
    raise AttributeError(name)
