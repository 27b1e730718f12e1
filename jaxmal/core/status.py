"""How each member's computation ended."""

import enum

import numpy as np


class Status(enum.IntEnum):
    """Anything but OK comes with NaN results. The numbers are stored in files and never change."""

    OK = 0
    INVALID_INPUT = 1
    TOO_MANY_STEPS = 2
    DIVERGED = 3
    PULSE_TOO_LARGE = 4
    NOT_CONVERGED = 5
    NO_DISEASE_FREE_STATE = 6
    NO_STABLE_STATE = 7
    UNDEFINED = 8


EXPLANATIONS = {
    Status.OK: "solved",
    Status.INVALID_INPUT: "a value is NaN or outside its valid domain",
    Status.TOO_MANY_STEPS: "the solver used up max_steps; raise it or loosen rtol",
    Status.DIVERGED: "the solution became infinite or NaN, or changed too fast to follow",
    Status.PULSE_TOO_LARGE: "a pulse moves more than its state holds; lower the amount or give a fraction",
    Status.NOT_CONVERGED: "the iteration did not converge",
    Status.NO_DISEASE_FREE_STATE: "no disease-free equilibrium was found",
    Status.NO_STABLE_STATE: "no equilibrium is stable, so the solution may keep oscillating",
    Status.UNDEFINED: "the quantity is undefined at these values",
}

STATUS_ATTRS = {
    "flag_values": np.array(list(Status), dtype=np.int8),
    "flag_meanings": " ".join(status.name.lower() for status in Status),
}


def describe_failures(status: np.ndarray) -> str:
    """Counts by cause, such as "2 because the iteration did not converge"."""
    codes, counts = np.unique(status[status != Status.OK], return_counts=True)
    return "; ".join(
        f"{count:,} because {EXPLANATIONS[Status(code)]}" for code, count in zip(codes, counts, strict=True)
    )
