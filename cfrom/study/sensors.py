"""Where to put the probes of a rig."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from cfrom.core import limits
from cfrom.core.arrays import Array, Indices
from cfrom.core.errors import InputError, positive, whole
from cfrom.core.formulas.formula import Formula
from cfrom.core.parallel import Group
from cfrom.reduction.rom.rom import Rom, reduced_model
from cfrom.reduction.sensors.placement import best_places

Where = str | Callable[[Array], ArrayLike] | ArrayLike | None
_MOST_PLACES = 20_000  # that are weighed. Those of a finer mesh are thinned.


def place_sensors(
    rom: Rom, count: int, *, where: Where = None, noise: float | None = None
) -> Array:
    """The points (count, dimension) at which probes tell `assimilate` the most about the flow.

    Each probe is taken to read all of the state: the velocity's components, and any scalars.

    Args:
        rom: Any ROM whose model lies in space. For a steady one, the probes are to find its
            parameters.
        count: The number of probes.
        where: Where they may go. It is a formula such as "x > 1 and abs(y) < 2", a function that
            takes points (m, dimension) and says which are allowed, or those points themselves.
            By default, they may go to any node or cell centre.
        noise: The standard deviation of a velocity's reading. By default it is 3% of the greatest
            swing in the flow.
    """
    if not isinstance(rom, Rom):
        raise InputError(f"place_sensors takes a Rom, not a {type(rom).__name__}.")
    limits.check_limit("The number of probes", whole("count", count), limits.PLACED_SENSORS)
    reduced = reduced_model(rom)
    space, probing, group = reduced.space, reduced.model.probing, reduced.space.fields.sharing.group
    if probing is None:
        raise InputError("This ROM's model has no places in space, so it takes no probes.")
    if not space.paths:
        raise InputError(
            "This ROM has no record of its training path. Build it again from the snapshots."
        )
    rows, points = _allowed(probing.points, where, group)
    # Each scalar counts as it does in the basis, where it fluctuates as much as the velocity.
    factors = np.sqrt([1.0, *space.fields.weights])
    fields = (zip(factors, probing.split(vector).values(), strict=True) for vector in space.vectors)
    weights = np.stack([np.hstack([k * own[rows] for k, own in parts]) for parts in fields], axis=2)
    points, distinct = np.unique(group.joined(points), axis=0, return_index=True)
    if len(points) < count:
        raise InputError(f"There are only {len(points)} places for the {count} probes. Allow more.")
    noise = None if noise is None else positive("noise", noise)
    weights = group.joined(weights)[distinct]
    return points[group.once(lambda: best_places(reduced, weights, count, noise))]


def _allowed(points: Array, where: Where, group: Group) -> tuple[Indices, Array]:
    """The rows of this process's `points` that are weighed, and the places that they stand for."""
    if isinstance(where, str):
        allowed = np.asarray(Formula(where)(points.T))
    elif callable(where):
        allowed = np.asarray(where(points.copy()))
    elif where is None:
        allowed = np.ones(len(points))
    else:
        return _nearest(points, where, group)
    if allowed.shape != points.shape[:1]:
        raise InputError(f"where must give one truth for each of the {len(points):,} points.")
    rows = np.flatnonzero(np.nan_to_num(allowed))
    share = _MOST_PLACES / max(group.sum(len(rows)), 1)
    rows = rows[np.random.default_rng(0).random(len(rows)) < share]
    return rows, points[rows]


def _nearest(points: Array, where: ArrayLike, group: Group) -> tuple[Indices, Array]:
    """Each place is judged by the nearest of the model's `points`."""
    from scipy.spatial import KDTree

    places, dimension = np.asarray(where), points.shape[1]
    places = places[:, None] if places.ndim == dimension == 1 else places
    if (
        places.dtype.kind not in "iuf"
        or places.shape[1:] != (dimension,)
        or not np.isfinite(places).all()
    ):
        raise InputError(
            f"where must be a formula, a function, or points of the shape (m, {dimension})."
        )
    limits.check_limit("The number of allowed points", len(places), limits.SNAPSHOTS)
    tree = KDTree(points)
    gaps, rows = map(np.asarray, tree.query(places))
    ours = gaps <= -group.greatest(-gaps)
    widths = np.asarray(tree.query(points[rows], min(3**dimension, len(points)))[0]).reshape(
        len(rows), -1
    )
    for place in group.joined(places[ours & (gaps > 2 * widths[:, -1])])[:1]:
        raise InputError(f"The point {place.tolist()} of where lies outside the model.")
    return rows[ours], places[ours].astype(float)
