"""Thermal conditions, Nusselt numbers and the bounds of the temperature."""

import numpy as np
import pytest

import cfrom
from cfrom import HeatFlux, Nusselt, Temperature
from tests import helpers
from tests.helpers import SQUARE, WALLS

INSULATED = helpers.everywhere(SQUARE, "insulated")


def still(walls, mesh=SQUARE, **changes):
    settings = {"boundaries": helpers.everywhere(mesh, "no-slip"), "viscosity": 1}
    settings |= {"diffusivity": 0.5, "nusselt": {name: Nusselt(1, 1) for name in walls}}
    return cfrom.Boussinesq(mesh, thermal_boundaries=walls, **settings | changes)


def numbers(result):
    return {k.split(".")[0]: v[-1] for k, v in result.series.items() if k.endswith(".nusselt")}


@pytest.mark.parametrize("dimension", helpers.slow_for([2, 3], 3))
def test_conduction_is_exact_on_walls_that_share_their_corners(dimension):
    mesh, exact = cfrom.box_mesh([[0, 1]] * dimension, [3] * dimension, grading=2), "x^2 + 3*x*y"
    walls = helpers.everywhere(mesh, Temperature(exact)) | {"top": HeatFlux("0.5*3*x")}
    flow = still(walls, mesh, source=-1)
    result = cfrom.solve_steady(flow)
    slopes = {"left": -1.5, "right": 3.5, "bottom": -1.5, "top": 1.5, "front": 0, "back": 0}
    assert flow.temperature_error(result.final, exact) < 1e-10
    assert numbers(result) == pytest.approx({name: slopes[name] for name in walls}, abs=1e-9)
    assert flow.temperature(result.final, [[0.3] * dimension]) == pytest.approx([0.36])


def test_a_patch_wins_and_a_thin_wall_keeps_heat_apart():
    names = {"heater": "y < 1e-9 and x < 0.51", "plate": "abs(x - 0.5) < 1e-9"}
    walls = {**INSULATED, "heater": HeatFlux(2), "plate": "insulated"}
    walls |= {"left": Temperature(1), "right": Temperature(7)}
    flow = still(walls, SQUARE.named(names), boundaries={**WALLS, "plate": "no-slip"})
    result = cfrom.solve_steady(flow)
    found = numbers(result)
    assert [found[n] for n in ("heater", "bottom", "left", "right")] == pytest.approx(
        [4, 2, -2, 0], abs=1e-9
    )
    assert flow.temperature(result.final, [[0.51, 0.1]]) == pytest.approx([7])


@pytest.mark.parametrize("scheme", ["backward-euler", "bdf2", "imex"])
def test_the_heat_that_enters_is_what_the_fluid_gains(scheme):
    """The schemes' own difference in time gives that gain."""
    flow, step = helpers.heated_box(source=0.2), 0.02
    result = cfrom.simulate(flow, step=step, end=0.4, interval=step, scheme=scheme)
    contents = (flow.mass @ np.transpose(result.values))[flow.points.size :].sum(0)
    gains = np.diff(contents) / step
    if scheme != "backward-euler":
        gains[1:] = np.convolve(contents, [1.5, -2, 0.5], "valid") / step
    entering = 0.03 * sum(result.series[f"{n}.nusselt"] for n in ("left", "right", "bottom")) + 0.2
    first = 1 if scheme == "imex" else 0  # imex's first step takes a third of the earlier flux
    assert gains[first:] == pytest.approx(entering[1 + first :], abs=1e-9)


def test_a_steady_problem_with_fluxes_alone():
    walls = INSULATED | {"left": HeatFlux(1), "right": HeatFlux(-0.9)}
    with pytest.raises(cfrom.InputError, match=r"no temperature is given.*do not balance.*is 0.1,"):
        cfrom.solve_steady(still(walls))
    flow = still(walls | {"right": HeatFlux(-1)}, initial_temperature=300)
    assert flow.temperature_error(cfrom.solve_steady(flow).final, "301 - 2*x") < 1e-8
    flow = still(walls | {"right": HeatFlux(-1)}, reference=300, buoyancy=[0, 2000])
    settled = cfrom.simulate(flow, step=0.5, end=20, scheme="backward-euler").final
    assert cfrom.solve_steady(flow).final == pytest.approx(settled, abs=1e-6)


@pytest.mark.parametrize(("diffusivity", "warned"), [(1e-3, True), (0.3, False)])
def test_an_overshoot_is_told(tmp_path, capsys, diffusivity, warned):
    stream = {"left": cfrom.Velocity([1, 0]), "right": "outflow", "top": "slip", "bottom": "slip"}
    walls = INSULATED | {"left": Temperature(300), "right": Temperature(310)}
    flow = still(walls, boundaries=stream, diffusivity=diffusivity)
    result = cfrom.solve_steady(flow, file=tmp_path / "run.h5")
    assert ("too coarse for the thermal layer" in capsys.readouterr().err) == warned
    assert len(result.run["warnings"]) == warned
    assert cfrom.load(tmp_path / "run.h5").run.get("warnings", []) == result.run["warnings"]


def test_heat_that_is_added_is_no_overshoot():
    flow = still(INSULATED | {"left": Temperature("sin(9*t)"), "top": HeatFlux(3)})
    result = cfrom.simulate(flow, step=0.01, end=1, start=0.2)
    assert flow.temperature(result.final).max() > 2 and result.run["warnings"] == []


PAIRED = {**WALLS, "left": cfrom.Periodic("right")}
del PAIRED["right"]
ENDS = {"top": "insulated", "bottom": "insulated"}


@pytest.mark.parametrize(
    ("walls", "changes", "message"),
    [
        (
            {"left": "insulated", **ENDS},
            {},
            "No thermal condition is given on the boundary 'right'",
        ),
        ({**INSULATED, "lft": "insulated"}, {}, "Did you mean 'left'"),
        ({**INSULATED, "left": "adiabatic"}, {}, "The choices are: insulated"),
        ({**INSULATED, "left": "flux"}, {}, "needs a value"),
        ({**INSULATED, "left": 300}, {}, "must be Temperature"),
        ({**INSULATED, "left": Temperature("1/y")}, {}, "on 'left' is not finite"),
        ({**INSULATED, "left": HeatFlux([1, 2])}, {}, "flux on 'left' needs 1 component"),
        (INSULATED, {"boundaries": PAIRED}, "acts nowhere: that boundary is periodic"),
        (ENDS, {"boundaries": PAIRED, "nusselt": {"left": Nusselt(1, 1)}}, "no Nusselt number"),
        (INSULATED, {"buoyancy": [0, 0, 1]}, "buoyancy needs 2 finite numbers"),
        (INSULATED, {"diffusivity": 0}, "diffusivity must be positive"),
        (INSULATED, {"reference": "hot"}, "reference must be a finite temperature"),
    ],
)
def test_bad_input(walls, changes, message):
    with pytest.raises(cfrom.InputError, match=message):
        still(walls, **changes)
