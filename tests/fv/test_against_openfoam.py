"""The operators and the forces, against OpenFOAM's own on skewed meshes."""

import shutil

import numpy as np
import pytest

import cfrom
from cfrom.fv import operators
from cfrom.fv.flow import data_of, fields_of
from cfrom.io.foam.case import FoamCase
from cfrom.model.dataset import Run
from tests import openfoam_files as files, openfoam_runs as runs

pytestmark = pytest.mark.slow
# A wedge's face has the mean of two cells here, and a turned cell in OpenFOAM. They differ by the
# square of its angle.
SECTORS = {
    "cyclic": (1e-9, "cyclic", 40),
    "symmetry": (1e-9, "symmetryPlane", 40),
    "wedge": (5e-4, "wedge", 2),
    "least squares": (1e-9, "cyclic", 40, "leastSquares"),
}


@pytest.fixture(scope="module", params=SECTORS)
def duct(request, tmp_path_factory):
    """The case, its snapshots from the fields alone, its forces' record, and the tolerance."""
    tolerance, *shape = SECTORS[request.param]
    case = runs.duct(tmp_path_factory.mktemp("foam") / "duct", *shape)
    record = runs.recorded(case, 0)
    for name in ("grad(U)", "grad(p)", "div(U)", "wallShearStress"):
        runs.call(case, "pimpleFoam", "-postProcess", "-latestTime", "-func", name)
    shutil.rmtree(case / "postProcessing")
    return case, cfrom.read_openfoam(case, native=True), record, tolerance


def gap(ours, theirs):
    return np.abs(np.ravel(ours) - np.ravel(theirs)).max() / np.abs(theirs).max()


def skewness(faces):
    """The greatest angle between a face's normal and the line across it, in degrees."""
    lines = faces.centres[faces.other] - faces.centres[faces.owner]
    sizes = np.linalg.norm(lines, axis=1) * np.linalg.norm(faces.areas, axis=1)
    return np.degrees(np.arccos(((lines * faces.areas).sum(1) / sizes).min()))


def test_the_gradients_and_the_divergence(duct):
    case, snapshots, _, tolerance = duct
    velocity, theirs = fields_of(snapshots.model)[0], FoamCase(case).field
    mesh, u = velocity.mesh, velocity.of(snapshots.values[-1])
    assert skewness(mesh.faces) > 30
    slopes = operators.gradient(mesh, u)[: mesh.count]
    assert gap(slopes, theirs("1", "grad(U)").inside()) < tolerance
    mesh.least_squares, own = False, mesh.least_squares  # a divergence is always Gauss's sum
    divergence, mesh.least_squares = (
        np.trace(operators.gradient(mesh, u)[: mesh.count], 0, 1, 2),
        own,
    )
    assert divergence == pytest.approx(
        theirs("1", "div(U)").inside()[:, 0], abs=tolerance * np.abs(slopes).max()
    )
    pressure = operators.gradient(mesh, snapshots.pressure[-1][:, None])[: mesh.count]
    assert gap(pressure, theirs("1", "grad(p)").inside()) < tolerance


def test_the_stress_of_the_wall_functions(duct):
    case, snapshots, _, tolerance = duct
    velocity, eddy = fields_of(snapshots.model)[0], snapshots.fields["nut"][-1]
    mesh, u = velocity.mesh, velocity.of(snapshots.values[-1])
    loads, wall = np.zeros(u.shape), mesh.nodes_of("body")
    operators.add_transport(mesh, loads, u, operators.gradient(mesh, u), molecular=1e-4, eddy=eddy)
    areas = np.linalg.norm(mesh.faces.areas[mesh.faces_of("body")], axis=1, keepdims=True)
    assert eddy[wall].max() > 1e-4  # so that the wall function has half of the stress
    assert (
        gap(-loads[wall] / areas, FoamCase(case).field("1", "wallShearStress").on("body"))
        < 10 * tolerance
    )


def test_the_forces_from_the_fields_alone(duct):
    _, snapshots, (times, drag, lift), _ = duct
    for part, values in {"drag": drag, "lift": lift}.items():
        assert (
            gap(snapshots.series[f"body.{part}"], np.interp(snapshots.times, times, values)) < 1e-4
        )
    rates = [snapshots.series[f"{name}.flow_rate"] for name in ("inlet", "outlet")]
    assert rates[0].max() < 0 and -rates[0] == pytest.approx(rates[1], rel=1e-4)


def test_the_terms_give_the_motion(duct):
    """In most cells. In some, OpenFOAM's fluxes are far from those of its velocities."""
    _, snapshots, _, _ = duct
    run, flow = Run.of(snapshots), snapshots.model
    before, now, after = run.values[-3:]
    (term,) = run.model.terms
    load = term.evaluate(now[None], run.given(slice(-2, -1)))[0]
    moves = flow.velocity(after - before) / 0.2 * flow.volumes[:, None]
    gaps, sizes = (np.linalg.norm(own, axis=1) for own in (flow.velocity(load) - moves, moves))
    assert np.median(gaps) < 0.2 * np.median(sizes)
    if not data_of(flow).mesh.least_squares:  # with those, a few cells have most of the gap
        inner = np.abs(flow.points[:, 0] - 1.1) < 0.6
        assert np.linalg.norm(gaps[inner]) < 0.15 * np.linalg.norm(sizes[inner])


def test_a_decomposed_case_gives_the_same(duct, tmp_path):
    case, whole, _, _ = duct
    shutil.copytree(case, split := tmp_path / "split")
    files.write(
        split / "system/decomposeParDict",
        "numberOfSubdomains 4; method simple; coeffs { n (1 2 2); }",
    )
    runs.call(split, "decomposePar", "-time", "0:")
    shutil.rmtree(split / "constant/polyMesh")
    parts = cfrom.read_openfoam(split, native=True)
    assert data_of(parts.model).mesh.images.keys() == data_of(whole.model).mesh.images.keys()
    for name, values in whole.series.items():
        assert parts.series[name] == pytest.approx(values, rel=1e-7, abs=1e-11), name
    roms = (cfrom.galerkin(s.model, cfrom.pod(s.model, s, rank=3)) for s in (whole, parts))
    for ours, theirs in zip(*(rom.operators() for rom in roms), strict=True):
        assert gap(ours, theirs) < 1e-6
