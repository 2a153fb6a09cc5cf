"""The rates that a closure should give at the snapshots, where the model's can't be trusted."""

from dataclasses import replace

import numpy as np

from cfrom.core.arrays import Array
from cfrom.model.polynomial import Polynomial
from cfrom.reduction.closures.fitting.training import Training
from cfrom.reduction.closures.forecasting.harmonics import FourierSeries

_RESOLVED = 0.5  # of the fluctuation: over a longer move, the trapezoidal rule says little
_GIVEN = 0.5  # of a move. A model gives all of it, or more where it is stiff, and no model none.


def observed(data: Training, series: FourierSeries | None) -> tuple[Training, bool, str]:
    """The data with the rates to fit, whether the model is of use, and what to say of that."""
    has_model, own = _is_explained(data) and not data.unexplained, data.velocities
    if has_model and data.rom.model.exact:
        return data, True, ""
    if not has_model:
        # A prediction may change a coefficient, so its terms stay.
        data = without_model(data, [] if data.unexplained else [*data.space.places.values()])
    if series:
        data = data.with_velocities(series(data.runs[0].times, 1))
    else:
        data = blended(data) if has_model else data.with_velocities(_spline_rates(data, 5))
    if not has_model:
        return data, False, "The model does not give the snapshots' motion, so it was learnt. "
    gap = np.linalg.norm(data.velocities - own) / (np.linalg.norm(data.velocities) or 1)
    note = f"The model's rates are {gap:.1%} from the observed ones, so it learnt from both. "
    return data, True, note


def _is_explained(data: Training) -> bool:
    """Whether the model's velocities give most of the moves from each snapshot to the next."""
    within = np.concatenate([np.arange(len(run.times)) > 0 for run in data.runs])[1:]
    gaps = np.concatenate([np.diff(run.times) for run in data.runs])
    moves, velocities = np.diff(data.z[:, data.inputs :], axis=0)[within], data.velocities
    squares = np.sum(moves**2, axis=1)
    if not velocities.any():
        return not squares.any()
    given = gaps * np.sum(moves * (velocities[1:] + velocities[:-1])[within], axis=1) / 2
    # A flow at rest has only round-off to explain. The median is deaf to a sudden start.
    clear = (1e-4 * squares.mean() < squares) & (squares < (_RESOLVED * data.fluctuation) ** 2)
    return not clear.any() or bool(np.median(given[clear] / squares[clear]) > _GIVEN)


def without_model(data: Training, kept: list[int]) -> Training:
    """The data for a ROM with no inertia of its lifts, and only the terms of the inputs `kept`."""
    rom, first = data.rom, data.inputs
    rates, masses = Polynomial.zero(*rom.rates.linear.shape), rom.masses.copy()
    rates.quadratic[:, kept] = rom.rates.quadratic[:, kept]
    masses[first : first + rom.rank, :first] = 0
    return data.with_rom(replace(rom.with_rates(rates), masses=masses))


def blended(data: Training) -> Training:
    """The data with the model's a', moved towards a spline's as far as each mode's snapshots show.

    A spline's slope is about as uncertain as twice its gap to that of a spline of lower degree.
    """
    high, low = (_spline_rates(data, degree) for degree in (5, 3))
    gaps, doubts = high - data.velocities, np.mean((2 * (high - low)) ** 2, axis=0)
    squares = np.mean(gaps**2, axis=0) * (min(len(run.times) for run in data.runs) > 5)
    return data.with_velocities(data.velocities + squares / (squares + doubts + 1e-300) * gaps)


def _spline_rates(data: Training, degree: int) -> Array:
    """a' (k, rank) from the snapshots alone, by a spline of up to this `degree`."""
    from scipy.interpolate import make_interp_spline

    def rates(times: Array, a: Array) -> Array:
        own = min(degree, 3 if len(times) == 5 else len(times) - 1)  # SciPy 1.13 has no quartic
        return np.asarray(make_interp_spline(times, a, own)(times, 1)) if own else 0 * a

    return np.concatenate([rates(run.times, run.z[:, data.inputs :]) for run in data.runs])
