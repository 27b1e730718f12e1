"""How long a user waits for the first study, against the time that importing diffrax takes."""

import tempfile
from pathlib import Path

from experiments.benchmarks.processes import python
from experiments.benchmarks.timing import Row

STUDY = ("-m", "jaxmal", "sobol", "ross-macdonald")
ROUNDS = 2


def rows() -> list[Row]:
    times: dict[str, list[float]] = {"cold": [], "warm": [], "import": []}
    with tempfile.TemporaryDirectory() as folder:
        for turn in range(ROUNDS):
            for state in ("cold", "warm"):
                times[state].append(python(*STUDY, cache=Path(folder, str(turn))).seconds)
            times["import"].append(python("-c", "import diffrax").seconds)
    best = {name: min(seconds) for name, seconds in times.items()}
    return [
        Row(
            f"`jaxmal sobol ross-macdonald`, {state} compilation cache",
            '`python -c "import diffrax"`',
            best[state] / best["import"],
            target=target,
            at_most=True,
            detail=f"{best[state]:.2f} s against {best['import']:.2f} s",
        )
        for state, target in (("warm", 3), ("cold", 6))
    ]
