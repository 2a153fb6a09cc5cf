"""The subfilter stress: what the modes that a ROM drops do to those that it keeps.

Let F(u) be the sum of the model's terms, and u_k a snapshot's projection on k modes. The exact
coefficients of the first r modes obey

    a' = Phi_r' F(u_m) = Phi_r' F(u_r) + G,        G = Phi_r' [F(u_m) - F(u_r)],

where m is the number of modes in the data. The Galerkin ROM leaves out G, and a CF-ROM adds a fit
to it. A smaller m, the stress rank, gives the paper's cheaper approximations of G. A sampled
term is in F(u_m) and not in the Galerkin ROM, so all of it is in G.
"""

import re
from dataclasses import replace

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.model.dataset import Run
from cfrom.model.terms import Load
from cfrom.reduction.pod.space import ReducedSpace
from cfrom.reduction.rom.model import ReducedModel
from cfrom.reduction.rom.output_tests import output_factors
from cfrom.reduction.rom.shapes import placed


def subfilter_stress(rom: ReducedModel, run: Run, z: Array, wide: ReducedSpace | None) -> Array:
    """G (k, rank + outputs) for the Galerkin `rom`: first for its rates, then for its outputs.

    `z` (k, inputs + rank) has the coordinates of the run's snapshots. `wide` is the space of m
    modes, or None for the snapshots themselves. F(u_m) is evaluated on the fields and not from a
    tensor, so the cost does not depend on m.
    """
    if wide is not None and wide.rank == rom.rank and not rom.omitted:
        return np.zeros((len(z), rom.rank + len(rom.output_names)))
    own, wide = placed(rom, z[0]), wide and wide.on(run.model)
    # The run's own loads are among its inputs, so the ROM's loads take their place here.
    terms = [term for term in run.model.terms if not isinstance(term, Load)]
    model = replace(own.model, terms=[*terms, *own.model.loads])
    products, unfiltered = [term.tested(tests) for term, tests in own.tested_terms(model)], []
    for rows, states in run.blocks():
        states = states if wide is None else wide.coordinates(states) @ wide.vectors
        given = run.given(rows)
        unfiltered.append(sum(product(states, given) for product in products))
    whole = rom.space.fields.total(np.vstack(unfiltered))
    whole[:, rom.rank :] *= output_factors(rom, model)
    return whole - np.c_[rom.rates(z), rom.outputs(z)]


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
