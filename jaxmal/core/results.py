"""What every result records about how it was made.

A result is an `xarray.Dataset`. Its attributes are text, numbers, or JSON held as text, so that they survive
netCDF unchanged.
"""

import functools
import json
import platform
import warnings
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmal import __version__
from jaxmal.core.errors import InputError, JaxmalWarning

if TYPE_CHECKING:
    import xarray as xr

    from jaxmal.core.declaration import Declaration

RESULT_FORMAT = 1


@functools.cache
def versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in ("jax", "jaxlib", "diffrax", "numpy", "scipy")}
    return {"jaxmal": __version__, "python": platform.python_version(), **libraries}


def plain(value: Any) -> Any:
    """`value` as data that strict JSON can hold, with None for NaN and infinities."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "__array__"):
        return plain(np.asarray(value).tolist())
    if isinstance(value, float):
        return value if np.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)


def provenance(kind: str, model: "Declaration | None", notices: Iterable[str] = (), **settings: Any) -> dict[str, Any]:
    """The attributes of a result. Each notice is also raised as a `JaxmalWarning`."""
    notices = list(dict.fromkeys(notices))
    for notice in notices:
        warn(notice)
    recorded = {
        "model": model._record() if model else None,
        "settings": settings,
        "notices": notices,
        "versions": versions(),
    }
    as_json = {key: json.dumps(plain(value), ensure_ascii=False) for key, value in recorded.items()}
    # The CF conventions' names, for other readers of netCDF.
    about = {
        "title": f"{kind} of {model.name}" if model else kind,
        "source": f"jaxmal {__version__}",
        "references": model.citation if model else "",
        "comment": model.description if model else "",
    }
    return {"jaxmal_format": RESULT_FORMAT, "kind": kind, **about, **as_json}


def recorded(result: "xr.Dataset", key: str) -> Any:
    """The "model", "settings", "notices" or "versions" of a result."""
    return json.loads(result.attrs[key])


def require_kind(result: Any, *kinds: str) -> None:
    kind = getattr(result, "attrs", {}).get("kind")
    if kind not in kinds:
        got = f"the result of {kind}" if kind else type(result).__name__
        raise InputError(f"This needs the result of {' or '.join(kinds)}; got {got}.")


def warn(message: str) -> None:
    """Warns at the user's own line."""
    import inspect

    package, frame, level = str(Path(__file__).parents[1]), inspect.currentframe(), 1
    while frame and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, JaxmalWarning, stacklevel=level)
