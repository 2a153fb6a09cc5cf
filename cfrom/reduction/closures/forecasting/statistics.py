"""Giving a ROM of a settled flow the statistics of its training data.

No ROM follows a chaotic flow for long, and one that is fitted to short forecasts settles wherever
its small errors take it. So some free runs go on beside the fit to forecasts, and pull the weights
towards those with which they have the data's means, covariances and spread of the energy.
"""

from dataclasses import replace

import numpy as np

from cfrom.core.arrays import Array, Single
from cfrom.reduction.closures.fitting.training import Training
from cfrom.reduction.closures.forecasting.fit import Descent, Fit
from cfrom.reduction.closures.forecasting.forecasts import Tracks
from cfrom.reduction.closures.forecasting.judge import Judge, is_long
from cfrom.reduction.closures.forecasting.scaling import Scaling
from cfrom.reduction.dynamics.dynamics import Damping
from cfrom.reduction.dynamics.trajectory import integrate
from cfrom.reduction.rom.drift import measured_drift
from cfrom.reduction.rom.model import ReducedModel

_SETTLED = 2.0  # the factor within which a settled flow's energy stays, from one third to the next
# Long runs, and the radians in each, whose energy is then certain to a few per cent. So many show
# whether some fall into another state. A ROM of a high rank has shorter ones.
_RUNS, _LENGTH = 16, 1000
_NEAR = 0.08  # of the energy: the scatter of those runs. Half as much again is no longer chance.
_USUAL = 0.97  # the share of the data that the cubic damping, which ends rare bursts, leaves alone
# A stronger pull spoils the forecasts more, so each is tried only if the one before has missed.
_PULLS = (0.5, 1.0, 2.0)
_GENTLE = 0.15  # the one pull for a flow whose path still holds, and so is worth more
_STRETCH = 6.0  # radians by which the free runs go on in each iteration: about a period


def is_settled(data: Training) -> bool:
    """Whether each run goes round and round at about one energy, under steady inputs."""
    for run in data.runs:
        if not (run.inputs.steady and is_long(data, [run])):
            return False
        energies = [part.var(0).sum() for part in np.array_split(run.z[:, data.inputs :], 3)]
        if max(energies) >= _SETTLED * min(energies):
            return False
    return True


def with_statistics(rom: ReducedModel, data: Training, fit: Fit, plan: Descent) -> ReducedModel:
    """`rom` if its long runs keep the data's energy, or else the nearest of some further fits."""
    scaling, drift, tried = Scaling(data), rom.estimate.drift, [(_miss(rom, data), rom)]
    radius = np.quantile(np.linalg.norm(data.z[:, data.inputs :] - data.mean, axis=1), _USUAL)
    held = rom.with_damping(Damping.outside(float(radius), data.mean, scaling.frequency))
    assert drift is not None
    for pull in _PULLS if drift.chaotic else [_GENTLE]:
        if tried[-1][0] < _NEAR:
            break
        rates = fit.descent(
            tried[-1][1].rates, replace(plan, pull=pull), _FreeRuns(data, plan.batch)
        )
        tried.append((_miss(pulled := held.with_rates(rates), data), pulled))
    miss, best = min(tried, key=lambda pair: pair[0])
    reason = str(rom.settings["reason"]) + " The data are chaotic." * drift.chaotic
    if best is not rom:
        reason += " It was then fitted to their means and variances."
        drift = drift.joined(measured_drift([*Judge(data).forecasts(best)]), data.fluctuation)
        best = replace(best, forecaster=rom.dynamics)
    drift = replace(drift, miss=miss * (miss > 1.5 * _NEAR))
    return replace(best, settings={**rom.settings, "reason": reason}).with_drift(drift)


def _miss(rom: ReducedModel, data: Training) -> float:
    """The share of the energy by which long runs miss the run that each starts in.

    That is the worst one's gap, or what they have in the wrong modes on average. The first fifth of
    each is left out, as it still remembers its start.
    """
    length = int(np.clip(4e7 / rom.cost, _LENGTH / 10, _LENGTH))
    times = np.arange(length) / Scaling(data).frequency

    def gaps(number: int) -> Array:
        which, part = divmod(number * len(data.runs), _RUNS)
        a = (run := data.runs[which]).z[:, data.inputs :]
        given = (run.inputs, times, a[part * len(a) // _RUNS], data.fluctuation)
        path = integrate(rom.dynamics, *given, tolerance=1e-4, budget=200 * length).path
        return np.asarray(path[len(path) // 5 :, data.inputs :].var(0) - a.var(0)) / a.var(0).sum()

    found = np.array(rom.space.fields.sharing.group.on_cores(gaps, range(_RUNS)))
    return float(max(abs(found.sum(1)).max(), abs(found.mean(0)).sum() / 2))


class _FreeRuns:
    """A batch of runs that go on from call to call, and their gaps to the data's statistics."""

    def __init__(self, data: Training, count: int) -> None:
        self._scaling, self._runs = Scaling(data), len(data.runs)
        b = self._scaling.coordinates(data.z)[:, self._scaling.inputs :]
        rows = np.arange(count) * len(b) // count
        self._owners = np.cumsum([len(run.z) for run in data.runs]).searchsorted(rows, "right")
        self._firsts = self._states = b[rows].T
        # A faint mode counts for less than a strong one, but for more than its energy.
        self._units = np.r_[1, (b.std(0) * b.std(0).sum() + 1e-12) ** -0.5][:, None]
        norms = np.linalg.norm(b, axis=1)
        self._radii, self._width = np.quantile(norms, np.linspace(0.02, 1, 12)), norms.std()
        self._wanted = self._statistics(b.T[None])
        self._gaps = [0 * part for part in self._wanted]

    def __call__(self, tracks: Tracks, weights: Array) -> Single:
        """The gradient of those gaps' squares, over the next stretch of the runs."""
        starts = np.array([tracks.starts[owner][0] for owner in self._owners])
        length = min(1 + int(_STRETCH / tracks.turn), *map(len, tracks.starts[: self._runs]))
        found = tracks.forecast(weights, starts, length, self._states - tracks.states(starts))
        b = found.path[1:].astype(float)
        gone = np.linalg.norm(b[-1], axis=0) > 2 * self._scaling.radius
        self._states = np.where(gone, self._firsts, b[-1])
        # One stretch says little, so the gaps are a fading sum over some three.
        pairs = zip(self._gaps, self._statistics(b), self._wanted, strict=True)
        moments, shares = self._gaps = [0.7 * old + new - wanted for old, new, wanted in pairs]
        norms, inside = self._shells(b)
        by_moments = (self._units * (moments @ self._padded(b)))[:, 1:]
        by_energy = ((1 - inside**2) @ shares / norms)[:, None] * b
        first, second = (seeds / (np.linalg.norm(seeds) or 1) for seeds in (by_moments, by_energy))
        return found.gradient(first + second)

    def _statistics(self, b: Array) -> list[Array]:
        """The moments of states (k, rank, runs), and a smooth share of them past each radius."""
        x = self._padded(b)
        return [np.einsum("kib,kjb->ij", x, x) / x[:, 0].size, self._shells(b)[1].mean((0, 1))]

    def _padded(self, b: Array) -> Array:
        return np.concatenate([np.ones_like(b[:, :1]), b], axis=1) * self._units

    def _shells(self, b: Array) -> tuple[Array, Array]:
        norms = np.linalg.norm(b, axis=1) + 1e-12
        return norms, np.tanh((norms[..., None] - self._radii) / (self._width + 1e-12))
