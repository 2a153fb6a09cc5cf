"""A rational Krylov space (Ruhe, 1984), and what it shows of a spectrum.

Each vector of its orthonormal basis is q_j(A) b, for a rational function q_j and one random b. An
eigenvalue z with a left eigenvector w of norm 1 then has w* q_j(A) b = q_j(z) w* b. So

    |w* b|^2 sum_j |q_j(z)|^2 <= 1.

A random b has about 1 / sqrt(n) along any w. Where the sum is far above n, no eigenvalue can hide.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np
from scipy import linalg

from cfrom.core.arrays import Array, Complex, Mask
from cfrom.solvers.eigen.problem import Eigenproblem, noise, norm

_CHANCE = 0.03  # that b has so little of a real mode as to miss it. For a pair it is the square.
_BLOCK = 32  # vectors that join the basis together, at most
_DISTINCT = 1e-5  # the square of the least part of them that must be new
_ASKEW = 1e-9  # a lack of orthogonality that calls for a second pass
_EXHAUSTED = 1e-13  # of a step's result: so small a new part is round-off
_RECENT = 4  # vectors that hold most of the next one, and are taken off it first
_ROUND_OFF = 1e-14


class Ritz(NamedTuple):
    """Estimates of eigenvalues, the rightmost first and none below the real axis.

    Attributes:
        residuals: How far the operator is from one that has each as an eigenvalue.
        errors: Each residual times its condition number.
        possible: Whether the start has as much of its mode as it must have of a true one.
        weights: Those (k, size) of the basis in each eigenvector.
    """

    values: Complex
    residuals: Array
    errors: Array
    possible: Mask
    weights: Complex


class KrylovSpace:
    """A space of at most `most` vectors. It is `exhausted` once the operator leads nowhere new."""

    def __init__(self, problem: Eigenproblem, most: int) -> None:
        self._problem, self._group = problem, problem.group
        self._basis = np.empty((most + 1, len(problem.numbers)))
        # Step j took the mix `_sources[:, j]` of the basis to the mix `_images[:, j]`.
        self._sources, self._images = (np.zeros((most + 1, most), order="F") for _ in range(2))
        self._block = _BLOCK // 4
        self.shifts: list[float] = []
        self.exhausted, self._least = False, _CHANCE / problem.total**0.5
        self._basis[0] = (start := noise(problem)) / norm(problem, start)

    def __len__(self) -> int:
        return len(self.shifts)

    def extend(self, shift: float, steps: int) -> None:
        inverse, end = self._problem.inverse(shift), len(self) + steps
        while len(self) < end and not self.exhausted:
            blocks = -(-(end - len(self)) // self._block)
            added = self._add_block(inverse, count := -(-(end - len(self)) // blocks))
            self._block = min(2 * self._block, _BLOCK) if added == count else added
            self.shifts += [shift] * added

    def ritz(self) -> Ritz:
        size, shifts, last = len(self), np.array(self.shifts), self.shifts[-1]
        sources, targets = self._sources[:size, :size], self._images[: size + 1, :size]
        # The inverse at the last shift takes the basis to the basis times `projected`.
        change = (targets[:-1] * (last - shifts) + sources * shifts) / last
        projected = np.linalg.solve(change.T, targets.T).T
        images, left, right = cast(Any, linalg.eig(projected[:-1], left=True))
        finite = np.abs(images) > _ROUND_OFF
        images, left, right = images[finite], left[:, finite], right[:, finite]
        residuals = (np.abs(projected[-1] @ right) + _ROUND_OFF) * last / np.abs(images) ** 2
        errors = residuals / np.abs((left.conj() * right).sum(0))
        values = last - last / images
        order = np.argsort(-values.real)
        order = order[values.imag[order] >= 0]
        # One more step takes off what the start left in the constraints.
        weights = np.c_[right[:, order].T, projected[-1] @ right[:, order] / images[order]]
        possible = np.abs(left[0]) > self._least
        return Ritz(values[order], residuals[order], errors[order], possible[order], weights)

    def vector(self, weights: Complex) -> Complex:
        basis = self._basis[: len(weights)]
        return weights.real @ basis + 1j * (weights.imag @ basis)

    def rules_out(self, places: Complex) -> Mask:
        """Whether each of some `places` is sure to be no eigenvalue."""
        functions = np.ones((len(self) + 1, len(places)), complex)
        with np.errstate(all="ignore"):
            for j, shift in enumerate(self.shifts):
                mixes = np.array([self._sources[: j + 1, j], self._images[: j + 1, j]])
                source, known = (mixes @ functions[: j + 1].view(float)).view(complex)
                image = source * shift / (shift - places)
                functions[j + 1] = (image - known) / self._images[j + 1, j]
            return ~(np.linalg.norm(functions, axis=0) < 1 / self._least)

    def _add_block(self, inverse: Callable[[Array], Array], count: int) -> int:
        """Take up to `count` steps, and say how many added to the space.

        Each new vector is first made orthogonal to the last few. The whole basis is then read once
        for all of them, since reading it takes longer than a solve.
        """
        basis, old = self._basis, len(self) + 1
        images = np.zeros((old + count, count))
        for j, column in enumerate(images.T, old):
            recent, vector = slice(max(old - _RECENT, 0), j), inverse(basis[j - 1])
            column[recent] = self._group.sum(basis[recent] @ vector)
            vector -= column[recent] @ basis[recent]
            column[j] = norm(self._problem, vector)
            basis[j] = vector / (column[j] or 1.0)
        mixes = self._orthonormalise(old, count)
        end = len(mixes)
        steps = slice(old - 1, end - 1)
        self._sources[:end, steps] = mixes[:, steps]
        self._images[:end, steps] = last = mixes @ images[:end, : end - old]
        self.exhausted = not last[-1, -1] > _EXHAUSTED * np.linalg.norm(last[:, -1])
        if self.exhausted:
            basis[end - 1] = self._images[end - 1, end - 2] = 0
        return end - old

    def _orthonormalise(self, old: int, count: int) -> Array:
        """Join `count` rows to the `old` ones, up to the first that is nearly in their span.

        Column j of the result gives row j as it was, as a mix of the rows as they now are.
        """
        mixes, earlier = np.eye(old + count), self._basis[:old]
        for _ in range(2):
            new = self._basis[old : old + count]
            amounts = self._group.sum(earlier @ new.T)
            new -= amounts.T @ earlier
            products = self._group.sum(new @ new.T)
            while count > 1 and np.linalg.eigvalsh(products[:count, :count])[0] < _DISTINCT:
                count -= 1
            lower = np.linalg.cholesky(products[:count, :count] + 1e-300)
            new[:count] = np.linalg.inv(lower) @ new[:count]
            mixes = mixes[: old + count, : old + count]
            mixes[:old] += amounts[:, :count] @ mixes[old:]
            mixes[old:] = lower.T @ mixes[old:]
            if np.abs(self._group.sum(earlier @ new[:count].sum(0))).max() < _ASKEW:
                break
        return mixes
