"""The operators, against exact fields and against slow, plain forms of the fast loops."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from cfrom.domain.polyhedra import Polygons, Polyhedra
from cfrom.fv import operators
from cfrom.fv.coupling import CellPatch
from cfrom.fv.kernels import Upwinding
from cfrom.fv.mesh import CellMesh
from cfrom.io.export import vtu
from cfrom.io.export.polyhedra import vtk_cells
from tests import openfoam_files as files

SHEAR = np.array([[1, 0.4, 0.2], [0, 1, 0.3], [0.1, 0, 1]])


def mesh_of(points, cells, place=lambda points: points, **kinds):
    """The `kinds` are those of a box's sides, and `place` moves its points."""
    low, high = points.min(0), points.max(0)

    def side(corners):
        return files.SIDES[np.stack([(corners == end).all(0) for end in (low, high)], 1).argmax()]

    part = files.Part(points, cells, np.zeros(len(cells), int), 0, side)
    rows, patches = list(part.inner), {}
    for name, faces in part.patches.items():
        patches[name] = CellPatch(len(rows) + np.arange(len(faces)), *kinds.get(name, ["patch"]))
        rows += [(*face, -1) for face in faces]
    faces, *labels = zip(*rows, strict=True)
    starts, nodes = np.cumsum([0, *map(len, faces)]), np.concatenate(faces)
    polygons = Polygons(starts.astype("i4"), nodes.astype("i4"))
    return CellMesh(Polyhedra(place(points), polygons, *np.array(labels, "i4")), patches)


def cube(count, *rest, **kinds):
    return mesh_of(*files.hexahedra(*[np.linspace(0, 1, count + 1)] * 3), *rest, **kinds)


def places(mesh):
    """Those of the values: a plain boundary has its own on its faces."""
    found = mesh.faces.centres.copy()
    for name in mesh.nodes.keys() - mesh.images.keys():
        found[mesh.nodes[name]] = mesh.faces.places[mesh.faces_of(name)]
    return found


def rates(mesh, values, **options):
    loads = np.zeros(values.shape)
    operators.add_transport(mesh, loads, values, operators.gradient(mesh, values), **options)
    return loads[: mesh.count] / mesh.volumes[:, None]


def test_a_linear_field_has_its_slopes_and_its_values_on_a_sheared_mesh():
    mesh, slopes = cube(3, lambda points: points @ SHEAR), np.arange(9.0).reshape(3, 3) ** 2
    assert mesh.volumes.sum() == pytest.approx(np.linalg.det(SHEAR))
    values, point = places(mesh) @ slopes, np.array([0.41, 0.5, 0.97]) @ SHEAR
    assert operators.gradient(mesh, values)[: mesh.count] == pytest.approx(
        np.tile(slopes, (27, 1, 1))
    )
    assert (operators.point_weights(mesh, point, "It") @ values)[0] == pytest.approx(point @ slopes)
    with pytest.raises(ValueError, match="outside the mesh"):
        operators.point_weights(mesh, 1.2 * point, "It")


@pytest.mark.parametrize(
    ("scheme", "order"), [(Upwinding(), 2), (Upwinding(1, 1), 2), (Upwinding(1, 0), 1)]
)
def test_the_transport_has_its_order_on_a_sheared_periodic_mesh(scheme, order):
    """u = a sin(k . x), with a across k, is carried by a stream and diffuses."""
    pairs = dict(zip(files.SIDES, [files.SIDES[i ^ 1] for i in range(6)], strict=True))
    wave, stream, errors = np.linalg.solve(SHEAR, [2 * np.pi, 0, 0]), np.array([1, 0.5, 0.2]), []
    across = np.cross(wave, [0, 0, 1])
    for count in (12, 24):
        box = files.hexahedra(np.linspace(0, 1, count + 1), [0, 0.1, 0.2], [0, 0.1, 0.2])
        mesh = mesh_of(*box, lambda p: p @ SHEAR, **{n: ["cyclic", o] for n, o in pairs.items()})
        phases = places(mesh) @ wave
        velocity = np.tile(stream, (mesh.size, 1))
        found = rates(
            mesh,
            np.outer(np.sin(phases), across),
            velocity=velocity,
            scheme=Upwinding(*map(float, scheme)),
            molecular=0.05,
        )
        exact = -(stream @ wave) * np.cos(phases) - 0.05 * (wave @ wave) * np.sin(phases)
        errors.append(np.linalg.norm(found - np.outer(exact[: mesh.count], across)) / count**0.5)
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize(("kind", "layers"), [("wedge", 1), ("cyclic", 3)])
def test_a_rigid_rotation_has_no_stress_and_needs_its_centripetal_force(kind, layers):
    def bent(points):
        x, radius, angle = points.T
        return np.c_[x, radius * np.cos(angle), radius * np.sin(angle)]

    box = files.hexahedra([0, 1, 2], np.linspace(1, 2, 9), np.linspace(-0.02, 0.02, layers + 1))
    mesh = mesh_of(*box, bent, back=[kind, "front"], front=[kind, "back"])
    spin = np.cross([1, 0, 0], places(mesh))
    for name, beyond in mesh.images.items():
        assert operators.coupled(mesh, name, spin[beyond.cells]) == pytest.approx(
            spin[mesh.nodes[name]]
        )
    assert len(mesh.images) == 2 and np.abs(rates(mesh, spin, molecular=1.0)).max() < 0.02
    outwards = places(mesh)[: mesh.count] * [0, 1, 1]
    assert rates(mesh, spin, velocity=spin) == pytest.approx(outwards, abs=0.003)


@settings(max_examples=10)
@given(st.integers(0, 1000), st.sampled_from([1, 3]))
def test_the_projected_convection_is_the_plain_one(seed, width):
    random = np.random.default_rng(seed)
    points, cells = files.hexahedra(*[np.arange(3.0)] * 3)
    mesh = mesh_of(
        points, files.merged(cells, [(0, 1)]), lambda p: p + random.uniform(0, 0.2, p.shape)
    )
    (values, test), carrier = (
        random.normal(size=(2, mesh.size, width)),
        random.normal(size=(mesh.size, 3)),
    )
    scheme, slopes = Upwinding(*random.random(2)), operators.gradient(mesh, values)
    faces, plain = mesh.faces, np.zeros(values.shape)
    for o, n, area, place, w in zip(*faces[:5], strict=True):
        flux, value = (
            area @ (w * carrier[o] + (1 - w) * carrier[n]),
            w * values[o] + (1 - w) * values[n],
        )
        up = o if flux > 0 else n
        upwind = values[up] + scheme.slope * (place - faces.centres[up]) @ slopes[up]
        value += (n < mesh.count) * scheme.upwind * (upwind - value)
        plain[o] -= flux * (value - values[o])
        plain[n] += flux * (value - values[n]) * (n < mesh.count)
    found = rates(mesh, values, velocity=carrier, scheme=scheme) * mesh.volumes[:, None]
    assert found == pytest.approx(plain[: mesh.count])
    outwards = operators.fluxes(mesh, carrier) > 0
    products = operators.convection_products(
        mesh, [test], [carrier], values, slopes, scheme, outwards
    )
    assert products.item() == pytest.approx(np.sum(test * plain))


def test_vtk_finds_each_cells_own_volume(tmp_path):
    import pyvista

    points, cells = files.hexahedra(np.arange(5.0), [0, 1], [0, 1])
    corners = [np.unique(cell) for cell in cells]

    def hull(*numbers):
        from scipy.spatial import ConvexHull

        own, faces = points[list(numbers)], []
        for normal in np.unique(ConvexHull(own).equations.round(9) + 0.0, axis=0):
            on = np.flatnonzero(np.abs(own @ normal[:3] + normal[3]) < 1e-6)
            arms = own[on] - own[on].mean(0)
            faces.append(
                [
                    numbers[i]
                    for i in on[
                        np.argsort(np.arctan2(np.cross(arms[0], arms) @ normal[:3], arms @ arms[0]))
                    ]
                ]
            )
        return faces

    # A cube as a prism, a pyramid and a tetrahedron, and two more as one polyhedron.
    pieces = [
        hull(*corners[0][list(own)]) for own in ((0, 1, 2, 3, 4, 5), (2, 3, 4, 5, 7), (2, 4, 6, 7))
    ]
    mesh = mesh_of(points, [*pieces, *files.merged(cells[1:], [(1, 2)])], lambda p: p @ SHEAR)
    (tmp_path / "a.vtu").write_bytes(vtu.VtuGrid(*vtk_cells(mesh)[:2]).vtu({}, {}))
    grid = pyvista.read(tmp_path / "a.vtu")
    assert grid.celltypes.tolist() == [42, 14, 10, 12, 42]
    shares = np.array([1 / 2, 1 / 3, 1 / 6, 1, 2]) * np.linalg.det(SHEAR)
    assert grid.compute_cell_sizes()["Volume"] == pytest.approx(shares) == mesh.volumes
