import tomllib

import numpy as np
import pytest

import cfrom
from cfrom.study.case import load_case
from cfrom.study.starters.guessing import role_of
from tests import helpers


@pytest.mark.parametrize(
    ("role", "names"),
    [
        ("inlet", "inlet Inflow velocity-inlet-5 IN_LET mainInlet in Entrée"),
        ("outlet", "OUTLET pressure_outlet outflow2 out exit"),
        ("wall", "walls step_wall inlet_wall noSlip no-slip topwall movingWall Airfoil"),
        ("slip", "symmetry sym symmetryPlane SYMM slip_wall free-slip"),
        ("farfield", "farfield FAR_FIELD far-field freestream"),
        (None, "left 7 inner pin outer spout fin symbol"),
    ],
)
def test_the_usual_spellings(role, names):
    assert {name: role_of(name) for name in names.split()} == dict.fromkeys(names.split(), role)


def starter(folder, monkeypatch, mesh):
    monkeypatch.setattr("cfrom.study.starters.starter.read_mesh", lambda _: mesh)
    monkeypatch.setattr("cfrom.study.case.read_mesh", lambda _: mesh)
    assert helpers.command("init", "a.msh", folder) == 0
    text = (folder / "case.toml").read_text()
    assert text.count("# guess: ") >= len(mesh.boundaries)
    return tomllib.loads(text)["boundaries"], load_case(str(folder)).flow


def bare(dimension):
    box = cfrom.box_mesh([[0, 2]] + [[0, 1]] * (dimension - 1), [4] * dimension)
    return cfrom.make_mesh(box.points, box.cells, box.cell_type)


def test_names_go_before_positions_and_an_inlet_blows_inwards(tmp_path, monkeypatch):
    names = {
        "step": "x < 1e-9",
        "symmetry": "x > 1.999",
        "inlet": "y > 0.999",
        "outlet": "y < 1e-9",
    }
    inside = {"cut": "abs(y - 0.5) < 1e-9 and x > 1.4", "baffle": "abs(y - 0.5) < 1e-9 and x < 0.6"}
    found, _ = starter(tmp_path, monkeypatch, bare(2).named(names | inside))
    walls = dict.fromkeys(("step", "baffle"), "no-slip")
    assert found == {
        **walls,
        "symmetry": "slip",
        "inlet": {"velocity": [0, -1]},
        "outlet": "outflow",
    }


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_far_field_carries_the_stream_and_lets_it_out(tmp_path, monkeypatch, dimension):
    found, flow = starter(tmp_path, monkeypatch, bare(dimension).named({"FarField": "unnamed"}))
    assert found["wake_outlet"]["type"] == "open"
    assert flow.error(cfrom.solve_steady(flow).final, np.eye(dimension)[0]) < 1e-9


def test_periodic_sides_find_their_partners(tmp_path, monkeypatch):
    names = {"periodic_1": "y < 1e-9", "cyclicZ": "abs(z - 0.5) > 0.499", "periodic_2": "y > 0.999"}
    found, flow = starter(tmp_path, monkeypatch, bare(3).named(names))
    assert found["periodic_1"] == {"periodic": "periodic_2"}
    assert found["cyclicZ"] == {"periodic": "cyclicZ"}
    assert flow.error(cfrom.solve_steady(flow).final, [1, 0, 0]) < 1e-9
