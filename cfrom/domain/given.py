"""A field as a user gives it: numbers, formulas, a function or nodal values."""

import copy
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Indices, Sparse
from cfrom.core.errors import InputError
from cfrom.core.formulas.formula import Formula, Scope
from cfrom.domain.recorded import Continued, Recorded
from cfrom.model.inputs import Data, Signal

FieldLike = float | str | Sequence[float | str] | Callable[[Array, float], object] | Array


class _UsedTime(Exception):
    pass


class _Untouchable:
    """Stands in for the time. A function that returns with it does not depend on the time."""

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise _UsedTime

    __eq__ = __ne__ = __bool__ = __float__ = __array__ = __array_ufunc__ = _refuse  # type: ignore
    __hash__ = _refuse


class GivenField:
    """Called with points (n, dimension) and a time, it gives finite values (n, components).

    It has a component for each dimension, unless it is a `scalar`.
    """

    def __init__(
        self, name: str, given: FieldLike, dimension: int, scope: Scope, scalar: bool = False
    ) -> None:
        self.name, self._components = name, 1 if scalar else dimension
        self.parts: list[float | Formula] | None = None
        self._given: Any = given
        if callable(given) or (isinstance(given, np.ndarray) and given.size > self._components):
            return
        parts: list[Any] = list(given) if isinstance(given, list | tuple | np.ndarray) else [given]
        if len(parts) == 1 and not isinstance(given, list | tuple) and parts[0] in (0, "0"):
            parts *= self._components
        if len(parts) != self._components:
            raise InputError(
                f"{name} needs {self._components} component(s) on this mesh, and has {len(parts)}."
            )
        try:
            self.parts = [Formula(p, scope) if isinstance(p, str) else float(p) for p in parts]
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        except (TypeError, ValueError):
            raise InputError(f"Each component of {name} must be a number or a formula.") from None
        for part in self.parts:
            if isinstance(part, Formula) and (extra := part.variables & set("xyz"[dimension:])):
                raise InputError(f"{name} uses {min(extra)}, and the mesh is {dimension}D.")

    @property
    def nodal_size(self) -> int | None:
        """How many numbers were given, if they were given as an array."""
        return self._given.size if isinstance(self._given, np.ndarray) else None

    @property
    def function(self) -> object | None:
        """The function that was given, if one was."""
        return self._given if callable(self._given) else None

    def among(self, nodes: Indices, count: int) -> "GivenField":
        """The field on some `nodes`, if it was given as an array for all `count` of them."""
        if self.nodal_size != count * self._components or len(nodes) == count:
            return self
        other = copy.copy(self)
        vars(other).update(_given=self._given.reshape(count, -1)[nodes])
        return other

    def is_steady(self, points: Array) -> bool:
        if isinstance(self._given, Recorded):
            return len(self._given.times) == 1
        if self.parts is not None:
            return not any(isinstance(p, Formula) and "t" in p.variables for p in self.parts)
        try:
            if callable(self._given):
                self._shaped(self._given(points.T, _Untouchable()), len(points))
        except Exception:
            return False
        return True

    def __call__(self, points: Array, time: float) -> Array:
        values = self._given
        if self.parts is not None:
            values = [p(points.T, time) if isinstance(p, Formula) else p for p in self.parts]
        elif callable(values):
            values = values(points.T, time)
        elif values.size == len(points) * self._components:
            values = values.reshape(len(points), self._components).T
        try:
            result = self._shaped(values, len(points))
        except (ValueError, TypeError):
            raise InputError(
                f"{self.name} must give {self._components} component(s), each a number or one "
                f"value for each of the {len(points)} points."
            ) from None
        finite = np.abs(result) < 1e100  # past this, products overflow
        if not finite.all():
            where = ", ".join(f"{x:g}" for x in points[~finite.all(1)][0])
            raise InputError(f"{self.name} is not finite at ({where}), t = {time:g}.")
        return result

    def history(self, points: Array, times: Array) -> Array:
        """The values (times, n, components). Formulas are evaluated for all the times at once."""
        if self.parts is not None and len(times) > 1:
            result = np.empty((len(times), len(points), self._components))
            for column, part in zip(np.moveaxis(result, 2, 0), self.parts, strict=True):
                column[:] = part.history(points.T, times) if isinstance(part, Formula) else part
            if (np.abs(result) < 1e100).all():
                return result
        return np.array([self(points, time) for time in times])

    def _shaped(self, values: Any, count: int) -> Array:
        if self._components == 1 and not isinstance(values, list | tuple):
            values = [np.ravel(values)]
        result = np.empty((count, self._components))
        for column, value in zip(result.T, values, strict=True):
            column[:] = value
        return result


class Placed(NamedTuple):
    """A given `field` at some `points`. The `matrix` of a component puts its values into data."""

    field: GivenField
    points: Array
    matrix: Callable[[int], Sparse]


def given_data(values: Callable[[float], Array], steady: bool, parts: Iterable[Placed]) -> Data:
    """Data with a signal for each formula of their `parts` that has the time or a parameter."""
    parts = list(parts)
    signals = (
        Signal(field.name, formula, points, matrix(component))
        for field, points, matrix in parts
        for component, formula in enumerate(field.parts or ())
        if isinstance(formula, Formula) and (formula.parameters or "t" in formula.variables)
    )
    moving = [
        part for part in parts if part.field.parts is None and not part.field.is_steady(part.points)
    ]
    records = [(p, p.field.function) for p in moving if isinstance(p.field.function, Continued)]
    return Data(
        values,
        steady,
        tuple(signals),
        tuple(p.field.name for p in moving if not isinstance(p.field.function, Continued)),
        tuple(signal for pair in records for signal in _tabulated(*pair)),
        min((record.times[-1] for _, record in records if not record.period), default=np.inf),
    )


def _tabulated(part: Placed, record: Continued) -> Iterator[Signal]:
    """The record must have its patterns at the `part`'s own points."""
    for formula, pattern in zip(record.formulas(), record.patterns, strict=True):
        column = np.sum([part.matrix(i) @ values for i, values in enumerate(pattern.T)], axis=0)
        yield Signal(part.field.name, formula, part.points[:1], sparse.csr_array(column[:, None]))
