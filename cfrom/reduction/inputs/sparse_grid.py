"""Interpolation on a sparse grid that grows where it must (Chkifa, Cohen and Schwab, 2014).

Its knots are Leja's, so each further polynomial costs one more point, and no point is wasted. The
term of a point is what the earlier ones miss there, which also shows where to go on.
"""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from functools import cache

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.model.variation import NewtonBasis, Variation

_ORDERS = 25  # along one axis
_Order = tuple[int, ...]


def interpolated(
    function: Callable[[Array], Sequence[Array]],
    places: Sequence[int],
    bounds: Array,
    judges: Sequence[Callable[[Array], float]],
    most: int,
) -> list[Variation]:
    """Each array that the `function` gives, within the `bounds` (2, d) of its argument.

    Each of the `judges` says by what factor a term of one array is above what may be left out. The
    first may ask for `most` terms, and each next for twice as many as there are. A point that the
    function refuses is passed over, as the corner of a box may be, unless it is the middle.
    """
    knots = bounds.mean(0)[:, None] + np.ptp(bounds, axis=0)[:, None] / 2 * _leja()
    orders, terms, axes = list[_Order](), list[list[Array]](), np.arange(len(places))

    def basis(own: Sequence[int]) -> NewtonBasis:
        return NewtonBasis(np.array(own, float), knots, np.array(orders, float))

    def add(order: _Order) -> None:
        found = function(point := knots[axes, np.array(order, int)])
        weights = basis(axes.tolist())(point) if orders else ()
        pairs = [*zip(weights, terms, strict=True)]
        terms.append([own - sum(w * t[i] for w, t in pairs) for i, own in enumerate(found)])
        orders.append(order)

    add((0,) * len(places))
    tried = {*orders}
    for number, judge in enumerate(judges):
        limit = min(most, 2 * len(orders)) if number else most
        waiting = {order: judge(term[number]) for order, term in zip(orders, terms, strict=True)}
        waiting[orders[0]] = np.inf
        while waiting and waiting[worst := max(waiting, key=waiting.__getitem__)] > 1:
            del waiting[worst]
            for order in _onward(worst):
                if len(orders) < limit and order not in tried and {*_backward(order)} <= {*orders}:
                    tried.add(order)
                    with contextlib.suppress(InputError):
                        add(order)
                        waiting[order] = judge(terms[-1][number])
    return [Variation(basis(places), np.array(own)) for own in zip(*terms, strict=True)]


def _onward(order: _Order) -> Iterator[_Order]:
    return ((*order[:i], k + 1, *order[i + 1 :]) for i, k in enumerate(order) if k + 1 < _ORDERS)


def _backward(order: _Order) -> Iterator[_Order]:
    return ((*order[:i], k - 1, *order[i + 1 :]) for i, k in enumerate(order) if k)


@cache
def _leja() -> Array:
    """From 0 on, each next knot in [-1, 1] has the greatest product of distances to the others."""
    knots, line = [0.0, 1.0, -1.0], np.linspace(-1, 1, 4000)
    while len(knots) < _ORDERS:
        knots.append(line[(np.abs(line[:, None] - knots).prod(1) * (1 + 1e-6 * line)).argmax()])
    return np.array(knots)
