"""Many runs of one polynomial ODE side by side, and the exact gradient of a sum over them.

The runs are the last axis of every array, so that each stage of the classical Runge-Kutta method is
one matrix product. The arrays may have single precision, which halves the time.
"""

import numpy as np

from cfrom.core.arrays import Single, compiled

_NODES = np.array([0, 0.5, 0.5, 1, 0])
_SHARES = np.array([1 / 6, 1 / 3, 1 / 3, 1 / 6])


@compiled
def fill_monomials(z: Single, products: Single) -> None:
    at = 0
    for j in range(len(z)):
        for k in range(j, len(z)):
            for b in range(z.shape[1]):
                products[at, b] = z[j, b] * z[k, b]
            at += 1


@compiled
def forward(
    weights: Single, inputs: Single, steps: Single, bound: float, stages: Single, path: Single
) -> None:
    """Fill `path` (intervals + 1, r, runs) from its first row, and `stages` (4 * steps, n, runs).

    `steps` (steps, runs) has their lengths, equally many for each interval. `inputs` has the inputs
    and then the load at each half step. A run stops before it passes the `bound`, and its later
    `steps` are set to zero.
    """
    (count, runs), each = path[0].shape, len(steps) // (len(path) - 1)
    first, a = inputs.shape[1] - count, path[0].copy()
    nodes, shares = _NODES.astype(a.dtype), _SHARES.astype(a.dtype)
    products = np.empty((weights.shape[1], runs), a.dtype)
    rates, total, squares = np.zeros_like(a), np.zeros_like(a), np.zeros(runs, a.dtype)
    for step in range(len(steps)):
        total.fill(0)
        squares.fill(0)
        for stage in range(4):
            z, given = stages[4 * step + stage], inputs[2 * step + (stage + 1) // 2]
            for i in range(first):
                for b in range(runs):
                    z[i, b] = given[i, b]
            for i in range(count):
                for b in range(runs):
                    z[first + i, b] = a[i, b] + nodes[stage] * steps[step, b] * rates[i, b]
            fill_monomials(z, products)
            np.dot(weights, products, rates)
            for i in range(count):
                for b in range(runs):
                    rates[i, b] += given[first + i, b]
                    total[i, b] += shares[stage] * steps[step, b] * rates[i, b]
        for i in range(count):
            for b in range(runs):
                squares[b] += (a[i, b] + total[i, b]) ** 2
        for b in range(runs):
            if not squares[b] < bound**2:
                steps[step:, b], stages[4 * step : 4 * step + 4, :, b] = 0, 0
                total[:, b], rates[:, b] = 0, 0
        for i in range(count):
            for b in range(runs):
                path[1 + step // each, i, b] = a[i, b] = a[i, b] + total[i, b]


@compiled
def backward(weights: Single, steps: Single, stages: Single, seeds: Single) -> Single:
    """The derivative of `sum(seeds * path[1:])` by the weights, for a run of `forward`."""
    (count, runs), size, each = seeds[0].shape, stages.shape[1], len(steps) // len(seeds)
    nodes, shares = _NODES.astype(seeds.dtype), _SHARES.astype(seeds.dtype)
    first, transposed = size - count, weights.T.copy()
    products, by_z = np.empty((len(transposed), runs), seeds.dtype), np.zeros_like(stages[0])
    by_a = np.zeros_like(seeds[0])
    by_end = np.zeros_like(seeds[0])
    by_rates = np.zeros_like(seeds[0])
    gradient, part = np.zeros_like(weights), np.zeros_like(weights)
    for step in range(len(steps) - 1, -1, -1):
        for i in range(count):
            for b in range(runs):
                if (step + 1) % each == 0:
                    by_a[i, b] += seeds[step // each, i, b]
                by_end[i, b] = by_a[i, b]
        for stage in range(3, -1, -1):
            z = stages[4 * step + stage]
            for i in range(count):
                for b in range(runs):
                    later = nodes[stage + 1] * by_z[first + i, b]
                    by_rates[i, b] = steps[step, b] * (shares[stage] * by_end[i, b] + later)
            fill_monomials(z, products)
            np.dot(by_rates, products.T, part)
            for i in range(count):
                for p in range(len(products)):
                    gradient[i, p] += part[i, p]
            np.dot(transposed, by_rates, products)
            by_z.fill(0)
            at = 0
            for j in range(size):
                for k in range(j, size):
                    for b in range(runs):
                        by_z[j, b] += products[at, b] * z[k, b]
                    for b in range(runs):
                        by_z[k, b] += products[at, b] * z[j, b]
                    at += 1
            for i in range(count):
                for b in range(runs):
                    by_a[i, b] += by_z[first + i, b]
    return gradient
