"""Writing snapshots to a file, and reading them or their last state back."""

import contextlib
from dataclasses import replace
from functools import reduce
from pathlib import Path

import numpy as np

from cfrom.core.errors import InputError
from cfrom.core.sharing import Sharing
from cfrom.core.terminal import note
from cfrom.fem.spaces.carrying import CellField, cell_field
from cfrom.fv.data import PRESSURE
from cfrom.fv.flow import FiniteVolumes
from cfrom.io.files import atomic_for_all
from cfrom.io.locks import is_locked, lock_beside
from cfrom.io.store import models
from cfrom.io.store.container import opening
from cfrom.io.store.models import scalar_names, stored_mesh
from cfrom.io.store.runs import Checkpoint, Failure, Piece, RunFile, create_run
from cfrom.model.dataset import Run
from cfrom.model.equation import Equation, full_model
from cfrom.model.full_model import FullModel
from cfrom.model.snapshots import LazyArray, Snapshots, as_lazy, side_by_side


def save_snapshots(path: Path, snapshots: Snapshots) -> None:
    full, stored = full_model(snapshots.model), snapshots.pressure
    sharing = full.fields.sharing
    vertices = full.multiplier.sharing if full.multiplier and stored is not None else None
    if full.diagnostics:  # they take the pressure's place in the file, side by side
        stored = side_by_side(
            [as_lazy(Run.of(snapshots).diagnostics[name]) for name in full.diagnostics]
        )
        vertices = reduce(Sharing.join, (own.field.sharing for own in full.diagnostics.values()))
    if stored is not None and vertices is None:
        raise InputError("These snapshots have a pressure, and their model has none to store.")
    model, arrays = models.describe(snapshots.model, np.zeros(1))
    series = dict(snapshots.series) or {"time": snapshots.times}
    table = np.column_stack(list(series.values()))
    model["viscosity"] = snapshots.viscosity
    settings = {"model": model, "run": dict(snapshots.run), "series": list(series)}
    sizes = (sharing.total, vertices.total if vertices else 0, len(table))
    with atomic_for_all(group := sharing.group, path) as partial:
        create_run(group, partial, settings, arrays, snapshots.times, sizes)
        with contextlib.closing(RunFile(partial, True, group)) as file:
            p: Piece = np.zeros(0)
            for i in range(len(snapshots)):
                p = vertices.in_order(stored[i]) if vertices and stored is not None else p
                file.add_snapshot(i, u := sharing.in_order(snapshots.values[i]), p)
            final = u if snapshots.final is None else sharing.in_order(snapshots.final)
            seconds = snapshots.run.get("seconds", 0.0)
            file.commit(Checkpoint(len(table), len(snapshots), seconds, [final, p] * 2), table)


def stored_snapshots(path: Path, model: Equation, verify: bool = True) -> Snapshots:
    """The snapshots of a finished run, or the good ones of one that failed. They stay on disk."""
    sharing = (full := full_model(model)).fields.sharing
    file = RunFile(path, group=sharing.group)
    last = finished(file, file.last_checkpoint(verify))
    failure = file.failure()
    vertices = full.multiplier.sharing if full.multiplier and file.shapes["pressure"][1] else None
    series = file.read("series", range(last.rows)).T
    steps = {"steps": last.rows - 1} if _automatic_end(file) else {}
    said = {"warnings": [*found.values()]} if (found := file.warnings()) else {}
    fields = _diagnostics(file, full)
    snapshots = Snapshots(
        model,
        file.times,
        file.lazy("values", sharing.numbers),
        file.settings["model"]["viscosity"],
        fields.get(PRESSURE) if vertices is None else file.lazy("pressure", vertices.numbers),
        dict(zip(file.settings["series"], series, strict=True)),
        file.final(last, sharing.numbers),
        {**file.settings["run"], **steps, **said, **file.stability(), "seconds": last.seconds},
        fields,
    )
    if failure is None:
        return snapshots
    if (good := before_failure(snapshots, failure)) is None:
        raise InputError(f"{path}: The run failed before its first snapshot. {failure.message}")
    return good


def _diagnostics(file: RunFile, model: FullModel) -> dict[str, LazyArray]:
    fields, first = {}, 0
    for name, diagnostic in model.diagnostics.items():
        fields[name] = file.lazy("pressure", first + diagnostic.field.sharing.numbers)
        first += diagnostic.field.sharing.total
    return fields


def finished(file: RunFile, last: Checkpoint | None) -> Checkpoint:
    """The `last` checkpoint of a run, which must have reached its end or have failed."""
    if last is None or not (file.failure() or _is_whole(file, last)):
        if file.group.once(lambda: is_locked(lock_beside(file.path))):
            raise InputError(f"{file.path}: The file is in use: a run is still writing it.")
        raise InputError(f"{file.path}: The run is not finished. Run it again, and it will resume.")
    return last


def _is_whole(file: RunFile, last: Checkpoint) -> bool:
    if end := _automatic_end(file):
        return bool(file.read("series", [last.rows - 1])[0, 0] >= end)
    return (last.rows, last.snapshots) == (file.shapes["series"][0], len(file.times))


def _automatic_end(file: RunFile) -> float | None:
    """The end of a run that chooses its own step. Its series has rows to spare."""
    return file.settings.get("schedule", {}).get("end")


def before_failure(snapshots: Snapshots, failure: Failure) -> Snapshots | None:
    """What is good of a run that failed, if any snapshot is. Its `run` has the "failure"."""
    series = {name: values[: failure.rows] for name, values in snapshots.series.items()}
    if snapshots.times[0] > series["time"][-1] * (1 + 1e-12):
        return None
    run = {**snapshots.run, "failure": failure.message}
    return replace(snapshots.window(end=series["time"][-1]), series=series, final=None, run=run)


def last_field(path: Path) -> CellField:
    """A stored run's last state. The model is not assembled, so it may have Python functions."""
    run = RunFile(path)
    with opening(path) as (_, settings, file):
        if settings["model"]["equation"] == "custom":
            raise InputError("Snapshots can start a flow only if they have a mesh.")
        if settings["model"]["equation"] == FiniteVolumes.equation:
            raise InputError("Snapshots on finite volumes can't start a flow on finite elements.")
        mesh, nodes = stored_mesh(settings["model"], file), file["mesh/nodes"][:]
    last = finished(run, run.last_checkpoint())
    state = run.final(last, np.arange(run.shapes["values"][1]))
    if failure := run.failure():
        end = run.read("series", [failure.rows - 1])[0, 0]
        good = int((run.times[: last.snapshots] <= end * (1 + 1e-12)).sum())
        if not good:
            raise InputError(f"{path}: The run failed before its first snapshot. {failure.message}")
        state = run.read("values", [good - 1])[0]
        note(
            f"Warning: the run in {path} failed. This one starts from its last good snapshot, at "
            f"t = {run.times[good - 1]:g}."
        )
    run.close()
    return cell_field(mesh, nodes, state, scalar_names(settings["model"]))
