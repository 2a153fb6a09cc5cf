"""A ROM's path by Runge-Kutta steps, and its exact derivatives by the closure's weights.

The rates are `(weights + theta @ terms) @ monomials(z)`. Within each interval between snapshots
the derivative is swept backwards, which needs only r by r matrices. It is carried from interval
to interval forwards, by one matrix product.
"""

import numpy as np

from cfrom.core.arrays import Array, Indices, Mask, compiled
from cfrom.reduction.dynamics.integrators import evaluate, sample_inputs

_NODES = np.array([0, 0.5, 0.5, 1, 0])
_SHARES = np.array([1 / 6, 1 / 3, 1 / 3, 1 / 6])


@compiled
def march(
    weights: Array,
    table: Array,
    start: float,
    spacing: float,
    times: Array,
    steps: Indices,
    restarts: Mask,
    data: Array,
) -> tuple[Array, Array]:
    """The coefficients (k - 1, r) at `times[1:]`, and z at every stage of every step.

    Interval n takes `steps[n]` steps, and begins again from `data[n]` if `restarts[n]`.
    """
    count, size = len(weights), data.shape[1]
    path, stages = np.empty((len(times) - 1, count)), np.empty((4 * steps.sum(), size))
    z, a, total = data[0].copy(), np.empty(count), np.empty(count)
    load, rates, products = np.empty(count), np.zeros((1, count)), np.zeros(weights.shape[1])
    at, inputs = 0, size - count
    for n in range(len(path)):
        h = (times[n + 1] - times[n]) / steps[n]
        for i in range(count):
            a[i] = data[n, inputs + i] if restarts[n] else a[i]
        for step in range(steps[n]):
            total.fill(0.0)
            for stage in range(4):
                sample_inputs(table, start, spacing, times[n] + (step + _NODES[stage]) * h, z, load)
                for i in range(count):
                    z[inputs + i] = a[i] + _NODES[stage] * h * rates[0, i]
                evaluate(weights, z, load, products, rates, 0)
                for i in range(count):
                    total[i] += _SHARES[stage] * rates[0, i]
                for i in range(size):
                    stages[at, i] = z[i]
                at += 1
            for i in range(count):
                path[n, i] = a[i] = a[i] + h * total[i]
    return path, stages


@compiled
def sweep_back(
    jacobians: Array, values: Array, h: float, transition: Array, adjoints: Array
) -> Array:
    """d a(end) / d theta for one interval, as (r * r, terms).

    It takes the rates' `jacobians` and the terms' `values` at the interval's stages, and also sets
    `transition` to d a(end) / d a(start).
    """
    count = len(transition)
    before, later = np.empty((count, count)), np.zeros((count, count))
    for i in range(count):
        for j in range(count):
            transition[i, j] = i == j
    for at in range(len(jacobians) - 1, -1, -1):
        stage = at % 4
        for i in range(count):
            for j in range(count):
                if stage == 3:
                    before[i, j] = transition[i, j]
                adjoints[at, i, j] = h * (
                    _SHARES[stage] * before[i, j] + _NODES[stage + 1] * later[i, j]
                )
            for j in range(count):
                later[i, j] = 0.0
            for k in range(count):
                adjoint = adjoints[at, i, k]
                for j in range(count):
                    later[i, j] += adjoint * jacobians[at, k, j]
            for j in range(count):
                transition[i, j] += later[i, j]
    return adjoints[: len(jacobians)].reshape(len(jacobians), count * count).T @ values


@compiled
def derivatives(
    jacobians: Array, values: Array, times: Array, steps: Indices, restarts: Mask
) -> Array:
    """d path / d theta, as (k - 1, r, r * terms)."""
    count, at = jacobians.shape[1], 0
    result = np.empty((len(steps), count, count * values.shape[1]))
    transition, adjoints = np.empty((count, count)), np.empty((4 * steps.max(), count, count))
    for n in range(len(steps)):
        h, end = (times[n + 1] - times[n]) / steps[n], at + 4 * steps[n]
        local = sweep_back(jacobians[at:end], values[at:end], h, transition, adjoints).reshape(
            count, -1
        )
        if not restarts[n]:
            local += transition @ result[n - 1]
        for i in range(count):
            for p in range(local.shape[1]):
                result[n, i, p] = local[i, p]
        at = end
    return result
