"""Slip on curved walls leaves no shear stress."""

import numpy as np
import pytest

import cfrom
from tests import helpers
from tests.fem.mesh.test_splitting import meshed

RING = """
SetFactory("OpenCASCADE");
{shapes}
BooleanDifference{{{body}{{1}}; Delete;}}{{{body}{{2}}; Delete;}}
Physical {body}("fluid") = {{1}};
Mesh.MeshSizeMax = {size}; Mesh.MeshSizeFromCurvature = 14; Mesh.HighOrderOptimize = 1;
"""
TURNING = ["-y", "x", 0]


def ring(gmsh, folder, order, dim=2, outer=2):
    """Two circles, or two spheres."""
    kind, body = ("Disk", "Surface") if dim == 2 else ("Sphere", "Volume")
    shapes = f"{kind}(1) = {{0, 0, 0, {outer}}}; {kind}(2) = {{0, 0, 0, 1}};"
    script = RING.format(shapes=shapes, body=body, size=outer / 8 if dim == 2 else 1)
    mesh = cfrom.read_mesh(meshed(gmsh, folder, script, "a.msh", ElementOrder=order))
    square = " + ".join(f"{axis}^2" for axis in "xyz"[:dim])
    return mesh.named({"inner": f"{square} < 1.5", "outer": f"{square} > 1.5"})


def couette(mesh, outer="slip", turning=TURNING, viscosity=1):
    dim = mesh.dimension
    force = cfrom.Force(1, 1, area=2, center=[0] * dim)
    return cfrom.NavierStokes(
        mesh,
        viscosity=viscosity,
        boundaries={"inner": cfrom.Velocity(turning[:dim]), "outer": outer},
        forces={"inner": force, "outer": force},
    )


@pytest.mark.slow
@pytest.mark.parametrize(("dim", "order"), [(2, 1), (2, 2), (3, 1), (3, 2)])
def test_a_turning_body_in_a_slip_wall_gives_a_rigid_rotation(gmsh, tmp_path, solver, dim, order):
    """The Laplacian form's own condition would leave the outer circle at 40% of this speed.

    A sphere of flat facets is right only to second order.
    """
    flow = couette(ring(gmsh, tmp_path, order, dim))
    result = cfrom.solve_steady(flow, solver=solver)
    size = flow.error(0 * result.final, TURNING[:dim])
    assert (
        flow.error(result.final, TURNING[:dim]) < (1e-2 if (dim, order) == (3, 1) else 1e-3) * size
    )
    for name in ("inner.moment", "outer.moment"):
        assert abs(result.series[name][0]) < (0.1 if (dim, order) == (3, 1) else 0.01)


def test_the_moment_of_couettes_flow(gmsh, tmp_path):
    series = cfrom.solve_steady(couette(ring(gmsh, tmp_path, 2), "no-slip")).series
    moments = [series[f"{name}.moment"][0] for name in ("inner", "outer")]
    assert moments == pytest.approx([-16 * np.pi / 3, 16 * np.pi / 3], rel=1e-3)


@pytest.mark.parametrize("scheme", ["bdf2", "imex"])
def test_a_wide_ring_spins_up_to_five_times_the_speed_of_its_wall(gmsh, tmp_path, scheme):
    flow = couette(ring(gmsh, tmp_path, 2, outer=5), viscosity=200)
    result = cfrom.simulate(flow, step=0.02, end=5, scheme=scheme)
    assert result.final == pytest.approx(flow.interpolate(TURNING[:2]), abs=0.01)


def test_a_rotation_between_two_slip_walls_never_slows(gmsh, tmp_path):
    mesh = ring(gmsh, tmp_path, 2)
    walls = helpers.everywhere(mesh, "slip")
    flow = cfrom.NavierStokes(mesh, viscosity=1, boundaries=walls, initial=TURNING[:2])
    for result in (cfrom.simulate(flow, step=0.25, end=5), cfrom.solve_steady(flow)):
        assert result.final == pytest.approx(flow.interpolate(TURNING[:2]), abs=5e-3)


@pytest.mark.slow
def test_through_the_rom(gmsh, tmp_path):
    flow = couette(ring(gmsh, tmp_path, 2), turning=["-y*sin(t)", "x*sin(t)"], viscosity=0.5)
    full = cfrom.simulate(flow, step=0.02, end=12, interval=0.1, scheme="imex")
    training = full.window(0, 8)
    rom = cfrom.calibrate(cfrom.galerkin(flow, cfrom.pod(flow, training, rank=4)), training)
    cfrom.save(tmp_path / "rom.h5", rom)
    prediction = cfrom.load(tmp_path / "rom.h5").predict(times=full.times)
    assert prediction.values[-1] == pytest.approx(full.final, abs=3e-3)
    assert prediction.series["inner.moment"][5:] == pytest.approx(
        full.series["inner.moment"][25::5], abs=0.03
    )
