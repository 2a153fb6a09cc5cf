import numpy as np
import pytest

import cfrom
from cfrom.reduction.rom.inputs import mirrored, project_inputs
from cfrom.reduction.rom.rom import reduced_model


def test_mirrored_inputs_are_those_of_data_that_run_back_and_forth():
    """A cosine is its own mirror image about each whole time."""
    flow = cfrom.Burgers(
        cfrom.box_mesh([[0, 1]], [20]),
        viscosity=0.05,
        boundaries={"left": cfrom.Velocity("1 + 0.5*cos(pi*t)"), "right": "outflow"},
        forcing="x*cos(2*pi*t)",
    )
    run = cfrom.simulate(flow, step=0.02, end=1)
    rom = reduced_model(cfrom.galerkin(flow, cfrom.pod(flow, run, rank=3)))
    first, whole = (project_inputs(rom, rom.model, 0, end).history for end in (1, 4))
    times = np.linspace(0, 4, 57)
    assert mirrored(rom, first, 4)(times) == pytest.approx(whole(times), abs=1e-3)
