import meshio
import numpy as np
import pytest

import cfrom
from cfrom.fem.equations.flow import parts_of
from tests import helpers


def fields(snapshots):
    return np.asarray(snapshots.values).reshape(len(snapshots), -1, 2)


@pytest.mark.slow
def test_shuffled_rounded_arrays_in_another_plane_at_uneven_times(wake):
    random, flow = np.random.default_rng(0), wake.model
    rows = np.sort(random.choice(80, 40, replace=False))
    order = random.permutation(np.r_[: len(flow.points), :50])
    points = np.insert(flow.points[order].round(5), 1, 7.0, axis=1)
    values = np.insert(fields(wake)[rows][:, order], 1, 0, axis=2)
    imported = cfrom.import_snapshots(flow, wake.times[rows], values, points)
    assert np.abs(imported.values[:] - wake.values[rows]).max() < 1e-8
    assert imported.series["correction"].max() < 1e-9
    rom = cfrom.calibrate(cfrom.galerkin(flow, cfrom.pod(flow, imported), 6), imported)
    assert helpers.ratio(rom, wake.window(imported.times[0])) < 1.05


def test_values_at_the_vertices_are_made_divergence_free(wake, capsys):
    flow, few = wake.model, wake.window(every=100)
    imported = cfrom.import_snapshots(
        flow,
        few.times,
        fields(few)[:, parts_of(flow).space.vertices],
        flow.points[parts_of(flow).space.vertices],
    )
    assert np.abs(parts_of(flow).operators.divergence @ imported.values[:].T).max() < 1e-10
    assert 1e-3 < imported.series["correction"].max() < 0.1
    assert f"{imported.series['correction'].max():.2g} at most" in capsys.readouterr().err
    assert flow.error(imported.values[0] - few.values[0], 0) < 0.1 * flow.error(few.values[0], 0)


@pytest.mark.parametrize("kind", ["pvd", "pattern", "XML", "HDF"])
def test_series_of_files(tmp_path, monkeypatch, stirred, kind):
    flow, few = stirred.model, stirred.window(every=7)
    cfrom.write_vtk(tmp_path / "a.pvd", few)
    source, options = tmp_path / "a.pvd", {}
    if kind == "pattern":
        for i, file in enumerate(sorted((tmp_path / "a").iterdir())):
            file.rename(tmp_path / f"u{i}.vtu")
        source, options = tmp_path / "u*.vtu", {"times": few.times}
    elif kind != "pvd":
        source = tmp_path / "a.xdmf"
        with monkeypatch.context() as patch:
            patch.chdir(tmp_path)
            with meshio.xdmf.TimeSeriesWriter(source, kind) as writer:
                writer.write_points_cells(
                    flow.points, [("triangle6", parts_of(flow).space.velocity.cells)]
                )
                for time, field in zip(few.times, fields(few), strict=True):
                    writer.write_data(time, point_data={"wind": field, "heat": field[:, 0]})
    imported = cfrom.read_snapshots(flow, source, **options)
    assert imported.times == pytest.approx(few.times)
    assert np.abs(imported.values[:] - few.values).max() < 1e-6


def test_wrong_data_are_refused(tmp_path, stirred, wake):
    files = cfrom.write_vtk(tmp_path / "a.pvd", stirred, frames=2)
    with pytest.raises(cfrom.InputError, match="another mesh"):
        cfrom.read_snapshots(wake.model, files[0])
    with pytest.raises(cfrom.InputError, match="Did you mean 'velocity'"):
        cfrom.read_snapshots(stirred.model, files[0], field="Velocty")
    with pytest.raises(cfrom.InputError, match="Give times"):
        cfrom.read_snapshots(stirred.model, files[1:])
    with pytest.raises(cfrom.InputError, match="not finite"):
        cfrom.import_snapshots(
            stirred.model, [0], np.nan * fields(stirred)[:1], stirred.model.points
        )
    files[2].write_bytes(files[2].read_bytes()[:3000])
    with pytest.raises(cfrom.InputError, match=r"00001\.vtu: The file is truncated"):
        cfrom.read_snapshots(stirred.model, files[0])


@pytest.mark.validation
def test_a_wake_that_ngsolve_computed_and_exported(tmp_path):
    ngsolve = pytest.importorskip("ngsolve")
    from tests.benchmarks.ngsolve_flow import Channel

    mesh = cfrom.read_mesh(helpers.MESHES / "wake.msh")
    peer = Channel(mesh, step=1e-3)
    output = ngsolve.VTKOutput(
        peer.mesh, [peer.velocity], ["u"], str(tmp_path / "wake"), subdivision=1
    )
    for index in range(1, 9501):
        peer.advance()
        if index >= 8000 and index % 20 == 0:
            output.Do(time=index * 1e-3)
    flow = helpers.channel(mesh, peak=1.5)
    snapshots = cfrom.read_snapshots(flow, tmp_path / "wake.pvd")
    training = snapshots.window(8, 8.7)
    rom = cfrom.calibrate(cfrom.galerkin(flow, cfrom.pod(flow, training), 6), training)
    assert snapshots.series["correction"].max() < 1e-4
    assert helpers.ratio(rom, snapshots) < 1.05


def test_a_temperature_comes_with_the_velocity(tmp_path):
    flow = helpers.heated_box(10, 300)
    ours = cfrom.simulate(flow, step=0.01, end=1, start=0.5, interval=0.05, scheme="imex")
    cfrom.write_vtk(tmp_path / "run.pvd", ours)
    fields = [
        np.array([part(u) for u in ours.values]) for part in (flow.velocity, flow.temperature)
    ]
    arrays = ours.times, fields[0], flow.points
    for read in (
        cfrom.read_snapshots(flow, tmp_path / "run.pvd"),
        cfrom.import_snapshots(flow, *arrays, fields[1]),
    ):
        assert np.asarray(read.values) == pytest.approx(ours.values, abs=1e-4)
        expected = ours.series["left.nusselt"][50::5]
        assert read.series["left.nusselt"] == pytest.approx(expected, abs=5e-3)
        assert read.run["warnings"] == []
    celsius = cfrom.import_snapshots(flow, *arrays, fields[1] - 273.15)
    assert any("the temperature's unit" in sentence for sentence in celsius.run["warnings"])
    with pytest.raises(cfrom.InputError, match="have no temperature"):
        cfrom.import_snapshots(flow, *arrays)
