"""The axes of a coordinate system, in each of the ways that OpenFOAM gives a rotation."""

import re

import numpy as np
from scipy.spatial.transform import Rotation

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.io.foam.dictionaries.entries import Entries

_ORDERS = {"rollPitchYaw": "xyz", "yawPitchRoll": "zyx"}


def local_axes(frame: Entries) -> Array:
    """The rows are e1, e2 and e3."""
    turn = frame.table("rotation") or frame.table("coordinateRotation")
    kind = turn.word("type", "axes") if turn else frame.word("rotation", "axes")
    turn, kind = turn or frame, kind.lower().removesuffix("rotation")
    unit = np.pi / 180 if turn.is_on("degrees") else 1.0
    if kind == "none":
        return np.eye(3)
    if kind == "axes":
        return _from_two_axes(turn)
    if kind == "axisangle":
        axis = unit_vector(turn, "axis")
        return Rotation.from_rotvec(unit * turn.number("angle") * axis).as_matrix().T
    order = "zxy" if kind == "starcd" else turn.word("order", "zxz")
    order = _ORDERS.get(order, order)
    if kind in ("euler", "starcd") and re.fullmatch(r"([xyz])(?!\1)([xyz])(?!\2)[xyz]", order):
        angles = vector(turn, "angles" if "angles" in turn else "rotation")
        return Rotation.from_euler(order.upper(), unit * angles).as_matrix().T
    raise InputError(f"cfrom does not know its rotation, of the type '{kind}'.")


def vector(entries: Entries, key: str) -> Array:
    if (found := entries.numbers(key)).shape != (3,) or not np.isfinite(found).all():
        raise InputError(f"'{key}' must be a vector of three numbers.")
    return found


def unit_vector(entries: Entries, key: str) -> Array:
    if not (found := vector(entries, key)).any():
        raise InputError(f"'{key}' is a direction, and must not be zero.")
    return found / np.linalg.norm(found)


def _from_two_axes(turn: Entries) -> Array:
    """The first of a pair is kept, and the second is made normal to it."""
    pairs = [(0, "e1", "e2"), (1, "e2", "e3"), (2, "e3", "e1"), (2, "axis", "direction")]
    for row, first, second in pairs:
        if first in turn and second in turn:
            kept = unit_vector(turn, first)
            if (size := np.linalg.norm(third := np.cross(kept, unit_vector(turn, second)))) < 1e-9:
                raise InputError(f"'{first}' and '{second}' must not be parallel.")
            return np.roll([kept, np.cross(third / size, kept), third / size], row, axis=0)
    if turn.keys() & {"e1", "e2", "e3", "axis"}:
        raise InputError("its coordinate system needs two of e1, e2 and e3.")
    return np.eye(3)
