"""The finite volumes that a case's settings describe."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from cfrom.core.arrays import Array, Mask
from cfrom.core.errors import InputError, unknown
from cfrom.core.formulas.parameters import Coefficient, Parameters
from cfrom.domain.given import FieldLike
from cfrom.domain.recorded import Continued, separated
from cfrom.domain.scales import Force, Nusselt
from cfrom.fv.coupling import CellPatch
from cfrom.fv.data import (
    EDDY_VISCOSITY,
    PRESSURE,
    VELOCITY,
    CellData,
    Given,
    Transported,
    WrittenField,
)
from cfrom.fv.flow import FiniteVolumes
from cfrom.fv.mesh import CellMesh
from cfrom.io.foam import heat, inventory, physics
from cfrom.io.foam.case import FoamCase
from cfrom.io.foam.conditions import RECORDED, patch_values
from cfrom.io.foam.mixed import patch_part
from cfrom.study.schema import Boundary, Model, Settings, Wall
from cfrom.study.starters.volumes import lacking

_EDDY_DIFFUSIVITY = "alphat"
_WORDS = ("no-slip", "slip", "symmetry", "outflow", "open", "insulated")
_FAINT = 2e-3  # of a boundary's values: a smaller pattern is left to the modes
_MOST_PATTERNS, _TIMES_EACH = 4, 4  # Each is an input of the ROM, and is fitted to the snapshots.
# The keys that only the finite elements have, in each table that may have them.
_OF_ELEMENTS = {
    "model": ("refine", "degree", "initial", "forcing", "exact"),
    "snapshots": ("field",),
    "heat": ("initial", "source"),
    "scalars": ("initial", "source"),
    "boundaries": ("where",),
}


def element_keys(tables: Mapping[str, Any]) -> Iterator[str]:
    """The keys among some `tables` of a case that the finite volumes have no use for."""
    for name, table in ((name, own) for name, own in tables.items() if isinstance(own, dict)):
        entries = table.values() if name in ("scalars", "boundaries") else [table]
        for entry in (entry for entry in entries if isinstance(entry, dict)):
            yield from (f"{name}.{key}" for key in _OF_ELEMENTS.get(name, ()) if key in entry)
            if name in ("heat", "scalars"):
                yield from element_keys({"boundaries": entry.get("boundaries")})
                numbers = np.ravel([entry.get("buoyancy", 0)]), np.ravel(entry.get("reference", 0))
                yield from ["a formula for the buoyancy"] * any(
                    n.dtype.kind == "U" for n in numbers
                )


def case_volumes(
    settings: Settings, model: Model, case: FoamCase, times: Sequence[str], parameters: Parameters
) -> FiniteVolumes:
    """The model of the `case`'s time folders with these names."""
    for key in element_keys(settings.model_dump(exclude_unset=True)):
        raise InputError(
            f"The finite volumes have no use for {key}. Take it out, or use the equation "
            '"navier-stokes".'
        )
    if model.viscosity is None:
        _check_without_equation(settings, case, times[-1])
    sampling, last = settings.snapshots, times[-1]
    temperature = sampling.temperature or heat.default_scalar(case, times)
    chosen = sampling.fields and [*sampling.fields, *filter(None, [sampling.temperature])]
    names = inventory.whole_fields(case, times, chosen)
    for name in (name for name in settings.scalars if name not in names and not chosen):
        raise unknown("field", name, names)
    carried = [temperature, *settings.scalars, *inventory.transported(case, last, names)]
    scalars = [
        name for name in dict.fromkeys(carried) if name in names and name != VELOCITY and name
    ]
    if temperature not in scalars and settings.heat and not chosen:
        raise InputError("[heat] needs a temperature that every time has.")
    if sentence := lacking(case, last, temperature):
        case.tell(sentence)
    reader = _Conditions(case, times, mesh := _mesh(case))
    eddies = {VELOCITY: EDDY_VISCOSITY, heat.FIELD: _EDDY_DIFFUSIVITY}

    def field(name: str, law: float | str | None, conditions: Mapping[str, Any]) -> Transported:
        law = (
            law
            and Coefficient(
                f"The diffusivity of {name}" if name != VELOCITY else "model.viscosity",
                law,
                parameters.scope,
            ).definition
        )
        eddy = eddies[name] if law and eddies.get(name) in names else None
        given = [one for pair in conditions.items() for one in reader.given(name, *pair)]
        return Transported(name, law, eddy, physics.convection_scheme(case, name), given)

    own = {n: settings.heat if n == temperature else settings.scalars.get(n) for n in scalars}
    warmed = settings.heat if temperature in scalars else None
    if warmed and warmed.buoyancy and len(warmed.buoyancy) != mesh.dimension:
        raise InputError(f"heat.buoyancy needs {mesh.dimension} components on this mesh.")
    forces = {name: Force(**given.model_dump()) for name, given in settings.forces.items()}
    if forces and PRESSURE not in names:
        case.tell("Not every time has a p, so there are no forces.")
    data = CellData(
        mesh,
        field(VELOCITY, model.viscosity, settings.boundaries),
        [
            field(name, t.diffusivity if t else None, t.boundaries if t else {})
            for name, t in own.items()
        ],
        {
            name: WrittenField(
                case.scratch.facts(last, name).width,
                inventory.degree(case, last, name),
                name in (chosen or names),
            )
            for name in names[1:]
            if name not in scalars
        },
        temperature if temperature in scalars else None,
        [*map(float, warmed.buoyancy or ())] if warmed else [],
        float(warmed.reference) if warmed else 0.0,
        [] if case.weight is None else _weight(case),
        forces if PRESSURE in names else {},
        {name: Nusselt(**given.model_dump()) for name, given in settings.nusselt.items() if warmed},
        list(settings.sections),
        {name: np.atleast_1d(point).tolist() for name, point in settings.probes.items()},
        parameters,
    )
    return FiniteVolumes(data)


def _check_without_equation(settings: Settings, case: FoamCase, time: str) -> None:
    if not (physics.departures(case, time, None)):
        raise InputError("model.viscosity is missing.")
    for table in (name for name in ("forces", "heat", "scalars") if getattr(settings, name)):
        raise InputError(f"[{table}] needs model.viscosity, since without it there is no equation.")
    for method in set(settings.rom.methods if settings.rom else ()) - {"auto"}:
        raise InputError(f'The method {method} needs an equation. For data alone, use "auto".')


def _mesh(case: FoamCase) -> CellMesh:
    patches = {}
    for name, patch in case.mesh.patches.items():
        entry = patch.entry
        axis = tuple(entry.numbers("rotationAxis").tolist()) if "rotationAxis" in entry else ()
        patches[name] = CellPatch(patch.faces, patch.kind, entry.word("neighbourPatch"), axis)
    return CellMesh(case.mesh.cells, patches, physics.has_least_squares(case))


def _weight(case: FoamCase) -> list[float]:
    """In the model's axes."""
    assert case.weight is not None
    gravity, middle = case.weight[:3], case.mesh.cells.centres[0]
    across = middle - case.axes @ (middle @ case.axes)
    return [*(gravity @ case.axes).tolist(), float(case.weight[3] + gravity @ across)]


class _Conditions:
    """What the conditions of a case file give to the patches of a `mesh`."""

    def __init__(self, case: FoamCase, times: Sequence[str], mesh: CellMesh) -> None:
        self._case, self._times, self._mesh = case, times, mesh

    def given(self, field: str, name: str, condition: str | Boundary | Wall) -> Iterator[Given]:
        """A condition with no values gives none, since the snapshots have what came of it."""
        patch, chosen = patch_part(self._case, self._times, name)
        nodes = self._mesh.nodes_of(patch)[chosen]
        if (word := condition if isinstance(condition, str) else condition.type) not in (
            *_WORDS,
            None,
        ):
            raise unknown(f"condition on '{name}':", str(word), _WORDS)
        if word == "no-slip" and self._moves(patch, chosen):
            self._case.tell(
                f"Warning: '{name}' is no-slip in the case file, and its U is not zero. The "
                "snapshots are used as they were written."
            )
        keys = (
            ("velocity", "pressure")
            if field == VELOCITY
            else ("temperature", "value", "flux", "ambient")
        )
        for key in (key for key in keys if getattr(condition, key, None) is not None):
            value: FieldLike = getattr(condition, key)
            if value == RECORDED:
                written = PRESSURE if key == "pressure" else field
                rows = (
                    patch_values(self._case, time, written, patch, True)[chosen]
                    for time in self._times
                )
                values = np.array(
                    [row @ self._mesh.axes if key == "velocity" else row for row in rows]
                )
                value = self._recorded(
                    name,
                    self._mesh.faces.places[self._mesh.faces_of(patch)[chosen]],
                    values,
                    field != VELOCITY,
                )
            quantity = "value" if key == "temperature" else key
            yield Given(name, quantity, nodes, value)

    def _moves(self, patch: str, chosen: Mask) -> bool:
        scratch, time = self._case.scratch, self._times[-1]
        speed = np.abs(scratch.on(time, VELOCITY, patch)[chosen]).max(initial=0)
        return bool(speed > _FAINT * scratch.facts(time, VELOCITY).peak)

    def _recorded(self, name: str, points: Array, values: Array, levelled: bool) -> Continued:
        """The `values` (times, faces, components). A scalar's level is kept apart from them."""
        rows = values.reshape(len(values), -1)
        level = float(rows.mean()) * levelled
        noise = _FAINT * float(np.linalg.norm(rows - level)) + 1e-6 * abs(level) * rows.size**0.5
        signals, patterns, _ = separated(rows - level, noise)
        if len(patterns) > min(_MOST_PATTERNS, 1 + len(rows) // _TIMES_EACH):
            self._case.tell(
                f"The values on '{name}' change in too many ways to be inputs of the ROM. Their "
                "mean is one, and their changes are part of the flow."
            )
            signals, patterns, level = np.ones((1, 1)), rows.mean(0, keepdims=True), 0.0
        if level:
            signals = np.c_[signals, np.ones(len(signals))]
            patterns = np.r_[patterns, np.full((1, rows.shape[1]), level)]
        times = self._case.seconds(self._times[: len(signals)])
        return Continued(points, patterns.reshape(-1, *values.shape[1:]), times, signals)
