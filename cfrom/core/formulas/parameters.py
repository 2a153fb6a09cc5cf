"""Named parameters: numbers, formulas of the time and of each other, or tables."""

import graphlib
import math
import numbers
from collections.abc import Mapping
from functools import partial

import numpy as np

from cfrom.core import limits
from cfrom.core.arrays import Array
from cfrom.core.errors import InputError, positive, unknown
from cfrom.core.formulas.formula import (
    Formula,
    Parameter,
    Scope,
    Tables,
    Values,
    check_name,
    checked_tables,
    names_in,
)
from cfrom.core.formulas.tables import Table, look_up, smoothed

Definition = float | str | Table
Definitions = Mapping[str, Definition]


class Parameters:
    """The parameters of one model, with the tables that their formulas may call.

    Attributes:
        definitions: Each one as it was given.
        tables: The tables.
        formulas: The formula of each parameter that is given by one.
        order: The names, with each after those that its formula uses.
        moving: The names of the parameters that change in time.
        sampled: Whether a parameter's table has samples of a smooth signal, as a measurement has.
        signals: The table that is read for each parameter that is given by one.
    """

    def __init__(
        self,
        definitions: Definitions | None = None,
        tables: Tables | None = None,
        sampled: bool = False,
    ) -> None:
        self.tables, self.sampled = checked_tables(tables or {}), sampled
        self.signals: dict[str, Table] = {}
        given = _mapping(definitions)
        limits.check_limit("The number of parameters", len(given), limits.PARAMETERS)
        taken = {check_name("table", name) for name in self.tables}
        for name in given:
            if (word := check_name("parameter", name)) in taken:
                raise InputError(f"The parameter '{name}' has the name of a table, or of another.")
            taken.add(word)
        self.definitions = {name: _checked(name, value) for name, value in given.items()}
        self.order = _in_order(self.definitions)
        self.formulas: dict[str, Formula] = {}
        self._meanings: dict[str, Table | Parameter] = dict(self.tables)
        for name in self.order:
            self._meanings[name] = self._parameter(name, self.definitions[name])
        self.moving = frozenset(name for name in self.order if not self[name].steady)
        self._renumbered = False

    def __bool__(self) -> bool:
        return bool(self.definitions)

    def __getitem__(self, name: str) -> Parameter:
        found = self._meanings[name]
        assert isinstance(found, Parameter)
        return found

    @property
    def scope(self) -> Scope:
        """The tables and the parameters, for a `Formula`."""
        if self._renumbered:
            return Parameters(self.definitions, self.tables, self.sampled).scope
        return self._meanings

    def changed(self, changes: Definitions | None) -> "Parameters":
        """A copy in which some parameters have other definitions."""
        if not (changes := _mapping(changes)):
            return self
        for name in changes.keys() - self.definitions.keys():
            raise unknown("parameter", name, self.definitions)
        changes = {name: _checked(name, value) for name, value in changes.items()}
        if any(
            type(v) is not float or type(self.definitions[n]) is not float
            for n, v in changes.items()
        ):
            return Parameters(self.definitions | changes, self.tables, self.sampled)
        # Numbers in the place of numbers need no parsing, which would outlast a steady prediction.
        other = object.__new__(Parameters)
        vars(other).update(vars(self), definitions=self.definitions | changes, _renumbered=True)
        return other

    def known(self, time: float | Array) -> Values:
        """The `time`, and each parameter then. Call it with NumPy's warnings off."""
        known: Values = {"t": time}
        for name in self.order:
            given = self.definitions[name]
            known[name] = given if isinstance(given, float) else self[name].value(known)
        return known

    def at(self, times: Array) -> Array:
        """The values (times, parameters), in the order of the `definitions`."""
        with np.errstate(all="ignore"):
            known = self.known(times)
        values = np.empty((len(times), len(self.definitions)))
        for column, name in enumerate(self.definitions):
            values[:, column] = known[name]
        if not np.isfinite(values).all():
            row, column = np.argwhere(~np.isfinite(values))[0]
            name = list(self.definitions)[column]
            raise InputError(f"The parameter {name} is not finite at t = {times[row]:g}.")
        return values

    def _parameter(self, name: str, given: Definition) -> Parameter:
        if isinstance(given, Table):
            self.signals[name] = table = smoothed(given) if self.sampled else given
            signal = partial(look_up, table, f"The table of the parameter '{name}'")
            return Parameter(lambda values: signal(values["t"]), steady=False)
        if not isinstance(given, str):
            return Parameter(lambda _: given, steady=True)
        try:
            self.formulas[name] = formula = Formula(given, self._meanings)
        except InputError as error:
            raise InputError(f"The parameter {name}: {error}") from None
        if place := formula.variables - {"t"}:
            raise InputError(
                f"The parameter {name} uses {min(place)}, and a parameter is the same everywhere. "
                "Put that part into the formula of the field that uses it."
            )
        return Parameter(formula.term, not formula.variables, frozenset(formula.parameters))


class Coefficient:
    """A number in the equations, such as the viscosity. It may be a formula of t and parameters.

    Its `kind` is "positive", "nonnegative", or the noun for a signed quantity. A formula that
    changes in space is allowed only with a `point` (dimension,) at which to read it.

    Attributes:
        formula: The formula, which is a plain number if a number was given.
        value: The value at t = 0.
        moving: Whether the value changes in time.
        variable: Whether the value changes in time or with a parameter.
    """

    def __init__(
        self,
        name: str,
        given: object,
        scope: Scope | None = None,
        kind: str = "positive",
        point: Array | None = None,
    ) -> None:
        self.name, self.kind = name, kind
        self.point = np.zeros(1) if point is None else point
        if isinstance(given, str):
            try:
                self.formula = Formula(given, scope)
            except InputError as error:
                noun = "number" if kind in ("positive", "nonnegative") else f"finite {kind}"
                raise InputError(f"{name} must be a {noun} or a formula. {error}") from None
        else:
            self.formula = Formula(repr(self._checked(name, given)))
        if point is None and self.formula.variables - {"t"}:
            raise InputError(
                f"{name} is {self.formula}, which changes in space, and must be the same "
                "everywhere."
            )
        self.moving = "t" in self.formula.variables
        self.variable = self.moving or bool(self.formula.parameters)
        self.value = self._evaluated(0.0)

    @property
    def definition(self) -> float | str:
        """The formula's text if the coefficient is `variable`, and otherwise the number."""
        return self.formula.text if self.variable else self.value

    def at(self, time: float) -> float:
        return self._evaluated(time) if self.moving else self.value

    def history(self, times: Array) -> Array:
        """The values (k,) at some `times`."""
        return self.formula.history(self.point[:, None], times)[:, 0]

    def _evaluated(self, time: float) -> float:
        name = f"{self.name} {self.formula}" + f" at t = {time:g}" * self.moving
        return self._checked(name, float(self.formula(self.point[:, None], time)[0]))

    def _checked(self, name: str, value: object) -> float:
        if self.kind != "nonnegative":
            if self.kind == "positive":
                return positive(name, value)
            return _finite(name, value, self.kind)
        if (number := _finite(name, value)) < 0:
            raise InputError(f"{name} must not be negative, and is {number:g}.")
        return number


def _finite(name: str, given: object, kind: str = "number") -> float:
    if isinstance(given, bool) or not isinstance(given, numbers.Real) or not math.isfinite(given):
        raise InputError(f"{name} must be a finite {kind}, not {given!r}.")
    return float(given)


def _mapping(given: Definitions | None) -> Definitions:
    if given is not None and not isinstance(given, dict | Mapping):
        raise InputError('parameters must map names to values, as in {"q": 1.1}.')
    return given or {}


def _checked(name: str, given: object) -> Definition:
    if isinstance(given, str | Table) or (type(given) is float and math.isfinite(given)):
        return given
    if isinstance(given, bool) or not isinstance(given, numbers.Real):
        raise InputError(
            f"The parameter {name} must be a number, a formula of t or a Table, not {given!r:.80}."
        )
    return _finite(f"The parameter {name}", given)


def _in_order(definitions: Definitions) -> list[str]:
    graph = {
        name: names_in(given, definitions) if isinstance(given, str) else []
        for name, given in definitions.items()
    }
    if not any(graph.values()):
        return list(definitions)
    try:
        return list(graphlib.TopologicalSorter(graph).static_order())
    except graphlib.CycleError as error:
        circle = " uses ".join(error.args[1][::-1])
        raise InputError(f"The parameters are defined in a circle: {circle}.") from None
