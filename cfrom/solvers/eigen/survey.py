"""The search for the rightmost eigenvalues, with no hint of their frequencies.

A Krylov space grows until it has located the wanted ones, and rules out any other to their right.
Its real shift follows the frequencies that are still in doubt, from the highest down. A located
eigenvalue that is slow to converge gets a complex shift of its own.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from cfrom.core.arrays import Array, Complex, Mask
from cfrom.core.limits import memory_bytes
from cfrom.solvers.eigen.krylov import KrylovSpace
from cfrom.solvers.eigen.nearest import COUNT, can_aim, nearest
from cfrom.solvers.eigen.problem import Eigenpair, Eigenproblem

_MOST = 1200  # vectors of the space, if they fit into a third of the memory
_REACH = 4.0  # a shift serves the frequencies within this factor of it
_STEPS, _GROWTH = 20, 0.12  # between two looks: at least so many, or this share of those so far
_PATIENCE = 3  # looks, which cost about as much as a factorisation would
_WAIT = 4  # looks before a complex shift, which costs more than that
_TIE = (0.05, 2e-3)  # of the growth rate and of the frequency: so small a lead may be overlooked
_LATER = 0.5  # of the last decay rate: one that is faster is not ruled out, but for the first
_SAME = 1e-4  # of their size: eigenvalues that differ by less are one
_ASIDE = 1e-3 * (1 + 1j)  # of its size, from an estimate to its shift, or that would be singular


class Findings(NamedTuple):
    """The rightmost `pairs` that have converged. They are `certain` if no other lies among them."""

    pairs: list[Eigenpair]
    certain: bool


class _Estimate(NamedTuple):
    value: complex
    converged: bool
    vector: Callable[[], Complex]


def rightmost(problem: Eigenproblem, count: int, tolerance: float, most: int) -> Findings:
    """At least the first `count` eigenpairs, and up to `most` if more are found on the way.

    The `tolerance` bounds each eigenvalue's error, as a share of its size.
    """
    return _Survey(problem, count, tolerance).run(most)


class _Survey:
    def __init__(self, problem: Eigenproblem, count: int, tolerance: float) -> None:
        self._problem, self._count, self._tolerance = problem, count, tolerance
        local = problem.group.max(len(problem.numbers) * min(problem.group.size, 8))
        self._room = int(np.clip(-problem.group.max(-memory_bytes()) / (24 * local), 100, _MOST))
        self._space, self._shift = KrylovSpace(problem, self._room), problem.fastest / _REACH
        self._rough: list[_Estimate] = []
        self._aimed: list[_Estimate] = []
        self._discs: list[tuple[complex, float]] = []  # in which every eigenvalue is `_aimed`
        self._shots = 3 * count * can_aim(problem)
        self._astray = self._waited = 0

    def run(self, most: int) -> Findings:
        self._grow()
        while True:
            estimates = self._estimates()
            lagging = [one for one in estimates[: self._count] if not one.converged]
            doubt = self._doubt(estimates[: self._count])
            if not (doubt.size or lagging) or self._space.exhausted:
                break
            full = len(self._space) == self._room
            self._waited = 0 if doubt.size else self._waited + 1
            if lagging and self._shots and (full or self._waited > _WAIT):
                self._aim(lagging[0])
            elif full:
                break
            else:
                self._steer(np.r_[doubt, self._sizes([one.value for one in lagging])])
                self._grow()
        known = next((i for i, one in enumerate(estimates) if not one.converged), len(estimates))
        known = min(known, most)
        while known and self._doubt(estimates[:known]).size:
            known -= 1
        # A mode that has converged is worth telling of, even if it may not be the first.
        kept = estimates[:known] or [one for one in estimates if one.converged][:1]
        pairs = [Eigenpair(one.value, one.vector()) for one in kept]
        return Findings(pairs, bool(known) or not estimates)

    def _grow(self) -> None:
        space, problem = self._space, self._problem
        steps = max(int(_GROWTH * len(space)), _STEPS)
        space.extend(self._shift, min(steps, self._room - len(space)))
        values, errors, possible, weights = space.ritz()
        sizes = self._sizes(values)
        # Near the axis, the sign of the growth rate needs more than the eigenvalue's size does.
        allowed = np.clip(np.abs(values.real) / 100, 1e-5 * sizes, None)
        converged = errors <= np.minimum(allowed, self._tolerance * sizes)
        # The constraints have infinite eigenvalues, to which round-off gives any sign.
        finite = (values.real < 0) | (sizes < 2 * problem.fastest)
        kept = np.flatnonzero(finite & (converged | possible))
        found = (
            _Estimate(values[i], converged[i], partial(space.vector, weights[i])) for i in kept
        )
        self._rough = [*filter(self._counts, found)]

    def _steer(self, sizes: Array) -> None:
        """Move the shift, once it has long been far from the eigenvalues' `sizes` in question."""
        wanted = max(sizes.max() / _REACH, (sizes.min() * sizes.max()) ** 0.5)
        self._astray = 0 if 1 / _REACH < wanted / self._shift < _REACH else self._astray + 1
        if self._astray >= _PATIENCE:
            self._shift, self._astray = wanted, 0

    def _aim(self, target: _Estimate) -> None:
        shift = target.value + _ASIDE * self._sizes([target.value])[0]
        pairs = nearest(self._problem, shift, target.vector())
        self._shots = self._shots - 1 if pairs else 0
        if pairs:  # if some did not converge, only the nearest is sure to have none inside it
            reach = abs(pairs[-1 if len(pairs) == COUNT else 0].value - shift)
            self._discs.append((shift, 1.01 * reach + abs(shift - target.value)))
        found = (_Estimate(value, True, vector.copy) for value, vector in pairs)
        self._aimed += filter(self._counts, (_above_axis(one) for one in found))

    def _estimates(self) -> list[_Estimate]:
        """The rightmost first, and a multiple eigenvalue once."""
        inside = self._covered(np.array([one.value for one in self._rough]))
        rough = (
            one for one, hit in zip(self._rough, inside, strict=True) if one.converged or not hit
        )
        found: list[_Estimate] = []
        for one in sorted(
            [*self._aimed, *rough], key=lambda one: (not one.converged, -one.value.real)
        ):
            gaps = np.abs(np.array([other.value for other in found]) - one.value)
            if not (gaps < _SAME * self._sizes([one.value])).any():
                found.append(one)
        return sorted(found, key=lambda one: -one.value.real)

    def _doubt(self, wanted: list[_Estimate]) -> Array:
        """The sizes of the places just right of the last `wanted` one that may be eigenvalues."""
        problem, growths = self._problem, [one.value.real for one in wanted] or [0.0]
        edge = min(growths[0] + _TIE[0] * abs(growths[0]), max(growths[-1], _LATER * growths[-1]))
        frequencies = np.geomspace(problem.slowest, problem.fastest, 200)
        frequencies = np.r_[0, frequencies, [one.value.imag for one in self._rough]]
        frequencies = frequencies[frequencies <= problem.fastest]
        places = edge + _TIE[1] * self._sizes(frequencies) + 1j * frequencies
        settled = self._space.rules_out(places) | self._covered(places)
        if len(wanted) < self._count and not self._space.exhausted:
            settled[0] = False
        return self._sizes(places[~settled])

    def _covered(self, places: Complex) -> Mask:
        covered = np.zeros(len(places), bool)
        for centre, radius in self._discs:
            covered |= np.abs(places - centre) < radius
        return covered

    def _counts(self, one: _Estimate) -> bool:
        small = abs(one.value) < self._problem.slowest
        return not (small and self._problem.is_neutral(one.value, one.vector()))

    def _sizes(self, values: Array | Complex | list[complex]) -> Array:
        return np.asarray(np.maximum(np.abs(values), self._problem.slowest))


def _above_axis(one: _Estimate) -> _Estimate:
    if one.value.imag >= 0:
        return one
    return _Estimate(one.value.conjugate(), one.converged, one.vector().conj)
