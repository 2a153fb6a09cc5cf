"""A scalar as users describe it: its coefficients and its boundary conditions."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from cfrom.core.errors import InputError, unknown
from cfrom.domain.given import FieldLike

TEMPERATURE = "temperature"
ScalarCondition = object  # an instance of one of the `CONDITIONS`, or the word "insulated"


@dataclass(frozen=True)
class Scalar:
    """A passive scalar c, such as a dye, with the equation $c' + u · ∇c = κ Δc + s$.

    Attributes:
        diffusivity: κ, as a number or as a formula of t and the parameters.
        boundaries: For each boundary that is not periodic, `Value(...)`, `Flux(...)`,
            `Transfer(...)`, `Insulated()` or the word "insulated".
        initial: c at t = 0. By default it is that of the run that the flow starts from, or 0.
        source: The field s.
    """

    diffusivity: float | str
    boundaries: Mapping[str, ScalarCondition]
    initial: FieldLike | None = None
    source: FieldLike | None = None


@dataclass(frozen=True)
class Insulated:
    """Nothing diffuses through the boundary: $∂c/∂n = 0$. This condition suits an outlet too."""


@dataclass(frozen=True)
class Flux:
    """The condition $κ ∂c/∂n = q(x, t)$, so that a positive q adds to the scalar.

    Attributes:
        value: The field q: a number, a formula, or a function of the points (dimension, n) and
            the time.
    """

    value: FieldLike


@dataclass(frozen=True)
class Transfer:
    """Newton's law of cooling, $κ ∂c/∂n = h (c_a - c)$, for the temperature or another scalar.

    Attributes:
        transfer: h, as a number or a formula. For heat it is the heat transfer coefficient over
            the fluid's density and heat capacity.
        ambient: The field $c_a$ outside the wall.
    """

    transfer: float | str
    ambient: FieldLike


@dataclass(frozen=True)
class Value:
    """The condition $c = g(x, t)$.

    Attributes:
        value: The field g: a number, a formula, or a function of the points (dimension, n) and
            the time.
    """

    value: FieldLike


class HeatFlux(Flux):
    """The `Flux` of the temperature: the heat flux over the fluid's density and heat capacity."""


class Temperature(Value):
    """The `Value` of the temperature."""


# Where two conditions overlap, the later one in this list wins, unless one is a patch.
CONDITIONS = (Insulated, Transfer, Flux, Value)
Known = Insulated | Transfer | Flux | Value


class Wording(NamedTuple):
    """How messages, case files and series speak of one scalar."""

    noun: str
    of: str  # follows a word such as "diffusivity"
    condition: str
    source: str
    layer: str
    key: str  # gives a boundary's value in a case file
    symbol: str  # ends the name of a probe's series


def wording(name: str) -> Wording:
    if name == TEMPERATURE:
        return Wording(name, "", "thermal condition", "heat source", "thermal layer", name, "T")
    of = f" of {name}"
    return Wording(
        f"scalar {name}", of, f"condition{of}", f"source{of}", f"layers{of}", "value", name
    )


def find_condition(words: Wording, boundary: str, given: ScalarCondition) -> Known:
    """The condition that a user has `given` for a boundary."""
    what = f"{words.condition} on '{boundary}'"
    if isinstance(given, str):
        if given.lower() in (words.key, "flux"):
            raise InputError(f"The {what} needs a value, as in {{ {given.lower()} = 1.5 }}.")
        if given != "insulated":
            tables = (f"{words.key} = ...", "flux = ...", "transfer = ..., ambient = ...")
            raise unknown(f"{what}:", given, ["insulated", *(f"{{ {text} }}" for text in tables)])
        return Insulated()
    if not isinstance(given, CONDITIONS):
        kinds = "Value(...), Flux(...)" if words.of else "Temperature(...), HeatFlux(...)"
        raise InputError(f"The {what} must be {kinds}, Transfer(...) or Insulated().")
    return given
