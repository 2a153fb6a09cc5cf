"""The temperature's transport, against scikit-fem and against its own derivatives."""

import numpy as np
import pytest
import skfem
from hypothesis import given, settings, strategies as st
from skfem.helpers import div, dot, grad

import cfrom
from cfrom.fem.equations.flow import parts_of
from cfrom.fem.equations.scalars.transport import add_transport
from tests import helpers

CURVED = cfrom.read_mesh(helpers.MESHES / "curved.msh")
MESHES = [CURVED, cfrom.box_mesh([[0, 1]] * 3, [2, 3, 2], grading=[1, 2, 1])]


def closed(mesh):
    mesh = mesh.named({"all": "x > -9"})
    options = {"boundaries": {"all": "no-slip"}, "thermal_boundaries": {"all": "insulated"}}
    return parts_of(cfrom.Boussinesq(mesh, viscosity=1, diffusivity=1, **options))


@pytest.fixture(scope="module", params=MESHES, ids=["curved", "3D"])
def parts(request):
    return closed(request.param)


def fields(parts, seed):
    random = np.random.default_rng(seed)
    return random.normal(size=parts.space.size), random.normal(size=parts.scalars[0].size)


def test_it_is_the_weak_form():
    parts = closed(mesh := cfrom.box_mesh([[0, 2], [0, 1]], [3, 4], grading=2))
    theirs = skfem.MeshTri(mesh.points.T.copy(), mesh.cells.T.copy())
    scalar = skfem.Basis(theirs, skfem.ElementTriP2(), intorder=5)
    vector = scalar.with_element(skfem.ElementVector(skfem.ElementTriP2()))
    linear, points = scalar.with_element(skfem.ElementTriP1()), parts.scalars[0].space.points
    ours = np.linalg.norm(points - scalar.doflocs.T[:, None], axis=2).argmin(1)
    w, heat = fields(parts, 0)
    expected = skfem.LinearForm(
        lambda v, f: (dot(f.w, grad(f.heat)) + div(f.w) * (f.heat - f.flat)) * v
    ).assemble(
        scalar,
        w=vector.interpolate(w.reshape(-1, 2)[ours].ravel()),
        heat=scalar.interpolate(heat[ours]),
        flat=linear.interpolate(heat[ours][: len(mesh.points)]),
    )
    assert parts.scalars[0].transport.vector(w, heat)[ours] == pytest.approx(expected, abs=1e-12)


@settings(max_examples=5)
@given(seed=st.integers(0, 999))
def test_it_makes_no_heat_and_ignores_the_zero(parts, seed):
    w, heat = fields(parts, seed)
    w = parts.projector.admissible(w, 0.0)
    carried = parts.scalars[0].transport.vector(w, heat)
    assert abs(carried.sum()) < 1e-10 * np.abs(carried).sum()
    assert parts.scalars[0].transport.vector(w, heat + 300) == pytest.approx(carried, abs=1e-11)


@pytest.mark.slow
@settings(max_examples=5)
@given(seed=st.integers(0, 999))
def test_its_matrices_and_its_pass_with_the_flow_agree_with_it(parts, seed):
    (w, heat), transport = fields(parts, seed), parts.scalars[0].transport
    expected = pytest.approx(transport.vector(w, heat), abs=1e-12)
    assert parts.scalars[0].space.matrix(transport.matrix(w)) @ heat == expected
    assert transport.coupling(heat) @ w == expected
    convection, carried, convected = parts.operators.convection.inside, 0 * heat, 0 * w
    packed = transport.packed(convection.packed(np.arange(len(heat))))
    add_transport(packed, w, heat, carried, convected)
    assert carried == expected and convected == pytest.approx(convection.vector(w, w), abs=1e-12)
