"""Plates and baffles of no thickness."""

import numpy as np
import pytest

import cfrom
from cfrom.fem.mesh.mesh import regions, shape_of, unnamed_sides
from cfrom.fem.mesh.topology import side_nodes
from tests import helpers

WAYS = ["tagged", "nodes", "formula", "cracked", "one face"]


def with_plate(way, where, tips="false", dim=2, kind=None, order=1, counts=(8, 4, 4)):
    """A 2 by 1 box with a plate `where` a formula holds. A crack leaves its `tips` single."""
    from cfrom.core.formulas.formula import Formula

    box = cfrom.box_mesh([[0, 2], [0, 1], [0, 1]][:dim], list(counts[:dim]), kind)
    shape, (points, cells) = shape_of(box), helpers.nodes(box, order)
    on, at_tip = (
        np.broadcast_to(Formula(f.replace("false", "x < -1"))(points.T), len(points)) > 0
        for f in (where, tips)
    )
    every = np.arange(len(cells) * len(shape.facets))
    sides = every[on[side_nodes(shape, cells, every)].all(1)]
    if way in ("cracked", "one face", "unnamed"):
        beyond = (points[cells].mean(1) > points[on].mean(0))[
            :, np.ptp(points[on], axis=0).argmin()
        ]
        cells = np.where(beyond[:, None] & (on & ~at_tip)[cells], cells + len(points), cells)
        points, sides = (
            np.r_[points, points],
            sides[beyond[sides // len(shape.facets)] | (way == "cracked")],
        )
    names = {name: side_nodes(shape, cells, s) for name, s in box.boundaries.items()}
    if way not in ("formula", "unnamed"):
        names["plate"] = np.flatnonzero(on) if way == "nodes" else side_nodes(shape, cells, sides)
    mesh = cfrom.make_mesh(points, cells, box.cell_type, names)
    return mesh.named({"plate": where}) if way == "formula" else mesh


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    ("dim", "kind", "order"), [(2, "triangle", 1), (2, "quad", 2), (3, "tetra", 1)]
)
def test_two_channels_with_a_plate_between_them_are_exact(way, dim, kind, order):
    """Poiseuille's flow goes each way, so the pressure jumps and the plate's force is known."""
    mesh = with_plate(way, "abs(y - 0.5) < 1e-9", dim=dim, kind=kind, order=order, counts=(2, 4, 2))
    exact = ["where(y < 0.5, 16*y*(0.5 - y), -32*(y - 0.5)*(1 - y))", 0, 0][:dim]
    walls = {**helpers.everywhere(mesh, "slip"), "left": cfrom.Velocity(exact), "right": "outflow"}
    flow = cfrom.NavierStokes(
        mesh,
        viscosity=0.1,
        boundaries={**walls, **dict.fromkeys(("top", "bottom", "plate"), "no-slip")},
        forces={"plate": cfrom.Force(1, 1, area=2)},
        probes={"below": [0, 0.499, 0.5][:dim], "above": [0, 0.501, 0.5][:dim]},
    )
    result = cfrom.solve_steady(flow)
    assert flow.error(result.final, exact) < 1e-9
    found = [result.series[name][0] for name in ("below.p", "above.p", "plate.drag", "plate.lift")]
    assert found == pytest.approx([6.4, -12.8, 1.6 - 3.2, 6.4 + 12.8])


def across(way, dim, condition="no-slip"):
    edge = "max(abs(y - 0.5), abs(z - 0.5))" if dim == 3 else "abs(y - 0.5)"
    mesh = with_plate(way, f"abs(x - 1) < 1e-9 and {edge} < 0.26", f"{edge} > 0.24", dim)
    mesh = mesh.named({"plate": "unnamed"}) if way == "unnamed" else mesh
    walls = {**helpers.everywhere(mesh, "slip"), "right": "outflow", "plate": condition}
    return cfrom.NavierStokes(
        mesh,
        viscosity=0.5,
        boundaries={**walls, "left": cfrom.Velocity(["1 + 0.3*sin(4*t)", 0, 0][:dim])},
        forces={"plate": cfrom.Force(1, 1, area=2), "left": cfrom.Force(1, 1, area=2)},
        probes={"on": [1, 0.5, 0.5][:dim]},
    )


@pytest.mark.slow
@pytest.mark.parametrize("dim", [2, 3])
def test_a_plate_across_the_stream_is_the_same_however_it_is_given(dim, capsys):
    runs = [cfrom.solve_steady(across(way, dim)).series for way in [*WAYS, "unnamed"]]
    assert max(abs(run["on.u"][0]) for run in runs) < 1e-12
    assert [run["plate.drag"][0] for run in runs] == pytest.approx([runs[0]["plate.drag"][0]] * 6)
    # With slip walls, the inflow's pressure carries the plate's drag.
    assert runs[0]["plate.drag"] == pytest.approx(-runs[0]["left.drag"], rel=0.02)
    assert "slit with no name" in capsys.readouterr().err


def test_a_plate_is_stored_reduced_and_imported(tmp_path, solver):
    flow = across("tagged", 2, "slip")
    run = cfrom.simulate(flow, step=0.05, end=4, start=1, solver=solver, file=tmp_path / "a.h5")
    stored = cfrom.load(tmp_path / "a.h5")
    assert np.array_equal(stored.model.points, flow.points)
    rom = cfrom.calibrate(cfrom.galerkin(flow, cfrom.pod(flow, run, rank=2)), run)
    drag = rom.predict(times=run.times).series["plate.drag"]
    assert drag == pytest.approx(run.series["plate.drag"][20:], rel=0.01)
    # The two faces slide at different speeds, at the same points.
    order, final = np.random.default_rng(0).permutation(len(flow.points)), run.final.reshape(-1, 2)
    imported = cfrom.import_snapshots(flow, [4], [final[order]], flow.points[order])
    assert np.abs(imported.values[0] - run.final).max() < 1e-6


def test_a_crack_needs_a_condition_and_a_mere_tag_gets_a_warning(capsys):
    where, tips = "abs(x - 1) < 1e-9 and y < 0.51", "y > 0.49"
    walls = {**helpers.WALLS, "left": cfrom.Velocity(["y*(1 - y)", 0]), "right": "outflow"}
    with pytest.raises(cfrom.InputError, match="No condition is given on the boundary 'plate'"):
        cfrom.NavierStokes(with_plate("cracked", where, tips), viscosity=1, boundaries=walls)
    tagged = with_plate("tagged", where)
    flow = cfrom.NavierStokes(tagged, viscosity=1, boundaries=walls)
    assert "'plate' lies inside the domain, between (1, 0) and (1, 0.5)" in capsys.readouterr().err
    assert flow.error(cfrom.solve_steady(flow).final, ["y*(1 - y)", 0]) < 1e-10
    with pytest.raises(cfrom.InputError, match="force on 'plate' acts nowhere"):
        cfrom.NavierStokes(
            tagged, viscosity=1, boundaries=walls, forces={"plate": cfrom.Force(1, 1)}
        )
    with pytest.raises(cfrom.InputError, match="fluid can't leave"):
        cfrom.NavierStokes(tagged, viscosity=1, boundaries={**walls, "plate": "outflow"})


def test_only_the_named_part_of_a_seam_stays_open(capsys):
    points, cells, kind = helpers.blocks(([[0, 1]] * 2, [4, 4]), ([[1, 2], [0, 1]], [4, 4]))
    plate = np.flatnonzero((points[:, 0] == 1) & (points[:, 1] < 0.51))
    mesh = cfrom.make_mesh(points, cells, kind, {"plate": plate}).refined()
    assert (mesh.measure("plate"), regions(mesh).max(), len(unnamed_sides(mesh))) == pytest.approx(
        (1, 0, 48)
    )
    assert "2 facet(s) between (1, 0.5) and (1, 1) had doubled nodes" in capsys.readouterr().err


def test_a_tag_on_every_facet_is_no_thin_wall():
    square = helpers.SQUARE
    every = side_nodes(shape_of(square), square.cells, np.arange(3 * len(square.cells)))
    assert cfrom.make_mesh(square.points, square.cells, "triangle", {"9": every}).measure(
        "9"
    ) == pytest.approx(4)
