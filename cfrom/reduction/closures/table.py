"""The table of closures."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from cfrom.core import limits
from cfrom.core.errors import positive, unknown, whole
from cfrom.reduction.closures.auto import auto
from cfrom.reduction.closures.constrained import constrained
from cfrom.reduction.closures.filters import deconvolution, differential, evolve_filter, leray
from cfrom.reduction.closures.fitting.refinement import trajectory
from cfrom.reduction.closures.stress_fits import check_regularization, linear, quadratic
from cfrom.reduction.rom.model import ReducedModel


@dataclass(frozen=True)
class Method:
    """A closure is a function `(rom, data, **options)` of a Galerkin ROM, and gives another ROM.

    Attributes:
        closure: The function. Its keyword arguments are the method's options.
        uses_stress: Whether the stress rank matters to it. If so, its outputs are closed too.
        highest_rank: The limit on the ROM's rank.
        checks: The check of each option that is not a positive number.
    """

    closure: Callable[..., ReducedModel]
    uses_stress: bool = True
    highest_rank: int = limits.RANK
    checks: Mapping[str, Callable[[str, Any], object]] = field(default_factory=dict)

    @property
    def options(self) -> list[str]:
        return list(inspect.signature(self.closure).parameters)[2:]


METHODS = {
    "galerkin": Method(lambda rom, _: rom, uses_stress=False),
    "cf-linear": Method(linear),
    "cf-quadratic": Method(quadratic, checks={"regularization": check_regularization}),
    "cf-constrained": Method(constrained, highest_rank=limits.CONSTRAINED_RANK),
    "cf-trajectory": Method(trajectory, checks={"pieces": whole}),
    "cf-differential": Method(differential),
    "leray": Method(leray, uses_stress=False),
    "evolve-filter": Method(evolve_filter, uses_stress=False),
    "deconvolution": Method(deconvolution, uses_stress=False),
    "auto": Method(auto),
}


def find_method(name: str, rank: int, options: Mapping[str, object]) -> Method:
    """The row of the table, if the rank and the options suit it."""
    if name not in METHODS:
        raise unknown("method", name, METHODS)
    limits.check_limit(f"The rank of {name}", rank, METHODS[name].highest_rank)
    for option, value in options.items():
        if option not in METHODS[name].options:
            raise unknown(f"option of {name}:", option, METHODS[name].options)
        if value is not None:
            METHODS[name].checks.get(option, positive)(option, value)
    return METHODS[name]
