"""What NetCDF, MATLAB and the programs for PIV say about their arrays."""

import h5py
import numpy as np
import pytest
import xarray
from scipy.io import savemat

import cfrom
from tests.frames import BAD, MASKED, SPOILT, T, U, V, X, Y, check

AXES = {"x": X, "y": Y, "t": T}


def packed(rows=slice(None)):
    """Its names are no usual ones, and its axes are in no usual order."""
    fields = {
        name: (
            ("east", "when", "north"),
            np.where(MASKED | BAD, np.nan, values)[rows].transpose(2, 0, 1),
            {"standard_name": f"{way}_sea_water_velocity"},
        )
        for name, values, way in (("uo", U, "eastward"), ("vo", V, "northward"))
    }
    places = {
        "east": ("east", X, {"axis": "X"}),
        "north": ("north", Y, {"axis": "Y"}),
        "when": ("when", T[rows], {"units": "hours since 2020-01-01"}),
    }
    data = xarray.Dataset(fields, places)
    for name in fields:
        data[name].encoding = {
            "dtype": "int16",
            "scale_factor": 1e-4,
            "add_offset": 1.0,
            "_FillValue": -32767,
        }
    return data


@pytest.mark.parametrize(
    ("name", "engine"), [("a.nc", "scipy"), ("a.nc", "h5netcdf"), ("a.h5", "h5netcdf")]
)
def test_netcdf_is_unpacked_and_has_its_gaps_and_coordinates(tmp_path, capsys, name, engine):
    packed().to_netcdf(tmp_path / name, engine=engine)
    check(cfrom.read_data(tmp_path / name), gaps=True)
    assert "The times are in hours since 2020-01-01" in capsys.readouterr().err


def test_netcdf_coordinates_go_by_their_letters_or_are_asked_for(tmp_path):
    def saved(x, y):
        fields = {"u": (("time", y, x), U), "v": (("time", y, x), V)}
        xarray.Dataset(fields, {"time": T, x: X, y: Y}).to_netcdf(tmp_path / "a.nc", engine="scipy")
        return tmp_path / "a.nc"

    check(cfrom.read_data(saved("xc", "grid_y")))
    with pytest.raises(cfrom.InputError, match="which of its coordinates are x and y: up, along"):
        cfrom.read_data(saved("along", "up"))
    check(cfrom.read_data(saved("along", "up"), points=["along", "up"]))


def test_netcdf_files_that_each_have_a_stretch_of_the_times(tmp_path):
    for i in range(3):
        packed(slice(4 * i, 4 * i + 4)).to_netcdf(tmp_path / f"day{i}.nc", engine="h5netcdf")
    check(cfrom.read_data(str(tmp_path / "day*.nc")), gaps=True)


@pytest.mark.parametrize(
    "flags",
    [
        {"mask": MASKED | BAD},
        {"mask": MASKED[0], "flags": BAD},
        {"chc": 1 - MASKED - 2 * BAD},
        {"typevector": 1 - MASKED + BAD},
        {"isValid": ~(MASKED | BAD)},
    ],
    ids=" and ".join,
)
def test_flags_make_gaps(capsys, flags):
    check(cfrom.read_data({"u": SPOILT[0], "v": SPOILT[1], **AXES, **flags}), gaps=True)
    assert f"A vector is a gap where {next(iter(flags))} is" in capsys.readouterr().err


def test_so_do_masked_arrays():
    u, v = (np.ma.array(part, mask=MASKED | BAD) for part in SPOILT)
    check(cfrom.read_data({"u": u, "v": v, **AXES}), gaps=True)


def test_a_mask_that_marks_the_fluid_is_refused():
    with pytest.raises(cfrom.InputError, match="If it marks the good ones"):
        cfrom.read_data({"u": U * ~MASKED, "v": V * ~MASKED, "mask": ~MASKED, **AXES})


def test_a_temperature_is_not_taken_for_the_times():
    check(cfrom.read_data({"u": U, "v": V, "T": 300 + U, "time": T, "x": X, "y": Y}))


def test_matlab_counts_its_cells_down_the_columns(tmp_path):
    cells = {name: np.empty((3, 4), object) for name in "uv"}
    for i in range(12):
        cells["u"][i % 3, i // 3], cells["v"][i % 3, i // 3] = U[i], V[i]
    savemat(tmp_path / "a.mat", cells | AXES)
    check(cfrom.read_data(tmp_path / "a.mat"))


def test_matlabs_empty_arrays_objects_and_structs_in_cells_are_passed_over(tmp_path, capsys):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as store:
        store.update({n: np.atleast_2d(a).T for n, a in {"u": U, "v": V, **AXES}.items()})
        store["z"], store["time"] = np.zeros(2, "u8"), np.arange(6, dtype="u4")[:, None]
        store["z"].attrs["MATLAB_empty"], store["time"].attrs["MATLAB_object_decode"] = 1, 3
        reference = store.create_group("#refs#/a").ref
        store.create_dataset("notes", data=[[reference]], dtype=h5py.ref_dtype)
    check(cfrom.read_data(tmp_path / "a.mat"))
    assert "objects can't be read: time" in capsys.readouterr().err
