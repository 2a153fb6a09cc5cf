"""Closures that are refined against the trajectory, and `auto`, which picks among them."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.reduction.closures.constrained import constrained
from cfrom.reduction.closures.fitting import least_squares as stress_fits
from cfrom.reduction.closures.fitting import misfit as trials
from cfrom.reduction.closures.fitting.ansatz import linear_terms, quadratic_terms, viscous_terms
from cfrom.reduction.closures.fitting.selection import simplest_good
from cfrom.reduction.closures.fitting.shooting import Shooting
from cfrom.reduction.closures.fitting.training import Training
from cfrom.reduction.rom.rom import Rom

_MOST_WEIGHTS = 1600  # past this, only the terms that the data show best are refined
_CHEAP_RANK = 30  # past this the constrained fit is too slow to be a fallback
_LATE_LOSS = 1.5
_ON_TRACK = 0.1  # the misfit, against the data's size, up to which Gauss-Newton finds its way
_PULLS = (1e-1, 3e-2, 1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 1e-5)


def trajectory(
    rom: Rom, data: Training, *, strength: float | None = None, pieces: int | None = None
) -> Rom:
    """The linear closure that minimises the ROM's misfit at the snapshots, from the stress fit.

    `strength` is the pull towards that start. `pieces` is the number of shooting intervals. By
    default it is the fewest with which the ROM can follow the data.
    """
    if all(len(run.times) < 2 for run in data.runs):
        raise InputError("A fit to the trajectory needs at least two snapshots of one run.")
    refinement = _Refinement(rom, data, pieces)
    if strength is not None:
        return next(refinement.path(0, [strength]))
    return simplest_good(data, refinement.path(0, _PULLS), refinement.pieces)[0]


def auto(rom: Rom, data: Training) -> Rom:
    """The simplest closure that is as good as the best on the training data, and stays bounded.

    The refined ones go first. A stress fit that ties with them in the window drifts more after it.
    """
    refinement = _Refinement(rom, data, None) if any(len(r.times) > 1 for r in data.runs) else None
    built: list[Rom] = []
    pieces = refinement.pieces if refinement else 1

    linear = stress_fits.linear(rom, data)
    late = trials.late_error(data, linear, pieces)

    def holds_up(refined: Rom) -> bool:
        """A fit that gains early in the window by losing at its end would predict badly."""
        worse = trials.late_error(data, refined, pieces) > _LATE_LOSS * late
        return not (worse and trials.is_bounded(data, linear))

    def offers() -> Iterator[tuple[str, Rom]]:
        if refinement:
            paths = (refinement.path(0, _PULLS[:3]), refinement.path(3 * rom.rank, _PULLS[1:]))
            yield from (("cf-trajectory", r) for r in itertools.chain(*paths) if holds_up(r))
        yield "cf-linear", linear
        if rom.rank <= _CHEAP_RANK and not any(trials.is_bounded(data, r) for r in built):
            yield from (
                ("cf-constrained", constrained(rom, data, strength=s)) for s in (1, 0.1, 0.01)
            )
        yield "galerkin", rom

    def candidates() -> Iterator[Rom]:
        for choice, offer in offers():
            built.append(offer._closed(offer._rates, choice=choice, **offer.settings))
            yield built[-1]

    chosen, rejected = simplest_good(data, candidates(), pieces)
    ours, plain = (
        trials.error(data, r, pieces) / max(data.floor, 1e-14 * data.size) for r in (chosen, rom)
    )
    where = f"the training data, cut into {pieces} pieces" if pieces > 1 else "the training data"
    other = f"has {plain:.2f}" if plain < np.inf else "blows up"
    reason = (
        f"It is the simplest candidate (of {len(built)}) that ties with the best on {where}: "
        f"{ours:.3f} times the floor, where the Galerkin ROM {other}."
    )
    if rejected == len(built):
        reason += " None stayed bounded long past the training window."
    elif rejected:
        reason += f" {rejected} did not stay bounded."
    return rom._closed(chosen._rates, **chosen.settings, reason=reason)


class _Refinement:
    """Fits with an ever weaker pull towards the stress fit, each from the one before."""

    def __init__(self, rom: Rom, data: Training, pieces: int | None) -> None:
        self._rom, self._data = rom, data
        terms, stress = linear_terms(data), data.stress[:, : rom.rank]
        # With few snapshots the plain stress fit can be wild, and a ridge tames it.
        fits = (
            stress_fits.fit(data, terms, stress, ridge) for ridge in (0, 1e-4, 1e-3, 1e-2, 1e-1)
        )
        starts = [rom._closed(rom._rates.plus(weights)) for weights in fits]
        self._start = min([*starts, rom], key=lambda start: trials.misfit(data, start, 4))._rates
        self._linear = self._leading(np.r_[terms, viscous_terms(data)])
        self._shooting = Shooting(data, self._start, self._linear)
        self._theta = np.zeros((rom.rank, len(self._linear)))
        self.pieces = pieces or self._join_pieces()

    def path(self, products: int, pulls: Iterable[float]) -> Iterator[Rom]:
        """Candidates with the linear terms and up to so many quadratic ones, while that helps."""
        data, rank = self._data, self._rom.rank
        room = min(products, _MOST_WEIGHTS // rank - len(self._linear))
        extra = quadratic_terms(data, 1e-7)[0][:room] if room > 0 else self._linear[:0]
        shooting = Shooting(data, self._start, np.r_[self._linear, extra])
        theta, last = np.c_[self._theta, np.zeros((rank, len(extra)))].ravel(), np.inf
        verdicts = []
        for pull in pulls:
            theta = shooting.solve(theta, pull / data.pace, self.pieces)
            settings = {"strength": pull, "quadratic_terms": len(extra), "pieces": self.pieces}
            yield (rom := self._rom._closed(shooting.rates(theta), **settings))
            verdicts.append(trials.is_bounded(data, rom))
            before, last = last, float(np.linalg.norm(shooting.gaps(theta, self.pieces)))
            overfitted = any(verdicts) and not any(verdicts[-2:])
            if overfitted or (pull < 1e-2 and not last < 0.97 * before):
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
            trial = shooting.solve(theta, _PULLS[1] / self._data.pace, pieces)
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
