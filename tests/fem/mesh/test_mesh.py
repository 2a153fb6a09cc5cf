import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.spatial.transform import Rotation

import cfrom
from cfrom.fem.mesh.geometry import cell_measures, cell_quality
from cfrom.fem.mesh.mesh import outer_sides, shape_of, unnamed_sides
from cfrom.fem.mesh.topology import side_nodes
from tests import helpers

KINDS = [(1, "line"), (2, "triangle"), (2, "quad"), (3, "tetra")]


@pytest.mark.parametrize(("dimension", "cell_type"), KINDS)
def test_refining_keeps_measures_names_and_quality(dimension, cell_type):
    mesh = cfrom.box_mesh([[0, 2]] * dimension, [2] * dimension, cell_type)
    fine = mesh.refined(2)
    assert len(fine.cells) == len(mesh.cells) * 4**dimension
    assert cell_measures(shape_of(fine), fine.points[fine.cells]).min() > 0
    assert fine.measure() == pytest.approx(2**dimension)
    assert cell_quality(shape_of(fine), fine.points[fine.cells]).min() > 0.4
    assert not unnamed_sides(fine).size
    assert (
        fine.points[side_nodes(shape_of(fine), fine.cells, fine.boundaries["right"]), 0] == 2
    ).all()
    assert fine.measure("right") == pytest.approx(2 ** (dimension - 1))


@given(st.sampled_from(KINDS), st.sampled_from([1, 2]), st.integers(0, 999))
def test_any_mix_of_flaws_is_mended(kind, degree, seed):
    """Each cell has its own nodes, some are mirrored or repeated, and the mesh lies askew."""
    random, clean = (
        np.random.default_rng(seed),
        cfrom.box_mesh([[0, 2]] * kind[0], [2] * kind[0], kind[1]),
    )
    points, cells = helpers.nodes(clean, degree)
    left = side_nodes(shape_of(clean), cells, clean.boundaries["left"])
    flip = random.random((len(cells), 1)) < 0.5
    cells = np.where(flip, cells[:, shape_of(clean).mirror(degree)], cells)
    cells = random.permutation(np.r_[cells, cells[:2]])
    loose = np.r_[points, points[cells.ravel()], random.normal(size=(3, kind[0])) + 9]
    loose = Rotation.random(random_state=seed).apply(np.pad(loose, ((0, 0), (0, 3 - kind[0]))))
    table = len(points) + np.arange(cells.size).reshape(cells.shape)
    mesh = cfrom.make_mesh(loose, table, kind[1], {"left": left})
    assert (len(mesh.cells), len(outer_sides(mesh))) == (len(clean.cells), len(outer_sides(clean)))
    assert (mesh.measure(), mesh.measure("left")) == pytest.approx(
        (clean.measure(), clean.measure("left"))
    )


@pytest.mark.parametrize(
    ("points", "cells", "words"),
    [
        ([[0, 0], [1, 0], [2, 0], [0, 1]], [[0, 1, 2], [0, 1, 3]], "degenerate"),
        ([[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0.3]], [[0, 1, 2], [1, 3, 2]], "not flat"),
        ([[0, 0], [1, 0], [0, 1], [1, 1]], [[0, 1, 2], [0, 1, 3]], "overlap"),
        ([[0, 0], [1, 0], [0, 1]], [[0, 1, 3]], "does not exist"),
        ([[0, 0], [1, 0], [0, np.nan]], [[0, 1, 2]], "not finite"),
    ],
)
def test_a_broken_mesh_is_refused(points, cells, words):
    with pytest.raises(cfrom.InputError, match=words):
        cfrom.make_mesh(points, cells, "triangle")


def test_too_many_cells_are_refused_before_any_is_made():
    with pytest.raises(cfrom.InputError, match="limit"):
        cfrom.box_mesh([[0, 1]] * 3, [10**5] * 3)
    with pytest.raises(cfrom.InputError, match="limit"):
        cfrom.box_mesh([[0, 1]], [4]).refined(10**9)


def test_boundaries_are_picked_by_position():
    mesh = cfrom.box_mesh([[0, 1], [0, 1]], [4, 4])
    assert mesh.named({"slot": "x < 1e-9 and y >= 0.5"}).measure("slot") == pytest.approx(0.5)
    with pytest.raises(cfrom.InputError, match="No facet"):
        mesh.named({"none": "x > 2"})
