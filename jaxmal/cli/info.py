"""`jaxmal info`."""

from pathlib import Path
from typing import Any

import click

from jaxmal.cli.options import json_option
from jaxmal.cli.printing import print_json, print_table

_OPTIONAL = ("dask", "distributed", "numpyro", "jax-cuda12-plugin", "jax-cuda13-plugin")


@click.command()
@json_option
def command(as_json: bool) -> None:
    """Show the devices, the versions and the cache of compiled programs."""
    from jaxmal.ensemble.capacity import free_memory, size_text, usable_cores
    from jaxmal.ensemble.devices import choose_devices, devices_of

    used = choose_devices(None)
    devices = [
        {
            "name": f"{platform}:{number}",
            "kind": device.device_kind,
            "memory_bytes": (device.memory_stats() or {}).get("bytes_limit"),
            "default": device in used,
        }
        for platform in ("gpu", "cpu")
        for number, device in enumerate(devices_of(platform))
    ]
    cores, memory, cache, versions = usable_cores(), free_memory(), _cache(), _versions()
    if as_json:
        print_json(
            {"devices": devices, "cores": cores, "free_memory_bytes": memory, "cache": cache, "versions": versions}
        )
        return
    rows = [
        (each["name"], each["kind"], size_text(each["memory_bytes"] or memory), "yes" if each["default"] else "no")
        for each in devices
    ]
    print_table(["device", "kind", "memory", "used by default"], rows)
    click.echo(f"\nCores: {cores}")
    click.echo(f"Compiled programs: {size_text(cache['bytes'])} in {cache['folder']} (safe to delete)\n")
    print_table(["package", "version"], [(name, version or "not installed") for name, version in versions.items()])


def _cache() -> dict[str, Any]:
    from jaxmal.ensemble.programs import cache_folder

    folder: Path = cache_folder()
    sizes = [path.stat().st_size for path in folder.rglob("*") if path.is_file()]
    return {"folder": str(folder), "files": len(sizes), "bytes": sum(sizes)}


def _versions() -> dict[str, str | None]:
    from importlib import metadata

    from jaxmal.core.results import versions

    found: dict[str, str | None] = dict(versions())
    for name in _OPTIONAL:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            found[name] = None
    return found
