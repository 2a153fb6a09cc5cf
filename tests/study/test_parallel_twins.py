"""Sensors and exported fields on two processes, against one."""

import json
import subprocess

import numpy as np
import pytest

import cfrom
from tests import helpers, parametric, twins

pytestmark = [pytest.mark.usefixtures("petsc"), pytest.mark.slow]
SCRIPT = """
import json, sys, cfrom
from cfrom.core.parallel import processes
rom, out = cfrom.load("rom.h5"), sys.argv[1]
given = rom.predict()
readings = {"new.u": 1 + 0 * given.times, "energy": given.series["energy"]}
points = cfrom.place_sensors(rom, 2)
found = cfrom.assimilate(rom, given.times, readings, noise=0.5, probes={"new": [0.61, 0.43]})
cfrom.export(f"{out}.html", rom)
cfrom.export(f"{out}.c", rom, fields=True)
if processes().rank == 0:
    said = {"points": points.tolist(), "series": found.series["new.u"].tolist()}
    print(json.dumps(said | {"processes": rom.basis._space.fields.sharing.group.size}))
"""


@pytest.mark.parametrize("make", [parametric.two_inlets_rom, lambda: twins.volumes()[0]])
def test_two_processes_give_what_one_does(tmp_path, make):
    cfrom.save(tmp_path / "rom.h5", make())
    found, fields = [], []
    for count in (1, 2):
        done = helpers.python("-c", SCRIPT, count, processes=count, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        found.append(json.loads(done.stdout.splitlines()[-1]))
        subprocess.run(["cc", f"{count}.c", "-lm", "-o", "rom"], cwd=tmp_path, check=True)
        name = "velocity" if make is parametric.two_inlets_rom else "U"
        printed = subprocess.check_output([tmp_path / "rom", "--field", name], text=True)
        rows = np.loadtxt(printed.splitlines(), delimiter=",", skiprows=1)
        fields.append(np.unique(rows.round(6), axis=0))
    assert found[1]["processes"] == 2
    assert np.allclose(found[0]["series"], found[1]["series"], rtol=1e-6)
    assert np.allclose(found[0]["points"], found[1]["points"])
    assert np.allclose(*fields, atol=2e-6)
    sizes = [(tmp_path / f"{count}.html").stat().st_size for count in (1, 2)]
    assert sizes[1] == pytest.approx(sizes[0], rel=0.1)
