"""The partition's bookkeeping: which of a process's entries others hold too.

A process holds every entry that its cells touch. A state has its full value on each holder. A
matrix, or a vector of integrals, has only the share of the holder's own cells. So `u @ M @ v` is
a plain sum over the processes, and needs no exchange with the neighbours.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from cfrom.core.arrays import Array, Indices, Mask, dot
from cfrom.core.parallel import Group

_Number = TypeVar("_Number", bound=np.number)


@dataclass(frozen=True, eq=False)
class Sharing:
    """`numbers` (n,) are the local entries' places among all `total`. One holder `owns` each."""

    group: Group
    numbers: Indices
    total: int
    owns: Mask
    slots: Indices  # each entry's place among the shared ones of all processes, or -1
    shared: int

    @classmethod
    def alone(cls, size: int) -> "Sharing":
        return cls(
            Group(), np.arange(size), size, np.ones(size, bool), np.broadcast_to(-1, size), 0
        )

    def repeat(self, count: int) -> "Sharing":
        """The sharing of a vector that has `count` entries in the place of each of these."""
        numbers = (self.numbers[:, None] * count + np.arange(count)).ravel()
        slots = self.slots[:, None] * count + np.arange(count)
        slots = np.where(self.slots[:, None] < 0, -1, slots).ravel()
        owns = self.owns.repeat(count)
        return Sharing(self.group, numbers, self.total * count, owns, slots, self.shared * count)

    def subset(self, keep: Mask) -> "Sharing":
        """The entries where `keep` (total,) is true, numbered anew in the same order."""
        mine = keep[self.numbers]
        numbers = (np.cumsum(keep) - 1)[self.numbers[mine]]
        total = int(keep.sum())
        return Sharing(self.group, numbers, total, self.owns[mine], self.slots[mine], self.shared)

    def part(self, entries: slice | Indices) -> "Sharing":
        """The sharing of some of the local entries, which keep their numbers."""
        numbers, owns, slots = self.numbers[entries], self.owns[entries], self.slots[entries]
        return Sharing(self.group, numbers, self.total, owns, slots, self.shared)

    def join(self, other: "Sharing") -> "Sharing":
        """The sharing of a vector that has these entries, and then the other's."""
        return Sharing(
            self.group,
            np.r_[self.numbers, other.numbers + self.total],
            self.total + other.total,
            np.r_[self.owns, other.owns],
            np.r_[self.slots, np.where(other.slots < 0, -1, other.slots + self.shared)],
            self.shared + other.shared,
        )

    def add(self, shares: NDArray[_Number]) -> NDArray[_Number]:
        """Full values from each process's shares (n, ...)."""
        if not self.shared:
            return shares
        self.complete(full := shares.copy())
        return full

    def complete(self, shares: NDArray[_Number]) -> None:
        """Turn each process's `shares` into full values, in place."""
        if self.shared:
            mine, slots = self._border
            common = np.zeros((self.shared, *shares.shape[1:]), shares.dtype)
            common[slots] = shares[mine]
            shares[mine] = self.group.sum(common)[slots]

    @cached_property
    def _border(self) -> tuple[Indices, Indices]:
        mine = np.flatnonzero(self.slots >= 0)
        return mine, self.slots[mine]

    def norm(self, shares: Array) -> float:
        """The Euclidean norm of the vector that the shares add up to."""
        full = self.add(shares)[self.owns] if self.shared else shares
        return float(self.group.sum(dot(full, full))) ** 0.5

    def collect(self, values: Array) -> Array:
        """One whole vector (total,) from the local values (n,), on every process."""
        if self.group.size == 1:
            return values
        whole = np.zeros(self.total)
        whole[self.numbers[self.owns]] = values[self.owns]
        return np.asarray(self.group.sum(whole))
