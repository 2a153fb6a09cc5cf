"""Whether imported states obey the model's momentum balance, and the viscosity that fits them.

For a smooth test field w with no divergence and no boundary values, a = (w, u) obeys

    a' = n + viscosity * v,        n = w . (f + N(u, u)),        v = -w . K u.

No time derivative of the data is needed: this is integrated over their whole time, once as it is
and once times a, which gives a balance of energy. So it holds for snapshots that lie far apart.
A test may have a divergence if the pressure is known, and n then has its gradient too.
"""

from dataclasses import dataclass

import numpy as np

from cfrom.core.arrays import Array

# Another scheme on a fair mesh meets a balance to about this share of its terms, as they are before
# they cancel in space. In a balance of energy, the convection's errors cancel in time too.
_ACCURACY, _ENERGY_ACCURACY = 0.01, (0.002, 0.05)
_FAIR = 0.015  # the change that such a mesh's states need. On a coarser one, gradients fare worse.
_SURE = 4.0  # times its doubt, by which a viscosity must differ from another
_STRAY = 3.0  # times further than the typical balance may a single one be off
_SAME = (0.6, 1.8)  # times the model's viscosity: a scheme's own diffusion may give as much
_TIME_SCALE = 1.25  # the factor within which the pace of the flow must be the model's
_MET = 0.1  # of the convection, within which the model as it is meets the balance
_RESOLVED = 0.1  # of a move from one snapshot to the next, to which its integral must be known


@dataclass(frozen=True)
class Verdict:
    """The best `viscosity`, or None if the data do not fix one, and what disagrees."""

    viscosity: float | None
    warnings: list[str]


def judge_balance(rows: Array, times: Array, viscosity: float, change: float) -> Verdict:
    """`rows` (k, 5, tests) has a, n and v, and then n and v before they cancel in space.

    `change` is the share, in the L1 norm, by which the constraints moved the states.
    """
    a, n, v, *sizes = np.transpose(rows, (1, 0, 2))
    if len(times) < 2 or not a.size:
        return Verdict(None, [])
    if pace := _wrong_pace(times, a, n, v, viscosity):
        return Verdict(None, [pace])
    swing, count = a - a.mean(0), a.shape[1]
    gains = np.r_[a[-1] - a[0], (swing[-1] ** 2 - swing[0] ** 2) / 2]
    totals, noises, coarse = [], [], max(1.0, change / _FAIR) ** 1.5
    for term, size, share in zip((n, v), sizes, _ENERGY_ACCURACY, strict=True):
        parts, rough = _integrals(times, np.c_[term, swing * term])
        plain = _ACCURACY * _integrals(times, size)[0].sum(0)
        # A flow that is nearly steady has only round-off in its balances of energy.
        energy = share * np.abs(parts[:, count:]).sum(0) + 1e-5 * np.abs(a).max() * plain.max()
        aliased = np.r_[np.zeros(count), _aliasing(times, swing) * term.std(0)]
        totals.append(parts.sum(0))
        noises.append(coarse * np.r_[plain, energy] + np.abs(rough.sum(0)) + aliased + 1e-150)
    return _judged(totals[1], gains - totals[0], noises, viscosity)


def _judged(x: Array, y: Array, noises: list[Array], viscosity: float) -> Verdict:
    """For the balances y = viscosity * x, and the `noises` of y and of x."""

    def fit(near: float) -> tuple[float, float]:
        """The best viscosity and its doubt. A balance that is far off weighs less."""
        noise = noises[0] + abs(near) * noises[1]
        noise = np.hypot(noise, (y - best * x) / 2)
        sharpness = float(np.linalg.norm(x / noise)) + 1e-150
        return float((x / noise) @ (y / noise)) / sharpness**2, 1 / sharpness

    best = viscosity
    for _ in range(30):
        best, doubt = fit(best)
    known = best > _SURE * doubt
    same = _SAME[0] < best / viscosity < _SAME[1]
    same |= abs(best - viscosity) < _SURE * fit(max(best, viscosity))[1]
    same &= not (known and best > _SURE * viscosity)
    gaps = np.abs(y - best * x) / (noises[0] + abs(best) * noises[1])
    misfit = max(np.median(gaps), gaps.max() / _STRAY)
    if same and misfit < _SURE:
        return Verdict(best if known else None, [])
    if misfit >= _SURE or not known:
        sentence = (
            f"The snapshots do not meet the model's momentum balance at its viscosity, "
            f"{viscosity:.3g}, and fix no other. Check the viscosity, the forcing and the units."
        )
        return Verdict(None, [sentence])
    causes = "Check the viscosity and the units."
    if best > viscosity:
        causes += " An upwind scheme or a turbulence model adds to it too."
    sentence = f"The viscosity that fits the snapshots best is {best:.3g}, and the model has "
    return Verdict(best, [f"{sentence}{viscosity:.3g}. {causes}"])


def _wrong_pace(times: Array, a: Array, n: Array, v: Array, given: float) -> str | None:
    """Fit the moves between snapshots by `pace * n + viscosity * v`, where those are resolved."""
    (driven, rough), (damped, _) = _integrals(times, n), _integrals(times, v)
    moves, terms = np.diff(a, axis=0).ravel(), np.c_[driven.ravel(), damped.ravel()]
    size = np.linalg.norm(moves)
    if len(times) < 8 or not size or np.linalg.norm(rough) > _RESOLVED * np.linalg.norm(driven):
        return None
    # The terms of a flow that has nearly settled cancel, and their errors would set the pace.
    if np.linalg.norm(moves - terms @ [1, given]) < _MET * np.linalg.norm(driven):
        return None
    scales = np.linalg.norm(terms, axis=0) + 1e-300
    pace, viscosity = np.linalg.lstsq(terms / scales, moves)[0] / scales
    left = np.linalg.norm(moves - terms @ [pace, viscosity])
    without = np.linalg.norm(moves - terms[:, 1] * (terms[:, 1] @ moves) / scales[1] ** 2)
    if left > 0.3 * without or without < 0.3 * size or 1 / _TIME_SCALE < pace < _TIME_SCALE:
        return None
    return (
        f"The snapshots change {pace:.3g} times as fast as their velocities carry them. Check the "
        "times, and the units of the lengths and the velocities."
        + " Or they lie a period or more apart, and hide the motion."
        * bool(pace < 1)
    )


def _aliasing(times: Array, swing: Array) -> Array:
    """How far the integral of a `swing`, times another of size 1, may be off without a sign of it.

    With nearly two snapshots in a period, their product is seen at one phase, and does not cancel.
    """
    cosines = (swing[1:] * swing[:-1]).mean(0) / (swing.var(0) + 1e-300)
    sines = np.sqrt(1 - np.clip(cosines, -1, 0) ** 2)
    return np.diff(times).mean() * swing.std(0) * (1 / np.maximum(sines, 1 / len(times)) - 1)


def _integrals(times: Array, values: Array) -> tuple[Array, Array]:
    """A spline's over each interval, and how far the trapezoidal rule is from them."""
    from scipy.interpolate import CubicSpline

    exact = np.diff(CubicSpline(times, values).antiderivative()(times), axis=0)
    plain = np.diff(times)[:, None] * (values[1:] + values[:-1]) / 2
    # Two snapshots show no curvature, so their difference has to stand for it.
    doubt = np.diff(times)[:, None] * np.diff(values, axis=0) / 4
    return exact, exact - plain if len(times) > 2 else doubt
