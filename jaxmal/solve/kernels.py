"""How lane code is cut into kernels on each kind of device.

On a CPU, XLA by itself copies a shared expression into every kernel that uses it, and schedules each kernel at
run time. The hints here stop both. They are attributes that a compiler is free to ignore, and change no result.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata

from jaxmal.solve import operations

# XLA stops the process on what it cannot put in one function, so a later version gets the ordinary kernels.
_ONE_FUNCTION_IS_TESTED = jax.__version_info__ < (0, 13)


def _tagged(result_of_call: Any, **attributes: str) -> Any:
    leaves, structure = jax.tree.flatten(result_of_call)
    return jax.tree.unflatten(structure, [set_xla_metadata(leaves[0], **attributes), *leaves[1:]])


@dataclass(frozen=True)
class Kernels:
    """Leaves everything to the compiler, as suits a GPU and differentiation."""

    def once(self, compute: Callable[[], Any]) -> Any:
        """`compute()`, stored so that no user of it computes it again."""
        return compute()

    def as_one_function(self, function: Callable[..., Any], *arguments: jax.Array) -> Any:
        """`function(*arguments)`, loops and all, as one piece of machine code.

        XLA requires that each argument is used, that none is a constant, and that nothing traced is closed over.
        """
        return function(*arguments)

    def each(self, function: Callable[[Any], Any], arrays: Any) -> Any:
        """A library's `function` of each lane, which here is the first axis."""
        return jax.vmap(function)(arrays)

    def choose(self, wanted: jax.Array, new: Any, old: Any) -> Any:
        """Each array of `new` in the wanted lanes, and that of `old` in the others."""
        return jax.tree.map(lambda new, old: jnp.where(jnp.broadcast_to(wanted, old.shape), new, old), new, old)

    def put(self, outs: Any, wanted: jax.Array, slots: jax.Array, values: Any) -> Any:
        """For each array of `outs`, sets row `slots[lane]` to `values[..., lane]` in the wanted lanes."""

        def scatter(out: jax.Array, value: jax.Array) -> jax.Array:
            return out.at[jnp.where(wanted, slots, len(out))].set(jnp.moveaxis(value, -1, 0), mode="drop")

        return jax.tree.map(scatter, outs, values)


@dataclass(frozen=True)
class CpuKernels(Kernels):
    def once(self, compute: Callable[[], Any]) -> Any:
        return _tagged(jax.jit(compute)(), inlineable="false")

    def as_one_function(self, function: Callable[..., Any], *arguments: jax.Array) -> Any:
        call = jax.jit(function)
        is_plain = operations.PLAIN.issuperset(operations.within(call.trace(*arguments).jaxpr.eqns))
        if is_plain and _ONE_FUNCTION_IS_TESTED:
            return _tagged(call(*arguments), inlineable="false", xla_cpu_small_call="true")
        return call(*arguments)

    def each(self, function: Callable[[Any], Any], arrays: Any) -> Any:
        # Programs that hand the library a whole batch have to take turns.
        return lax.map(function, arrays)

    def choose(self, wanted: jax.Array, new: Any, old: Any) -> Any:
        # A `where` becomes masked loads and stores, which cost three times as much as masking the bits.
        masks: dict[str, jax.Array] = {}

        def blend(new: jax.Array, old: jax.Array) -> jax.Array:
            if not jnp.issubdtype(old.dtype, jnp.floating):
                return Kernels.choose(self, wanted, new, old)
            bits = f"int{8 * old.dtype.itemsize}"
            if bits not in masks:
                masks[bits] = self.once(lambda: -wanted.astype(bits))
            first, second = (lax.bitcast_convert_type(array, bits) for array in (new, old))
            blended = second ^ ((first ^ second) & jnp.broadcast_to(masks[bits], old.shape))
            return lax.bitcast_convert_type(blended, old.dtype)

        return jax.tree.map(blend, new, old)

    def put(self, outs: Any, wanted: jax.Array, slots: jax.Array, values: Any) -> Any:
        # A scatter cannot go inside one function either. Listing the lanes first avoids a branch for each.
        flags, slots, values = self.once(lambda: (wanted.astype(jnp.int32), slots, values))
        zero = np.int32(0)

        def list_lane(lane: Any, carry: Any) -> Any:
            listed, count = carry
            return lax.dynamic_update_index_in_dim(listed, lane, count, 0, **_UNCHECKED), count + _at(flags, lane)

        def copy_lane(position: Any, outs: Any) -> Any:
            lane = _at(listed, position)
            slot = _at(slots, lane)
            return jax.tree.map(
                lambda out, value: lax.dynamic_update_index_in_dim(out, _at(value, lane), slot, 0, **_UNCHECKED),
                outs,
                values,
            )

        listed, count = lax.fori_loop(zero, jnp.int32(len(flags)), list_lane, (jnp.zeros_like(flags), zero))
        return lax.fori_loop(zero, count, copy_lane, outs)


_UNCHECKED = {"allow_negative_indices": False}


def _at(array: jax.Array, index: Any) -> jax.Array:
    return lax.dynamic_index_in_dim(array, index, array.ndim - 1, keepdims=False, **_UNCHECKED)
