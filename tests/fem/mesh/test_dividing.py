"""Real MPI: the parts of a mesh, against the whole one."""

import json

import pytest

from tests import helpers

pytestmark = pytest.mark.usefixtures("petsc")
START = """
import json
import numpy as np
import cfrom
from cfrom.core.parallel import alone, processes
from cfrom.fem.equations.flow import parts_of
from cfrom.io.store import models
from tests import helpers
group = processes()
"""


def output(script, processes):
    done = helpers.python("-c", START + script, processes=processes)
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


@pytest.mark.parametrize("processes", [3, pytest.param(8, marks=pytest.mark.validation)])
def test_the_parts_have_the_fingerprint_of_the_whole_and_a_box_is_never_built(processes):
    """A stored run has the whole mesh, with its nodes in the order that one process gives them."""
    script = """
def flows():
    for box, cells, kind, grading in [
        ([[0, 1]], [17], None, 3),
        ([[0, 2], [-1, 1]], [7, 5], None, [1, 4]),
        ([[0, 2], [0, 1]], [6, 5], "quad", 1),
        ([[0, 1], [0, 2], [1, 3]], [4, 5, 3], None, [[1, 2], 3, 1]),
    ]:
        mesh = cfrom.box_mesh(box, cells, kind, grading)
        sides = ["left", "right", "bottom", "top", "front", "back"][: 2 * len(box)]
        for periodic in (0, 1, len(box)):
            walls = dict.fromkeys(sides[2 * periodic :], "no-slip")
            walls |= {sides[2 * i]: cfrom.Periodic(sides[2 * i + 1]) for i in range(periodic)}
            start = lambda x, t: 0 * x + 1
            yield cfrom.Burgers(mesh, viscosity=1, boundaries=walls, degree=2, initial=start)
    for name in ("curved.msh", "quads.msh"):
        yield helpers.channel(cfrom.read_mesh(helpers.MESHES / name))

def mark(flow):
    return models.fingerprint(*models.describe(flow, np.zeros(1)), parts_of(flow).space.group)

with alone():
    expected = [(mark(flow), len(flow.mesh.cells)) for flow in flows()]
for flow, (whole, count) in zip(flows(), expected, strict=True):
    same, sizes = mark(flow) == whole, group.gather(len(parts_of(flow).space.mesh.cells))
    print(json.dumps([same, sum(sizes) == count, group.any("points" in vars(flow.mesh))]))
"""
    assert output(script, processes) == [[True, True, False]] * 12 + [[True, True, True]] * 2


def test_a_mesh_is_divided_alike_however_it_comes(tmp_path):
    """A box is made in parts, and a stored one is partitioned. Their states must fit."""
    script = f"""
flow = helpers.stirred_cavity()
run = cfrom.simulate(flow, step=0.1, end=0.5, solver="krylov", file={str(tmp_path / "a.h5")!r})
loaded = cfrom.load({str(tmp_path / "a.h5")!r})
print(json.dumps([np.array_equal(loaded.model.points, flow.points), len(loaded.model.mesh.cells)]))
print(cfrom.pod(flow, loaded, rank=2).rank)
"""
    assert output(script, 2) == [[True, len(helpers.stirred_cavity().mesh.cells)], 2]


def test_points_that_a_script_has_moved_count():
    script = """
mesh = cfrom.box_mesh([[0, 1]] * 2, [4, 4])
mesh.points[:, 0] *= 3
flow = cfrom.Burgers(mesh, viscosity=1, boundaries=helpers.everywhere(mesh, "no-slip"))
print(group.sum(flow.mass.sum()) / 2)
"""
    assert output(script, 2) == [pytest.approx(3)]


def test_each_process_gives_the_message_that_one_alone_gives():
    script = """
def faults():
    walls = dict(helpers.WALLS, top="no-slip")
    plate = {"plate": "abs(x - 1.5) < 1e-9", "gap": "y < 1e-9 and x > 1.7"}
    mesh = cfrom.box_mesh([[0, 2], [0, 1]], [8, 4]).named(plate)
    for changes in (
        {"boundaries": helpers.WALLS | {"plate": "outflow", "top": "slip"}},
        {"boundaries": {"left": "no-slip", "right": "outflow"}},
        {"boundaries": walls | {"plate": "no-slip", "right": cfrom.Velocity([1, 0])}},
        {"boundaries": {"left": cfrom.Periodic("top"), "bottom": "slip", "right": "slip"}},
        {"boundaries": walls | {"floor": "no-slip"}},
        {"probes": {"far": [3, 0.5]}},
        {"forces": {"plate": cfrom.Force(1, 1)}},
        {"sections": ["plate"]},
        {"initial": ["1/(x - 2)/(y < 0.1)**0", 0]},
        {"scalars": {"dye": cfrom.Scalar(1, {"left": "insulated"})}},
    ):
        try:
            cfrom.NavierStokes(mesh, viscosity=1, **{"boundaries": walls, **changes})
        except cfrom.InputError as error:
            yield str(error).partition("not finite")[0]

with alone():
    expected = list(faults())
print(json.dumps([len(expected), [own == expected for own in group.gather(list(faults()))]]))
"""
    assert output(script, 3) == [[10, [True] * 3]]
