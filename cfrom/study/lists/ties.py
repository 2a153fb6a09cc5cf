"""Finding the formulas of a list's columns that its runs' boundary values and coefficients follow.

A condition that follows some is tied to them, so a prediction can give it any new signal.
"""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.formulas.formula import Formula, names_in
from cfrom.core.formulas.parameters import Coefficient, Parameters
from cfrom.domain.given import GivenField
from cfrom.fv.data import CellData, Given, Profiles, Transported
from cfrom.fv.flow import FiniteVolumes, data_of, fields_of

# Of the values' changes. A solver reads a table at its own times, and a list has few digits.
_FOLLOWS = 3e-3
_DIGITS = 1e-5  # of the values themselves, as a file has them
_MOST_TERMS = 4
_TIMES, _VALUES = 40, 300  # of each run and of each boundary, at which the formulas are chosen
_Key = tuple[str, str, str]  # a field, a boundary and a quantity


@dataclass(frozen=True)
class Conditions:
    """What one run was given at some of its `times`. It holds nothing of the mesh's size."""

    times: Array
    parameters: Parameters
    boundaries: Mapping[_Key, Callable[[Array, Array], Array]]
    laws: Mapping[str, Array]

    @classmethod
    def of(cls, model: FiniteVolumes, times: Array, parameters: Parameters) -> "Conditions":
        data, found = data_of(model), {}
        for field in fields_of(model):
            for given in field.transported.given:
                key = field.name, given.boundary, given.quantity
                found[key] = _history(given, data.mesh.dimension, data.parameters)
        times = times[np.unique(np.linspace(0, len(times) - 1, _TIMES).astype(int))]
        laws = {f.name: f.diffusivity.history(times) for f in fields_of(model) if f.diffusivity}
        return cls(times, parameters, found, laws)


class Tie(NamedTuple):
    """Values that are the `formulas` times their `weights` (formulas, values)."""

    formulas: list[str]
    weights: Array


def _history(
    given: Given, dimension: int, parameters: Parameters
) -> Callable[[Array, Array], Array]:
    """The function that gives the values (times, points, components)."""
    scope, value = parameters.scope, given.value
    if not isinstance(value, Profiles):
        return GivenField("", value, dimension, scope, given.quantity != "velocity").history
    formulas = [Coefficient("", text, scope, "number") for text in value.formulas]
    return lambda points, times: np.tensordot(
        np.transpose([formula.history(times) for formula in formulas]), value.patterns, 1
    )[:, np.minimum(np.arange(len(points)), value.patterns.shape[1] - 1)]


class Ties:
    """For the training `runs` of a flow with these `data`, which have the list's parameters.

    Attributes:
        notices: A sentence for each condition or coefficient that differs between the runs.
        used: The parameters that the conditions and the coefficients have.
    """

    def __init__(self, data: CellData, runs: Sequence[Conditions]) -> None:
        self._data, self._runs = data, runs
        self.notices, self.used = list[str](), set[str]()
        self._terms = list(self._candidates())

    def field(self, field: Transported) -> Transported:
        """The field with its conditions and its diffusivity as formulas of the parameters."""
        given = [
            *filter(None, (self._condition(field.name, one) for one in self._all_given(field)))
        ]
        law = field.diffusivity and self._law(field.name, field.diffusivity)
        return field._replace(given=given, diffusivity=law)

    def _all_given(self, field: Transported) -> Iterator[Given]:
        """A patch that is at rest in one run is a plain wall there, and has no given values."""
        own = {(field.name, one.boundary, one.quantity) for one in field.given}
        yield from field.given
        for key in dict.fromkeys(key for run in self._runs for key in run.boundaries):
            if key[0] == field.name and key not in own and key[1] in self._data.mesh.nodes:
                yield Given(key[1], key[2], self._data.mesh.nodes_of(key[1]), 0.0)

    def _condition(self, field: str, given: Given) -> Given | None:
        mesh, key = self._data.mesh, (field, given.boundary, given.quantity)
        texts = given.value.formulas if isinstance(given.value, Profiles) else given.value
        if self._uses(texts):
            return given
        points = mesh.listed(given.nodes).points
        width = mesh.dimension if given.quantity == "velocity" else 1
        own = _history(given, mesh.dimension, self._data.parameters)

        def values(run: Conditions) -> Array:
            if key not in run.boundaries:
                return np.zeros((len(run.times), len(points) * width))
            return run.boundaries[key](points, run.times).reshape(len(run.times), -1)

        name = f"The {field if given.quantity == 'value' else given.quantity} on '{given.boundary}'"
        if (tie := self._tie(values)) and tie.formulas != ["1"]:
            self._tell(name, tie)
            patterns = tie.weights.reshape(len(tie.formulas), len(points), width)
            return given._replace(value=Profiles(patterns, tie.formulas))
        if tie or all(_alike(values(run), own(points, run.times)) for run in self._runs):
            return given
        self.notices.append(
            f"{name} differs between the runs, and follows none of the parameters. So it is part "
            "of the flow that the ROM learns."
        )
        return None

    def _law(self, field: str, law: float | str) -> float | str:
        name = (
            "The viscosity" if field == self._data.velocity.name else f"The diffusivity of {field}"
        )
        if self._uses(law) or any(field not in run.laws for run in self._runs):
            return law
        if (tie := self._tie(lambda run: run.laws[field][:, None])) is None:
            self.notices.append(
                f"{name} differs between the runs, and follows none of the parameters. The ROM's "
                f"model has {law}, and its closure learns the rest."
            )
        if tie is None or tie.formulas == ["1"]:
            return law
        self._tell(name, tie)
        pairs = zip(tie.weights[:, 0].tolist(), tie.formulas, strict=True)
        return " + ".join(f"{weight!r}*{text}" for weight, text in pairs)

    def _uses(self, texts: object) -> bool:
        """Whether a user's formulas have parameters already."""
        listed = texts if isinstance(texts, list | tuple) else [texts]
        names = self._data.parameters.definitions
        found = {name for text in listed if isinstance(text, str) for name in names_in(text, names)}
        self.used |= found.union(*(self._data.parameters[name].uses for name in found))
        return bool(found)

    def _tell(self, name: str, tie: Tie) -> None:
        self._uses(tie.formulas)
        shown = " and ".join(text for text in tie.formulas if text != "1")
        self.notices.append(f"{name} follows {shown}, and is tied to that.")

    def _tie(self, values: Callable[[Conditions], Array]) -> Tie | None:
        """The fewest and simplest terms that give each run's `values` (times, j), if any do."""
        some = np.concatenate([_thinned(values(run)) for run in self._runs])
        noise = _FOLLOWS * np.linalg.norm(some - some.mean(0)) + _DIGITS * np.linalg.norm(some)

        def miss(terms: Sequence[dict[str, Array]]) -> float:
            table = np.reshape([c for term in terms for c in term.values()], (-1, len(some))).T
            fitted = table @ np.linalg.lstsq(table, some)[0] if terms else 0
            return max(float(np.linalg.norm(some - fitted)), float(noise) / 100)

        chosen = [{"1": np.ones(len(some))}]
        while miss(chosen) > noise:
            if len(chosen) > _MOST_TERMS or not self._terms:
                return None
            misses = np.array([miss([*chosen, term]) for term in self._terms])
            # The round-off of a list's own digits must not pass for a more intricate law.
            near = max(min(2 * misses.min(), noise), 1.01 * misses.min())
            chosen.append(self._terms[int(np.argmax(misses <= near))])
        for term in chosen[:]:
            rest = [other for other in chosen if other is not term]
            chosen = rest if rest and miss(rest) <= min(noise, 10 * miss(chosen)) else chosen
        columns = {text: column for term in chosen for text, column in term.items()}
        table = np.transpose([*columns.values()])
        ends = np.cumsum([len(run.times) for run in self._runs])[:-1]
        parts = np.split(np.linalg.pinv(table), ends, axis=1)
        weights = sum(part @ values(run) for part, run in zip(parts, self._runs, strict=True))
        return Tie(list(columns), np.asarray(weights))

    def _candidates(self) -> Iterator[dict[str, Array]]:
        """Each term's formulas, with their values in all the runs. The simplest come first."""
        values = np.concatenate([run.parameters.at(run.times) for run in self._runs])
        known = dict(zip(self._data.parameters.definitions, values.T, strict=True))
        names = [name for name, own in known.items() if np.ptp(own)]
        pairs, turns = list(itertools.permutations(names, 2)), ("{}*pi/180", "{}")
        terms = [[form.format(name)] for form in ("{}", "1/{}") for name in names]
        terms += [
            [f"{f}({turn.format(a)})" for f in ("cos", "sin")] for turn in turns for a in names
        ]
        terms += [
            [f"{q}*{f}({turn.format(a)})" for f in ("cos", "sin")]
            for turn in turns
            for q, a in pairs
        ]
        terms += [[f"{p}*{q}"] for p, q in itertools.combinations_with_replacement(names, 2)]
        terms += [[f"{p}/{q}"] for p, q in pairs] + [[f"sqrt({name})"] for name in names]
        scope, points = self._data.parameters.scope, np.zeros((1, 1))
        given = {name: own[:, None] for name, own in known.items()}
        for texts in terms:
            with np.errstate(all="ignore"):
                found = {
                    t: Formula(t, scope).history(points, values[:, 0], dict(given))[:, 0]
                    for t in texts
                }
            if np.isfinite([*found.values()]).all():
                yield found


def _thinned(values: Array) -> Array:
    """Some of the columns. They are scattered, so that every component is among them."""
    return values[:, np.random.default_rng(0).permutation(values.shape[1])[:_VALUES]]


def _alike(values: Array, others: Array) -> bool:
    return bool(
        np.linalg.norm(values.ravel() - others.ravel()) <= _FOLLOWS * np.linalg.norm(values)
    )


def tied(data: CellData, runs: Sequence[Conditions], moved: bool) -> tuple[CellData, list[str]]:
    """The `data` with their ties, and a notice of each. Any other parameter that varies is an input
    whose effect the ROM learns. If the mesh has `moved`, they all are."""
    ties = Ties(data, runs)
    velocity, *scalars = map(ties.field, (data.velocity, *data.scalars))
    spans = np.ptp(np.concatenate([run.parameters.at(run.times) for run in runs]), axis=0)
    varied = (name for name, span in zip(data.parameters.definitions, spans, strict=True) if span)
    inputs = [name for name in varied if moved or name not in ties.used]
    notices = [
        f"No condition follows {name}, so the ROM learns its effect from the runs alone."
        for name in inputs
        if name not in ties.used
    ]
    return replace(data, velocity=velocity, scalars=scalars, inputs=inputs), ties.notices + notices
