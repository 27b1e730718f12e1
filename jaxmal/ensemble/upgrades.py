"""Checkpoints that were begun under other versions of JAX or jaxmal.

A model's fingerprint may change with either, so it cannot say whether such a checkpoint holds the same study.
Computing some of its chunks again can.
"""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from jaxmal.core.results import warn
from jaxmal.ensemble.manifest import Manifest
from jaxmal.ensemble.store import Chunk, Span, Store

# Other rounding changes the steps that a solver takes, so results agree only to about its tolerance.
_AGREEMENT = 1e-5
_CHUNKS_COMPARED = 2


def manifest_for(folder: Path, wanted: Manifest, spans: Sequence[Span], work: Callable[[int, int], Chunk]) -> Manifest:
    """The folder's own manifest, if only an upgrade sets it apart from `wanted`. Otherwise `wanted`."""
    found = Manifest.read(folder)
    if found is None or not found.may_differ_by_upgrade(wanted):
        return wanted
    store, compared = Store(folder, found), 0
    for span in sorted(store.spans().intersection(spans)):
        if compared < _CHUNKS_COMPARED and (stored := store.read(span)) is not None:
            if not _agree(stored, work(*span)):
                return wanted
            compared += 1
    if not compared:
        return wanted
    warn(
        f"{folder} was begun with jaxmal {found.versions.get('jaxmal')} and JAX {found.versions.get('jax')}. "
        "Its first chunks were computed again and agree, so it goes on."
    )
    return found


def _agree(stored: Chunk, fresh: Chunk) -> bool:
    """Whole numbers, such as counts of steps, need not agree: a failure shows as NaN too."""
    if {name: array.shape for name, array in stored.items()} != {name: np.shape(fresh[name]) for name in fresh}:
        return False
    for name, array in stored.items():
        if array.dtype.kind == "f":
            # Outputs of different sizes lie along the last axis.
            sizes = np.abs(np.nan_to_num(array, posinf=0, neginf=0)).max(axis=tuple(range(array.ndim - 1)), initial=0)
            if not np.isclose(fresh[name], array, rtol=0, atol=_AGREEMENT * sizes, equal_nan=True).all():
                return False
    return True
