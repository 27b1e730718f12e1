"""Solver settings, checked once."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxmal.core.errors import InputError, positive_number, whole_number

# The default and the tightest relative tolerance of each precision.
_RTOL = {"float64": (1e-6, 1e-14), "float32": (1e-4, 1e-6)}


@dataclass(frozen=True)
class Settings:
    rtol: float
    atol: float
    max_steps: int
    dtype: str
    # A diffrax solver, which takes the `diffeqsolve` path; None is the fast path.
    solver: Any

    @classmethod
    def of(
        cls,
        rtol: float | None = None,
        atol: float | None = None,
        max_steps: int = 100_000,
        dtype: Any = "float64",
        solver: Any = None,
    ) -> "Settings":
        name = dtype if isinstance(dtype, str) else np.dtype(dtype).name
        if name not in _RTOL:
            raise InputError(f"dtype must be float64 or float32; got {dtype!r}.")
        default, tightest = _RTOL[name]
        rtol = default if rtol is None else positive_number("rtol", rtol)
        if rtol < tightest:
            remedy = ", or float64" if name == "float32" else ""
            raise InputError(f"{name} cannot deliver rtol {rtol:g}. Use {tightest:g} or more{remedy}.")
        if rtol > 0.1:
            raise InputError(f"rtol {rtol:g} is too loose to mean anything. Use 0.1 or less.")
        # Small, since an infection that has fallen to a trace can grow again.
        atol = float(f"{rtol / 1e6:.12g}") if atol is None else positive_number("atol", atol)
        if solver is not None:
            import diffrax

            if not isinstance(solver, diffrax.AbstractAdaptiveSolver):
                raise InputError(f"solver must be an adaptive diffrax solver, like diffrax.Dopri8(); got {solver!r}.")
        return cls(rtol, atol, min(whole_number("max_steps", max_steps), 2**30), name, solver)

    def record(self) -> dict[str, Any]:
        solver = "Tsit5, then Rodas5P where stiff" if self.solver is None else type(self.solver).__name__
        return {
            "rtol": self.rtol,
            "atol": self.atol,
            "max_steps": self.max_steps,
            "dtype": self.dtype,
            "solver": solver,
        }
