"""Small ROMs of each kind of source, for the tests of sensors, pages and linear systems."""

import functools
import tempfile
from pathlib import Path

import numpy as np

import cfrom
from tests import helpers, openfoam_files, parametric, studies

_FOLDER = tempfile.TemporaryDirectory()


def scratch(name):
    (folder := Path(_FOLDER.name, name)).mkdir()
    return folder


def readings(run, names, times, noise, seed=0):
    """What noisy sensors read of a full run."""
    rng, series = np.random.default_rng(seed), run.series
    return {
        name: np.interp(times, series["time"], series[name]) + noise * rng.normal(size=len(times))
        for name in names
    }


def waves(x, y, t):
    """A velocity of two travelling waves, whose frequencies have no common period."""
    first, second = np.sin(2 * x - 3 * t), 0.5 * np.sin(5 * x - 4.3 * t)
    return 1 + first * np.cos(y) + second * y, np.cos(2 * x - 3 * t) * np.sin(y) + second


@functools.cache
def measured():
    """The ROM of data alone, which have two probes, and later data."""
    folder, x, y, t = (
        scratch("waves"),
        np.linspace(0, 3, 19),
        np.linspace(0, 1, 7),
        np.arange(400) / 10,
    )
    u, v = waves(*np.meshgrid(x, y), t[:, None, None])
    np.savez(folder / "waves.npz", x=x, y=y, t=t, u=u, v=v)
    data = cfrom.read_data(folder / "waves.npz", probes={"a": [1, 0.5], "b": [2.2, 0.8]})
    return centred(data.window(end=25), 4), data.window(25.05)


def centred(run, rank):
    basis = cfrom.pod(run.model, run, rank=rank, center=True)
    return cfrom.calibrate(cfrom.galerkin(run.model, basis), run)


@functools.cache
def volumes():
    """The ROM of a turbulent channel on its own cells, with p, k and nut, and its snapshots."""
    case = openfoam_files.turbulent_channel(scratch("channel"), times=np.arange(60) / 10)
    run = cfrom.read_openfoam(case, native=True)
    return parametric.reduced(run.model, run, 2), run


def jet(x, y, speed, width):
    shape = np.exp(-((y / (width + 0.1 * x / speed)) ** 2))
    return speed * shape, 0.1 * speed * y * shape, speed**2 * (4 - x) * (1 + 0.2 * width * y**2)


@functools.cache
def listed(stretched=False):
    """The ROM that interpolates between steady jets. Their meshes may be `stretched` by w."""
    folder, rows = scratch(f"jets-{stretched}"), []
    for speed, width in ((speed, width) for speed in (1, 2, 3, 4) for width in (0.6, 1, 1.4)):
        x, y = np.linspace(0, 4, 17), np.linspace(-1, 1, 9) * (width if stretched else 1)
        u, v, p = jet(*np.meshgrid(x, y), speed, width)
        np.savez(folder / (name := f"U{speed}_w{width}.npz"), x=x, y=y, u=u, v=v, p=p)
        rows.append([name, speed, width])
    studies.write_list(folder / "runs.csv", ["source", "U", "w"], rows)
    text = '[sweep]\nsources = "runs.csv"\n[probes]\nmid = [2, 0]\nside = [1, 0.5]\n'
    return cfrom.interpolate(cfrom.read_runs(helpers.write_case(folder, text)))


@functools.cache
def cube():
    """The ROM of a heated cube under a lid."""
    mesh = cfrom.box_mesh([[0, 1]] * 3, [2, 2, 2])
    lid = cfrom.Velocity(["16*q*x*(1 - x)*z*(1 - z)", 0, 0])
    heat = {"left": cfrom.Temperature(301), "right": cfrom.Temperature(300)}
    flow = cfrom.Boussinesq(
        mesh,
        viscosity=0.05,
        boundaries={**helpers.everywhere(mesh, "no-slip"), "top": lid},
        diffusivity=0.05,
        buoyancy=[0, 1, 0],
        reference=300,
        thermal_boundaries={**helpers.everywhere(mesh, "insulated"), **heat},
        probes={"inside": [0.4, 0.7, 0.4]},
        parameters={"q": "1 + 0.5*sin(6*t)"},
    )
    return parametric.reduced(flow, parametric.run(flow), 5, "cf-linear")
