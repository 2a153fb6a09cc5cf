"""What a scalar's steady equation leaves open, and what the data must then balance."""

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.fem.equations.scalars.equation import ScalarEquation
from cfrom.fem.stepping.scheme import Problem

UNBALANCED = 1e-3  # a smaller net gain is put down to the data's interpolation


def open_levels(scalar: ScalarEquation) -> Array:
    """A uniform field (k, nodes) of norm 1 for each region in which no wall sets the level."""
    inside = scalar.space.regions[0] == scalar.boundaries.adrift[:, None]
    return inside / np.sqrt(scalar.group.sum(inside @ scalar.volumes))[:, None]


def periodic_shifts(problem: Problem) -> list[Array]:
    """The translations between the periodic sides."""
    periodic = problem.constraints.division.periodic
    pairs = periodic.pairs if periodic else ()
    return [shift for pair in pairs for shift in np.unique(pair.shifts, axis=0)]


def slides(problem: Problem, scalar: ScalarEquation, excess: Array) -> Array:
    """Orthonormal changes (k, nodes) of a scalar that slides along the periodic directions.

    Rolls between periodic sides may lie anywhere, but for the mesh's faint hold on them.
    """
    streams = (np.tile(shift, scalar.size) for shift in periodic_shifts(problem))
    changes = np.reshape(
        [scalar.solve_mass(scalar.transport.vector(w, excess)) for w in streams], (-1, scalar.size)
    )
    squares, mixes = np.linalg.eigh(scalar.group.sum(changes @ (scalar.mass @ changes.T)))
    least = (UNBALANCED * scalar.difference(excess + scalar.datum)) ** 2 * scalar.volume
    return (mixes[:, squares > least] / np.sqrt(squares[squares > least])).T @ changes


def net_gain(scalar: ScalarEquation, levels: Array, loads: list[Array]) -> Array:
    """The net gain from some `loads` on each of the `levels`, as a share of their whole size."""
    sizes = np.abs(levels)
    net, gross = scalar.group.sum([levels @ np.sum(loads, 0), sizes @ np.abs(loads).sum(0)])
    noise = 1e-9 * scalar.diffusivity * scalar.difference(scalar.start) / scalar.length**2
    return np.abs(net) / (gross + noise * scalar.group.sum(sizes @ scalar.volumes) + 1e-300)


def check_steady_data(scalar: ScalarEquation) -> None:
    """Refuse data that have no steady state, before anything is computed or stored."""
    source, levels = scalar.source_load(0.0), open_levels(scalar)
    shares = net_gain(scalar, levels, [source, scalar.forcing(0.0) - source])
    for level in levels[shares > UNBALANCED]:
        net = scalar.group.sum((level > 0) @ scalar.forcing(0.0))
        where = "in one region of the mesh" if scalar.boundaries.holds else "anywhere"
        words, way = scalar.words, "rise" if net > 0 else "fall"
        raise InputError(
            f"This problem has no steady state: no {words.key}{words.of} is given {where}, and the "
            f"fluxes and the source do not balance. Their sum is {net:.4g}, so the {words.noun} "
            f"would {way} for ever. Give a boundary a {words.key} or a transfer, balance them, or "
            "run it in time."
        )
