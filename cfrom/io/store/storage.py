"""Saving and loading snapshots, bases and ROMs."""

import contextlib
import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.equation import Equation
from cfrom.core.errors import InputError
from cfrom.core.snapshots import Snapshots
from cfrom.io.files import PathLike, atomic
from cfrom.io.store import models
from cfrom.io.store.container import DAMAGED, creating, opening
from cfrom.io.store.runs import Checkpoint, RunFile, create_run, stored_snapshots
from cfrom.reduction.basis.basis import Anchor, Basis
from cfrom.reduction.rom.polynomial import Polynomial
from cfrom.reduction.rom.rom import Rom

_TERMS = [field.name for field in dataclasses.fields(Polynomial)]


def save(path: PathLike, item: Snapshots | Basis | Rom) -> None:
    """Write snapshots, a basis or a ROM to one HDF5 file, with its model and its settings."""
    if isinstance(item, Snapshots):
        return _save_snapshots(Path(path), item)
    if not isinstance(item, Basis | Rom):
        raise InputError(f"save takes Snapshots, a Basis or a Rom, not a {type(item).__name__}.")
    basis, sharing = item._space if isinstance(item, Rom) else item, item.model._sharing
    model, arrays = models.describe(item.model, np.zeros(1))

    def whole(vectors: Array) -> Array:
        return np.array([sharing.collect(vector) for vector in vectors]).reshape(-1, sharing.total)

    viscosities = [anchor.viscosity for anchor in basis._anchors]
    settings = {"model": model, "inputs": basis._inputs, "viscosities": viscosities}
    arrays |= {"vectors": whole(basis._vectors), "bounds": basis._bounds}
    arrays["singular_values"] = basis.singular_values
    for i, anchor in enumerate(basis._anchors):
        arrays |= {f"runs/{i}/times": anchor.times, f"runs/{i}/initial": anchor.initial}
    if isinstance(item, Rom):
        settings |= {"method": item.method, "settings": dict(item.settings), "outputs": item._names}
        arrays |= {
            "masses": item._masses,
            "entry": item._entry,
            "output_tests": whole(item._output_tests),
        }
        for name, terms in (("rates", item._rates), ("outputs", item._outputs)):
            arrays |= {f"{name}/{term}": getattr(terms, term) for term in _TERMS}

    def write() -> None:
        with creating(Path(path), "rom" if isinstance(item, Rom) else "basis", settings, arrays):
            pass

    sharing.group.once(write)


def load(path: PathLike, model: Equation | None = None) -> Any:
    """The Snapshots, Basis or Rom in a file. Snapshots stay on disk until they are used.

    The file holds the model too, unless that has a Python function of time or is your own
    Equation. Then pass it as `model`. Passing it also saves assembling it again.
    """
    with opening(Path(path)) as (kind, settings, file):
        model = models.restore(settings["model"], file, model, whole=kind == "snapshots")
        if kind != "snapshots":
            return _read_reduced(kind, settings, file, model)
    return stored_snapshots(Path(path), model)


def _read_reduced(kind: str, settings: dict[str, Any], file: Any, model: Equation) -> Basis | Rom:
    mine = model._sharing.numbers
    anchors = tuple(
        Anchor(viscosity, file[f"runs/{i}/times"][:], file[f"runs/{i}/initial"][:])
        for i, viscosity in enumerate(settings["viscosities"])
    )
    vectors = file["vectors"][:].take(mine, axis=1)
    basis = Basis(
        model, file["singular_values"][:], vectors, settings["inputs"], anchors, file["bounds"][:]
    )
    if kind == "basis":
        return basis
    if kind != "rom":
        raise InputError(DAMAGED)
    rates, outputs = (
        Polynomial(*(file[f"{name}/{term}"][:] for term in _TERMS)) for name in ("rates", "outputs")
    )
    return Rom(
        model=model,
        basis=basis,
        method=settings["method"],
        settings=settings["settings"],
        _rates=rates,
        _outputs=outputs,
        _names=tuple(settings["outputs"]),
        _entry=file["entry"][:],
        _masses=file["masses"][:],
        _output_tests=file["output_tests"][:].take(mine, axis=1),
    )


def _save_snapshots(path: Path, snapshots: Snapshots) -> None:
    sharing, stored = snapshots.model._sharing, snapshots.pressure
    vertices = None if stored is None else snapshots.model._pressure.sharing  # type: ignore[attr-defined]
    model, arrays = models.describe(snapshots.model, np.zeros(1))
    series = dict(snapshots.series) or {"time": snapshots.times}
    table = np.column_stack(list(series.values()))
    model["viscosity"] = snapshots.viscosity
    settings = {"model": model, "run": dict(snapshots.run), "series": list(series)}
    sizes = (sharing.total, vertices.total if vertices else 0, len(table))
    files: list[RunFile] = []
    with contextlib.ExitStack() as stack:

        def begin() -> None:
            partial = stack.enter_context(atomic(path))
            create_run(partial, settings, {**arrays, "times": snapshots.times}, sizes)
            files.append(RunFile(partial, write=True))
            stack.callback(files[0].close)

        sharing.group.once(begin)
        for i in range(len(snapshots)):
            u = sharing.collect(snapshots.values[i])
            p = vertices.collect(stored[i]) if vertices and stored is not None else np.zeros(0)
            sharing.group.once(lambda: files[0].add_snapshot(i, u, p))  # noqa: B023
        final = u if snapshots.final is None else sharing.collect(snapshots.final)
        seconds = snapshots.run.get("seconds", 0.0)
        last = Checkpoint(len(table), len(snapshots), seconds, np.r_[final, p, final, p])
        sharing.group.once(lambda: files[0].commit(last, table))
        sharing.group.once(stack.close)
