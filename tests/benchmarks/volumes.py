"""`cfrom run` on a million of OpenFOAM's cells, against reading them and taking a plain POD."""

import tempfile
from pathlib import Path

import numpy as np

from cfrom.cli import main
from tests import openfoam_files as files
from tests.benchmarks.timing import elsewhere, peak_megabytes, timed

QUIET = ("rom.ranks=[8]", "output.frames=0", "output.pictures=false")


def write_mesh(folder, side):
    """A cube of hexahedra, in OpenFOAM's order. It gives the cells' centres."""
    ticks, number = np.linspace(0, 1, side + 1), np.arange(side**3).reshape([side] * 3)
    points = np.stack(np.meshgrid(ticks, ticks, ticks, indexing="ij"), -1).reshape(-1, 3)
    firsts = np.arange(len(points)).reshape([side + 1] * 3)[:-1, :-1, :-1].ravel()
    corners = np.array([[i % 2, i // 2 % 2, i // 4] for i in range(8)]) @ [
        (side + 1) ** 2,
        side + 1,
        1,
    ]
    inner = [np.delete(number, -1, axis).ravel() for axis in range(3)]
    outer = [number.take(-(face % 2), face // 2).ravel() for face in range(6)]
    neighbour = np.concatenate([cells + side ** (2 - axis) for axis, cells in enumerate(inner)])
    owner = np.concatenate([*inner, *outer])
    which = np.repeat([1, 3, 5, *range(6)], [*map(len, inner), *map(len, outer)])
    order = np.r_[np.lexsort((neighbour, owner[: len(neighbour)])), len(neighbour) : len(owner)]
    nodes = (firsts[owner, None] + corners[files.FACES[which]])[order].ravel()
    lists = {
        "points": ("vectorField", points),
        "faces": ("faceCompactList", 4 * np.arange(len(owner) + 1), nodes),
        "owner": ("labelList", owner[order]),
        "neighbour": ("labelList", neighbour[order[: len(neighbour)]]),
    }
    for name, (kind, *parts) in lists.items():
        files.write(
            folder / name, b"".join(files.listed(p, "binary") for p in parts), kind, "binary"
        )
    patches = [("inlet", "patch", 0, 1), ("outlet", "patch", 1, 1), ("walls", "wall", 2, 4)]
    text = "\n".join(
        f"{name} {{ type {kind}; nFaces {count * side**2}; "
        f"startFace {len(neighbour) + first * side**2}; }}"
        for name, kind, first, count in patches
    )
    files.write(folder / "boundary", f"3\n(\n{text}\n)", "polyBoundaryMesh")
    return points[firsts] + 0.5 / side


def write_case(case, side, count):
    """Six waves that a stream carries, with U, p and nut. They are formulas, and solve nothing."""
    x, y, z = write_mesh(case / "constant/polyMesh", side).T
    files.write(case / "system/controlDict", "application pimpleFoam;")
    files.write(case / "system/fvSchemes", "divSchemes { default Gauss linearUpwind grad(U); }")
    files.write(case / "constant/transportProperties", "nu 1e-5;")
    files.write(
        case / "constant/turbulenceProperties", "simulationType LES; LES { LESModel WALE; }"
    )
    bump, free = 64 * x * (1 - x) * y * (1 - y) * z * (1 - z), "type zeroGradient;"
    for time in 0.05 * np.arange(1, count + 1):
        waves = bump * sum(np.sin(7 * n * (x - time)) / 2.5**n for n in range(1, 7))
        fields = {
            "U": (np.c_[1 + waves, z * waves, -y * waves], ((1, 0, 0), free, "type noSlip;")),
            "p": (0.1 * (1 - x + waves), (free, 0.0, free)),
            "nut": (1e-4 * (1 + waves), (1e-4, free, 1e-5)),
        }
        for name, (inside, sides) in fields.items():
            patches = dict(zip(("inlet", "outlet", "walls"), sides, strict=True))
            files.write_field(case / f"{time:g}" / name, inside, patches, "binary")


def command(case, *changes):
    with tempfile.TemporaryDirectory() as folder:
        main(["run", case, "--out", folder, "--set", *QUIET, *changes])
    return peak_megabytes()


def plain_pod(case):
    """VTK's reader, and the method of snapshots for U and p, with no weights and no ROM."""
    import pyvista

    (marker := Path(case, "plain.foam")).touch()
    reader, tables = pyvista.OpenFOAMReader(marker), [[], []]
    reader.cell_to_point_creation = False
    for index in range(reader.number_time_points):
        reader.set_active_time_point(index)
        mesh = reader.read()["internalMesh"]
        for table, name in zip(tables, "Up", strict=True):
            table.append(mesh.cell_data[name].flatten())
    for table in (np.array(rows, float) for rows in tables):
        table -= table.mean(0)
        assert np.isfinite(np.linalg.eigh(table @ table.T)[1].T[-8:] @ table).all()
    return peak_megabytes()


def best(*jobs, rounds=3):
    """The least seconds of each whole process, with its megabytes. They take turns."""
    runs = [[timed(lambda job=job: elsewhere(*job)) for job in jobs] for _ in range(rounds)]
    return [min(own) for own in zip(*runs, strict=True)]


def volumes():
    with tempfile.TemporaryDirectory() as folder:
        sizes = {"small": (46, 40), "long": (46, 400), "big": (100, 40)}
        small, long, big = cases = [str(Path(folder, name)) for name in sizes]
        for case, size in zip(cases, sizes.values(), strict=True):
            write_case(Path(case), *size)
        (ours, memory), (theirs, plain), (few, low) = best(
            (command, big), (plain_pod, big), (command, small)
        )
        (many, high), (drawn, _) = best(
            (command, long), (command, big, "output.pictures=true"), rounds=1
        )
    yield (
        "A million cells, over a plain POD",
        f"{ours / theirs:.1f}x ({ours:.1f} against {theirs:.1f} s)",
    )
    yield "The peak memory of the two", f"{memory:,.0f} and {plain:,.0f} MB"
    yield "A million cells, over 97,336", f"{ours / few:.1f}x ({few:.1f} s for those)"
    yield "400 snapshots of those, over 40", f"{many / few:.1f}x, {high:,.0f} against {low:,.0f} MB"
    yield "A million cells, with pictures", f"{drawn:.1f} s"


BENCHMARKS = [volumes]
