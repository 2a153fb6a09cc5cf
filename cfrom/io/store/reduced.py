"""A basis or a ROM to a file, and back."""

import dataclasses
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import h5py
import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.core.sharing import Sharing
from cfrom.io.store import models
from cfrom.io.store.container import Arrays, Vectors, create, own_columns
from cfrom.io.store.parameters import describe_parameters
from cfrom.io.store.upgrade import Tree, add_steady_loads, upgrade
from cfrom.model.equation import Equation, full_model
from cfrom.model.fields import Fields
from cfrom.model.full_model import FullModel
from cfrom.model.polynomial import Polynomial
from cfrom.model.variation import NewtonBasis, Variation
from cfrom.reduction.dynamics.dynamics import Damping, Dynamics
from cfrom.reduction.inputs.error_map import ErrorMap
from cfrom.reduction.inputs.response import Response
from cfrom.reduction.inputs.sensing import MovedData
from cfrom.reduction.inputs.surface import ResponseSurface
from cfrom.reduction.pod.basis import Basis, as_basis, reduced_space
from cfrom.reduction.pod.space import DiagnosticModes, ReducedSpace, TrainingRun
from cfrom.reduction.rom.error_estimate import Drift, ErrorEstimate
from cfrom.reduction.rom.error_fit import bare_estimate
from cfrom.reduction.rom.model import ReducedModel, ShapeTerms, WideRom
from cfrom.reduction.rom.regression import Regression
from cfrom.reduction.rom.rom import Rom, as_rom, reduced_model

_Part = TypeVar("_Part")
_NESTED = {
    "residual": Polynomial,
    "drift": Drift,
    "polynomial": Polynomial,
    "basis": NewtonBasis,
    "data": MovedData,
    **dict.fromkeys(("variation", "energies", "readings", "inertia", "columns"), Variation),
}  # the fields that are stored as groups
_OF_THE_MODEL = ("settings", "mesh", "fields", "tables", "grid", "mass", "weights")
_OF_THE_MESH = ("vectors", "output_tests", "residual_tests")  # each process reads its own columns


def save_reduced(path: Path, item: Basis | Rom) -> None:
    space = reduced_space(item) if isinstance(item, Basis) else reduced_model(item).space
    model, arrays = models.describe(item.model, np.zeros(1))
    settings = {"model": model, "inputs": space.inputs, "units": dict(space.units)}
    settings["coefficients"] = [dict(run.coefficients) for run in space.runs]
    settings["weights"] = space.fields.weights
    if any(run.parameters for run in space.runs):
        settings["parameters"] = [list(run.parameters) for run in space.runs]
    settings |= {"steady": True} if space.steady else {}
    if any(run.warnings for run in space.runs):
        settings["warnings"] = [run.warnings for run in space.runs]
    if any(run.growth is not None for run in space.runs):
        settings["growth"] = [run.growth for run in space.runs]
    if any(run.series for run in space.runs):
        settings["series"] = [list(run.series) for run in space.runs]
    settings |= {"diagnostics": list(space.diagnostics)} if space.diagnostics else {}
    if isinstance(item, Basis):
        arrays |= _space_arrays(space, full_model(item.model))
    else:
        rom = reduced_model(item)
        settings |= {"method": item.method, "settings": dict(item.settings)}
        settings |= {"outputs": rom.output_names, "omitted": rom.omitted}
        settings |= {"fitted_outputs": list(rom.fitted_outputs)} if rom.fitted_outputs else {}
        if rom.surface:
            settings["surface"] = [rom.surface.output_names, list(rom.surface.diagnostics)]
        arrays |= _rom_arrays(rom)
    kind = "rom" if isinstance(item, Rom) else "basis"
    create(space.fields.sharing.group, path, kind, settings, arrays)


def read_reduced(
    kind: str, settings: dict[str, Any], file: h5py.File, model: Equation
) -> Basis | Rom:
    full, version = full_model(model), int(file.attrs["format_version"])
    tree = _tree(file, _OF_THE_MODEL, _OF_THE_MESH if version >= 3 else ())
    if version < 3:
        settings = upgrade(settings, tree, full)
    space = _read_space(settings, tree, full, full.fields.weighted(settings["weights"]))
    if kind == "basis":
        return as_basis(model, space)
    if describe_parameters(full.parameters) != settings["model"].get("parameters", {}):
        raise InputError(
            "The given model has other parameters than the stored one. Load the ROM with those, "
            "and give others to predict."
        )
    reduced = _read_model(settings, tree, full, space)
    if version < 3:
        add_steady_loads(reduced)
    if full.parameters:
        reduced.data, reduced.starts  # noqa: B018  (so that no prediction has work to do on the mesh)
    return as_rom(model, as_basis(model, space), settings["method"], reduced)


def _tree(group: h5py.Group, skipped: Iterable[str] = (), unread: Iterable[str] = ()) -> Tree:
    """The arrays of a group and of the groups in it, without its `skipped` members."""

    def read(name: str, item: Any) -> Any:
        if isinstance(item, h5py.Group):
            return _tree(item, (), unread)
        return item if name in unread else item[:]

    return {name: read(name, item) for name, item in group.items() if name not in skipped}


def _space_arrays(space: ReducedSpace, model: FullModel) -> Arrays:
    arrays: Arrays = {
        "vectors": Vectors(space.fields.sharing, space.vectors),
        "bounds": space.bounds,
    }
    arrays["singular_values"] = space.singular_values
    for i, run in enumerate(space.runs):
        arrays |= {f"runs/{i}/times": run.times, f"runs/{i}/initial": run.initial}
        if run.path is not None:
            arrays[f"runs/{i}/path"] = run.path
        if run.parameters:
            arrays[f"runs/{i}/parameters"] = np.array([*run.parameters.values()])
        if run.series:
            arrays[f"runs/{i}/series"] = np.array([*run.series.values()])
    for key, (modes, sharing) in _other_modes(space, model).items():
        arrays |= {f"{key}/vectors": Vectors(sharing, modes.vectors), f"{key}/path": modes.path}
    return arrays


def _other_modes(
    space: ReducedSpace, model: FullModel
) -> dict[str, tuple[DiagnosticModes, Sharing]]:
    found = {
        f"diagnostic_modes/{i}": (modes, model.diagnostics[name].field.sharing)
        for i, (name, modes) in enumerate(space.diagnostics.items())
    }
    return found | ({"shape": (space.shape, model.points())} if space.shape else {})


def _rom_arrays(rom: ReducedModel) -> Arrays:
    sharing, arrays = rom.space.fields.sharing, _space_arrays(rom.space, rom.model)
    arrays |= {"masses": rom.masses, "entry": rom.initial_filter}
    arrays["output_tests"] = Vectors(sharing, rom.output_tests)
    parts = {"rates": rom.rates, "damping": rom.dynamics.damping, "outputs": rom.outputs}
    more = {"estimate": rom.estimate, "shape_terms": rom.shape_terms, "forecaster": rom.forecaster}
    for name, part in (parts | more).items():
        arrays |= _flatten(name, part)
    for name, fits in {
        "fitted_outputs": rom.fitted_outputs,
        "diagnostics": rom.diagnostics,
    }.items():
        for i, fit in enumerate(fits.values()):
            arrays |= _flatten(f"{name}/{i}", fit)
    if rom.residual_tests is not None:
        arrays["residual_tests"] = Vectors(sharing, rom.residual_tests)
    if surface := rom.surface:
        responses = surface.state, surface.outputs, *surface.diagnostics.values()
        for i, response in enumerate(responses):
            arrays |= _flatten(f"surface/{i}", response)
        arrays |= _flatten("surface/errors", surface.errors)
    if rom.wide:
        wide = {**_rom_arrays(rom.wide.rom), "log_gains": rom.wide.log_gains}
        wide |= _flatten("error_map", rom.wide.error_map)
        arrays |= {f"wide/{name}": array for name, array in wide.items()}
    return arrays


def _read_space(
    settings: Mapping[str, Any], tree: Tree, model: FullModel, fields: Fields
) -> ReducedSpace:
    def run(number: int, coefficients: Mapping[str, float]) -> TrainingRun:
        own, values = tree["runs"][str(number)], {}
        if "parameters" in own:
            values = dict(zip(settings["parameters"][number], own["parameters"], strict=True))
        said = tuple(settings["warnings"][number]) if "warnings" in settings else ()
        facts = own.get("path"), values, settings.get("steady", False), said
        series = (
            zip(settings["series"][number], own["series"], strict=True) if "series" in own else ()
        )
        growth = settings["growth"][number] if "growth" in settings else None
        return TrainingRun(
            coefficients, own["times"], own["initial"], *facts, dict(series), growth=growth
        )

    def modes(own: Tree, sharing: Sharing) -> DiagnosticModes:
        return DiagnosticModes(own_columns(own["vectors"], sharing), own["path"])

    return ReducedSpace(
        fields,
        own_columns(tree["vectors"], fields.sharing),
        settings["inputs"],
        tree["singular_values"],
        tuple(run(*pair) for pair in enumerate(settings["coefficients"])),
        tree["bounds"],
        settings["units"],
        {
            name: modes(tree["diagnostic_modes"][str(i)], model.diagnostics[name].field.sharing)
            for i, name in enumerate(settings.get("diagnostics", ()))
        },
        modes(tree["shape"], model.points()) if "shape" in tree else None,
    )


def _read_model(
    settings: Mapping[str, Any], tree: Tree, model: FullModel, space: ReducedSpace
) -> ReducedModel:
    def mine(name: str) -> Array:
        return own_columns(tree[name], space.fields.sharing)

    def fits(key: str) -> dict[str, Regression]:
        return _numbered(Regression, settings[key], tree[key]) if key in tree else {}

    wide = None
    if own := tree.get("wide"):
        wider = _read_model(settings, own, model, _read_space(settings, own, model, space.fields))
        errors = _restore(ErrorMap, own["error_map"]) if "error_map" in own else None
        wide = WideRom(wider, own["log_gains"], errors)
    return ReducedModel(
        model,
        space,
        _read_dynamics(tree),
        forecaster=_read_dynamics(tree["forecaster"]) if "forecaster" in tree else None,
        outputs=_restore(Polynomial, tree["outputs"]),
        output_names=tuple(settings["outputs"]),
        output_tests=mine("output_tests"),
        masses=tree["masses"],
        initial_filter=tree["entry"],
        settings=settings["settings"],
        estimate=_restore(ErrorEstimate, tree["estimate"])
        if "estimate" in tree
        else bare_estimate(space),
        omitted=tuple(settings.get("omitted", ())),
        wide=wide,
        residual_tests=mine("residual_tests") if "residual_tests" in tree else None,
        fitted_outputs=fits("fitted_outputs"),
        diagnostics=fits("diagnostics"),
        surface=_read_surface(tree["surface"], *settings["surface"]) if "surface" in tree else None,
        shape_terms=_restore(ShapeTerms, tree["shape_terms"]) if "shape_terms" in tree else None,
    )


def _read_surface(tree: Tree, outputs: list[str], fields: list[str]) -> ResponseSurface:
    state, own, *others = (_restore(Response, tree[str(i)]) for i in range(2 + len(fields)))
    errors = _restore(ErrorMap, tree["errors"])
    return ResponseSurface(
        state, own, tuple(outputs), dict(zip(fields, others, strict=True)), errors
    )


def _numbered(kind: type[_Part], names: Iterable[str], groups: Tree) -> dict[str, _Part]:
    """Users' names are in the settings, since a name may have a slash. The groups have numbers."""
    return {name: _restore(kind, groups[str(i)]) for i, name in enumerate(names)}


def _read_dynamics(tree: Tree) -> Dynamics:
    damping = _restore(Damping, tree["damping"]) if "damping" in tree else None
    return Dynamics(_restore(Polynomial, tree["rates"]), damping)


def _flatten(name: str, part: object) -> dict[str, Array]:
    """A dataclass as a dataset for each field. A number becomes an array, which has a checksum."""
    if not dataclasses.is_dataclass(part):
        return {} if part is None else {name: np.atleast_1d(np.asarray(part, float))}
    parts = (_flatten(f"{name}/{f.name}", getattr(part, f.name)) for f in dataclasses.fields(part))
    return {key: array for arrays in parts for key, array in arrays.items()}


def _restore(kind: type[_Part], group: Tree) -> _Part:
    def field(name: str, wanted: object) -> object:
        if name in _NESTED:
            return _restore(_NESTED[name], group[name]) if name in group else None
        return wanted(group[name][0]) if wanted in (float, bool) else group[name]

    known = {n: wanted for n, wanted in kind.__annotations__.items() if n in group or n in _NESTED}
    return kind(**{name: field(name, wanted) for name, wanted in known.items()})
