"""The options that say where a large computation runs."""

import functools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from jaxmal.cli.options import Command, out_option, stacked
from jaxmal.cli.printing import print_json
from jaxmal.core.errors import InputError
from jaxmal.ensemble.execution import Execution, ShardFinished, how_to_go_on
from jaxmal.ensemble.session import session

# The folder inside --out.
CHECKPOINT = "checkpoint"
_PLACES = ("device", "threads", "workers", "scheduler", "shard")


def _shard(context: click.Context, option: click.Parameter, text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    if not (found := re.fullmatch(r"(\d+)/(\d+)", text)):
        raise InputError(f"--shard takes I/N, such as 1/4; got {text!r}.")
    return int(found[1]), int(found[2])


_options = stacked(
    out_option,
    click.option("--device", metavar="NAME", help="cpu, gpu, or one such as gpu:0.  [default: every GPU, else cpu]"),
    click.option("--threads", type=int, metavar="N", help="Chunks to compute at once.  [default: one a core]"),
    click.option("--workers", type=int, metavar="N", help="Start a local Dask cluster of N processes."),
    click.option("--scheduler", metavar="ADDRESS", help="Use a Dask cluster, by address or scheduler file."),
    click.option(
        "--shard", metavar="I/N", callback=_shard, help="Do share I of N into --out, for `jaxmal merge` to join."
    ),
)


def execution_options(command: Command) -> Command:
    """Gives `out` and `execution`, whose checkpoint is inside `out`."""

    @functools.wraps(command)
    def with_execution(**options: Any) -> Any:
        checkpoint = options["out"] and options["out"] / CHECKPOINT
        execution = Execution(checkpoint=checkpoint, progress=True, **{name: options.pop(name) for name in _PLACES})
        # The session keeps the folder locked until the results are written too.
        with session():
            try:
                return command(execution=execution, **options)
            except ShardFinished as finished:
                _report_shard(finished, execution, options.get("as_json", False))
            except KeyboardInterrupt as interrupt:
                if not hasattr(interrupt, "__notes__"):
                    unkept = "With --out DIR, a run that is stopped goes on from where it was."
                    interrupt.add_note(how_to_go_on(execution) if checkpoint else unkept)
                raise

    return _options(with_execution)


def _report_shard(finished: ShardFinished, execution: Execution, as_json: bool) -> None:
    from jaxmal.ensemble.merging import Receipt

    assert execution.shard and execution.checkpoint
    shard, shards = execution.shard
    Receipt(shard, shards, study_arguments(click.get_current_context().obj)).write(Path(execution.checkpoint))
    click.echo(f"{finished} When all {shards} are, run: jaxmal merge FOLDERS... --out DIR", err=True)
    if as_json:
        print_json({"shard": shard, "shards": shards})


def study_arguments(arguments: Sequence[str]) -> list[str]:
    """A command without the options that say where it runs and where its results go."""
    placing = {"--out", *(f"--{name}" for name in _PLACES)}
    kept, remaining = [], iter(arguments)
    for argument in remaining:
        if argument in placing:
            next(remaining, None)
        elif argument != "--json" and argument.partition("=")[0] not in placing:
            kept.append(argument)
    return kept
