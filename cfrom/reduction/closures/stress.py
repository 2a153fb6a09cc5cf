"""The subfilter stress: what the modes that a ROM drops do to those that it keeps.

Let F(u) = f + L u - viscosity K u + N(u, u) be the model's right-hand side, and u_k a snapshot's
projection on k modes. The exact coefficients of the first r modes obey

    a' = Phi_r' F(u_m) = Phi_r' F(u_r) + G,        G = Phi_r' [F(u_m) - F(u_r)],

where m is the number of modes in the data. The Galerkin ROM leaves out G, and a CF-ROM adds a fit
to it. A smaller m, the stress rank, gives the paper's cheaper approximations of G.
"""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.core.formulas.dependence import VISCOSITY
from cfrom.core.full_model import (
    FullModel,
    constant_forcing,
    constant_outputs,
    nonlinear_terms,
    weighted_as,
)
from cfrom.core.snapshots import Snapshots
from cfrom.reduction.basis import inner_products
from cfrom.reduction.basis.coefficients import run_coefficients
from cfrom.reduction.basis.space import ReducedSpace
from cfrom.reduction.rom.model import ReducedModel


def subfilter_stress(
    rom: ReducedModel, run: Snapshots, z: Array, wide: ReducedSpace | None
) -> Array:
    """G (k, rank + outputs) for the Galerkin `rom`: that of its rates, then that of its outputs.

    `z` (k, inputs + rank) has the coordinates of the run's snapshots. `wide` is the space of m
    modes, or None for the snapshots themselves. F(u_m) is evaluated on the fields and not from a
    tensor, so the cost does not depend on m.
    """
    model, values = weighted_as(rom.model, run.model), run_coefficients(rom.model, run)
    tests = np.r_[rom.space.modes, rom.output_tests]
    if wide is not None and wide.rank == rom.rank:
        return np.zeros((len(z), len(tests)))
    terms = [*_linear_terms(rom, model, values, tests, z)]
    linear = sum((factors[0] * matrix for matrix, factors in terms), model.linear.T @ tests.T)
    changes = [(matrix, f - f[0]) for matrix, f in terms if np.ptp(f, axis=0).any()]
    constant = tests @ constant_forcing(rom.model)
    constant[rom.rank :] += constant_outputs(rom.model, rom.output_names)
    unfiltered = []
    for rows, states in inner_products.blocks(run):
        fields = states if wide is None else wide.coordinates(states) @ wide.vectors
        carried = np.array([nonlinear_terms(model, u) for u in fields])
        moved = sum(change[rows] * (fields @ matrix) for matrix, change in changes)
        unfiltered.append(carried @ tests.T + fields @ linear + constant + moved)
    resolved = np.c_[rom.rates(z, values[VISCOSITY]), rom.outputs(z, values[VISCOSITY])]
    return inner_products.total(rom.model, np.concatenate(unfiltered)) - resolved


def _linear_terms(
    rom: ReducedModel, model: FullModel, values: Mapping[str, Array], tests: Array, z: Array
) -> Iterator[tuple[Array, Array]]:
    """What the `model`'s L lacks: matrices (n, tests), with their factors for each snapshot."""
    viscous = -(model.stiffness.T @ tests.T)
    outputs = rom.model.outputs.chosen(rom.output_names)
    viscous[:, rom.rank :] += outputs.viscous.T
    yield viscous, values[VISCOSITY][:, None]
    factors = np.ones((len(z), len(tests)))
    if rom.divisors is not None:
        factors[:, rom.rank :] = z[:, : rom.space.inputs] @ rom.divisors.T
    yield np.pad(outputs.direct.T, ((0, 0), (rom.rank, 0))), factors
    for term in model.dependence.terms:
        if term.name in model.dependence.moving:
            yield term.matrix.T @ tests.T, values[term.name][:, None] - term.value


def stress_modes(stress_rank: int | str, rank: int) -> int | None:
    """m for a stress rank such as 12, "r+1" or "2r". None stands for "d": all the modes."""
    text = str(stress_rank).replace(" ", "").lower()
    if text == "d":
        return None
    if found := re.fullmatch(r"([1-9]\d{0,3})?r(?:\+(\d{1,6}))?", text):
        return int(found[1] or 1) * rank + int(found[2] or 0)
    if not re.fullmatch(r"\d{1,9}", text):
        raise InputError(
            f'A stress rank is "d", "r", "r+1", "2r", "3r" or a whole number, not {stress_rank!r}.'
        )
    if int(text) < rank:
        raise InputError(f"The stress rank {text} is below the rank {rank}.")
    return int(text)
