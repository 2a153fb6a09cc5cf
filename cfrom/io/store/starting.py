"""The last state of a stored run, for another flow to start from."""

from pathlib import Path

from cfrom.core.errors import InputError
from cfrom.core.terminal import note
from cfrom.fem.spaces.carrying import CellField, cell_field
from cfrom.io.store.container import opening
from cfrom.io.store.models import scalar_names, stored_mesh
from cfrom.io.store.runs import RunFile
from cfrom.io.store.snapshots import finished


def last_field(path: Path) -> CellField:
    """Its model is not assembled, so one with Python functions serves too."""
    run = RunFile(path)
    with opening(path) as (_, settings, file):
        if settings["model"]["equation"] == "custom":
            raise InputError("Snapshots can start a flow only if they have a mesh.")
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
