"""The closure of a steady ROM.

Each run gives the subfilter stress at one state, which is too few to fit. But the wide ROM has all
the runs' modes and is nearly exact, so it gives the stress anywhere in the trained range. Half of
its states are fitted, and Newton's method on the other half picks among the fits.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.model.polynomial import monomials
from cfrom.reduction.closures.fitting.ansatz import STRENGTHS
from cfrom.reduction.rom.model import ReducedModel
from cfrom.reduction.rom.roots import Condition, steady_state
from cfrom.reduction.rom.wide import spread_conditions

# The fits that each method picks among. The other closures act on a motion in time.
_FITS = {
    "galerkin": (),
    "cf-linear": ("cf-linear",),
    "cf-quadratic": ("cf-quadratic",),
    "auto": ("cf-linear", "cf-quadratic"),
}
_EXAMPLES = 400
_TIE = 1.02  # errors within this factor count as equal, and then the simpler ROM wins


def check_steady(method: str, stress_rank: int | str, options: object) -> None:
    if method not in _FITS:
        raise InputError(f"A steady ROM has no method {method}. It has {', '.join(_FITS)}.")
    if options or str(stress_rank) != "d":
        raise InputError("A steady ROM chooses its own settings, and has no stress rank to set.")


def steady_closure(rom: ReducedModel, method: str) -> ReducedModel:
    """The Galerkin `rom` with the stress fitted in its rates and in its outputs."""
    assert rom.wide is not None
    wide = rom.wide.rom
    if not _FITS[method]:
        return rom
    solved = [(c, steady_state(wide, c)) for c in spread_conditions(wide, _EXAMPLES)[0]]
    examples = [(condition, z) for condition, z in solved if z is not None]
    if wide.rank == rom.rank or len(examples) < _EXAMPLES / 10:
        reason = "It has all the modes of its runs, so there is no stress to fit."
        if wide.rank > rom.rank:
            reason = "The wide ROM has too few steady states to fit a stress to."
        return rom.with_rates(rom.rates, choice="galerkin", reason=reason)
    seen, unseen = _Examples(rom, examples[::2]), _Examples(rom, examples[1::2])
    candidates = [rom.with_rates(rom.rates, choice="galerkin")] * (method == "auto")
    for kind in _FITS[method]:
        for strength, weights in _fits(seen.features(seen.z, kind), seen.stress):
            candidates.append(
                rom.with_rates(rom.rates.plus(weights), choice=kind, strength=strength)
            )
    errors = np.array([unseen.error(candidate) for candidate in candidates])
    best = int(np.argmax(errors <= _TIE * errors.min()))
    reason = (
        f"It is the best of {len(candidates)} candidates at states that their fits did not see: "
        f"{errors[best] / unseen.floor:.2f} times the floor, where the Galerkin ROM has "
        f"{unseen.error(rom) / unseen.floor:.2f}."
    )
    closed = replace(candidates[best], settings={**candidates[best].settings, "reason": reason})
    return _close_outputs(closed, seen, unseen) if rom.output_names else closed


class _Examples:
    """Some conditions, with the wide ROM's states as the Galerkin `rom` sees them."""

    def __init__(self, rom: ReducedModel, examples: list[tuple[Condition, Array]]) -> None:
        assert rom.wide is not None
        self._conditions = [condition for condition, _ in examples]
        whole, size = np.array([z for _, z in examples]), rom.space.inputs + rom.rank
        self.z, self._lost = whole[:, :size], rom.wide.rom.estimate.fluctuation
        self.floor = float(np.sqrt(np.mean(np.sum(whole[:, size:] ** 2, axis=1)))) or 1e-300
        self.outputs = rom.wide.rom.outputs(whole)
        loads = np.array([condition.loads[: rom.rank] for condition in self._conditions])
        self.stress = -loads - rom.rates(self.z)
        # A mode's term is weighed as the first mode's is, so that faint modes get little weight.
        self._scales = np.sqrt(np.mean(self.z**2, axis=0))
        self._scales[rom.space.inputs :] = self._scales[rom.space.inputs :].max()
        self._inputs = rom.space.inputs
        for j in rom.space.places.values():  # a fixed coefficient would only repeat the constant
            self._scales[j] = np.abs(self.z[:, j]).max() * (np.ptp(self.z[:, j]) > 1e-9)

    def features(self, z: Array, kind: str) -> tuple[Array, Array]:
        """The features (k, features), and the inverse of each one's size, or 0 to drop it."""
        inverse = np.divide(1, self._scales, out=0 * self._scales, where=self._scales > 0)
        sizes = monomials(inverse)
        if kind == "cf-linear":
            sizes *= np.triu_indices(len(inverse))[0] < self._inputs
        return monomials(z), sizes

    def states(self, rom: ReducedModel) -> Array:
        """The states (k, n) of another ROM, with NaN where it has none."""
        found = (steady_state(rom, condition) for condition in self._conditions)
        return np.array([self.z[0] * np.nan if z is None else z for z in found])

    def error(self, rom: ReducedModel) -> float:
        squares = np.nan_to_num(np.sum((self.states(rom) - self.z) ** 2, axis=1), nan=self._lost**2)
        return float(np.sqrt(squares.mean() + self.floor**2))

    def output_stress(self, rom: ReducedModel) -> tuple[tuple[Array, Array], Array]:
        """The features at a closed ROM's own states, and what its outputs lack there."""
        z = self.states(rom)
        z = np.where(np.isnan(z), self.z, z)
        return self.features(z, "cf-quadratic"), self.outputs - rom.outputs(z)


def _fits(features: tuple[Array, Array], target: Array) -> Iterator[tuple[float, Array]]:
    """Weights for `Polynomial.plus`, with an ever weaker ridge."""
    values, scales = features
    left, sizes, right = np.linalg.svd(values * scales, full_matrices=False)
    for strength in STRENGTHS:
        inverse = sizes / (sizes**2 + strength**2 * len(left))
        yield strength, (target.T @ left * inverse) @ right * scales


def _close_outputs(rom: ReducedModel, seen: _Examples, unseen: _Examples) -> ReducedModel:
    """Each output gets the ridge that is best at the unseen states."""
    fits = np.array([weights for _, weights in _fits(*seen.output_stress(rom))])
    (values, _), wanted = unseen.output_stress(rom)
    errors = np.linalg.norm(fits @ values.T - wanted.T, axis=2)
    best = np.argmax(errors <= _TIE * errors.min(0), axis=0)
    return replace(rom, outputs=rom.outputs.plus(fits[best, np.arange(len(best))]))
