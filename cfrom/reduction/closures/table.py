"""The table of closures, and the one call that applies any of them."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from cfrom.core import limits
from cfrom.core.errors import InputError, positive, unknown, whole
from cfrom.core.snapshots import Snapshots
from cfrom.reduction.basis import inner_products as rows
from cfrom.reduction.closures import trajectory
from cfrom.reduction.closures.constrained import constrained
from cfrom.reduction.closures.fitting import differential_filter as filters
from cfrom.reduction.closures.fitting import least_squares as stress_fits
from cfrom.reduction.closures.fitting.training import Training
from cfrom.reduction.rom.rom import Rom


@dataclass(frozen=True)
class Method:
    """A closure takes a Galerkin ROM and the training data, and gives another ROM."""

    closure: Callable[..., Rom]
    uses_stress: bool = True
    highest_rank: int = limits.RANK

    @property
    def options(self) -> list[str]:
        return list(inspect.signature(self.closure).parameters)[2:]


METHODS = {
    "galerkin": Method(lambda rom, _: rom, uses_stress=False),
    "cf-linear": Method(stress_fits.linear),
    "cf-quadratic": Method(stress_fits.quadratic),
    "cf-constrained": Method(constrained, highest_rank=limits.CONSTRAINED_RANK),
    "cf-trajectory": Method(trajectory.trajectory),
    "cf-differential": Method(filters.differential),
    "leray": Method(filters.leray, uses_stress=False),
    "evolve-filter": Method(filters.evolve_filter, uses_stress=False),
    "deconvolution": Method(filters.deconvolution, uses_stress=False),
    "auto": Method(trajectory.auto),
}


_CHECKS: dict[str, Callable[[str, Any], object]] = {  # any other option is a positive number
    "pieces": whole,
    "regularization": stress_fits.check_regularization,
}


def find_method(name: str, rank: int, options: Mapping[str, Any]) -> Method:
    if name not in METHODS:
        raise unknown("method", name, METHODS)
    limits.check_limit(f"The rank of {name}", rank, METHODS[name].highest_rank)
    for option, value in options.items():
        if option not in METHODS[name].options:
            raise unknown(f"option of {name}:", option, METHODS[name].options)
        if value is not None:
            _CHECKS.get(option, positive)(option, value)
    return METHODS[name]


def calibrate(
    rom: Rom,
    snapshots: Snapshots | Sequence[Snapshots],
    method: str = "auto",
    *,
    stress_rank: int | str = "d",
    **options: Any,
) -> Rom:
    """The Galerkin `rom` with a closure that is fitted to `snapshots`, of one run or several.

    The subfilter stress is G = Phi_r' [F(u_m) - F(u_r)], where F is the model's right-hand side
    and u_k a snapshot projected on k modes. `stress_rank` m is a number, "r", "r+1", "2r", "3r",
    or "d" for the snapshots themselves. docs/closures.md lists the methods and their `options`.
    An option that is not given is chosen from these snapshots.
    """
    if not isinstance(rom, Rom) or rom.method != "galerkin":
        raise InputError("calibrate takes a ROM from galerkin, that has no closure yet.")
    entry = find_method(method, rom.rank, options)
    data = Training(rom, rows.as_runs(snapshots, rom.model), stress_rank)
    closed = entry.closure(rom, data, **options)
    settings = dict(closed.settings)
    if entry.uses_stress:
        closed = stress_fits.with_outputs(closed, data)
        settings["stress_rank"] = stress_rank if isinstance(stress_rank, str) else int(stress_rank)
    return replace(closed, method=method, settings=settings)
