"""Large ensembles of malaria transmission models in JAX.

The names below are the whole public interface. They load on first use, so that commands which need no JAX
start at once.
"""

import importlib
import sys
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_EXPORTS = {
    "core.errors": ["InputError", "JaxmalError", "JaxmalWarning", "SolveError"],
    "core.status": ["Status"],
    "core.distributions": [
        "Beta",
        "Gamma",
        "LogNormal",
        "LogUniform",
        "Normal",
        "Triangular",
        "TruncatedNormal",
        "Uniform",
    ],
    "core.parts": ["Flow", "Parameter", "State"],
    "core.model": ["Model"],
    "core.campaigns": ["Pulse", "Schedule"],
    "core.seasons": ["Covariate", "Season"],
    "core.trends": ["Trend"],
    "models": ["load_model"],
    "ensemble.execution": ["Execution", "ShardFinished"],
    "ensemble.files": ["load", "save"],
    "solve.simulate": ["simulate"],
    "solve.compare": ["compare"],
    "dynamics.r0": ["r0"],
    "dynamics.endemic": ["endemic"],
    "dynamics.equilibria": ["equilibria"],
    "dynamics.bifurcate": ["bifurcate"],
    "dynamics.sweep": ["sweep"],
    "dynamics.control": ["control"],
    "dynamics.orbit": ["orbit"],
    "sensitivity.sobol": ["sobol"],
    "sensitivity.study_file": ["run_study"],
    "sensitivity.influence": ["influence"],
    "surveillance.read": ["read_cases"],
    "fitting.fit": ["fit"],
    "fitting.forecast": ["forecast"],
    "fitting.backtest": ["backtest"],
    "fitting.averted": ["averted"],
    "report.page": ["write_report"],
}
_SUBMODULES = ["plot", "pure"]
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}

__all__ = sorted([*_HOMES, *_SUBMODULES])


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return importlib.import_module(f"jaxmal.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"jaxmal.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'jaxmal' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING and "jax" in sys.modules:
    # Arrays that the user makes before their first call must be float64 too.
    importlib.import_module("jaxmal.core.precision")
