"""NetCDF, and HDF5 files that follow its conventions. xarray unpacks them and marks their gaps."""

import contextlib
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from cfrom.core.errors import InputError
from cfrom.io.series.arrays.stored import Dense, Stored

SUFFIXES = (".nc", ".nc4", ".cdf", ".netcdf")
_MARKS = {"scale_factor", "add_offset", "_FillValue", "missing_value", "DIMENSION_LIST"}
_UNWRITTEN = 9.9692e36  # NetCDF's own fill value for floats, where a file names none
# The role that a dimension or a variable has: by its axis, its standard name or its own name.
_ROLES = {
    "t": "t time times valid_time ocean_time",
    "x": "x lon longitude projection_x_coordinate",
    "y": "y lat latitude projection_y_coordinate",
    "z": "z depth height altitude level lev",
    "u": "eastward_wind x_wind eastward_sea_water_velocity sea_water_x_velocity",
    "v": "northward_wind y_wind northward_sea_water_velocity sea_water_y_velocity",
    "w": "upward_air_velocity upward_sea_water_velocity",
}


def is_netcdf(file: Path) -> bool:
    if not h5py.is_hdf5(file):
        return file.suffix.lower() in SUFFIXES
    with h5py.File(file, "r", locking=False) as store:
        marked = store.visititems(lambda _, item: bool(_MARKS & {*item.attrs}) or None)
    return bool(marked)


def variables(file: Path) -> Iterator[tuple[str, Stored]]:
    import xarray

    with file.open("rb") as stream:
        if (mark := stream.read(4)) == b"CDF\5":
            raise InputError("NetCDF's 64-bit data form is not read. Convert it: nccopy -k nc4")
    options: dict[str, Any] = {"engine": "scipy", "mmap": True}
    if h5py.is_hdf5(file):
        options = {"engine": "h5netcdf", "phony_dims": "sort"}
    elif not mark.startswith(b"CDF"):
        raise InputError("It is no NetCDF file, or is cut off.")
    options |= {"decode_times": False, "decode_timedelta": False, "cache": False}

    @contextlib.contextmanager
    def opened(group: str) -> Iterator[Any]:
        where: dict[str, Any] = {"group": group} if group else {}
        with (
            warnings.catch_warnings(action="ignore"),
            xarray.open_dataset(file, **options, **where) as data,
        ):
            yield data

    def dense(group: str, name: str, variable: Any, roles: dict[str, str]) -> Dense:
        def read(index: Any) -> Any:
            with opened(group) as data:
                return _valid(data[name].variable, index)

        dims = tuple(roles[dim] or f"{group}/{dim}".lstrip("/") for dim in variable.dims)
        units = str(variable.attrs.get("units", ""))
        return Dense(variable.shape or (1,), False, read, roles[name], dims, units)

    for group in _groups(file):
        with opened(group) as data:
            roles = {str(dim): _role(str(dim), {}) for dim in data.dims}
            roles |= {str(name): _role(str(name), v.attrs) for name, v in data.variables.items()}
            if not {*"xyz"} & {*roles.values()}:
                roles |= _by_letters([str(dim) for dim in data.dims if not roles[str(dim)]])
            found = [
                (f"{group}/{name}".lstrip("/"), dense(group, str(name), variable, roles))
                for name, variable in data.variables.items()
                if variable.dtype.kind in "biuf" and variable.size
            ]
        yield from found


def _groups(file: Path) -> list[str]:
    groups = [""]
    if h5py.is_hdf5(file):
        with h5py.File(file, "r", locking=False) as store:
            store.visititems(
                lambda n, item: groups.append(n) if isinstance(item, h5py.Group) else None
            )
    return groups


def _role(name: str, attributes: dict[str, Any]) -> str:
    if " since " in str(attributes.get("units", "")) and name.lower() != "reftime":
        return "t"
    words = [str(attributes.get("axis", "")).lower(), attributes.get("standard_name")]
    words.append(name if name == "T" else name.lower())
    return next(
        (role for word in words for role, known in _ROLES.items() if word in known.split()), ""
    )


def _by_letters(dimensions: list[str]) -> dict[str, str]:
    """Names such as xc and grid_y count if there is one for x and one for y."""
    found = {
        name: letter
        for name in dimensions
        for letter in "xyz"
        if re.fullmatch(rf"{letter}(.?|_.*)|(n|.*_){letter}", name.lower())
    }
    return found if "".join(sorted(found.values())) in ("xy", "xyz") else {}


def _valid(variable: Any, index: Any) -> Any:
    """xarray leaves the range of valid values to its caller. That is given before unpacking."""
    values, given = np.array(variable[index].values, float, ndmin=1), variable.attrs
    each = [given.get("valid_min", -np.inf), given.get("valid_max", np.inf)]
    ends = np.asarray(given.get("valid_range", each))
    scale = variable.encoding.get("scale_factor", 1)
    stated = [np.asarray(given[k]).dtype.kind for k in given if k.startswith("valid_")]
    if {"i", "u"} & {*stated}:
        ends = (ends + np.array([-0.5, 0.5])) * scale + variable.encoding.get("add_offset", 0)
    bad = (values < ends.min()) | (values > ends.max()) | (abs(values / _UNWRITTEN - 1) < 1e-4)
    return np.where(bad, np.nan, values)
