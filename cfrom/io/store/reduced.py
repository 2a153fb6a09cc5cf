"""A basis or a ROM to a file, and back."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import h5py
import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.equation import Equation
from cfrom.core.errors import InputError
from cfrom.core.full_model import FullModel, full_model
from cfrom.io.store import models
from cfrom.io.store.container import creating
from cfrom.reduction.basis.basis import Basis, as_basis, reduced_space
from cfrom.reduction.basis.space import ReducedSpace, TrainingRun
from cfrom.reduction.rom.error_estimate import Drift, ErrorEstimate
from cfrom.reduction.rom.error_fit import bare_estimate
from cfrom.reduction.rom.model import Damping, ReducedModel, WideRom
from cfrom.reduction.rom.polynomial import Polynomial
from cfrom.reduction.rom.rom import Rom, as_rom, reduced_model

_Part = TypeVar("_Part")
_NESTED = {"residual": Polynomial, "drift": Drift}  # the fields that are stored as groups


def save_reduced(path: Path, item: Basis | Rom) -> None:
    space = reduced_space(item) if isinstance(item, Basis) else reduced_model(item).space
    model, arrays = models.describe(item.model, np.zeros(1))
    viscosities = [run.viscosity for run in space.runs]
    settings = {"model": model, "inputs": space.inputs, "viscosities": viscosities}
    if space.model.scalars:
        settings["weights"] = [scalar.weight for scalar in space.model.scalars]
    if any(run.parameters for run in space.runs):
        settings["parameters"] = [list(run.parameters) for run in space.runs]
    settings |= {"scales": dict(space.scales)} if space.scales else {}
    settings |= {"steady": True} if space.steady else {}
    if any(run.warnings for run in space.runs):
        settings["warnings"] = [run.warnings for run in space.runs]
    if isinstance(item, Basis):
        arrays |= _space_arrays(space)
    else:
        rom = reduced_model(item)
        settings |= {
            "method": item.method,
            "settings": dict(item.settings),
            "outputs": rom.output_names,
        }
        arrays |= _rom_arrays(rom)

    def write() -> None:
        with creating(path, "rom" if isinstance(item, Rom) else "basis", settings, arrays):
            pass

    space.model.sharing.group.once(write)


def read_basis(settings: Mapping[str, Any], file: h5py.File, model: Equation) -> Basis:
    full = full_model(model).weighted(settings.get("weights", ()))
    return as_basis(model, _read_space(settings, file, full))


def read_rom(settings: Mapping[str, Any], file: h5py.File, model: Equation) -> Rom:
    basis = read_basis(settings, file, model)
    if models.describe_parameters(model) != settings["model"].get("parameters", {}):
        raise InputError(
            "The given model has other parameters than the stored one. Load the ROM with those, "
            "and give others to predict."
        )
    reduced = _read_model(settings, file, reduced_space(basis))
    if reduced.model.dependence.parameters:
        reduced.data, reduced.starts  # noqa: B018  (so that no prediction has work to do on the mesh)
    return as_rom(model, basis, settings["method"], reduced)


def _whole(space: ReducedSpace, vectors: Array) -> Array:
    sharing = space.model.sharing
    return np.array([sharing.collect(vector) for vector in vectors]).reshape(-1, sharing.total)


def _space_arrays(space: ReducedSpace) -> dict[str, Array]:
    arrays = {"vectors": _whole(space, space.vectors), "bounds": space.bounds}
    arrays["singular_values"] = space.singular_values
    for i, run in enumerate(space.runs):
        arrays |= {f"runs/{i}/times": run.times, f"runs/{i}/initial": run.initial}
        if run.path is not None:
            arrays[f"runs/{i}/path"] = run.path
        if run.parameters:
            arrays[f"runs/{i}/parameters"] = np.array([*run.parameters.values()])
    return arrays


def _rom_arrays(rom: ReducedModel) -> dict[str, Array]:
    arrays = {**_space_arrays(rom.space), "masses": rom.masses, "entry": rom.initial_filter}
    arrays["output_tests"] = _whole(rom.space, rom.output_tests)
    for name in ("rates", "outputs", "damping", "estimate"):
        arrays |= _flatten(name, getattr(rom, name))
    if rom.residual_tests is not None:
        arrays["residual_tests"] = _whole(rom.space, rom.residual_tests)
    if rom.wide:
        wide = {**_rom_arrays(rom.wide.rom), "log_gains": rom.wide.log_gains}
        arrays |= {f"wide/{name}": array for name, array in wide.items()}
    return arrays


def _read_space(settings: Mapping[str, Any], group: h5py.Group, model: FullModel) -> ReducedSpace:
    def run(number: int, viscosity: float) -> TrainingRun:
        own, values = group[f"runs/{number}"], {}
        if "parameters" in own:
            values = dict(zip(settings["parameters"][number], own["parameters"][:], strict=True))
        path, steady = own["path"][:] if "path" in own else None, settings.get("steady", False)
        said = tuple(settings["warnings"][number]) if "warnings" in settings else ()
        return TrainingRun(
            viscosity, own["times"][:], own["initial"][:], path, values, steady, said
        )

    return ReducedSpace(
        model,
        group["vectors"][:].take(model.sharing.numbers, axis=1),
        settings["inputs"],
        group["singular_values"][:],
        tuple(run(*pair) for pair in enumerate(settings["viscosities"])),
        group["bounds"][:],
        settings.get("scales", {}),
    )


def _read_model(
    settings: Mapping[str, Any], group: h5py.Group, space: ReducedSpace
) -> ReducedModel:
    def mine(name: str) -> Array:
        return group[name][:].take(space.model.sharing.numbers, axis=1)

    first, wide = group.file.attrs["format_version"] == 1, None
    if "wide" in group:
        wider = _read_space(settings, group["wide"], space.model)
        wide = WideRom(_read_model(settings, group["wide"], wider), group["wide/log_gains"][:])
    return ReducedModel(
        space.model,
        space,
        rates=_restore(Polynomial, group["rates"]),
        outputs=_restore(Polynomial, group["outputs"]),
        output_names=tuple(settings["outputs"]),
        output_tests=mine("output_tests"),
        masses=group["masses"][:],
        initial_filter=group["entry"][:],
        settings=settings["settings"],
        estimate=bare_estimate(space) if first else _restore(ErrorEstimate, group["estimate"]),
        damping=_restore(Damping, group["damping"]) if "damping" in group else None,
        wide=wide,
        residual_tests=mine("residual_tests") if "residual_tests" in group else None,
    )


def _flatten(name: str, part: object) -> dict[str, Array]:
    """A dataclass as a dataset for each field. A number becomes an array, which has a checksum."""
    if not dataclasses.is_dataclass(part):
        return {} if part is None else {name: np.array(part, dtype=float, ndmin=1)}
    parts = (_flatten(f"{name}/{f.name}", getattr(part, f.name)) for f in dataclasses.fields(part))
    return {key: array for arrays in parts for key, array in arrays.items()}


def _restore(kind: type[_Part], group: h5py.Group) -> _Part:
    def field(name: str, wanted: object) -> object:
        if name in _NESTED:
            return _restore(_NESTED[name], group[name]) if name in group else None
        return wanted(group[name][0]) if wanted in (float, bool) else group[name][:]

    known = {n: wanted for n, wanted in kind.__annotations__.items() if n in group or n in _NESTED}
    return kind(**{name: field(name, wanted) for name, wanted in known.items()})
