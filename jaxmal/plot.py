"""Every figure, from a result. Each function draws on the axes given as `ax`, or on new ones, and returns them."""

from jaxmal.report.dynamics_figures import bifurcation, control, routh_hurwitz, sweep
from jaxmal.report.fit_figures import averted, backtest, fit, reproduction_number, residuals
from jaxmal.report.flow_diagram import flow_diagram
from jaxmal.report.influence_figures import influence
from jaxmal.report.maps import province_map
from jaxmal.report.phase_figures import phase_plane, trajectory_3d
from jaxmal.report.scenario_figures import comparison, orbit
from jaxmal.report.sobol_figures import convergence, distribution, indices, indices_over_time
from jaxmal.report.trajectory_figures import trajectories

__all__ = [
    "averted",
    "backtest",
    "bifurcation",
    "comparison",
    "control",
    "convergence",
    "distribution",
    "fit",
    "flow_diagram",
    "indices",
    "indices_over_time",
    "influence",
    "orbit",
    "phase_plane",
    "province_map",
    "reproduction_number",
    "residuals",
    "routh_hurwitz",
    "sweep",
    "trajectories",
    "trajectory_3d",
]
