"""Choosing a closure by its error on the training data, where nothing else can be asked.

That is so if the flow repeats, since any part that is held out is then a copy of the rest. It is
also so if the run is too short to spare a whole forecast, or if the stress fit leaves too little
for forecasts in single precision to tell candidates apart.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from cfrom.reduction.closures.constrained import constrained
from cfrom.reduction.closures.fitting.misfit import late_error, misfit, training_error
from cfrom.reduction.closures.fitting.refinement import REFINEMENT_STRENGTHS, Refinement
from cfrom.reduction.closures.fitting.selection import is_bounded, simplest_good
from cfrom.reduction.closures.fitting.training import Training
from cfrom.reduction.closures.stress_fits import QUADRATIC_STRENGTHS, linear, quadratic_fits
from cfrom.reduction.rom.error_estimate import LOST
from cfrom.reduction.rom.model import ReducedModel

_CHEAP_RANK = 30  # past this the quadratic fits are too slow to be a fallback
# How many times the stress fit's error a refined fit may have at the end of the window. A good fit
# to the whole window can lose a little there, so this is above 1. One that is half as bad again
# has traded the end, where a prediction takes over, for the start.
_LATE_LOSS = 1.5


def choose_in_sample(rom: ReducedModel, data: Training) -> ReducedModel:
    """The simplest closure that is as good as the best on the training data, and stays bounded.

    The refined ones go first. A stress fit that ties with them in the window drifts more after it.
    """
    refinement = Refinement(rom, data, None) if any(len(r.times) > 1 for r in data.runs) else None
    built: list[ReducedModel] = []
    pieces = refinement.pieces if refinement else 1

    stress_fit = linear(rom, data)
    late = late_error(data, stress_fit, pieces)

    def holds_up(refined: ReducedModel) -> bool:
        """A fit that gains early in the window by losing at its end would predict badly."""
        worse = late_error(data, refined, pieces) > _LATE_LOSS * late
        return not (worse and is_bounded(data, stress_fit))

    def offers() -> Iterator[tuple[str, ReducedModel]]:
        if refinement:
            strengths = REFINEMENT_STRENGTHS
            linear_fits = refinement.path(0, strengths[:3])
            paths = linear_fits, refinement.path(3 * rom.rank, strengths[1:])
            yield from (("cf-trajectory", r) for r in itertools.chain(*paths) if holds_up(r))
        yield "cf-linear", stress_fit
        if rom.rank <= _CHEAP_RANK:
            fits = map(quadratic_fits(rom, data), QUADRATIC_STRENGTHS)
            yield from (("cf-quadratic", fit) for fit in fits if holds_up(fit))
        if rom.rank <= _CHEAP_RANK and not any(is_bounded(data, r) for r in built):
            yield from (
                ("cf-constrained", constrained(rom, data, strength=s)) for s in (1, 0.1, 0.01)
            )
        yield "galerkin", rom

    def candidates() -> Iterator[ReducedModel]:
        for choice, offer in offers():
            built.append(offer.with_rates(offer.rates, choice=choice, **offer.settings))
            yield built[-1]

    # Pieces hide a drift, so they judge only where no candidate can follow a whole run.
    chosen, rejected = simplest_good(data, candidates())
    if pieces > 1 and misfit(data, chosen) > LOST * data.fluctuation:
        chosen, rejected = simplest_good(data, built, pieces)
    else:
        pieces = 1
    ours, plain = (
        training_error(data, r, pieces) / max(data.floor, 1e-14 * data.size) for r in (chosen, rom)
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
    return rom.with_rates(chosen.rates, **chosen.settings, reason=reason)
