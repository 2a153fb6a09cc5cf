"""The places at which some sensors tell a filter the most.

Along the training path, a Kalman filter's error follows from the ROM's Jacobians and from the
places alone, with no readings. The set is built up one sensor at a time, and then each is moved to
a better place, if there is one.
"""

from dataclasses import dataclass

import numpy as np

from cfrom.core.arrays import Array, Indices
from cfrom.reduction.rom.model import ReducedModel
from cfrom.reduction.sensors.disturbance import (
    Autoregression,
    own_states,
    step_errors,
    stride,
    unresolved,
)

_QUIET = 0.03  # of the greatest swing that any place has: the noise of a sensor, if none is given
_WINDOWS, _STEPS = 4, 40  # stretches of the training path that are followed, and the steps of each
_TRIALS, _WORK = (4, 32), 3e4  # places that are followed for each choice, times the squared rank
_ALIKE = 0.9  # the correlation above which two places are taken to read the same
_MOVES = 40  # the most moves that are tried, with up to three for each sensor
_LONGEST = 10.0  # steps, for which the ROM's errors are taken to last at most
_EXCESS = 2.0  # the variance of the ROM's errors on a new flow, over that on its own training
_PUSH = 1e-4  # of each mode's variance: what a real flow may add in a step, though the ROM is exact
_CLIMATE = 0.01  # of a reading of the whole state: what the flow's own range says in each step


@dataclass(frozen=True)
class _Motion:
    """An error x becomes `matrix @ x + noise`, for each of the `matrices` in turn.

    It counts with the `weights`. The flow itself has the covariance `climate`. A sensor's misfit
    `lasts` for so many steps, and weighs as a white noise would with that many times its variance.
    """

    matrices: Array
    noise: Array
    weights: Array
    climate: Array
    lasts: float

    def covariances(self, informations: Array) -> Array:
        """The filter's mean covariance, for readings with each of some `informations` (k, n, n)."""
        informations = informations + _CLIMATE * np.linalg.inv(self.climate)
        own, one, total = self.noise, np.eye(len(self.noise)), np.zeros(informations.shape)
        for matrix in self.matrices:
            own = matrix @ own @ matrix.T + self.noise
            own = np.linalg.solve(one + own @ informations, own)
            total += (own := (own + own.mT) / 2)
        return total / len(self.matrices)

    def gains(self, information: Array, rows: Array) -> Array:
        """Roughly, how much each further sensor would take off the error.

        Its `rows` (places, channels, n) are scaled to a noise of 1.
        """
        (covariance,), weights = self.covariances(information[None]), self.weights
        # What a reading takes off now is carried on through the filter's later steps.
        kept = np.eye(len(weights)) - covariance @ information
        for matrix in kept @ self.matrices[_STEPS - 1 :: -1]:
            weights = self.weights + matrix.T @ weights @ matrix
        seen = (rows.reshape(-1, len(weights)) @ covariance).reshape(rows.shape)
        spreads = seen @ rows.mT + np.eye(rows.shape[1])
        return np.einsum("pii->p", np.linalg.solve(spreads, seen @ weights @ seen.mT))


def best_places(rom: ReducedModel, weights: Array, count: int, noise: float | None) -> list[int]:
    """The numbers of `count` places, from the `weights` (places, channels, inputs + rank) with
    which z gives the readings at each."""
    varied, motion = (_at_rest if rom.space.steady else _in_time)(rom)
    rows, most = weights[..., varied], int(np.clip(_WORK / len(varied) ** 2, *_TRIALS))
    noise = noise or _QUIET * np.vecdot(rows @ motion.climate, rows).max() ** 0.5 or 1.0
    rows = rows / np.sqrt(noise**2 + motion.lasts * unresolved(rom.space, weights))[..., None]
    shapes = rows.reshape(len(rows), -1)
    shapes = shapes / (np.linalg.norm(shapes, axis=1, keepdims=True) + 1e-300)

    def information(places: list[int]) -> Array:
        own = rows[places].reshape(-1, rows.shape[2])
        return own.T @ own

    def best_beside(others: list[int], present: list[int]) -> int:
        gains = np.maximum(motion.gains(information(others), rows), 0) + 1e-200
        # What the modes miss is alike at places that are, so a second sensor there adds little.
        twins = (np.abs(shapes @ shapes[others].T) > _ALIKE).any(1)
        gains[twins & (not twins.all())] = gains[others] = -1
        trials = [*present]
        while len(trials) < most and gains.max() > 0:
            trials.append(place := int(gains.argmax()))
            gains[np.abs(shapes @ shapes[place]) > _ALIKE] = gains[place] = -1
        found = motion.covariances(np.array([information([*others, place]) for place in trials]))
        return trials[int(np.argmin(np.sum(found * motion.weights, axis=(1, 2))))]

    chosen: list[int] = []
    while len(chosen) < count:
        chosen.append(best_beside(chosen, []))
    for move in range(min(3 * count, _MOVES) if count > 1 else 0):
        i = move % count
        chosen[i] = best_beside(chosen[:i] + chosen[i + 1 :], chosen[i : i + 1])
    return chosen


def _in_time(rom: ReducedModel) -> tuple[Indices, _Motion]:
    """The places in z that the sensors are to find, and how an error in them moves."""
    from scipy.linalg import expm

    space, every = rom.space, stride(rom)
    z = np.concatenate([path[::every] for path in space.paths])
    climate, varied = _covariance(z[:, space.inputs :], rom), np.arange(space.inputs, z.shape[1])
    if len(z) > _WINDOWS * _STEPS:
        starts = np.linspace(0, len(z) - _STEPS, _WINDOWS).astype(int)
        z = z[np.add.outer(starts, np.arange(_STEPS)).ravel()]
    matrices = expm(every * space.interval * rom.short_term.jacobians(own_states(rom, z)))
    errors = Autoregression.fitted([*step_errors(rom, [])])
    kept = np.trace(errors.matrix @ errors.covariance) / np.trace(errors.covariance)
    lasts = float(np.clip((1 + kept) / (1 - kept), 1, _LONGEST))
    noise = _EXCESS * lasts * errors.covariance + _PUSH * np.diag(climate.diagonal())
    return varied, _Motion(matrices, noise, np.eye(rom.rank), climate, lasts)


def _at_rest(rom: ReducedModel) -> tuple[Indices, _Motion]:
    """A steady flow has no past to go by, and its boundary values are to be found too."""
    space = rom.space
    unknown = (np.ptp(space.bounds, axis=0) > 1e-9) | (
        np.arange(len(space.vectors)) >= space.inputs
    )
    varied = np.flatnonzero(unknown & space.spatial)
    climate = _covariance(np.concatenate(space.paths)[:, varied], rom)
    return varied, _Motion(0 * climate[None], climate, rom.masses[varied][:, varied], climate, 1.0)


def _covariance(z: Array, rom: ReducedModel) -> Array:
    gaps = z - z.mean(0)
    own = gaps.T @ gaps / len(z)
    return own + np.diag(0.01 * own.diagonal() + (1e-8 * rom.magnitude) ** 2)
