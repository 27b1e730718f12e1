"""Independent solutions, by SciPy."""

import jax
import numpy as np
from scipy.integrate import solve_ivp


def radau(model, values, times, rtol=1e-10):
    """States and then cumulative cases, by (time, column), from the plain right-hand side."""
    p = model._pack(values)

    def slope(t, y):
        rates, cases = model._rates(t, y[:-1], p)
        return jax.numpy.append(rates, cases)

    start = np.append(model._initial_state(p), 0.0)
    jacobian = jax.jit(jax.jacfwd(slope, 1))
    solution = solve_ivp(jax.jit(slope), (0, times[-1]), start, "Radau", times, jac=jacobian, rtol=rtol, atol=1e-16)
    assert solution.success
    return solution.y.T
