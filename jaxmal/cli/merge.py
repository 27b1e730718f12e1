"""`jaxmal merge`."""

import os
import shlex
from pathlib import Path
from typing import Any

import click

from jaxmal.cli.execution_options import CHECKPOINT, study_arguments
from jaxmal.cli.options import json_option
from jaxmal.cli.printing import print_json
from jaxmal.core.errors import InputError

_MOST_LISTED = 20
# Files of these kinds are tables. Any other could be a model, or name one.
_TABLES = {".csv", ".tsv", ".txt", ".xlsx"}


@click.command()
@click.argument("folders", nargs=-1, required=True, type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option(
    "--out",
    required=True,
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Where the chunks and the results go. It may be one of FOLDERS.",
)
@json_option
@click.pass_context
def command(context: click.Context, folders: tuple[Path, ...], out: Path, as_json: bool) -> None:
    """Join the folders of a study's shards, and give its results.

    \b
        jaxmal sobol ross-macdonald --shard 1/2 --out part1
        jaxmal sobol ross-macdonald --shard 2/2 --out part2
        jaxmal merge part1 part2 --out study
    """
    from jaxmal.ensemble.merging import merge_checkpoints, receipts

    sources = [folder / CHECKPOINT if (folder / CHECKPOINT).is_dir() else folder for folder in folders]
    copied, damaged = merge_checkpoints(sources, out / CHECKPOINT)
    left_out = f", and left out {damaged:,} damaged, to be computed again" if damaged else ""
    click.echo(f"Copied {copied:,} chunks to {out / CHECKPOINT}{left_out}.", err=True)
    found = [receipt for source in sources for receipt in receipts(source)]
    if not found:
        advice = (
            "No folder records the command of a finished shard. For the results, run the study with "
            f"--out {out}, or in Python with checkpoint={str(out / CHECKPOINT)!r}. It computes only what is missing."
        )
    else:
        latest = max(found, key=lambda receipt: receipt.finished)
        name, *arguments = study_arguments(_whole_command(latest, found + receipts(out / CHECKPOINT), out)) or [""]
        arguments = ["--out", str(out), *arguments]
        subcommand = context.find_root().command.get_command(context, name)  # type: ignore[attr-defined]
        if subcommand is None or all(option.name != "shard" for option in subcommand.params):
            raise InputError(f"The shards record {name!r}, which is not a command that has shards.")
        if not any(map(_could_run_code, arguments[2:])):
            with subcommand.make_context(name, ["--json"] * as_json + arguments, parent=context.parent) as replay:
                replay.obj = [name, *arguments]
                subcommand.invoke(replay)
            return
        advice = (
            "The study may load a model file, and merge runs no code that a folder names. For the results, which "
            f"need no new solves, run: {_typed([name, *arguments])}"
        )
    click.echo(advice, err=True)
    if as_json:
        print_json({"copied": copied, "damaged": damaged, "checkpoint": str(out / CHECKPOINT)})


def _whole_command(latest: Any, receipts: list[Any], out: Path) -> list[str]:
    """The command of the latest shard, if all its fellows have finished. Older ones may be of a smaller study."""
    shards, arguments = latest.shards, latest.arguments
    done = {receipt.shard for receipt in receipts if (receipt.shards, receipt.arguments) == (shards, arguments)}
    if len(done) == shards:
        return arguments
    missing = [str(shard) for shard in range(1, min(shards, len(done) + _MOST_LISTED) + 1) if shard not in done]
    raise InputError(
        f"Of {shards} shards, these have not finished the same command: {', '.join(missing)}"
        f"{', ...' if len(missing) < shards - len(done) else ''}. Run them and merge again, or do the rest here: "
        + _typed([*arguments, "--out", str(out)])
    )


def _could_run_code(argument: str) -> bool:
    # `Path` raises on an argument that is too long to be a path.
    paths = (os.path.expanduser(text) for text in (argument, argument.partition("=")[2]))  # noqa: PTH111
    files = [Path(path) for path in paths if os.path.isfile(path)]  # noqa: PTH113
    return ".py" in argument or any(file.suffix.lower() not in _TABLES for file in files)


def _typed(arguments: list[str]) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in shlex.join(["jaxmal", *arguments]))
