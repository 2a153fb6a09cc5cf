import numpy as np
import pytest

import cfrom
from cfrom.fem.equations.flow import parts_of
from tests import helpers


def at_vertices(snapshots, flow, pace=1):
    nodes = parts_of(snapshots.model).space.vertices
    values = np.asarray(snapshots.values).reshape(len(snapshots), -1, 2)[:, nodes]
    return cfrom.import_snapshots(
        flow, snapshots.times / pace, values, snapshots.model.points[nodes]
    )


@pytest.mark.slow
@pytest.mark.parametrize("every", [1, 5])
@pytest.mark.parametrize("viscosity", [1e-4, 1e-3, 1e-2])
def test_good_vertex_data_pass_and_a_wrong_viscosity_does_not(wake, capsys, viscosity, every):
    flow = helpers.channel(wake.model.mesh, peak=1.5, viscosity=viscosity)
    run = at_vertices(wake.window(8, 8.7, every), flow).run
    assert run["fitted_viscosity"] == pytest.approx(1e-3, rel=0.2)
    assert len(run["warnings"]) == capsys.readouterr().err.count("Warning") == (viscosity != 1e-3)
    assert all("viscosity that fits" in sentence for sentence in run["warnings"])


@pytest.mark.slow
def test_two_snapshots_in_a_period_raise_no_alarm(wake):
    for every in (15, 16, 17, 18):
        assert at_vertices(wake.window(8, 9.2, every), wake.model).run["warnings"] == []


@pytest.mark.slow
def test_a_force_that_a_coarse_mesh_leaves_unsure_is_named(wake, capsys):
    drags = [s.series["obstacle.drag"].mean() for s in (wake, at_vertices(wake, wake.model))]
    said = capsys.readouterr().err.split("The force on 'obstacle' is unsure")[1]
    assert 0.03 < abs(drags[1] / drags[0] - 1) < int(said.split("by ")[1].split("%")[0]) / 100


@pytest.mark.slow
def test_the_corners_of_a_lid_raise_no_alarm_in_cell_data():
    mesh = cfrom.box_mesh([[0, 1], [0, 1]], [16, 16], "quad")
    sides = {**helpers.everywhere(mesh, "no-slip"), "top": cfrom.Velocity([1, 0])}
    flow = cfrom.NavierStokes(mesh, viscosity=0.01, boundaries=sides)
    centres = mesh.points[mesh.cells].mean(1)
    values = flow.probe(cfrom.solve_steady(flow).values[0], centres)
    assert cfrom.import_snapshots(flow, [0, 1], [values] * 2, centres).run["warnings"] == []


@pytest.mark.slow
def test_wrong_units_are_named(wake):
    few = wake.window(8, 8.4)
    (sentence,) = at_vertices(few, wake.model, pace=1e-3).run["warnings"]
    assert float(sentence.split("change ")[1].split(" times")[0]) == pytest.approx(1e-3, rel=0.05)
    found = at_vertices(few, helpers.channel(wake.model.mesh, peak=0.015)).run["warnings"]
    assert "snapshots have 100 times the model's velocity" in found[0]


@pytest.mark.parametrize("on_cells", [False, True])
@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({}, None),
        ({"top": "no-slip"}, "On 'top' the snapshots differ"),
        ({"right": "slip", "left": "slip"}, "pass through the slip wall 'left'"),
        ({"left": cfrom.Velocity(["1.2*y*(2 - y)", 0])}, "have 0.83"),
    ],
)
def test_each_boundary_is_checked(change, said, on_cells):
    """Half of a channel, whose flow does not depend on the viscosity."""
    mesh = cfrom.box_mesh([[0, 2], [0, 1]], [12, 12], "quad")
    sides = {"left": cfrom.Velocity(["y*(2 - y)", 0]), "right": "outflow", "bottom": "no-slip"}
    flow = cfrom.NavierStokes(mesh, viscosity=0.3, boundaries={**sides, "top": "slip", **change})
    points = mesh.points[mesh.cells].mean(1) if on_cells else mesh.points
    values = np.c_[points[:, 1] * (2 - points[:, 1]), 0 * points[:, 1]]
    run = cfrom.import_snapshots(flow, [0, 1], [values] * 2, points).run
    if said:
        assert any(said in sentence for sentence in run["warnings"])
    else:
        assert run == {"fitted_viscosity": None, "warnings": []}


def test_a_forcing_that_the_model_lacks_is_noticed(stirred):
    flow = helpers.stirred_cavity()
    lid = parts_of(flow).constraints.division.effects["top"].velocity
    sides = {**helpers.everywhere(flow.mesh, "no-slip"), "top": cfrom.Velocity(lid)}
    values = np.asarray(stirred.values).reshape(len(stirred), -1, 2)
    good, bad = (
        cfrom.import_snapshots(model, stirred.times, values, flow.points).run
        for model in (
            flow,
            cfrom.NavierStokes(flow.mesh, viscosity=0.02, boundaries=sides, forcing=["30*y", 0]),
        )
    )
    assert good == {"fitted_viscosity": pytest.approx(0.02, rel=0.01), "warnings": []}
    assert bad["warnings"]


def test_imported_states_get_the_series_of_computed_ones(tmp_path):
    mesh = cfrom.box_mesh([[0, 2], [0, 1]], [8, 4])
    inflow = cfrom.Velocity(["4*y*(1 - y)*(1 + 0.5*sin(6*t))", "0.2*y*(1 - y)*cos(4*t)"])
    flow = cfrom.NavierStokes(
        mesh,
        viscosity=0.02,
        boundaries={"left": inflow, "right": "outflow", "top": "no-slip", "bottom": "no-slip"},
        forces={"bottom": cfrom.Force(1, 2, center=[0, 0])},
        probes={"middle": [1, 0.4]},
    )
    run = cfrom.simulate(flow, step=0.002, end=0.6, start=0.2, interval=0.02, progress=False)
    values = np.asarray(run.values).reshape(len(run), -1, 2)
    cfrom.save(tmp_path / "a.h5", cfrom.import_snapshots(flow, run.times, values, flow.points))
    series = cfrom.load(tmp_path / "a.h5").series
    assert list(series) == [*run.series, "correction"]
    for name, computed in run.series.items():
        assert series[name] == pytest.approx(
            computed[100::10], abs=1e-3 * np.abs(computed[100:]).max()
        )
