"""The order and the times of numbered frames."""

import numpy as np
import pytest
import pyvista
from hypothesis import given, strategies as st

import cfrom
from cfrom.io.series.numbering import numbering, places
from tests import openfoam_files
from tests.frames import T, U, V, X, Y, check, rows


@given(
    st.sampled_from(["u_{}", "u_1_{}", "run1.{}.vtu", "B{:05}.txt", "u-{}", "cam2/f{}_a.dat"]),
    st.integers(0, 120),
    st.permutations(range(14)),
    st.booleans(),
)
def test_counted_names_come_in_their_order(form, first, shuffle, underscores):
    names = [form.format(first + i) for i in shuffle]
    assert [shuffle[i] for i in numbering(names, underscores).order] == [*range(14)]


@pytest.mark.parametrize(
    "names",
    [
        ["u_0.05", "u_0.1", "u_0.15", "u_0.2"],
        ["u_0_75", "u_1", "u_1_25", "u_1_5"],
        ["u_-0.2", "u_-0.1", "u_0", "u_0.1"],
        ["u_5e-05", "u_0.0001", "u_0.00015"],
    ],
)
def test_so_do_names_with_times(names):
    assert numbering(names[::-1], True).order == [*range(len(names))][::-1]


def test_a_gap_is_named(capsys):
    assert places(np.array([10, 20, 30, 60, 70]), 5, "them").tolist() == [0, 1, 2, 5, 6]
    assert "a gap from 30 to 60, so 2 frame(s) are missing" in capsys.readouterr().err


def test_a_pattern_that_matches_several_cases_is_refused(tmp_path):
    for case in "ab":
        openfoam_files.vortex_case(tmp_path / f"foam_{case}", 2)
        np.savez(tmp_path / f"whole_{case}.npz", u=U, v=V, x=X, y=Y, t=T)
        for i in range(3):
            np.savez(tmp_path / f"frame_{case}_{i}.npz", u=U[i], v=V[i], x=X, y=Y)
    for pattern in ("foam_*", "whole_*.npz", "frame_*.npz"):
        with pytest.raises(cfrom.InputError, match="matches several cases"):
            cfrom.read_data(str(tmp_path / pattern))


def test_legacy_vtk_files_come_at_the_times_that_they_hold(tmp_path):
    for i, name in enumerate(np.random.default_rng(0).permutation(3)):
        table = np.pad(rows(i), ((0, 0), (0, 1)))
        grid = pyvista.StructuredGrid(*(table[:, k].reshape(5, 7).T for k in (0, 1, 4)))
        grid["U"], grid.field_data["TimeValue"] = table[:, 2:], [T[i]]
        grid.save(tmp_path / f"cut_{name}.vtk")
    check(cfrom.read_data(str(tmp_path / "cut_*.vtk")), T[:3], frames=T[:3])
