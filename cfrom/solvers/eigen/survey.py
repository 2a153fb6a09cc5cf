"""The search for the rightmost eigenvalues, with no hint of their frequencies.

A Krylov space grows until it has located the wanted ones, and rules out any other to their right.
Its real shift follows the frequencies that are still in doubt, from the highest down. A located
eigenvalue that is slow to converge gets a complex shift of its own, for ARPACK or SLEPc.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice, takewhile
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from cfrom.core.arrays import Array, Complex, Mask
from cfrom.core.limits import memory_bytes
from cfrom.solvers.eigen.krylov import KrylovSpace
from cfrom.solvers.eigen.nearest import can_aim, nearest
from cfrom.solvers.eigen.problem import Eigenpair, Eigenproblem
from cfrom.solvers.eigen.thoroughness import Thoroughness

# These are shares of an eigenvalue's size.
_PLAIN = 0.02  # a decay that a small residual is enough to show
_NEAR = 1e-3  # such a residual. From it on, a complex shift is likely to hit.
_SHAPED = 0.02  # a residual at which a mode has taken its shape
_MISS = 0.01  # between an estimate and the eigenvalue that is nearest to it
_EXACT = 1e-11  # a residual that is round-off, however sensitive the eigenvalue is
_CLOSE = 0.1  # an estimate that is further from the frontier leaves no dip in the test there
_SAME = 1e-4  # eigenvalues that differ by less are one
_ASIDE = 1e-4 * (1 + 1j)  # from an estimate to its shift, or that would be singular

_MOST = 1200  # vectors of the space, if they fit into a third of the memory
_START = 10.0  # the bound on the frequencies is generous, so the first shift is so much lower
_REACH = 4.0  # a shift serves the frequencies within this factor of it
_STEPS, _GROWTH = 20, 0.12  # between two looks: at least so many, or this share of those so far
_PATIENCE = 3  # looks, which cost about as much as a new real shift
_STAY = 200  # steps, after which a shift moves to an end of a wide range in doubt
_DOUBLING = 200  # vectors, whose orthogonalisation takes as long as a solve


class Findings(NamedTuple):
    """What a search found.

    Attributes:
        pairs: The rightmost eigenpairs that have converged.
        sure: How many of those are the first, with no other among them.
        complete: Whether the problem has no other modes.
        crowded: Any frequency from which on a mode that grows faintly may have been overlooked.
        left_out: The eigenvalues that it met on the way, and that the problem does not admit.
    """

    pairs: list[Eigenpair]
    sure: int
    complete: bool
    crowded: float | None
    left_out: list[complex]


@dataclass
class _Estimate:
    """Its `residual` is a share of its size. Whether it is `admitted` is asked only if need be."""

    value: complex
    vector: Callable[[], Complex]
    converged: bool = True
    residual: float = 0.0
    admitted: bool | None = None


def rightmost(problem: Eigenproblem, count: int, thoroughness: Thoroughness, most: int) -> Findings:
    """The first `count` eigenpairs, and up to `most` if more are found on the way."""
    with threadpool_limits(1):  # the BLAS's threads cost more than they give in so short products
        return _Survey(problem, count, thoroughness).run(most)


class _Survey:
    def __init__(self, problem: Eigenproblem, count: int, thoroughness: Thoroughness) -> None:
        self._problem, self._count, self._thoroughness = problem, count, thoroughness
        self._tolerance = thoroughness.tolerance
        on_machine = 8 * max(len(problem.numbers), 1) * min(problem.group.size, 8)
        self._room = int(np.clip(-problem.group.max(-memory_bytes() / 3 / on_machine), 100, _MOST))
        self._space, self._shift = KrylovSpace(problem, self._room), problem.fastest / _START
        self._surveyed: list[_Estimate] = []
        self._aimed: list[_Estimate] = []
        self._discs: list[tuple[complex, float]] = []  # in which every eigenvalue is `_aimed`
        self._shots = 3 * count * can_aim(problem)
        self._astray, self._waited, self._price = 0, 0.0, problem.complex_cost

    def run(self, most: int) -> Findings:
        self._search()
        estimates = [*islice(self._estimates(), most)]
        known = [*takewhile(lambda one: one.converged, estimates)]
        while known and self._doubt(known).size:
            known.pop()
        met = (one for one in (*self._aimed, *self._surveyed) if one.admitted is False)
        faint = self._doubt([], vectors=0).min(initial=np.inf)
        return Findings(
            [Eigenpair(one.value, one.vector()) for one in estimates if one.converged],
            len(known),
            self._space.exhausted and len(estimates) < most,
            float(faint) if faint < self._problem.fastest / 2 else None,  # that bound is generous
            [z.value for z in met if z.converged or z.residual < abs(z.value.real / z.value)],
        )

    def _search(self) -> None:
        space, aiming = self._space, False
        self._grow()
        while not space.exhausted:
            wanted = [*islice(self._estimates(), self._count)]
            lagging = [one for one in wanted if not one.converged]
            doubt = np.zeros(0) if aiming and lagging else self._doubt(wanted)
            if len(wanted) < self._count:
                doubt = np.r_[doubt, self._shift]
            full, work = len(space) == self._room, self._steps() * (1 + len(space) / _DOUBLING)
            self._waited = 0 if doubt.size else self._waited + work
            far = sum(one.residual > self._tolerance for one in lagging)
            worth = far and lagging[0].residual < _NEAR and self._waited > far * self._price
            if aiming := bool(lagging and self._shots and (full or worth)):
                self._aim(lagging[0])
            elif full or not (doubt.size or lagging):
                return
            else:
                self._steer(np.r_[doubt, self._sizes([one.value for one in lagging])])
                self._grow()

    def _steps(self) -> int:
        """Those before the next look."""
        return min(max(int(_GROWTH * len(self._space)), _STEPS), self._room - len(self._space))

    def _grow(self) -> None:
        space = self._space
        space.extend(self._shift, self._steps())
        values, residuals, errors, possible, weights = space.ritz()
        sizes = self._sizes(values)
        # Near the axis, the sign of the growth rate needs more digits than the eigenvalue does.
        allowed = np.minimum(np.maximum(np.abs(values.real) / sizes / 100, 1e-5), self._tolerance)
        converged = (errors <= allowed * sizes) | (
            (residuals <= _EXACT * sizes) & (values.real < 0)
        )
        # The constraints have infinite eigenvalues, to which round-off gives any sign.
        finite = (values.real < 0) | (sizes < 2 * self._problem.fastest)
        finite |= converged & (values.real < self._problem.fastest)
        self._surveyed = [
            _Estimate(
                values[i], partial(space.vector, weights[i]), converged[i], residuals[i] / sizes[i]
            )
            for i in np.flatnonzero(finite & (converged | possible))
        ]

    def _steer(self, sizes: Array) -> None:
        """Move the shift, once it has long been far from the eigenvalues' `sizes` in question."""
        low, high, shift = sizes.min(), sizes.max(), self._shift
        wanted = max(high / _REACH, (low * high) ** 0.5)
        self._astray = 0 if 1 / _REACH < wanted / shift < _REACH else self._astray + 1
        if self._astray >= _PATIENCE:
            self._shift, self._astray = wanted, 0
        elif self._space.shifts.count(shift) >= _STAY:  # one shift does not serve both ends
            if high > 2 * _REACH * shift:
                self._shift = high / 2
            elif low < shift / _REACH**3:
                self._shift = (low * min(high, shift / _REACH)) ** 0.5

    def _aim(self, target: _Estimate) -> None:
        shift = target.value + _ASIDE * self._sizes([target.value])[0]
        if (pair := nearest(self._problem, shift, target.vector())) is None:
            self._shots = 0
            return
        (value, vector), self._shots = pair, self._shots - 1
        self._discs.append((shift, 1.01 * max(abs(shift - value), abs(shift - target.value))))
        if abs(value - target.value) > _MISS * abs(shift):  # the estimates are not yet worth it
            self._waited, self._price = 0, 3 * self._price
        above = (value, vector.copy) if value.imag >= 0 else (value.conjugate(), vector.conj)
        self._aimed.append(_Estimate(*above))

    def _estimates(self) -> Iterator[_Estimate]:
        """Those that the problem admits, the rightmost first, and a multiple eigenvalue once."""
        inside = self._covered(np.array([one.value for one in self._surveyed]))
        outside = (one for one, hit in zip(self._surveyed, inside, strict=True) if not hit)
        every, seen = [*self._aimed, *outside], list[complex]()
        settled = np.array([one.value for one in every if one.converged])
        for one in sorted(every, key=lambda one: -one.value.real):
            size, rivals = (
                self._sizes([one.value])[0],
                np.r_[seen, [] if one.converged else settled],
            )
            if (np.abs(rivals - one.value) < _SAME * size).any() or not self._counts(one):
                continue
            # In a crowd of modes that plainly decay, the verdict has no need to tell them apart.
            plain = one.value.real < -_PLAIN * size and one.residual <= _NEAR <= self._tolerance
            yield replace(one, converged=True) if plain and not seen else one
            seen.append(one.value)

    def _counts(self, one: _Estimate) -> bool:
        if not (one.converged or one.residual <= _SHAPED):
            return not self._thoroughness.overlooks(self._problem, one.value, len(self._space))
        if one.admitted is None:
            one.admitted = self._problem.admits(one.value, one.vector)
        return one.admitted

    def _doubt(self, wanted: list[_Estimate], vectors: int | None = None) -> Array:
        """The sizes of the places on the `frontier` that may be eigenvalues."""
        growths = [one.value.real for one in wanted] or [0.0]
        values = np.array([one.value for one in self._surveyed], complex)
        frequencies = values.imag[values.real > growths[-1] - _CLOSE * np.abs(values)]
        vectors = len(self._space) if vectors is None else vectors
        places = self._thoroughness.frontier(self._problem, growths, frequencies, vectors)
        return self._sizes(places[~(self._space.rules_out(places) | self._covered(places))])

    def _covered(self, places: Complex) -> Mask:
        covered = np.zeros(len(places), bool)
        for centre, radius in self._discs:
            covered |= np.abs(places - centre) < radius
        return covered

    def _sizes(self, values: Array | Complex | list[complex]) -> Array:
        return np.asarray(np.maximum(np.abs(values), self._problem.slowest))
