"""All the branches of equilibria over a range, and the points where their stability changes."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jaxmal.dynamics.continuation import NEAR_EDGE, Curve, Point, Problem
from jaxmal.dynamics.spectrum import eigenvalues

_MOST_BRANCHES = 50


class Bifurcation(NamedTuple):
    point: Point
    # "transcritical", "pitchfork", "fold" or "hopf".
    kind: str
    # At a threshold, "forward" or "backward".
    direction: str = ""
    # At a Hopf point, that of the cycle born there, in days.
    period: float = np.nan


@dataclass
class Diagram:
    problem: Problem
    branches: list[list[Point]] = field(default_factory=list)
    bifurcations: list[Bifurcation] = field(default_factory=list)
    # Values of the input at which a branch could be followed no further.
    lost: list[float] = field(default_factory=list)

    def grow_from(self, seeds: list[np.ndarray]) -> None:
        """Follows the branch through each seed that is on none yet, and then those that leave them."""
        problem = self.problem
        waiting = [(seed, np.eye(len(seed))[-1]) for seed in seeds]
        while waiting and len(self.branches) < _MOST_BRANCHES:
            seed, heading = waiting.pop(0)
            curve = Curve(problem, seed)
            if self._has(curve, seed):
                continue
            start = problem.evaluate(seed)[1]
            ahead = curve.follow(start, heading)
            behind = curve.follow(start, -heading) if ahead.end != "loop" else ahead._replace(points=[start])
            self.lost += [arc.points[-1].z[-1] for arc in (ahead, behind) if arc.end == "lost"]
            points = behind.points[:0:-1] + ahead.points
            # On the edge an eigenvalue is 0, and that crossing is found on the branch which lies in the edge.
            first, last = int(behind.end == "edge"), len(points) - (ahead.end == "edge")
            inner = self._with_bifurcations(curve, points[first:last], waiting)
            self.branches.append(points[:first] + inner + points[last:])
        self.lost += [seed[-1] for seed, _ in waiting if not self._has(Curve(problem, seed), seed)]

    def _has(self, curve: Curve, z: np.ndarray) -> bool:
        scale = self.problem.scale(z)
        for branch in self.branches:
            corners = np.array([point.z for point in branch])
            origins, chords = (corners[:-1] - z) / scale, np.diff(corners, axis=0) / scale
            shares = np.clip(-(origins * chords).sum(axis=1) / ((chords**2).sum(axis=1) + 1e-300), 0, 1)
            gaps = np.linalg.norm(origins + shares[:, None] * chords, axis=1)
            for index in np.flatnonzero(gaps < 0.1 * np.linalg.norm(chords, axis=1)):
                # Near is not enough where two branches cross: the same states must be present on both.
                middle = corners[index] + corners[index + 1]
                chord = corners[index + 1] - corners[index]
                if np.array_equal(Curve(self.problem, middle / 2).moving, curve.moving):
                    found = curve.correct(corners[index] + shares[index] * chord, chord)
                    if found is None or self.problem.distance(z, found.z) < 0.1 * gaps[index] + 1e-7:
                        return True
        return False

    def _with_bifurcations(self, curve: Curve, points: list[Point], waiting: list) -> list[Point]:
        counts = [_unstable(point) for point in points]
        merged = points[:1]
        for before, after, count, final in zip(points, points[1:], counts, counts[1:], strict=False):
            chord, left = after.z - before.z, before
            # Two eigenvalues may cross within one step.
            for _ in range(len(before.slopes)):
                if count == final:
                    break
                point, left = _first_change(curve, left, after, count)
                gains = _unstable(left) > count
                turns = curve.tangent(before, chord)[-1] * curve.tangent(after, chord)[-1] < 0
                if found := self._classify(point, chord, turns, gains, waiting):
                    self.bifurcations.append(found)
                    merged.append(point)
                count = _unstable(left)
            merged.append(after)
        return merged

    def _classify(self, point: Point, chord: np.ndarray, turns: bool, gains: bool, waiting: list) -> Bifurcation | None:
        """`gains` says whether there are more unstable eigenvalues ahead, along `chord`, than behind."""
        problem = self.problem
        values, vectors = np.linalg.eig(point.jacobian)
        critical = np.argmin(abs(values.real))
        if abs(values[critical].imag) > 1e3 * abs(values[critical].real) + 1e-12 * abs(values).max():
            return Bifurcation(point, "hopf", period=2 * np.pi / abs(values[critical].imag))
        if turns:
            return Bifurcation(point, "fold")

        scale = problem.scale(point.z)
        null = np.append(problem.structure.directions @ vectors[:, critical].real, 0.0)
        null[abs(null / scale) < 1e-9 * np.linalg.norm(null / scale)] = 0.0
        # The other branch is sought across this one, so that the corrector cannot fall back onto it.
        absent = np.append(point.z[:-1] == 0, False) & (null != 0)
        across = (
            null * absent
            if absent.any()
            else null - chord * ((null / scale) @ (chord / scale)) / _square(chord / scale)
        )
        offsets = []
        for sign in (1.0, -1.0):
            guess = point.z + sign * 30 * NEAR_EDGE * null / np.linalg.norm(null / scale)
            if problem.structure.non_negative and (guess[:-1] < 0).any():
                continue
            if (other := Curve(problem, guess).correct(guess, across)) is not None:
                offsets.append(other.z[-1] - point.z[-1])
                if problem.low < other.z[-1] < problem.high:
                    waiting.append((other.z, sign * across))
            else:
                offsets.append(0.0)
        if not offsets:
            # The crossing branch lies wholly outside the valid region.
            return None
        if len(offsets) == 2:
            return Bifurcation(point, "pitchfork" if offsets[0] * offsets[1] > 0 else "transcritical")
        towards_unstable = offsets[0] * chord[-1] * (1 if gains else -1)
        return Bifurcation(point, "transcritical", {1: "forward", -1: "backward", 0: ""}[np.sign(towards_unstable)])


def _square(vector: np.ndarray) -> float:
    return float(vector @ vector)


def _unstable(point: Point) -> int:
    return int((eigenvalues(point.jacobian).real > 0).sum())


def _first_change(curve: Curve, left: Point, right: Point, count: int) -> tuple[Point, Point]:
    """By bisection, the points on either side of where the number of unstable eigenvalues stops being `count`."""
    chord = right.z - left.z
    for _ in range(42):
        guess = (left.z + right.z) / 2
        # Right at a crossing the corrector is singular, and the midpoint is by then as good.
        middle = curve.correct(guess, chord) or curve.problem.evaluate(guess)[1]
        left, right = (middle, right) if _unstable(middle) == count else (left, middle)
    return left, right
