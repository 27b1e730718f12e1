"""Replicates of the village model at the paper's size, against a person-by-person simulation in NumPy."""

import numpy as np

import jaxmal
from experiments.benchmarks import person_by_person
from experiments.benchmarks.timing import Row, best_seconds

REPLICATES = 1000
# The loop costs the same for every replicate, so a share of them is timed.
PEER_REPLICATES = 100


def rows() -> list[Row]:
    model = jaxmal.load_model("village")
    values = {name: parameter.default for name, parameter in model.parameters.items()}
    cases = {}

    def ours() -> None:
        cases["jaxmal"] = jaxmal.simulate(model, replicates=REPLICATES)["cases"].values[0, :, -1]

    def peer() -> None:
        random = np.random.default_rng(0)
        cases["numpy"] = [person_by_person.simulate(values, 120, random)[-1, -1] for _ in range(PEER_REPLICATES)]

    jaxmal.simulate(model, replicates=1)
    seconds = best_seconds({"jaxmal": ours, "numpy": peer}, rounds=2)
    seconds["numpy"] *= REPLICATES / PEER_REPLICATES
    detail = "; ".join(
        f"{name} {seconds[name]:.3g} s, mean cases {np.mean(runs):,.0f} ± {np.std(runs) / np.sqrt(len(runs)):.0f}"
        for name, runs in cases.items()
    )
    return [
        Row(
            f"village, {REPLICATES:,} replicates of 10,000 people for 120 days",
            "NumPy, person by person, one core",
            seconds["numpy"] / seconds["jaxmal"],
            target=10,
            detail=f"{detail} (NumPy scaled from {PEER_REPLICATES} replicates)",
        )
    ]
