"""The units that a value may have in square brackets, as in `lRef 10 [mm]`."""

import math
import re
from collections.abc import Sequence

from cfrom.core.errors import InputError

_SI = (
    "m s kg K mol kmol A Cd rad Hz N Pa J W dimless length area volume time mass temperature "
    "velocity acceleration density pressure kinematicPressure kinematicViscosity rate"
)
_FACTORS = {
    **dict.fromkeys(_SI.split(), 1.0),
    **{"km": 1e3, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "ft": 0.3048, "in": 0.0254},
    **{"day": 86400.0, "hr": 3600.0, "min": 60.0, "ms": 1e-3, "us": 1e-6},
    **{"deg": math.pi / 180, "rot": math.tau, "rpm": math.tau / 60, "%": 0.01},
    **{"g": 1e-3, "l": 1e-3, "ml": 1e-6, "St": 1e-4, "cSt": 1e-6},
}
_POWER = re.compile(r"\s*([*/]?)\s*([A-Za-z%]+|1)(?:\^(-?\d))?\s*")


def to_si(words: Sequence[str]) -> float:
    """The factor for a product of units. A row of exponents, such as 0 2 -1 0 0, is SI."""
    text = " ".join(words)
    if re.fullmatch(r"[-+\d.\s]*", text):
        return 1.0
    powers = [found for found in _POWER.findall(text) if found[1] != "1"]
    if _POWER.sub("", text) or any(name not in _FACTORS for _, name, _ in powers):
        raise InputError(f"cfrom does not know the unit [{text:.40}]. Give the value in SI units.")
    return math.prod(
        _FACTORS[name] ** (int(power or 1) * (-1 if sign == "/" else 1))
        for sign, name, power in powers
    )
