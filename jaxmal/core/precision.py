"""Importing this module switches JAX to float64.

The switch is global because a scoped one reaches neither other threads nor the backward pass of a user's own
`grad`.
"""

import jax

jax.config.update("jax_enable_x64", True)
