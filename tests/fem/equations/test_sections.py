"""The flow rate and the mean pressure on a boundary, against Poiseuille's flow."""

import numpy as np
import pytest

import cfrom
from tests import helpers

CASE = """
[model]
equation = "navier-stokes"
mesh = { box = [[0, 2], [0, 1]], cells = [6, 4] }
viscosity = 0.1
initial = ["6*y*(1 - y)", 0]

[boundaries]
left = { velocity = ["6*y*(1 - y)*(1 + t^2/10)", 0] }
right = "outflow"
bottom = "no-slip"
top = "no-slip"

[time]
step = 0.02
end = 1

[sections.left]
[sections.right]

[probes]
left = [0.5, 0.5]

[rom]
ranks = [4]

[output]
pictures = false
frames = 0
"""


@pytest.mark.parametrize("dimension", helpers.slow_for([2, 3], 3))
def test_a_steady_channel(dimension):
    mesh = cfrom.box_mesh([[0, 2], [0, 1], [0, 0.5]][:dimension], [4, 2, 1][:dimension])
    inflow = cfrom.Velocity(["6*y*(1 - y)", 0, 0][:dimension])
    sides = dict.fromkeys(mesh.boundaries, "slip") | {"bottom": "no-slip", "top": "no-slip"}
    flow = cfrom.NavierStokes(
        mesh,
        viscosity=0.1,
        boundaries=sides | {"left": inflow, "right": "outflow"},
        sections=["left", "right"],
    )
    series, rate = cfrom.solve_steady(flow).series, 1 if dimension == 2 else 0.5
    names = ("left.flow_rate", "right.flow_rate", "left.pressure", "right.pressure")
    assert [series[name][0] for name in names] == pytest.approx([-rate, rate, 2.4, 0], abs=1e-6)


@pytest.mark.parametrize("scheme", helpers.slow_for(["bdf2", "split"], "split"))
def test_a_case_its_rom_and_the_stored_rom_have_them(tmp_path, scheme):
    arguments = ("--out", tmp_path, "--set", f"time.scheme={scheme}")
    assert helpers.command("run", helpers.write_case(tmp_path, CASE), *arguments) == 0
    full, (rom,) = (helpers.summary(tmp_path)[key] for key in ("fom", "roms"))
    assert full["sections"]["right"]["flow_rate"] == pytest.approx(1.1, rel=1e-3)
    # The fluid's inertia takes 0.4, and the friction 2.64 and a little more while it speeds up.
    assert 3.04 < full["sections"]["left"]["pressure"] < 3.15
    assert rom["sections"]["left"] == pytest.approx(full["sections"]["left"], rel=0.01)
    assert full["probes"]["left"]["pressure"] == pytest.approx(0.75 * 3.1, rel=0.02)
    assert (
        list(rom["fields"]) == ["velocity", "pressure"]
        and rom["fields"]["pressure"]["error"] < 0.01
    )
    series = cfrom.load(tmp_path / "roms/auto-r4.h5").predict().series
    assert series["right.flow_rate"] == pytest.approx(
        1 + np.array(series["time"]) ** 2 / 10, rel=1e-3
    )


def test_a_section_must_be_a_boundary():
    mesh = cfrom.box_mesh([[0, 1]] * 2, [2, 2])
    with pytest.raises(cfrom.InputError, match="boundary 'lid'"):
        cfrom.NavierStokes(
            mesh, viscosity=1, boundaries=helpers.everywhere(mesh, "no-slip"), sections=["lid"]
        )
