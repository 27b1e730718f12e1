"""Functions of one parameter set that work under your own `jax.jit`, `jax.vmap` and `jax.grad`."""

import importlib
from typing import Any

_HOMES = {
    "solve.pure": ["trajectory"],
    "dynamics.pure": ["r0", "r0_human", "endemic"],
    "dynamics.pure_seasonal": ["seasonal_r0", "seasonal_r0_human", "orbit"],
    "fitting.pure": ["log_likelihood"],
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"jaxmal.{home}"), name)
    raise AttributeError(name)
