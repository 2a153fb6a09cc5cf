"""Long lists that no process holds whole, and the sending of items to the process that needs them.

This serves the setting up of a model, and its files. A time step needs only `Sharing`.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfrom.core.arrays import Indices
from cfrom.core.parallel import Group

Items = NDArray[Any]  # one row for each item. Every process has the same type and width.
_GAP = 4096  # items that cost less to read than to skip
_WINDOW = 1 << 18  # items that are read at once


class Route:
    """The way from this process's items to their `destinations`, and back."""

    def __init__(self, group: Group, destinations: Indices) -> None:
        rising, self._group = (destinations[:-1] <= destinations[1:]).all(), group
        self._order = slice(None) if rising else np.argsort(destinations, kind="stable")
        ends = np.searchsorted(destinations[self._order], np.arange(group.size + 1, dtype=np.int32))
        self._sent = np.diff(ends)
        ones = np.ones(group.size, int)
        self._received = group.trade(self._sent, ones, ones)

    @property
    def sources(self) -> Indices:
        """The process that each arriving item comes from."""
        return np.repeat(np.arange(self._group.size, dtype=np.int32), self._received)

    def there(self, items: Items) -> Items:
        """The items that arrive here, in the order of the processes that send them."""
        return self._group.trade(items[self._order], self._sent, self._received)

    def back(self, answers: Items) -> Items:
        """The answer to each item that was sent, from the `answers` to those that arrived."""
        found = np.empty((self._sent.sum(), *answers.shape[1:]), answers.dtype)
        found[self._order] = self._group.trade(answers, self._received, self._sent)
        return found


class SpreadList:
    """A list that has the `block` of each process in turn. This one's starts at `first`."""

    def __init__(self, group: Group, block: Items) -> None:
        facts = group.gather((len(block), block.dtype, block.shape[1:]))
        _, self.dtype, width = max(facts, key=lambda own: own[0])
        self.group = group
        self.block = block.astype(self.dtype, copy=False).reshape(len(block), *width)
        self._starts = np.cumsum([0, *(count for count, _, _ in facts)])
        self.first, self.shape = int(self._starts[group.rank]), (int(self._starts[-1]), *width)

    def __len__(self) -> int:
        return int(self.shape[0])

    @property
    def numbers(self) -> Indices:
        """The places in the list of this process's block."""
        return self.first + np.arange(len(self.block))

    def holders(self, numbers: Indices) -> Indices:
        """The process that has each of some places."""
        return (np.searchsorted(self._starts, numbers, side="right") - 1).astype(np.int32)

    def take(self, numbers: Indices) -> Items:
        """The items at some places, which each process chooses for itself."""
        if self.group.size == 1:
            return self.block[numbers]
        route = Route(self.group, self.holders(numbers))
        return route.back(self.block[route.there(numbers.astype(np.int64)) - self.first])

    def astype(self, kind: type) -> "SpreadList":
        return SpreadList(self.group, self.block.astype(kind, copy=False))

    def blocks(self) -> Iterator[Items]:
        """Each block in turn, for the first process. The others get empty ones."""
        for rank, count in enumerate(np.diff(self._starts)):
            sent, received = np.zeros((2, self.group.size), int)
            sent[0], received[rank] = (
                count * (self.group.rank == rank),
                count * (not self.group.rank),
            )
            yield self.group.trade(self.block[: sent[0]], sent, received)


class Filing:
    """Puts items, which have these `numbers` in a list of so many in `total`, in that order."""

    def __init__(self, group: Group, numbers: Indices, total: int) -> None:
        self._group, width = group, -(-total // group.size) or 1
        self._route, self.first = Route(group, numbers // width), min(width * group.rank, total)
        self._places = self._route.there(numbers.astype(np.int64)) - self.first
        self._count = min(width, total - self.first)

    @property
    def arrivals(self) -> Indices:
        """For each place in this process's stretch, which of the items that arrive has it."""
        return np.argsort(self._places)

    def block(self, items: Items) -> Items:
        """This process's stretch of the list, which begins at `first`."""
        block = np.zeros((self._count, *items.shape[1:]), items.dtype)
        block[self._places] = self._route.there(items)
        return block

    def __call__(self, items: Items) -> SpreadList:
        return SpreadList(self._group, self.block(items))


def sorted_places(group: Group, keys: Indices, bound: int) -> Indices:
    """The place of each key, were those of all the processes sorted. They differ, and lie below a
    `bound`."""
    route = Route(group, keys // -(-bound // group.size))
    arrived = route.there(keys.astype(np.int64))
    return route.back(SpreadList(group, arrived).first + np.argsort(np.argsort(arrived)))


def positions(known: Indices, wanted: Indices) -> Indices:
    """Where the `wanted` numbers are among the sorted `known` ones, or -1."""
    found = np.searchsorted(known, wanted)
    return np.where(np.r_[known, -1][found] == wanted, found, -1)


def windows(numbers: Indices) -> list[tuple[int, int, Indices]]:
    """Stretches of a list on disk that have some `numbers`, and little else.

    Each has its first place and the one after its last, and the places among the `numbers` of those
    in it.
    """
    order = np.argsort(numbers, kind="stable")
    ends = (np.diff(rising := numbers[order]) > _GAP) | (np.diff(rising // _WINDOW) > 0)
    groups = np.split(order, np.flatnonzero(ends) + 1) if order.size else []
    return [(int(numbers[own[0]]), int(numbers[own[-1]]) + 1, own) for own in groups]
