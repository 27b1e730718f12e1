"""`jaxmal.example_file`."""

from pathlib import Path


def example_file() -> Path:
    """A small file of simulated monthly cases, for `read_cases`. experiments/simulated_cases.py makes it."""
    return Path(__file__).with_name("simulated_cases.csv")
