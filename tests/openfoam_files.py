"""OpenFOAM cases that are written here from known fields, with no OpenFOAM."""

import gzip
from pathlib import Path

import numpy as np

SIDES = ("left", "right", "bottom", "top", "back", "front")
CHANNEL_TIMES = np.arange(25) / 4
# The faces of a hexahedron whose corner i + 2 j + 4 k lies at (i, j, k), turning outwards.
FACES = np.array(
    [[0, 4, 6, 2], [1, 3, 7, 5], [0, 1, 5, 4], [2, 6, 7, 3], [0, 2, 3, 1], [4, 5, 7, 6]]
)


def write(file, body, kind="dictionary", form="ascii"):
    """`form` is "ascii", "binary" or "gzip"."""
    file.parent.mkdir(parents=True, exist_ok=True)
    encoding = "binary" if form == "binary" else "ascii"
    head = (
        f"/* a test */\nFoamFile\n{{ version 2.0; format {encoding}; class {kind}; "
        f"object {file.name}; }}\n"
    )
    data = head.encode() + (body if isinstance(body, bytes) else body.encode()) + b"\n// end\n"
    if form == "gzip":
        file, data = file.with_name(f"{file.name}.gz"), gzip.compress(data)
    file.write_bytes(data)


def listed(values, form):
    values = np.asarray(values)
    if form == "binary":
        data = values.astype("<f8" if values.dtype.kind == "f" else "<i4").tobytes()
        return f"\n{len(values)}\n".encode() + (b"(" + data + b")") * bool(len(values))
    rows = [f"({' '.join(map(repr, v))})" if values.ndim > 1 else repr(v) for v in values.tolist()]
    return f"\n{len(rows)}\n(\n{chr(10).join(rows)}\n)\n".encode()


def field_value(values, form):
    if not isinstance(values, np.ndarray):
        return f"uniform {values}".replace(",", "").encode()
    return f"nonuniform List<{'vector' if values.ndim > 1 else 'scalar'}> ".encode() + listed(
        values, form
    )


def write_field(file, inside, patches, form="ascii", units=None):
    """A patch has the text of its entry, or the values that are fixed on it."""
    vector = file.name == "U"
    entries = b"".join(
        f"{name} {{ ".encode()
        + (
            e.encode()
            if isinstance(e, str)
            else b"type fixedValue; value %s;" % field_value(e, form)
        )
        + b" }\n"
        for name, e in patches.items()
    )
    units = f"[{units or ('0 1 -1 0' if vector else '0 2 -2 0')} 0 0 0]".encode()
    body = b"dimensions %s;\ninternalField %s;\nboundaryField\n{\n%s}"
    kind = "volVectorField" if vector else "volScalarField"
    write(file, body % (units, field_value(inside, form), entries), kind, form)


class Part:
    """Some of the `cells` (lists of faces that turn outwards) as one process's mesh."""

    def __init__(self, points, cells, owner, rank, name_of):
        users = {}
        for cell, faces in enumerate(cells):
            for face in faces:
                users.setdefault(frozenset(face), []).append((cell, list(face)))
        self.cells = np.flatnonzero(owner == rank)
        local, inner, self.patches = {c: i for i, c in enumerate(self.cells)}, [], {}
        for (cell, face), *others in users.values():
            other = others[0][0] if others else None
            if other is None or owner[other] != owner[cell]:
                if cell in local:
                    name = name_of(points[face]) if other is None else int(owner[other])
                    self.patches.setdefault(name, []).append((face, local[cell]))
                elif other in local:
                    turned = (face[:1] + face[:0:-1], local[other])
                    self.patches.setdefault(int(owner[cell]), []).append(turned)
            elif cell in local:
                inner.append((face, local[cell], local[other]))
        self.points, self.inner, self.rank = points, inner, rank

    def centres(self, name):
        return np.reshape([self.points[f].mean(0) for f, _ in self.patches.get(name, [])], (-1, 3))

    def write(self, folder, kinds, form):
        seams = {
            f"procBoundary{self.rank}to{other}": (
                f"processor; neighbProcNo {other}",
                self.patches[other],
            )
            for other in self.patches
            if isinstance(other, int)
        }
        entries, rows = "", list(self.inner)
        for name, (kind, faces) in (
            {n: (k, self.patches.get(n, [])) for n, k in kinds.items()} | seams
        ).items():
            entries += f"{name} {{ type {kind}; nFaces {len(faces)}; startFace {len(rows)}; }}\n"
            rows += faces
        used, nodes = np.unique(np.concatenate([row[0] for row in rows]), return_inverse=True)
        starts = np.cumsum([0, *(len(row[0]) for row in rows)])
        if form == "binary":
            write(
                folder / "faces",
                listed(starts, form) + listed(nodes, form),
                "faceCompactList",
                form,
            )
        else:
            faces = [f"{len(f)}({' '.join(map(str, f))})" for f in np.split(nodes, starts[1:-1])]
            write(folder / "faces", f"{len(faces)}\n(\n{chr(10).join(faces)}\n)", "faceList", form)
        write(folder / "points", listed(self.points[used], form), "vectorField", form)
        write(folder / "owner", listed([row[1] for row in rows], form), "labelList", form)
        write(folder / "neighbour", listed([row[2] for row in self.inner], form), "labelList", form)
        write(folder / "boundary", f"{len(kinds) + len(seams)}\n(\n{entries})", "polyBoundaryMesh")


def hexahedra(*axes):
    """The points and the cells of a box with these coordinates along each axis."""
    points = np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, 3).astype(float)
    number = np.arange(len(points)).reshape([len(axis) for axis in axes])
    steps = [number[i % 2, i // 2 % 2, i // 4] for i in range(8)]
    return points, (number[:-1, :-1, :-1].reshape(-1, 1) + steps)[:, FACES].tolist()


def merged(cells, groups):
    """Each group of cells as one polyhedron, which has hanging nodes and may be concave."""
    result = [faces for i, faces in enumerate(cells) if not any(i in group for group in groups)]
    for group in groups:
        faces = [face for i in group for face in cells[i]]
        result.append([f for f in faces if sum(set(f) == set(other) for other in faces) == 1])
    return result


def owners(centres, parts):
    return np.argsort(np.argsort(centres @ [1, 0.3, 0.1])) * parts // len(centres)


def make_case(case, mesh, kinds, conditions, flow, times, viscosity=0.1, form="ascii", parts=1):
    """A box whose `flow(points, t)` gives u and p. `conditions` has U's and p's for each side.

    A condition that is None is fixed at the flow's values.
    """
    points, cells = mesh
    case, low, high = Path(case), points.min(0), points.max(0)
    centres = np.array([points[np.unique(np.concatenate(faces))].mean(0) for faces in cells])
    owner = owners(centres, parts)

    def name_of(corners):
        on = np.stack([np.isclose(corners, end).all(0) for end in (low, high)], 1).ravel()
        return SIDES[on.argmax()] if on.any() else "body"

    write(case / "system/controlDict", "application icoFoam;")
    write(case / "constant/transportProperties", f"nu [0 2 -1 0 0 0 0] {viscosity};")
    for rank in range(parts):
        root = case / f"processor{rank}" if parts > 1 else case
        part = Part(points, cells, owner, rank, name_of)
        part.write(root / "constant/polyMesh", kinds, form)
        for time, (i, field) in ((t, pair) for t in times for pair in enumerate("Up")):
            patches = {
                name: f"type {pair[i]};" if pair[i] else flow(part.centres(name), time)[i]
                for name, pair in conditions.items()
            }
            inside = flow(centres[part.cells], time)[i]
            write_field(root / f"{time:g}" / field, inside, patches, form)
    return case


def vortex(points, time, viscosity=0.1):
    """Taylor and Green's, between slip walls at 0 and pi."""
    x, y, size = points[:, 0], points[:, 1], np.exp(-2 * viscosity * time)
    u = np.c_[np.sin(x) * np.cos(y), -np.cos(x) * np.sin(y), 0 * x]
    return size * u, size**2 * (np.cos(2 * x) + np.cos(2 * y)) / 4


def vortex_case(case, count=8, layers=0, times=(0, 1, 2, 3, 4), groups=(), flow=vortex, **options):
    """With no `layers` it is 2D."""
    side = np.linspace(0, np.pi, count + 1)
    points, cells = hexahedra(side, side, np.linspace(0, 1, max(layers, 1) + 1))
    kinds = dict.fromkeys(SIDES, "patch" if layers else "empty") | dict.fromkeys(SIDES[:4], "patch")
    conditions = {'".*"': ("slip", "zeroGradient")}
    return make_case(
        case, (points, merged(cells, groups)), kinds, conditions, flow, times, **options
    )


def channel_case(case, rate=lambda t: 1.0, count=12, times=(0, 1, 2, 3), **options):
    """Poiseuille's flow at the mean speed rate(t), in 0 < y < 1 and 0 < x < 2.

    A faint swing across it gives the snapshots a mode.
    """

    def flow(points, time):
        x, y = points[:, 0], points[:, 1]
        return np.c_[6 * y * (1 - y) * rate(time), 1e-5 * x * np.sin(time / 30), 0 * x], 1.2 * (
            2 - x
        ) * rate(time)

    mesh = hexahedra(np.linspace(0, 2, count + 1), np.linspace(0, 1, count + 1), [0, 0.2])
    kinds = dict(zip(SIDES, ["patch"] * 2 + ["wall"] * 2 + ["empty"] * 2, strict=True))
    conditions = {
        "left": (None, "zeroGradient"),
        "right": ("zeroGradient", None),
        "wall": ("noSlip", "zeroGradient"),
    }
    return make_case(case, mesh, kinds, conditions, flow, times, **options)


def swing(points, time):
    """Poiseuille's flow, with a wave that travels along it."""
    x, y = points[:, 0], points[:, 1]
    wave = 0.1 * np.sin(np.pi * x / 2) * np.sin(np.pi * y) * np.sin(3 * x - 2 * time)
    return np.c_[6 * y * (1 - y), wave, 0 * x], (2 - x) * (1.2 + 30 * wave**2)


def turbulent_channel(folder, flow=swing, times=CHANNEL_TIMES, **options):
    """The wall's nut doubles its stress, and k is a square of the wave."""
    mesh = hexahedra(np.linspace(0, 2, 9), np.linspace(0, 1, 7), [0, 0.2])
    kinds = dict(zip(SIDES, ["patch"] * 2 + ["wall"] * 2 + ["empty"] * 2, strict=True))
    conditions = {
        "left": (None, "zeroGradient"),
        "right": ("zeroGradient", None),
        "wall": ("noSlip", "zeroGradient"),
    }
    case = make_case(folder / "case", mesh, kinds, conditions, flow, times, **options)
    write(case / "constant/turbulenceProperties", "simulationType RAS; RAS { RASModel kEpsilon; }")
    centres, parts = channel_centres(), options.get("parts", 1)
    for rank, time in ((rank, time) for rank in range(parts) for time in times):
        root, own = case / f"processor{rank}" if parts > 1 else case, owners(centres, parts) == rank
        wave, free = flow(centres[own], time)[0][:, 1], {'".*"': "type zeroGradient;"}
        write_field(root / f"{time:g}/nut", 0.2 + wave, free | {"wall": 0.1}, units="0 2 -1 0")
        write_field(root / f"{time:g}/k", wave**2, free)
    return case


def channel_centres():
    return np.array([[(i + 0.5) / 4, (j + 0.5) / 6, 0.1] for i in range(8) for j in range(6)])
