import h5py
import numpy as np
import pytest
import pyvista
from hypothesis import given, strategies as st
from scipy.io import savemat

import cfrom
from cfrom.io.series.arrays import stored
from tests import helpers

T, Y, X = np.linspace(0, 8, 40), np.linspace(1, -1, 14), np.linspace(0, 3, 21)


def wave(t, x, y):
    phase = 2 * x - 3 * t
    return 1 + y * np.exp(np.sin(phase)), np.cos(phase) * (1 - y**2)


U, V = wave(T[:, None, None], X, Y[:, None])


def check(snapshots, times=T):
    assert snapshots.times == pytest.approx(times)
    for time, state in zip(T[::13], snapshots.values[::13], strict=True):
        assert state == pytest.approx(np.transpose(wave(time, *snapshots.model.points.T)).ravel())


def hdf5(file, arrays):
    with h5py.File(file, "w") as store:
        store.update(arrays)


def matlab_73(file, arrays):
    with h5py.File(file, "w", userblock_size=512) as store:
        store.update({name: np.atleast_2d(values).T for name, values in arrays.items()})


GRIDS = dict(zip("xy", np.meshgrid(X, Y), strict=True))
PLAIN = {"u": U, "v": V, "x": X, "y": Y, "t": T}
LAST = {"U": U.transpose(1, 2, 0), "V": V.transpose(1, 2, 0), **GRIDS, "time": T}
CLOUD = {
    "velocity": np.stack([U, V], -1).reshape(40, -1, 2),
    "points": np.stack([*GRIDS.values()], -1).reshape(-1, 2),
    "t": T,
}
STEPS = {f"step{i}/{k}": v[i] for i in range(40) for k, v in {"u": U, "v": V, "t": T}.items()}
CELLS = {
    k: np.array([*v, None], object)[:-1]
    for k, v in {"u": U, "v": V, "x": [GRIDS["x"]] * 40, "y": [GRIDS["y"]] * 40}.items()
}
FORMS = {
    "plain.npz": (lambda file, arrays: np.savez(file, **arrays), PLAIN),
    "packed.npz": (lambda file, arrays: np.savez_compressed(file, **arrays), LAST),
    "old.mat": (savemat, LAST),
    "struct.mat": (savemat, {"piv": PLAIN}),
    "cells.mat": (savemat, {**CELLS, "t": T}),
    "new.mat": (matlab_73, LAST),
    "cloud.h5": (hdf5, CLOUD),
    "steps.hdf5": (hdf5, {**STEPS, "mesh/x": X, "mesh/y": Y}),
}


@pytest.mark.parametrize("name", FORMS)
def test_each_form_gives_the_same_snapshots(tmp_path, name):
    FORMS[name][0](tmp_path / name, FORMS[name][1])
    snapshots = cfrom.read_data(tmp_path / name)
    check(snapshots)
    assert snapshots.model.mass.sum() == pytest.approx(2 * 6)


def test_bare_arrays_with_their_coordinates_beside_them(tmp_path):
    for name, values in {**PLAIN, "flat": np.c_[U.reshape(40, -1), V.reshape(40, -1)].T}.items():
        np.save(tmp_path / name, values)
    for i in range(40):
        np.save(tmp_path / f"frame_{i}", np.asfortranarray([U[i], V[i]]))
    places = {"points": ["x.npy", "y.npy"], "times": "t.npy"}
    check(cfrom.read_data(tmp_path / "u.npy", field=["u", "v.npy"], **places))
    check(cfrom.read_data(tmp_path / "frame_*.npy", **places))
    with pytest.raises(cfrom.InputError, match=r'ambiguous.*"\(cyx\)t".*snapshots\.axes'):
        cfrom.read_data(tmp_path / "flat.npy", **places)
    check(cfrom.read_data(tmp_path / "flat.npy", axes="(cyx)t", **places))


@given(st.permutations("tyxc"), st.booleans())
def test_any_order_of_the_axes_and_of_the_file(tmp_path, monkeypatch, axes, fortran):
    monkeypatch.setattr(stored, "_BLOCK", 2000)
    values = np.stack([U, V], -1).transpose([*map("tyxc".index, axes)])
    np.savez(tmp_path / "a", u=values.copy("F" if fortran else "C"), x=X, y=Y, t=T)
    check(cfrom.read_data(tmp_path / "a.npz"))


@pytest.mark.parametrize(
    ("arrays", "options", "said"),
    [
        (
            {"u": U[:, :, :14], "x": Y, "y": Y, "t": T},
            {},
            '"txy", "tyx". Say which with snapshots.axes',
        ),
        ({"data": np.ones((9, 9)), "t": T[:9]}, {}, '"tn", "nt"'),
        ({"a": U, "b": V}, {}, "Say with snapshots.field which to use: a, b"),
        ({**PLAIN, "t": T[1:]}, {}, "fits no layout.*t = 39"),
        ({**PLAIN, "v": V[1:]}, {}, "components differ in shape"),
        ({**PLAIN, "t": T[::-1]}, {}, "increasing"),
        ({**PLAIN, "u": U * 1j}, {}, "no real numbers"),
        ({**PLAIN, "u": U + np.inf}, {}, "not finite"),
        (PLAIN, {"axes": "txy"}, "does not fit the shape"),
        (PLAIN, {"axes": "time"}, "each letter once"),
        (PLAIN, {"field": "uu"}, "Did you mean 'u'"),
        (PLAIN, {"probes": {"far": [9, 0]}}, "'far' lies outside"),
    ],
)
def test_what_is_unclear_or_wrong_is_named(arrays, options, said):
    with pytest.raises(cfrom.InputError, match=said):
        cfrom.read_data(arrays, **options)


@pytest.mark.parametrize("name", ["plain.npz", "old.mat", "cloud.h5"])
def test_files_that_are_cut_off(tmp_path, name):
    FORMS[name][0](tmp_path / name, FORMS[name][1])
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:5000])
    with pytest.raises(cfrom.InputError, match=f"{name}: .*cut off"):
        cfrom.read_data(tmp_path / name)


@pytest.mark.slow
def test_a_masked_piv_field_with_dropouts_gives_a_rom_that_predicts(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    body = np.hypot(GRIDS["x"] - 1, GRIDS["y"]) < 0.4
    gaps = body | (np.random.default_rng(0).random(U.shape) < 0.02)
    np.savez("piv", u=np.where(gaps, np.nan, U), v=V, x=X, y=Y)
    text = "[snapshots]\nsource = 'piv.npz'\ninterval = {}\n[probes]\nw = [2.1, 1]\n"
    text += "[rom]\nranks = [4]\ntrain = [0, 5]"
    helpers.write_case(tmp_path, text.format(T[1]))
    assert helpers.command("run", "small.toml", "--out", "out", "--set", "output.frames=3") == 0
    assert f"{body.sum()} of the 294 places are masked" in capsys.readouterr().err
    summary = helpers.summary("out")
    (rom,) = summary["roms"]
    assert rom["test_error"] < 1.1 * rom["test_floor"] < 0.1 * rom["fluctuation"]
    assert summary["fom"]["probes"]["w"]["velocity"] == pytest.approx(wave(8, 2.1, 1), abs=0.02)
    assert (tmp_path / "out/report.html").read_text().count("<img") >= 4
    assert helpers.command("predict", "out/roms/auto-r4.h5", "--end", 100, "--out", "later") == 0
    reader = pyvista.PVDReader("later/prediction.pvd")
    reader.set_active_time_value(time := reader.time_values[-1])
    grid = reader.read()[0]
    exact = np.transpose(wave(time, *grid.points.T[:2]))
    assert grid.n_points == (~body).sum() and helpers.rms(grid["velocity"][:, :2] - exact) < 0.03
    for change, said in [
        ("rom.methods=[galerkin]", "needs an equation"),
        ("boundaries.a=slip", "needs a [model]"),
    ]:
        assert helpers.command("run", "small.toml", "--set", change) == 2
        assert said in capsys.readouterr().err


def test_gaps_are_filled_closely():
    gaps = np.zeros(U.shape, bool)
    gaps[::3, 5:7, 4::5] = True
    snapshots = cfrom.read_data({**PLAIN, "v": np.where(gaps, np.nan, V)})
    assert np.abs(snapshots.values[:] - cfrom.read_data(PLAIN).values[:]).max() < 0.03


def test_the_vorticity_has_second_order(tmp_path):
    def error(count):
        x, y = np.linspace(0, 3, count + 1), np.linspace(1, -1, count // 2 + 1)
        u, v = wave(T[:5, None, None], x, y[:, None])
        data = cfrom.read_data({"x": x, "y": y, "t": T[:5], "u": u, "v": v})
        grid = pyvista.read(cfrom.write_vtk(tmp_path / f"{count}.pvd", data, frames=2)[1])
        x, y, _ = grid.points.T
        exact = -2 * np.sin(2 * x) * (1 - y**2) - np.exp(np.sin(2 * x))
        return helpers.rms(grid["vorticity"] - exact) / helpers.rms(exact)

    assert error(40) < min(0.02, error(20) / 3.5)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(30,), (8, 7), (6, 5, 4)])
def test_scalars_with_no_coordinates_in_each_dimension(tmp_path, shape):
    phase = sum(np.indices(shape))[..., None] / 3 - 2 * T
    np.save(tmp_path / "vorticity.npy", np.sin(phase))
    axes = {1: "nt", 2: "xyt", 3: "xyzt"}[len(shape)]
    text = (
        f"[snapshots]\nsource = 'vorticity.npy'\naxes = '{axes}'\nspacing = 0.5\ninterval = 0.2\n"
    )
    case = helpers.write_case(tmp_path, text + "[rom]\nranks = [2]\n[output]\nframes = 2")
    pictures = f"output.pictures={str(len(shape) < 3).lower()}"
    assert helpers.command("run", case, "--out", tmp_path / "out", "--set", pictures) == 0
    assert helpers.summary(tmp_path / "out")["roms"][0]["error"] < 1e-4
    grid = pyvista.read(tmp_path / "out/full/00000.vtu")
    assert grid["vorticity"] == pytest.approx(np.sin(grid.points.sum(1) * 2 / 3), abs=1e-6)
    assert cfrom.load(tmp_path / "out/basis.h5").model.mass.sum() == pytest.approx(
        np.prod([(n - 1) / 2 for n in shape])
    )


def test_arrays_and_vtk_series_go_with_or_without_an_equation(tmp_path, stirred):
    few, flow = stirred.window(every=20), stirred.model
    values = np.asarray(few.values).reshape(len(few), -1, 2)
    np.savez(tmp_path / "a", velocity=values, points=flow.points, t=few.times)
    assert cfrom.read_snapshots(flow, tmp_path / "a.npz").values[:] == pytest.approx(
        few.values, abs=1e-9
    )
    cfrom.write_vtk(tmp_path / "a.pvd", few)
    cfrom.save(tmp_path / "a.h5", cfrom.read_data(tmp_path / "a.pvd"))
    alone = cfrom.load(tmp_path / "a.h5")
    assert alone.values[:].reshape(len(few), -1, 3)[..., :2] == pytest.approx(values, abs=1e-6)
    assert alone.model.mass.sum() == pytest.approx(3)
