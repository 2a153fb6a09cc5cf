"""The value of an entry that is a function of time, which OpenFOAM calls a Function1."""

import math
from collections.abc import Callable

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.io.foam.dictionaries.entries import Entries, Units

_RAMPS: dict[str, Callable[[float], float]] = {
    "linearRamp": lambda share: share,
    "quadraticRamp": lambda share: share**2,
    "halfCosineRamp": lambda share: (1 - math.cos(math.pi * share)) / 2,
    "quarterSineRamp": lambda share: math.sin(math.pi / 2 * share),
    "quarterCosineRamp": lambda share: 1 - math.cos(math.pi / 2 * share),
}
_WAVES = {"sine": math.sin, "cosine": math.cos}


def value_at(entries: Entries, key: str, time: float) -> Array:
    """An entry's numbers at a `time`. An unknown kind of function is an error."""
    own = entries.table(key)
    items = [] if own else entries.get(key) or [""]
    kind = own.word("type") if own else items[0] if isinstance(items[0], str) else "constant"
    given = own or entries.table(f"{key}Coeffs") or entries
    if kind in ("constant", "uniform", "nonuniform", "uniformValue") or not kind[:1].isalpha():
        if own and "value" not in own:  # a function that is wrapped for a patch
            return value_at(own, key, time)
        return own.numbers("value") if own else entries.numbers(key)
    if kind in ("zero", "one"):
        return np.array([float(kind == "one")])
    if kind in _RAMPS:
        share = (time - _part(given, "start", time, 0)[0]) / given.number("duration")
        return np.array([_RAMPS[kind](min(max(share, 0), 1))])
    if kind in _WAVES:
        start = _part(given, "t0" if "t0" in given else "start", time, 0)[0]
        rate = 1 / given.number("period") if "period" in given else given.number("frequency")
        swing = _part(given, "amplitude", time, 1) * _WAVES[kind](math.tau * rate * (time - start))
        return swing * _part(given, "scale", time, 1) + _part(given, "level", time, 0)
    if kind == "scale":
        time *= _part(given, "xScale", time, 1)[0]
        return value_at(given, "scale", time) * value_at(given, "value", time)
    if kind in ("table", "polynomial"):
        rows = (items[1:] or given.get("values") or given.get("coeffs") or [None])[-1]
        with_units = "units" in given or any(isinstance(item, Units) for item in items)
        linear = given.word("interpolationScheme", "linear") == "linear"
        if linear and not with_units and (found := _listed(kind, rows, given, time)) is not None:
            return found
    raise InputError(f"cfrom can't evaluate its {key}, of the type '{kind}'.")


def _part(entries: Entries, key: str, time: float, default: float) -> Array:
    return value_at(entries, key, time) if key in entries else np.array([default], float)


def _listed(kind: str, rows: object, given: Entries, time: float) -> Array | None:
    """A table's rows are (time value), and a polynomial's are (factor exponent) or factors."""
    if not (isinstance(rows, list) and rows):
        return None
    try:
        table: Array = np.array([np.hstack(r) if isinstance(r, list) else [r] for r in rows], float)
    except (TypeError, ValueError):
        return None
    if kind == "polynomial":
        powers = table[:, 1] if table.shape[1] == 2 else np.arange(len(table))
        return np.array([table[:, 0] @ time**powers]) if table.shape[1] < 3 else None
    if given.word("outOfBounds") == "repeat" and (period := np.ptp(table[:, 0])):
        time = table[0, 0] + (time - table[0, 0]) % period
    return np.array([np.interp(time, table[:, 0], column) for column in table.T[1:]])
