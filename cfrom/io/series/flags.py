"""The masks and flags with which PIV programs mark a vector as bad. Such a vector is a gap."""

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from cfrom.core.arrays import Array, Mask
from cfrom.core.errors import InputError
from cfrom.io.series.components import key


class Flag(NamedTuple):
    """A column of flags. `is_bad` finds the bad vectors, and `rule` says how in words."""

    is_bad: Callable[[Array], Mask]
    rule: str


_SET = Flag(lambda values: values != 0, "is not 0")
_CLEARED = Flag(lambda values: values == 0, "is 0")
# By the key of the name. Only the last two rows mean nothing else in a solver's file.
_FLAGS = {
    "masks?|masked|flags?|invalid": _SET,  # NumPy's masked arrays, and OpenPIV's tools.save
    # In PIVlab 0 is masked, 1 is valid, 2 was rejected, and 3 is a valid second peak.
    "typevector(filt|filtered|original)?|vectortype": Flag(
        lambda v: (v != 1) & (v != 3), "is 0 or 2"
    ),
    "valid|enabled": _CLEARED,
    "chc": Flag(lambda values: ~(values > 0), "is not above 0"),  # TSI's Insight
    "isvalid|vtkvalidpointmask": _CLEARED,  # DaVis, and ParaView's resampling
}


def flags_among(names: Iterable[str], certain: bool = False) -> dict[str, Flag]:
    """The flags among some `names`. With `certain`, only those that can be nothing else count."""
    known = list(_FLAGS.items())[-2 if certain else 0 :]
    return {n: flag for n in names for words, flag in known if re.fullmatch(words, key(n))}


def described(flags: dict[str, Flag]) -> str:
    rules = " or ".join(f"{name} {flag.rule}" for name, flag in flags.items())
    return f" A vector is a gap where {rules}." if flags else ""


def with_gaps(values: Array, marks: Iterable[tuple[str, Flag, Array]]) -> Array:
    """The `values` (places, components), with NaN where any flag's own values say so."""
    values, moving = values.astype(float), np.asarray(np.nan_to_num(values).any(1))
    for name, flag, own in marks:
        bad = flag.is_bad(own)
        if bad.any() and moving[bad].all() and not moving[~bad].any():
            raise InputError(
                f"A vector is taken as bad where {name} {flag.rule}, and that leaves none but "
                "zeros. If it marks the good ones, call it 'valid', and make it 0 for the others."
            )
        values[bad] = np.nan
    return values
