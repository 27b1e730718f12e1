"""The `jaxmal` command."""

import gc
import importlib
import os
import sys
import warnings
from typing import Any

import click

from jaxmal import __version__
from jaxmal.core.errors import InputError, JaxmalError, JaxmalWarning

# Each is `command` in the module of its name, which imports the numerics only once it runs.
COMMANDS = (
    "models",
    "r0",
    "equilibria",
    "simulate",
    "sobol",
    "influence",
    "bifurcate",
    "sweep",
    "control",
    "orbit",
    "compare",
    "data",
    "example",
    "fit",
    "project",
    "map",
    "merge",
    "info",
)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return importlib.import_module(f"jaxmal.cli.{cmd_name}").command if cmd_name in COMMANDS else None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="jaxmal")
def group() -> None:
    """Ensembles, sensitivity studies and fits of malaria transmission models.

    MODEL is a built-in name (see `jaxmal models`) or file.py:name. A first study:

    \b
        jaxmal sobol ross-macdonald --n 16384 --out study
    """


def _show_notice(message: Any, category: type, *_: Any, **__: Any) -> None:
    click.echo(f"{'Note' if issubclass(category, JaxmalWarning) else category.__name__}: {message}", err=True)


def run(arguments: list[str] | None = None) -> int:
    """Runs a command and returns its exit status: 2 for a mistake of the user's, 1 for a failed computation."""
    arguments = sys.argv[1:] if arguments is None else arguments
    with warnings.catch_warnings():
        warnings.showwarning = _show_notice
        warnings.simplefilter("default", JaxmalWarning)
        try:
            return group.main(arguments, prog_name="jaxmal", standalone_mode=False, obj=arguments) or 0
        except click.ClickException as error:
            error.show()
            return error.exit_code
        except click.Abort as abort:
            click.echo(" ".join(["Stopped.", *getattr(abort.__cause__, "__notes__", [])]), err=True)
            return 130
        except (JaxmalError, OSError) as error:
            click.echo(f"Error: {error}", err=True)
            return 2 if isinstance(error, InputError | OSError) else 1


def main() -> None:
    # Equinox's checks at run time are host callbacks, which keep a program out of the compilation cache.
    os.environ.setdefault("EQX_ON_ERROR", "nan")
    # Imports make many objects and little garbage, and looking for it would take a fifth of the start-up.
    gc.set_threshold(200_000, 50, 50)
    # Where Dask is installed, xarray would import its arrays only to see that ours are not one.
    sys.modules.setdefault("dask.array", None)  # type: ignore[arg-type]
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    status = run()
    gc.freeze()
    sys.exit(status)
