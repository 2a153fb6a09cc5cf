"""Compiled ROM integrators: forward Euler, and Dormand and Prince's pair of orders 5 and 4.

A right-hand side is `weights @ monomials(z)` plus the inputs' load, and `Damping.packed` unless
that is empty. A run fills the rows of `out` with z at the output times, and gives the number that
it reached.
"""

import numpy as np

from cfrom.core.arrays import Array, Indices, compiled, inlined

_NODES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
_STAGES = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
_ENDLESS = 1e300  # as the spacing of a lone piece: an infinite one would mean steady inputs
_u = np.uint64  # an unsigned index spares the test for a negative one, which stops vectorising


@compiled
def fold(weights: Array, inputs: Array, moving: Indices) -> tuple[Array, Indices]:
    """The weights for a shorter z that has only the `moving` ones of the `inputs`.

    The other inputs keep their values. Also gives the place in the whole z of each that is kept.
    """
    size, count = len(inputs) + len(weights), 1 + len(moving) + len(weights)
    kept, places, factors = np.zeros(count, np.int64), np.zeros(size, np.int64), np.ones(size)
    for j in range(len(inputs)):
        factors[j] = inputs[j]
    for i in range(1, count):
        kept[i] = moving[i - 1] if i <= len(moving) else i + size - count
        places[kept[i]], factors[kept[i]] = i, 1.0
    folded = np.zeros((len(weights), count * (count + 1) // 2))
    for i in range(len(weights)):
        at = 0
        for j in range(size):
            for k in range(j, size):
                low, high = min(places[j], places[k]), max(places[j], places[k])
                to = low * count - low * (low + 1) // 2 + high
                folded[i, to] += factors[j] * factors[k] * weights[i, at]
                at += 1
    return folded, kept


@compiled
def unfold(path: Array, inputs: Array, kept: Indices) -> Array:
    """A `path` of the shorter z from `fold`, with the constant `inputs` put back."""
    whole = np.empty((len(path), kept[-1] + 1))
    for n in range(len(path)):
        for j in range(len(inputs)):
            whole[n, j] = inputs[j]
        for i in range(len(kept)):
            whole[n, kept[i]] = path[n, i]
    return whole


@compiled
def sample_inputs(
    table: Array, start: float, spacing: float, time: float, z: Array, load: Array
) -> None:
    """Set the inputs at the head of z, and the load on each rate."""
    piece = min(max(int((time - start) / spacing), 0), len(table) - 1)
    x, inputs = time - start - (piece * spacing if piece else 0.0), len(z) - len(load)
    for c in range(len(z)):
        value = table[piece, 2, c] + x * table[piece, 3, c]
        value = table[piece, 0, c] + x * (table[piece, 1, c] + x * value)
        if c < inputs:
            z[c] = value
        else:
            load[c - inputs] = value


@inlined
def evaluate(
    weights: Array, z: Array, load: Array, products: Array, rates: Array, row: int
) -> None:
    """rates[row] = load + weights @ monomials(z), four rows at a time to share the reads."""
    size, count, at = _u(len(z)), _u(len(load)), _u(0)
    for j in range(size):
        for k in range(j, size):
            products[at + k - j] = z[j] * z[k]
        at += size - j
    last = count - _u(1)
    for i in range(_u(0), count, _u(4)):
        i0, i1, i2, i3 = _u(i), min(_u(i + 1), last), min(_u(i + 2), last), min(_u(i + 3), last)
        a = b = c = d = 0.0
        for p in range(_u(len(products))):
            a += weights[i0, p] * products[p]
            b += weights[i1, p] * products[p]
            c += weights[i2, p] * products[p]
            d += weights[i3, p] * products[p]
        rates[row, i0], rates[row, i1] = a + load[i0], b + load[i1]
        rates[row, i2], rates[row, i3] = c + load[i2], d + load[i3]


@compiled
def damp(damping: Array, z: Array, rates: Array, row: int) -> None:
    count = (len(damping) - 2) // 3
    inputs, square = len(z) - count, 0.0
    for i in range(count):
        square += (z[inputs + i] - damping[2 + i]) ** 2
    rate = damping[0] * max(square / damping[1] ** 2 - 1, 0.0)
    for i in range(count):
        d = z[inputs + i] - damping[2 + i]
        own = damping[2 + count + i] * max((d / damping[2 + 2 * count + i]) ** 2 - 1, 0.0)
        rates[row, i] -= (rate + own) * d


@compiled
def euler(
    weights: Array,
    damping: Array,
    table: Array,
    start: float,
    spacing: float,
    times: Array,
    step: float,
    bound: float,
    out: Array,
) -> int:
    """March from `out[0]` at `times[0]`, in even steps of at most `step` between the outputs."""
    z, count = out[0].copy(), len(weights)
    inputs, products = _u(len(z) - count), np.zeros(weights.shape[1])
    load, rates = np.empty(count), np.empty((1, count))
    sample_inputs(table, start, spacing, times[0], z, load)
    for n in range(1, len(times)):
        steps = max(1, int(np.ceil((times[n] - times[n - 1]) / step - 1e-6)))
        h = (times[n] - times[n - 1]) / steps
        for k in range(steps):
            evaluate(weights, z, load, products, rates, 0)
            if len(damping):
                damp(damping, z, rates, 0)
            for i in range(_u(count)):
                z[inputs + i] += h * rates[0, i]
            if spacing < np.inf:
                sample_inputs(table, start, spacing, times[n - 1] + (k + 1) * h, z, load)
        size = 0.0
        for i in range(len(z)):
            out[n, i] = z[i]
            size += z[i] ** 2 * (i >= inputs)
        if not size < bound**2:
            return n
    return len(times)


@compiled
def adaptive(
    weights: Array,
    damping: Array,
    table: Array,
    start: float,
    spacing: float,
    times: Array,
    tolerance: float,
    bound: float,
    budget: int,
    out: Array,
) -> tuple[int, int]:
    """Keeps each step's error below the absolute `tolerance`. Also gives the steps that it took."""
    z, count = out[0].copy(), len(weights)
    inputs, products = _u(len(z) - count), np.zeros(weights.shape[1])
    load, rates, a = np.empty(count), np.empty((7, count)), z[len(z) - count :].copy()
    time, wish, steps = times[0], times[-1] - times[0], 0
    sample_inputs(table, start, spacing, time, z, load)
    evaluate(weights, z, load, products, rates, 0)
    if len(damping):
        damp(damping, z, rates, 0)
    for n in range(1, len(times)):
        while time < times[n]:
            left = times[n] - time
            # Longer steps than a few pieces of the inputs could jump over a pulse in them.
            h = left / np.ceil(left / min(wish, 8 * spacing) - 1e-9) if left > 1e-9 * wish else left
            for stage in range(1, 7):
                for i in range(_u(count)):
                    change = 0.0
                    for earlier in range(stage):
                        change += _STAGES[stage, earlier] * rates[earlier, i]
                    z[inputs + i] = a[i] + h * change
                if spacing < np.inf:
                    sample_inputs(table, start, spacing, time + _NODES[stage] * h, z, load)
                evaluate(weights, z, load, products, rates, stage)
                if len(damping):
                    damp(damping, z, rates, stage)
            error = size = 0.0
            for i in range(_u(count)):
                miss = 0.0
                for stage in range(7):
                    miss += _ERROR[stage] * rates[stage, i]
                error, size = error + miss**2, size + z[inputs + i] ** 2
            error, steps = h * np.sqrt(error) / tolerance, steps + 1
            if error <= 1:
                if not size < bound**2:
                    return n, steps
                time = times[n] if h == left else time + h
                for i in range(_u(count)):
                    a[i], rates[0, i] = z[inputs + i], rates[6, i]
                if h > 0.5 * wish or error > 0.02:
                    wish = h * min(5.0, 0.9 * (error + 1e-10) ** -0.2)
            else:
                wish = h * (max(0.1, 0.9 * error**-0.2) if error < np.inf else 0.1)
            if steps > budget or time + wish == time:
                return n, steps
        for i in range(len(z)):
            out[n, i] = z[i]
    return len(times), steps


@compiled
def piecewise(
    weights: Array,
    damping: Array,
    table: Array,
    knots: Array,
    times: Array,
    step: float,
    tolerance: float,
    bound: float,
    budget: int,
    out: Array,
) -> tuple[int, int]:
    """For inputs on uneven pieces, whose `knots` are all among the `times`.

    It takes Euler's steps if the `step` is above zero, and adaptive ones otherwise.
    """
    steps = piece = 0
    for n in range(1, len(times)):
        while piece < len(table) - 1 and knots[piece + 1] < times[n]:
            piece += 1
        own, span, rows = table[piece : piece + 1], times[n - 1 : n + 1], out[n - 1 : n + 1]
        if step:
            reached = euler(weights, damping, own, knots[piece], _ENDLESS, span, step, bound, rows)
        else:
            reached, taken = adaptive(
                weights, damping, own, knots[piece], _ENDLESS, span, tolerance, bound, budget, rows
            )
            steps += taken
        if reached < 2 or steps > budget:
            return n, steps
    return len(times), steps


@compiled
def evaluate_along(weights: Array, path: Array, loads: Array) -> Array:
    """`loads + weights @ monomials(z)` (k, rows) for each z in `path`."""
    values, products = np.empty((len(path), len(weights))), np.zeros(weights.shape[1])
    for n in range(len(path)):
        evaluate(weights, path[n], loads[n], products, values, n)
    return values
