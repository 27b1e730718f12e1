"""Results as netCDF files."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from jaxmal.core.errors import InputError
from jaxmal.core.results import RESULT_FORMAT

if TYPE_CHECKING:
    import xarray as xr


@contextmanager
def replacing(path: Path, writer: str = "jaxmal") -> Iterator[Path]:
    """Gives a path to write, which takes the place of `path` only once it is complete."""
    partial = path.with_name(f".{uuid.uuid4().hex}.{writer}.partial")
    try:
        yield partial
        partial.replace(path)
    except BaseException:
        partial.unlink(missing_ok=True)
        raise


def save(result: "xr.Dataset", path: str | Path) -> None:
    """Writes any result, a fit included, as netCDF. An earlier file is replaced only by a complete one."""
    with replacing(Path(path)) as partial:
        result.to_netcdf(partial, engine="h5netcdf")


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
