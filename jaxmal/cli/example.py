"""`jaxmal example`."""

from pathlib import Path

import click

from jaxmal.core.errors import InputError
from jaxmal.fitting.example import example_file


@click.command()
@click.argument("file", default="simulated_cases.csv", type=click.Path(dir_okay=False, path_type=Path))
def command(file: Path) -> None:
    """Write a small file of simulated cases, to try `fit` and `data` on.

    The counts come from the thailand model. They are not real, though the provinces are.
    """
    content = example_file().read_bytes()
    if file.exists() and file.read_bytes() != content:
        raise InputError(f"{file} exists, and was left as it is. Give another name.")
    file.write_bytes(content)
    click.echo(f"Wrote simulated cases to {file}. Try: jaxmal fit {file} --area Tak --forecast 6 --out tak")
