"""The backward differences of a run's velocity in time, which show its error and its noise."""

import numpy as np

from cfrom.core.arrays import Array, compiled
from cfrom.core.parallel import Group

# What is measured after a step: the squared norms of three differences, the largest entry of the
# second one, and the largest of the velocity.
FIRST, THIRD, FOURTH, MISS, SPEED = range(5)
MEASURES = 5
UNKNOWN = 2  # steps after `difference_table` for which the higher differences mean nothing


def difference_table(now: Array, before: Array) -> Array:
    """The velocity and its first three differences, (4, n)."""
    table = np.zeros((4, len(now)))
    table[0], table[1] = now, now - before
    return table


def over_processes(group: Group, measures: Array) -> Array:
    """The measures (steps, MEASURES) of the whole field, from those of each process."""
    if group.size == 1:
        return measures
    return np.c_[group.sum(measures[:, :MISS]), group.greatest(measures[:, MISS:])]


@compiled
def take_step(table: Array, u: Array, weights: Array, measures: Array) -> None:
    """Bring the table up to the next velocity `u`, and write the `measures` of that step."""
    last, one, two, three = table[0], table[1], table[2], table[3]
    first = third = fourth = 0.0
    for i in range(len(weights)):
        a = u[i] - last[i]
        b = a - one[i]
        c = b - two[i]
        d = c - three[i]
        last[i], one[i], two[i], three[i] = u[i], a, b, c
        first += weights[i] * a * a
        third += weights[i] * c * c
        fourth += weights[i] * d * d
    measures[FIRST], measures[THIRD], measures[FOURTH] = first, third, fourth
    measures[MISS], measures[SPEED] = _largest(two), _largest(last)


@compiled
def _largest(values: Array) -> float:
    """The largest size. Without its sign a number is ordered as its bits are, which vectorises."""
    bits, top = values.view(np.int64), 0
    for i in range(len(bits)):
        top = max(top, bits[i] & 0x7FFF_FFFF_FFFF_FFFF)
    return float(np.int64(top).view(np.float64))
