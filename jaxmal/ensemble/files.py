"""Results as netCDF files."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from jaxmal.core.errors import InputError
from jaxmal.core.results import RESULT_FORMAT

if TYPE_CHECKING:
    import xarray as xr


def save(result: "xr.Dataset", path: str | Path) -> None:
    """Writes any result, a fit included, as netCDF. An earlier file is replaced only by a complete one."""
    path = Path(path)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        result.to_netcdf(partial, engine="h5netcdf")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def load(path: str | Path) -> "xr.Dataset":
    """Reads a result that `save` or `--out` wrote. Nothing in the file is run."""
    import xarray as xr

    if not Path(path).is_file():
        raise InputError(f"There is no result file {path}.")
    try:
        result = xr.load_dataset(path, engine="h5netcdf", decode_timedelta=False)
    except (OSError, ValueError) as error:
        raise InputError(f"{path} is not a netCDF file, or is damaged.") from error
    version = result.attrs.get("jaxmal_format")
    if version is None:
        raise InputError(f"{path} was not written by jaxmal.")
    if version > RESULT_FORMAT:
        raise InputError(f"{path} has format {version}, and this jaxmal reads up to {RESULT_FORMAT}. Upgrade it.")
    return result
