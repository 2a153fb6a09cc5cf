"""Refining the stress fit against the trajectory, by multiple shooting."""

from collections.abc import Iterable, Iterator

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.reduction.closures.fitting.ansatz import (
    least_squares,
    linear_terms,
    parametric_terms,
    quadratic_terms,
)
from cfrom.reduction.closures.fitting.misfit import misfit
from cfrom.reduction.closures.fitting.selection import is_bounded, simplest_good
from cfrom.reduction.closures.fitting.shooting import Shooting
from cfrom.reduction.closures.fitting.training import Training
from cfrom.reduction.rom.model import ReducedModel

# The normal equations cost the cube of this. Past it, only the terms that the data show best count.
_MOST_WEIGHTS = 1600
_ON_TRACK = 0.1  # the misfit, against the data's size, up to which Gauss-Newton finds its way
# The regularisation weakens about threefold at a time, so that each fit starts near its answer.
REFINEMENT_STRENGTHS = (1e-1, 3e-2, 1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 1e-5)


class Refinement:
    """Fits with an ever weaker regularisation towards the stress fit, each from the one before."""

    def __init__(self, rom: ReducedModel, data: Training, pieces: int | None) -> None:
        self._rom, self._data = rom, data
        terms, stress = linear_terms(data), data.stress
        # With few snapshots the plain stress fit can be wild, and a ridge tames it.
        fits = (least_squares(data, terms, stress, ridge) for ridge in (0, 1e-4, 1e-3, 1e-2, 1e-1))
        starts = [rom.with_rates(rom.rates.plus(weights)) for weights in fits]
        self._start = min([*starts, rom], key=lambda start: misfit(data, start, 4)).rates
        self._linear = self._leading(np.r_[terms, parametric_terms(data)])
        self._shooting = Shooting(data, self._start, self._linear)
        self._theta = np.zeros((rom.rank, len(self._linear)))
        self.pieces = pieces or self._join_pieces()

    def path(self, products: int, strengths: Iterable[float]) -> Iterator[ReducedModel]:
        """Candidates with the linear terms and up to so many quadratic ones, while that helps."""
        data, rank = self._data, self._rom.rank
        room = min(products, _MOST_WEIGHTS // rank - len(self._linear))
        extra = quadratic_terms(data, 1e-7)[0][:room] if room > 0 else self._linear[:0]
        shooting = Shooting(data, self._start, np.r_[self._linear, extra])
        theta, last = np.c_[self._theta, np.zeros((rank, len(extra)))].ravel(), np.inf
        verdicts = []
        for strength in strengths:
            theta = shooting.solve(theta, strength / data.frequency, self.pieces)
            settings = {"strength": strength, "quadratic_terms": len(extra), "pieces": self.pieces}
            yield (rom := self._rom.with_rates(shooting.rates(theta), **settings))
            verdicts.append(is_bounded(data, rom))
            before, last = last, float(np.linalg.norm(shooting.gaps(theta, self.pieces)))
            overfitted = any(verdicts) and not any(verdicts[-2:])
            if overfitted or (strength < 1e-2 and not last < 0.97 * before):
                return

    def _join_pieces(self) -> int:
        """Multiple shooting: cut the runs until the start can follow each piece, then fit and
        join the pieces for as long as the fit still can. A chaotic flow keeps several."""
        shooting, theta, pieces = self._shooting, self._theta.ravel(), 1
        reach = max(_ON_TRACK, self._data.floor / self._data.size)

        def follows(weights: Array, count: int) -> bool:
            with np.errstate(all="ignore"):
                return bool(np.linalg.norm(shooting.gaps(weights, count)) < reach)

        while not follows(theta, pieces) and pieces < shooting.intervals:
            pieces *= 2
        kept = pieces
        while pieces > 1 or pieces < kept:
            trial = shooting.solve(theta, REFINEMENT_STRENGTHS[1] / self._data.frequency, pieces)
            if not follows(trial, pieces):
                break
            theta, kept, pieces = trial, pieces, max(1, pieces // 2)
        self._theta = theta.reshape(self._theta.shape)
        return min(kept, shooting.intervals)

    def _leading(self, terms: Array) -> Array:
        most = _MOST_WEIGHTS // self._rom.rank
        if len(terms) <= most:
            return terms
        return np.linalg.svd(self._data.features @ terms.T, full_matrices=False)[2][:most] @ terms


def refinements(data: Training) -> Iterator[ReducedModel]:
    """Fits to the trajectory with ever more freedom: linear ones, and then with 3 r products."""
    refinement = Refinement(data.rom, data, None)
    yield from refinement.path(0, REFINEMENT_STRENGTHS[:3])
    yield from refinement.path(3 * data.rom.rank, REFINEMENT_STRENGTHS[1:])


def trajectory(
    rom: ReducedModel, data: Training, *, strength: float | None = None, pieces: int | None = None
) -> ReducedModel:
    """The linear closure that minimises the ROM's misfit at the snapshots, from the stress fit.

    `strength` is that of the regularisation towards the start. `pieces` is the number of shooting
    intervals. By default it is the fewest with which the ROM can follow the data.
    """
    if all(len(run.times) < 2 for run in data.runs):
        raise InputError("A fit to the trajectory needs at least two snapshots of one run.")
    refinement = Refinement(rom, data, pieces)
    if strength is not None:
        return next(refinement.path(0, [strength]))
    return simplest_good(data, refinement.path(0, REFINEMENT_STRENGTHS), refinement.pieces)[0]
