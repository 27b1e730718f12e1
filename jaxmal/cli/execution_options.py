"""The options that say where a large computation runs."""

import functools
from typing import Any

from jaxmal.cli.options import Command, out_option


def execution_options(command: Command) -> Command:
    """Gives `out` and `execution`, whose checkpoint is inside `out`."""

    @functools.wraps(command)
    def with_execution(**options: Any) -> Any:
        from jaxmal.ensemble.execution import Execution

        return command(execution=Execution(progress=True), **options)

    return out_option(with_execution)
