"""The time and memory of whole processes."""

import json
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

# A child's peak memory starts at that of its parent, so a small process stands in between.
_GO_BETWEEN = """
import json, resource, subprocess, sys, time
start = time.perf_counter()
out = subprocess.run(sys.argv[1:], stdout=subprocess.PIPE, text=True, check=True).stdout
seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(json.dumps([seconds, peak * (1 if sys.platform == "darwin" else 1024), out]))
"""


@dataclass(frozen=True)
class Finished:
    seconds: float
    peak_bytes: int
    out: str


def python(*arguments: object, cache: str | Path | None = None) -> Finished:
    """Runs Python in the root of the repository. `cache` is the folder for jaxmal's compiled programs."""
    environment = os.environ | ({"JAXMAL_CACHE": str(cache)} if cache else {})
    # An installed package has its bytecode, and one without would make every import look slow.
    for name in ("PYTHONDONTWRITEBYTECODE", "JAX_COMPILATION_CACHE_DIR"):
        environment.pop(name, None)
    command = [sys.executable, "-c", _GO_BETWEEN, sys.executable, *map(str, arguments)]
    ended = subprocess.run(command, capture_output=True, text=True, env=environment, cwd=Path(__file__).parents[2])
    if ended.returncode:
        raise RuntimeError(ended.stderr)
    return Finished(*json.loads(ended.stdout))
