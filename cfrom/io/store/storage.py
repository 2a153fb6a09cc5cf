"""Saving and loading snapshots, bases and ROMs."""

import contextlib
from dataclasses import replace
from pathlib import Path
from typing import Any

from cfrom.core.errors import InputError
from cfrom.core.terminal import note
from cfrom.fem.equations.flow import Flow, parts_of
from cfrom.fem.equations.scalars.bounds import overshoot
from cfrom.io.files import PathLike
from cfrom.io.store import models
from cfrom.io.store.container import DAMAGED, opening
from cfrom.io.store.reduced import read_reduced, save_reduced
from cfrom.io.store.snapshots import save_snapshots, stored_snapshots
from cfrom.model.equation import Equation
from cfrom.model.snapshots import Snapshots, on_own_mesh
from cfrom.reduction.pod.basis import Basis
from cfrom.reduction.rom.rom import Rom


def save(path: PathLike, item: Snapshots | Basis | Rom) -> None:
    """Write snapshots, a basis or a ROM to one HDF5 file, with its model and its settings."""
    if isinstance(item, Snapshots):
        save_snapshots(Path(path), on_own_mesh(item))
    elif isinstance(item, Basis | Rom):
        save_reduced(Path(path), item)
    else:
        raise InputError(f"save takes Snapshots, a Basis or a Rom, not a {type(item).__name__}.")


def is_stored(path: Path) -> bool:
    """Whether cfrom wrote this file."""
    with contextlib.suppress(InputError), opening(path):
        return True
    return False


def stored_run(path: Path, verify: bool = True) -> Snapshots:
    """The snapshots in a file, with their model. They are checked only if it is to `verify`."""
    with opening(path) as (kind, settings, file):
        if kind != "snapshots":
            raise InputError(f"It holds a {kind}, and no snapshots.")
        model = models.restore(path, settings["model"], file, None, whole=True)
    return stored_snapshots(path, model, verify)


def load(path: PathLike, model: Equation | None = None) -> Any:
    """The Snapshots, Basis or Rom in a file. Snapshots stay on disk until they are used.

    The file holds the model too, unless that has a Python function of time or is your own
    Equation. Then pass it as `model`. Passing it also saves assembling it again.
    """
    with opening(Path(path)) as (kind, settings, file):
        model = models.restore(
            Path(path), settings["model"], file, model, whole=kind == "snapshots"
        )
        if kind in ("basis", "rom"):
            return read_reduced(kind, settings, file, model)
        if kind != "snapshots":
            raise InputError(DAMAGED)
    snapshots = stored_snapshots(Path(path), model)
    if "failure" in snapshots.run:
        note(
            f"Warning: {path} ends at t = {snapshots.times[-1]:g}, because its run failed. "
            + snapshots.run["failure"]
        )
    if not isinstance(model, Flow) or "warnings" in snapshots.run:
        return snapshots
    parts = parts_of(model)
    found = (overshoot(scalar, parts.entries[scalar.name], snapshots) for scalar in parts.scalars)
    for doubt in (doubts := [*filter(None, found)]):
        note(f"Warning: {path}: {doubt}")
    return replace(snapshots, run={**snapshots.run, "warnings": doubts}) if doubts else snapshots
