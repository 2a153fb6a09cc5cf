"""A basis or a ROM to a file, and back."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import h5py
import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.equation import Equation
from cfrom.core.full_model import full_model
from cfrom.io.store import models
from cfrom.io.store.container import creating
from cfrom.reduction.basis.basis import Basis, as_basis, reduced_space
from cfrom.reduction.basis.space import ReducedSpace, TrainingRun
from cfrom.reduction.rom.error_estimate import Drift, ErrorEstimate
from cfrom.reduction.rom.error_fit import bare_estimate
from cfrom.reduction.rom.model import Damping, ReducedModel
from cfrom.reduction.rom.polynomial import Polynomial
from cfrom.reduction.rom.rom import Rom, as_rom, reduced_model

_Part = TypeVar("_Part")
_NESTED = {"residual": Polynomial, "drift": Drift}  # the fields that are stored as groups


def save_reduced(path: Path, item: Basis | Rom) -> None:
    space = reduced_space(item) if isinstance(item, Basis) else reduced_model(item).space
    sharing = full_model(item.model).sharing
    model, arrays = models.describe(item.model, np.zeros(1))

    def whole(vectors: Array) -> Array:
        return np.array([sharing.collect(vector) for vector in vectors]).reshape(-1, sharing.total)

    viscosities = [run.viscosity for run in space.runs]
    settings = {"model": model, "inputs": space.inputs, "viscosities": viscosities}
    if space.model.scalars:
        settings["weights"] = [scalar.weight for scalar in space.model.scalars]
    arrays |= {"vectors": whole(space.vectors), "bounds": space.bounds}
    arrays["singular_values"] = space.singular_values
    for i, run in enumerate(space.runs):
        arrays |= {f"runs/{i}/times": run.times, f"runs/{i}/initial": run.initial}
        if run.path is not None:
            arrays[f"runs/{i}/path"] = run.path
    if isinstance(item, Rom):
        rom = reduced_model(item)
        settings |= {
            "method": item.method,
            "settings": dict(item.settings),
            "outputs": rom.output_names,
        }
        arrays |= {"masses": rom.masses, "entry": rom.initial_filter}
        arrays["output_tests"] = whole(rom.output_tests)
        for name, part in {
            "rates": rom.rates,
            "outputs": rom.outputs,
            "damping": rom.damping,
            "estimate": rom.estimate,
        }.items():
            arrays |= _flatten(name, part)

    def write() -> None:
        with creating(path, "rom" if isinstance(item, Rom) else "basis", settings, arrays):
            pass

    sharing.group.once(write)


def read_basis(settings: Mapping[str, Any], file: h5py.File, model: Equation) -> Basis:
    full = full_model(model).weighted(settings.get("weights", ()))
    runs = tuple(
        TrainingRun(
            viscosity, run["times"][:], run["initial"][:], run["path"][:] if "path" in run else None
        )
        for viscosity, run in (
            (v, file[f"runs/{i}"]) for i, v in enumerate(settings["viscosities"])
        )
    )
    vectors = file["vectors"][:].take(full.sharing.numbers, axis=1)
    values, bounds = file["singular_values"][:], file["bounds"][:]
    return as_basis(model, ReducedSpace(full, vectors, settings["inputs"], values, runs, bounds))


def read_rom(settings: Mapping[str, Any], file: h5py.File, model: Equation) -> Rom:
    basis = read_basis(settings, file, model)
    space = reduced_space(basis)
    first = file.attrs["format_version"] == 1
    reduced = ReducedModel(
        space.model,
        space,
        rates=_restore(Polynomial, file["rates"]),
        outputs=_restore(Polynomial, file["outputs"]),
        output_names=tuple(settings["outputs"]),
        output_tests=file["output_tests"][:].take(space.model.sharing.numbers, axis=1),
        masses=file["masses"][:],
        initial_filter=file["entry"][:],
        settings=settings["settings"],
        estimate=bare_estimate(space) if first else _restore(ErrorEstimate, file["estimate"]),
        damping=_restore(Damping, file["damping"]) if "damping" in file else None,
    )
    return as_rom(model, basis, settings["method"], reduced)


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

    return kind(**{name: field(name, wanted) for name, wanted in kind.__annotations__.items()})
