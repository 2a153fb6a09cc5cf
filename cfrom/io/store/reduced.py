"""A basis or a ROM to a file, and back."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.equation import Equation
from cfrom.core.full_model import full_model
from cfrom.io.store import models
from cfrom.io.store.container import creating
from cfrom.reduction.basis.basis import Basis, as_basis, reduced_space
from cfrom.reduction.basis.space import ReducedSpace, TrainingRun
from cfrom.reduction.rom.model import ReducedModel
from cfrom.reduction.rom.polynomial import Polynomial
from cfrom.reduction.rom.rom import Rom, as_rom, reduced_model

_TERMS = [field.name for field in dataclasses.fields(Polynomial)]


def save_reduced(path: Path, item: Basis | Rom) -> None:
    space = reduced_space(item) if isinstance(item, Basis) else reduced_model(item).space
    sharing = full_model(item.model).sharing
    model, arrays = models.describe(item.model, np.zeros(1))

    def whole(vectors: Array) -> Array:
        return np.array([sharing.collect(vector) for vector in vectors]).reshape(-1, sharing.total)

    viscosities = [run.viscosity for run in space.runs]
    settings = {"model": model, "inputs": space.inputs, "viscosities": viscosities}
    arrays |= {"vectors": whole(space.vectors), "bounds": space.bounds}
    arrays["singular_values"] = space.singular_values
    for i, run in enumerate(space.runs):
        arrays |= {f"runs/{i}/times": run.times, f"runs/{i}/initial": run.initial}
    if isinstance(item, Rom):
        rom = reduced_model(item)
        settings |= {
            "method": item.method,
            "settings": dict(item.settings),
            "outputs": rom.output_names,
        }
        arrays |= {"masses": rom.masses, "entry": rom.initial_filter}
        arrays["output_tests"] = whole(rom.output_tests)
        for name, terms in (("rates", rom.rates), ("outputs", rom.outputs)):
            arrays |= {f"{name}/{term}": getattr(terms, term) for term in _TERMS}

    def write() -> None:
        with creating(path, "rom" if isinstance(item, Rom) else "basis", settings, arrays):
            pass

    sharing.group.once(write)


def read_basis(settings: Mapping[str, Any], file: h5py.File, model: Equation) -> Basis:
    full = full_model(model)
    runs = tuple(
        TrainingRun(viscosity, file[f"runs/{i}/times"][:], file[f"runs/{i}/initial"][:])
        for i, viscosity in enumerate(settings["viscosities"])
    )
    vectors = file["vectors"][:].take(full.sharing.numbers, axis=1)
    values, bounds = file["singular_values"][:], file["bounds"][:]
    return as_basis(model, ReducedSpace(full, vectors, settings["inputs"], values, runs, bounds))


def read_rom(settings: Mapping[str, Any], file: h5py.File, model: Equation) -> Rom:
    basis = read_basis(settings, file, model)
    space = reduced_space(basis)
    rates, outputs = (
        Polynomial(*(file[f"{name}/{term}"][:] for term in _TERMS)) for name in ("rates", "outputs")
    )
    reduced = ReducedModel(
        space.model,
        space,
        rates=rates,
        outputs=outputs,
        output_names=tuple(settings["outputs"]),
        output_tests=file["output_tests"][:].take(space.model.sharing.numbers, axis=1),
        masses=file["masses"][:],
        initial_filter=file["entry"][:],
        settings=settings["settings"],
    )
    return as_rom(model, basis, settings["method"], reduced)
