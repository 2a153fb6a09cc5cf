"""The ROMs of lists, as C."""

import numpy as np

import cfrom
from tests import exported, helpers, studies


def test_a_rom_that_interpolates(tmp_path, compiler):
    x, rows = np.linspace(0, 1, 12), []
    for i, (speed, angle) in enumerate((s, a) for s in (1, 3, 9) for a in (-1, 0, 0.5, 2)):
        np.savez(tmp_path / f"{i}.npz", x=x, u=speed * np.cos(angle * x + 1 / speed))
        rows.append([f"{i}.npz", speed, angle])
    studies.write_list(tmp_path / "runs.csv", ["source", "U", "angle"], rows)
    case = helpers.write_case(tmp_path, '[sweep]\nsources = "runs.csv"\n[probes]\nmid = 0.5\n')
    cfrom.export(tmp_path / "rom.c", rom := cfrom.interpolate(cfrom.read_runs(case)))
    program = compiler(tmp_path / "rom.c")
    for point in ({"U": 2.0, "angle": 1.2}, {"U": 0.001, "angle": -3.0}):
        found = exported.printed(program, *(f"{name}={value}" for name, value in point.items()))
        assert [*found] == ["time", "energy", "mid.u"]
        exported.assert_matches(found, rom.predict(parameters=point), 1e-5)
    cfrom.export(tmp_path / "rom.fmu", rom)


def test_a_rom_with_a_measured_input(tmp_path, compiler):
    x, t = np.linspace(0, 1, 12), np.linspace(0, 20, 201)
    a = (np.sin(t) - np.cos(t) + np.exp(-t)) / 2  # a' = q - a, for q = sin(t)
    np.savez(tmp_path / "run.npz", x=x, t=t, u=np.outer(a, 1 + x))
    np.savetxt(tmp_path / "q.csv", np.c_[t, np.sin(t)])
    (run,) = cfrom.read_runs(
        studies.write_list(tmp_path / "runs.csv", ["source", "q"], [["run.npz", "q.csv"]])
    )
    rom = cfrom.calibrate(
        cfrom.galerkin(run.model, cfrom.pod(run.model, run, rank=1, center=True)), run
    )
    cfrom.export(tmp_path / "rom.c", rom)
    program = compiler(tmp_path / "rom.c")
    exported.assert_matches(exported.printed(program), rom.predict(), 1e-4)
    energy = exported.printed(program, "q=0.5")["energy"]
    assert np.allclose(energy, (0.5 - 0.5 * np.exp(-t)) ** 2 * 7 / 6, atol=2e-3)
