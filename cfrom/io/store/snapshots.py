"""Writing snapshots to a file, and reading them or their last state back."""

import contextlib
from dataclasses import replace
from pathlib import Path

import numpy as np

from cfrom.core.errors import InputError
from cfrom.core.sharing import Sharing
from cfrom.core.terminal import note
from cfrom.fem.spaces.carrying import CellField, cell_field
from cfrom.fv.data import PRESSURE
from cfrom.fv.flow import FiniteVolumes
from cfrom.io.files import atomic
from cfrom.io.locks import is_locked, lock_beside
from cfrom.io.store import models
from cfrom.io.store.container import opening
from cfrom.io.store.models import scalar_names, stored_mesh
from cfrom.io.store.runs import Checkpoint, Failure, RunFile, create_run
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
        vertices = Sharing.alone(stored.shape[1])
    if stored is not None and vertices is None:
        raise InputError("These snapshots have a pressure, and their model has none to store.")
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


def stored_snapshots(path: Path, model: Equation, verify: bool = True) -> Snapshots:
    """The snapshots of a finished run, or the good ones of one that failed. They stay on disk."""
    file, sharing = RunFile(path), (full := full_model(model)).fields.sharing
    last = finished(file, sharing.group.once(lambda: file.last_checkpoint(verify)))
    failure = file.failure()
    vertices = full.multiplier.sharing if full.multiplier and file.shapes["pressure"][1] else None
    series = file.read("series", range(last.rows)).T
    steps = {"steps": last.rows - 1} if _automatic_end(file) else {}
    said = {"warnings": [*found.values()]} if (found := file.warnings()) else {}
    fields = _diagnostics(file, full)
    snapshots = Snapshots(
        model,
        file.times,
        file.lazy("values", sharing),
        file.settings["model"]["viscosity"],
        fields.get(PRESSURE) if vertices is None else file.lazy("pressure", vertices),
        dict(zip(file.settings["series"], series, strict=True)),
        last.final[sharing.numbers],
        {**file.settings["run"], **steps, **said, "seconds": last.seconds},
        fields,
    )
    if failure is None:
        return snapshots
    if (good := before_failure(snapshots, failure)) is None:
        raise InputError(f"{path}: The run failed before its first snapshot. {failure.message}")
    return good


def _diagnostics(file: RunFile, model: FullModel) -> dict[str, LazyArray]:
    whole, fields, first = Sharing.alone(file.shapes["pressure"][1]), {}, 0
    for name, diagnostic in model.diagnostics.items():
        entries = slice(first, first := first + diagnostic.field.mass.shape[0])
        fields[name] = file.lazy("pressure", whole.part(entries))
    return fields


def finished(file: RunFile, last: Checkpoint | None) -> Checkpoint:
    """The `last` checkpoint of a run, which must have reached its end or have failed."""
    if last is None or not (file.failure() or _is_whole(file, last)):
        if is_locked(lock_beside(file.path)):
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
    state = last.final[: run.shapes["values"][1]]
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
