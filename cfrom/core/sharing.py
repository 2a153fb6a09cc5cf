"""The partition's bookkeeping: which of a process's entries others hold too.

A process holds every entry that its cells touch. One holder owns an entry, and for the others it is
a ghost. A state has its full value on each holder. A matrix, or a vector of integrals, has only the
share of the holder's own cells. So `u @ M @ v` is a plain sum over the processes, and needs no
exchange with the neighbours.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from cfrom.core.arrays import Array, Indices, Mask, dot
from cfrom.core.parallel import ALONE, Group
from cfrom.core.routing import Filing, Items, SpreadList

_Number = TypeVar("_Number", bound=np.number)
Rule = Literal["sum", "max"]


class Halo(Protocol):
    """The exchange between the holders of some entries."""

    def __call__(self, values: Items, rule: Rule) -> None:
        """Combine the holders' `values` (n, ...) by a `rule`, in place."""


@dataclass(frozen=True, eq=False)
class Sharing:
    """How a vector with a `total` number of entries is spread over a `group`.

    Attributes:
        numbers: The numbers (n,) that the local entries have on every process, all below `bound`.
            Except in a `subset`, these are their places in the whole vector.
        owners: The process that owns each entry.
        connect: What makes the halo. It is None if no entry has two holders.
    """

    group: Group
    numbers: Indices
    total: int
    bound: int
    owners: Indices
    connect: "Callable[[Sharing], Halo] | None" = None

    @classmethod
    def alone(cls, size: int) -> "Sharing":
        return cls.apart(ALONE, np.arange(size), size)

    @classmethod
    def apart(cls, group: Group, numbers: Indices, total: int) -> "Sharing":
        """The sharing of entries that have one holder each."""
        return cls(
            group, numbers, total, total, np.broadcast_to(np.int32(group.rank), len(numbers))
        )

    @cached_property
    def owns(self) -> Mask:
        return np.asarray(self.owners == self.group.rank)

    def repeat(self, count: int) -> "Sharing":
        """The sharing of a vector that has `count` entries in the place of each of these."""
        if count == 1:
            return self
        numbers = (self.numbers[:, None] * np.int64(count) + np.arange(count)).ravel()
        sizes = self.total * count, self.bound * count
        return Sharing(self.group, numbers, *sizes, self.owners.repeat(count), self.connect)

    def subset(self, keep: Mask) -> "Sharing":
        """The entries where `keep` (n,) is true, as it is on all their holders."""
        total = int(self.group.sum(np.count_nonzero(keep & self.owns)))
        return replace(self, numbers=self.numbers[keep], total=total, owners=self.owners[keep])

    def part(self, entries: slice | Indices) -> "Sharing":
        """The sharing of some of the local entries, or of all in another order."""
        return replace(self, numbers=self.numbers[entries], owners=self.owners[entries])

    def join(self, other: "Sharing") -> "Sharing":
        """The sharing of a vector that has these entries, and then the other's."""
        return Sharing(
            self.group,
            np.r_[self.numbers, other.numbers + self.bound],
            self.total + other.total,
            self.bound + other.bound,
            np.r_[self.owners, other.owners],
            self.connect or other.connect,
        )

    def add(self, shares: NDArray[_Number]) -> NDArray[_Number]:
        """Full values from each process's shares (n, ...)."""
        return self._combined(shares, "sum")

    def greatest(self, values: NDArray[_Number]) -> NDArray[_Number]:
        """For each entry, the greatest of its holders' `values`."""
        return self._combined(values, "max")

    def marked(self, entries: Indices) -> Mask:
        """Whether each entry is among these local ones, or among those of another holder."""
        marks = np.zeros(len(self.numbers), np.int32)
        marks[entries] = 1
        return self.greatest(marks) > 0

    def complete(self, shares: NDArray[_Number]) -> None:
        """Turn each process's `shares` into full values, in place."""
        if self._halo:
            self._halo(shares, "sum")

    def norm(self, shares: Array) -> float:
        """The Euclidean norm of the vector that the shares add up to."""
        full = self.add(shares)[self.owns] if self.connect else shares
        return float(self.group.sum(dot(full, full))) ** 0.5

    def in_order(self, values: Items) -> SpreadList:
        """The whole vector of some local `values` (n, ...), with a stretch on each process."""
        if self.group.size == 1:
            return SpreadList(self.group, values)
        return self._filing(values[self.owns])

    def collect(self, values: Items) -> Items:
        """The whole vector (total, ...) of some local `values` (n, ...), on every process."""
        return self.group.joined(self.in_order(values).block)

    def _combined(self, values: NDArray[_Number], rule: Rule) -> NDArray[_Number]:
        if self._halo:
            self._halo(values := values.copy(), rule)
        return values

    @cached_property
    def _halo(self) -> Halo | None:
        return self.connect(self) if self.connect else None

    @cached_property
    def _filing(self) -> Filing:
        return Filing(self.group, self.numbers[self.owns], self.total)
