"""A case to edit: a copy of a bundled one, or a new one for the user's mesh or OpenFOAM case."""

import math
import os
import re
from collections.abc import Collection
from pathlib import Path

import numpy as np

from cfrom.core.errors import InputError, unknown
from cfrom.fem.mesh import geometry
from cfrom.fem.mesh.mesh import Mesh, shape_of, side_points
from cfrom.io.files import atomic, naming
from cfrom.io.foam.case import FoamCase
from cfrom.io.foam.folders import case_folder
from cfrom.io.meshes.table import read_mesh
from cfrom.study.bundled import bundled_cases
from cfrom.study.starters.guessing import Guess, guess_conditions
from cfrom.study.starters.toml_text import key, quoted
from cfrom.study.starters.volumes import folder_text

_SPLIT_STEPS = 30  # cost as much as one of bdf2, and each crosses about a fifth of the finest cell


def write_starter(name: str, folder: Path) -> list[Path]:
    """Write case.toml and what it needs into `folder`, and give the files. None is replaced."""
    bundled = bundled_cases()
    if case := case_folder(Path(name)):
        with naming(name):
            contents = {"case.toml": folder_text(FoamCase(case), _seen_from(folder, case)).encode()}
    elif name in bundled and not Path(name).is_file():
        contents = _copy(bundled[name])
    elif Path(name).suffix or Path(name).exists():
        contents = {
            "case.toml": _template(read_mesh(name), _seen_from(folder, Path(name))).encode()
        }
    else:
        raise unknown("bundled case, mesh file or OpenFOAM case", name, bundled)
    files = {folder / file: data for file, data in contents.items()}
    for file, data in files.items():
        if file.exists() and not (file.is_file() and file.read_bytes() == data):
            raise InputError(f"{file} exists already. Choose another folder, or move it away.")
    for file, data in files.items():
        with atomic(file) as partial:
            partial.write_bytes(data)
    return list(files)


def _seen_from(folder: Path, path: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another Windows drive
        return path.resolve().as_posix()


def _copy(case: Path) -> dict[str, bytes]:
    text, contents = case.read_text(encoding="utf-8"), {}
    if found := re.search(r'^mesh = "(.+?)"', text, re.MULTILINE):
        mesh = case.parent / found[1]
        text = text.replace(found[1], mesh.name)
        contents = {file.name: file.read_bytes() for file in (mesh, mesh.with_suffix(".geo"))}
    return {"case.toml": text.encode(), **contents}


def _line(guess: Guess, taken: Collection[str]) -> str:
    name, value = guess.name, guess.condition or '"no-slip"'
    if guess.where:
        while name in taken:
            name += "_"
        condition = value.strip("{ }") if value.startswith("{") else f"type = {value}"
        value = f'{{ where = "{guess.where}", {condition} }}'
    return f"{'' if guess.condition else '# '}{key(name)} = {value}    # guess: {guess.reason}"


def _rounded(span: float) -> float:
    """Down to 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(span))
    return power * max(k for k in (1, 2, 5) if k * power <= span * (1 + 1e-9))


def _template(mesh: Mesh, file: str) -> str:
    """A flow at speed 1 and Re 100, on the smallest body inside the mesh or else its width."""
    low, high = mesh.points.min(0), mesh.points.max(0)
    slack, guesses, bodies = 1e-6 * (high - low).max(), guess_conditions(mesh), {}
    lines = [_line(guess, mesh.boundaries) for guess in guesses]
    for name in (g.name for g in guesses if g.condition == '"no-slip"' and not g.where):
        points = side_points(mesh, mesh.boundaries[name]).reshape(-1, mesh.dimension)
        if mesh.dimension > 1 and ((points > low + slack) & (points < high - slack))[:, :2].all():
            bodies[name] = float(np.ptp(points, axis=0)[:2].max())
    length = float(f"{min(bodies.values(), default=(high - low).min()):.3g}")
    smallest = geometry.cell_measures(shape_of(mesh), mesh.points[mesh.cells]).min()
    finest = smallest ** (1 / mesh.dimension)
    step = _rounded(length / 20)
    stepping = f'step = {step:g}    # "auto" is more accurate, and slower'
    if mesh.dimension > 1 and _SPLIT_STEPS * finest / 5 > step:
        stepping = 'scheme = "split"\nstep = "auto"'
    # A body may shed vortices in time. Any other flow is likely to settle, and its start is kept.
    start, trained, end = (1500, 1760, 2000) if bodies else (0, 280, 400)
    forces = "".join(
        f"\n[forces.{key(name)}]\nspeed = 1.0\nlength = {length:g}\n" for name in bodies
    )
    return f"""\
# A starter case. Each condition is a guess, from the name or the position: check them.
[model]
equation = "{"burgers" if mesh.dimension == 1 else "navier-stokes"}"
mesh = {quoted(file)}
viscosity = {length / 100:g}    # Re = 100 for the speed 1 and the length {length:g}

[boundaries]    # "no-slip", "slip", "outflow", "open", or a velocity, pressure or periodic
{chr(10).join(lines)}

[time]
{stepping}
end = {end * step:g}

[snapshots]
start = {start * step:g}
interval = {4 * step:g}
{forces}
[rom]
ranks = [4, 8]
methods = ["galerkin", "auto"]
train = [{start * step:g}, {trained * step:g}]
"""
