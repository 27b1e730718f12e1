"""Pseudo-arclength continuation (Keller 1977): a curve of equilibria, followed round its folds.

A point `z` holds every state, then the input that varies. The steps are taken in NumPy, one at a time.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxmal.core.model import Model
from jaxmal.dynamics.structure import Structure
from jaxmal.ensemble.programs import program_for

_LONGEST_STEP, _SHORTEST_STEP, _MOST_STEPS = 0.02, 1e-9, 5000
# A branch this near the edge of the valid region is extended to it in a straight line.
NEAR_EDGE = 1e-5


class Point(NamedTuple):
    z: np.ndarray
    # Of the free states' derivatives, by the free states and then the input.
    slopes: np.ndarray
    # How every state moves with the input while the free ones are held.
    drift: np.ndarray

    @property
    def jacobian(self) -> np.ndarray:
        return self.slopes[:, :-1]


class Arc(NamedTuple):
    points: list[Point]
    # "range", "edge" of the valid region, "loop" or "lost".
    end: str


@dataclass(frozen=True)
class Problem:
    """`typical` is the size of each state along the curves, and `position` that of the input in `row`."""

    model: Model
    structure: Structure
    row: np.ndarray
    position: int
    low: float
    high: float
    logarithmic: bool
    typical: np.ndarray

    def evaluate(self, z: np.ndarray) -> tuple[np.ndarray, Point]:
        """The free states' derivatives at `z`, and `z` with its totals put right."""
        chosen = np.arange(len(self.row)) == self.position
        program = program_for(self.model, _evaluate, self.structure, quick=True)
        y, rates, slopes, drift = program(np.where(chosen, z[-1], self.row), z[:-1], chosen * 1.0)
        return rates, Point(np.append(y, z[-1]), slopes, drift)

    def scale(self, z: np.ndarray) -> np.ndarray:
        """What counts as a unit of length in each coordinate, near `z`."""
        width = self.high - self.low
        along = z[-1] * np.log(self.high / self.low) if self.logarithmic else min(width, 4 * abs(z[-1]) + width / 50)
        states = (3 * abs(z[:-1]) + 0.3 * self.typical) * np.sqrt(len(self.typical))
        return np.append(np.where(self.structure.balanced[:, 0], states, np.inf), abs(along))

    def distance(self, z: np.ndarray, other: np.ndarray) -> np.ndarray:
        return np.linalg.norm((other - z) / self.scale(z), axis=-1)

    def lift(self, point: Point) -> np.ndarray:
        """The matrix that takes a change in the free states and the input to one in `z`."""
        return np.block([[self.structure.directions, point.drift[:, None]], [np.zeros(len(point.slopes)), 1.0]])


class Curve:
    """The curve through `z`. States that are 0 there stay 0, which keeps it regular where another crosses it."""

    def __init__(self, problem: Problem, z: np.ndarray) -> None:
        self.problem = problem
        point = problem.evaluate(z)[1]
        moving = np.append(z[list(problem.structure.free)] != 0, True)
        for _ in moving:
            moving[:-1] |= point.slopes[:, moving].any(axis=1)
        self.moving = moving

    def _bordered(self, point: Point, normal: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The change in `z` that alters the derivatives, and then the distance along `normal`, by `right`."""
        lift = self.problem.lift(point)[:, self.moving]
        matrix = np.vstack([point.slopes[self.moving[:-1]][:, self.moving], normal @ lift])
        units = self.problem.scale(point.z)[[*self.problem.structure.free, -1]][self.moving]
        norms = abs(matrix * units).max(axis=1)
        try:
            return lift @ (units * np.linalg.solve(matrix * units / norms[:, None], right[self.moving] / norms))
        except np.linalg.LinAlgError:
            return np.full(len(lift), np.nan)

    def correct(self, guess: np.ndarray, direction: np.ndarray | None) -> Point | None:
        """The equilibrium beside `guess` across `direction`, or, without one, at the same value of the input."""
        normal = np.eye(len(guess))[-1] if direction is None else direction / self.problem.scale(guess) ** 2
        z, size = guess, np.inf
        for _ in range(10):
            rates, point = self.problem.evaluate(z)
            if size < 1e-9:
                return point
            change = self._bordered(point, normal, np.append(-rates, normal @ (guess - point.z)))
            z, size = point.z + change, float(np.linalg.norm(change / self.problem.scale(guess)))
            if not size < 1:
                break
            if direction is None:
                z[-1] = guess[-1]
        return None

    def tangent(self, point: Point, heading: np.ndarray) -> np.ndarray:
        """The tangent of unit length that points the way of `heading`."""
        scale = self.problem.scale(point.z)
        tangent = self._bordered(point, heading / scale**2, np.eye(len(self.moving))[-1])
        return tangent / np.linalg.norm(tangent / scale)

    def follow(self, start: Point, heading: np.ndarray) -> Arc:
        problem = self.problem
        points, tangent, step = [start], self.tangent(start, heading), _LONGEST_STEP / 4
        while len(points) < _MOST_STEPS and step > _SHORTEST_STEP and np.isfinite(tangent).all():
            z = points[-1].z
            bound = problem.high if tangent[-1] > 0 else problem.low
            to_bound, to_edge = (bound - z[-1]) / tangent[-1] if tangent[-1] else np.inf, self._to_edge(z, tangent)
            if to_edge < NEAR_EDGE:
                return Arc([*points, self._on_edge(z, tangent, min(to_edge, to_bound))], "edge")
            length = min(step, 0.9 * to_edge, to_bound)
            guess = z + length * tangent
            if ends := length == to_bound:
                guess[-1] = bound
            point = self.correct(guess, None if ends else tangent)
            turned = None if point is None else self._accept(point, guess, tangent, length)
            if point is None or turned is None:
                step = length / 3
                continue
            points.append(point)
            if ends:
                return Arc(points, "range")
            if len(points) > 10 and problem.distance(point.z, start.z) < length and self._same_way(turned, points):
                return Arc([*points, start], "loop")
            tangent, step = turned, min(1.6 * step, _LONGEST_STEP)
        return Arc(points, "lost")

    def _accept(self, point: Point, guess: np.ndarray, tangent: np.ndarray, length: float) -> np.ndarray | None:
        """The new tangent, unless the step may have jumped to another curve or left the region."""
        problem = self.problem
        inside = problem.low <= point.z[-1] <= problem.high
        inside &= not problem.structure.non_negative or (point.z[:-1] >= -1e-13 * problem.typical).all()
        if not inside or problem.distance(guess, point.z) > 0.15 * length + 1e-10:
            return None
        turned, scale = self.tangent(point, tangent), problem.scale(point.z)
        return turned if (turned / scale) @ (tangent / scale) > 0.98 * np.linalg.norm(tangent / scale) else None

    def _same_way(self, tangent: np.ndarray, points: list[Point]) -> bool:
        """Whether the curve is coming up behind its own start."""
        scale = self.problem.scale(points[0].z)
        first, gap = (points[1].z - points[0].z) / scale, (points[0].z - points[-1].z) / scale
        return bool(first @ (tangent / scale) > 0 and first @ gap > 0.9 * np.linalg.norm(first) * np.linalg.norm(gap))

    def _to_edge(self, z: np.ndarray, tangent: np.ndarray) -> float:
        falling = (tangent[:-1] < -1e-12 * self.problem.typical) & self.problem.structure.non_negative
        return float((-z[:-1][falling] / tangent[:-1][falling]).min(initial=np.inf))

    def _on_edge(self, z: np.ndarray, tangent: np.ndarray, length: float) -> Point:
        end = z + length * tangent
        end[:-1][end[:-1] < 1e-3 * z[:-1]] = 0.0
        return self.problem.evaluate(end)[1]._replace(z=end)


def _evaluate(model: Model, structure: Structure, row: jax.Array, y: jax.Array, chosen: jax.Array) -> tuple:
    def moved(change: jax.Array) -> tuple[jax.Array, jax.Array]:
        p = model._resolve(row + change[-1] * chosen)
        state = y + structure.directions @ change[:-1]
        state = structure.with_totals_of(model._initial_state(p)[:, None], state[:, None])[:, 0]
        return state, model._rhs(0.0, state, p)[np.array(structure.free)]

    origin = jnp.zeros(len(structure.free) + 1)
    (drift, slopes), (state, rates) = jax.jacfwd(lambda change: (moved(change),) * 2, has_aux=True)(origin)
    return state, rates, slopes, drift[:, -1]
