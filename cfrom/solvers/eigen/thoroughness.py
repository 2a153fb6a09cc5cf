"""How much a search must rule out before it may stop."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cfrom.core.arrays import Array, Complex
from cfrom.solvers.eigen.problem import Eigenproblem

FAINT = 0.02  # of a frequency: a growth rate that a crowd of weakly damped modes can hide
_TIE = 2e-3  # of a frequency, and
_LEAD = 0.02  # of a growth rate: so small a lead may always be overlooked
_FREQUENCIES = 200


class Thoroughness(NamedTuple):
    """A crowd of modes takes long to rule out, so a search asks for less as its space grows.

    Attributes:
        tolerance: The bound on each eigenvalue's error, as a share of its size.
        slower: From so many vectors on, only the modes that decay more slowly than a `share` of the
            last wanted one are ruled out.
        first: Whether even then none may lie to the right of the first.
        faint: From so many vectors on, a mode may lead by the share `FAINT` of its frequency. The
            two counts are for the frequencies above the problem's `natural` ones, and for all.
    """

    tolerance: float
    slower: int
    share: float
    first: bool
    faint: tuple[int, int]

    def frontier(
        self, problem: Eigenproblem, growths: Sequence[float], frequencies: Array, vectors: int
    ) -> Complex:
        """The places to rule out, just right of the wanted `growths`.

        They are at all frequencies, and at these `frequencies` of the estimates in particular.
        """
        first, edge = (growth + _LEAD * abs(growth) for growth in (growths[0], growths[-1]))
        if vectors > self.slower:
            edge = min(max(edge, self.share * edge), first if self.first else np.inf)
        every = np.geomspace(problem.slowest, problem.fastest, _FREQUENCIES)
        every = np.r_[0, every, frequencies[frequencies <= problem.fastest]]
        sizes = np.maximum(np.hypot(edge, every), problem.slowest)
        return np.asarray(
            edge + self._allowance(problem, every, vectors) + _TIE * sizes + 1j * every
        )

    def overlooks(self, problem: Eigenproblem, value: complex, vectors: int) -> bool:
        """Whether an estimate that has no shape yet may be left as it is."""
        allowance = self._allowance(problem, np.array(value.imag), vectors)
        return bool(value.imag > problem.fastest or (allowance and value.real < allowance))

    def _allowance(self, problem: Eigenproblem, frequencies: Array, vectors: int) -> Array:
        faint = vectors > np.where(frequencies > problem.natural, *self.faint)
        return np.where(faint, FAINT * frequencies, 0)


VERDICT = Thoroughness(1e-3, slower=100, share=0.2, first=False, faint=(150, 500))
DIGITS = Thoroughness(1e-5, slower=300, share=0.5, first=True, faint=(600, 900))
