"""Blocks that touch or overlap, and the facets that a set of nodes means."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.spatial.transform import Rotation

import cfrom
from cfrom.fem.mesh.mesh import outer_sides, regions, shape_of, unnamed_sides
from cfrom.fem.mesh.topology import side_nodes
from tests import helpers

KINDS = st.sampled_from([(2, "triangle"), (2, "quad"), (3, "tetra")])
COUNTS = st.integers(1, 5)


def two_blocks(kind, shift, counts, seed=None):
    dim = kind[0]
    unit, moved = [[0, 1]] * dim, [[shift, shift + 1]] + [[0, 1]] * (dim - 1)
    points, cells, name = helpers.blocks(
        (unit, [counts[0]] * dim), (moved, [counts[1]] * dim), kind=kind[1]
    )
    if seed is not None:
        points = Rotation.random(random_state=seed).apply(np.pad(points, ((0, 0), (0, 3 - dim))))
    return points, cells, name


@given(KINDS, COUNTS, COUNTS, st.integers(0, 999))
def test_blocks_that_touch_are_joined_only_if_their_nodes_match(kind, first, second, seed):
    arrays = two_blocks(kind, 1, (first, second), seed)
    if first == second:
        mesh = cfrom.make_mesh(*arrays).named({"all": "unnamed"})
        assert (regions(mesh).max(), mesh.measure("all")) == pytest.approx((0, 4 * kind[0] - 2))
    else:
        with pytest.raises(cfrom.InputError, match=r"do not match.*hanging.*BooleanFragments"):
            cfrom.make_mesh(*arrays)


@given(KINDS, COUNTS, COUNTS, st.floats(0.01, 0.95), st.integers(0, 999))
def test_blocks_that_overlap_are_refused(kind, first, second, shift, seed):
    with pytest.raises(cfrom.InputError, match="overlap"):
        cfrom.make_mesh(*two_blocks(kind, shift + 1e-3 * np.pi, (first, second), seed))


@given(KINDS, COUNTS, COUNTS, st.floats(1.001, 2), st.integers(0, 999))
def test_blocks_with_a_gap_are_two_regions(kind, first, second, shift, seed):
    assert regions(cfrom.make_mesh(*two_blocks(kind, shift, (first, second), seed))).max() == 1


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_block_within_one_cell_of_another_is_refused(dim):
    arrays = helpers.blocks(([[0, 9]] * dim, [3] * dim), ([[4, 4.1]] * dim, [1] * dim))
    with pytest.raises(cfrom.InputError, match=r"overlap between \(4[,)]"):
        cfrom.make_mesh(*arrays)


def test_a_seam_is_refused_with_its_place_even_if_it_is_tagged_as_a_wall():
    points, cells, kind = two_blocks((2, "quad"), 1, (2, 4))
    with pytest.raises(cfrom.InputError, match=r"6 facet.* between \(1, 0\) and \(1, 1\)"):
        cfrom.make_mesh(points, cells, kind, {"wall": np.flatnonzero(points[:, 0] == 1)})


def test_tetrahedra_that_split_a_face_in_two_ways_are_refused():
    points, cells, kind = two_blocks((3, "tetra"), 1, (1, 1))
    points[8:, 1] = 1 - points[8:, 1]
    with pytest.raises(cfrom.InputError, match="do not match"):
        cfrom.make_mesh(points, cells, kind)


def test_curved_cells_that_disagree_on_a_middle_node_are_refused():
    points, cells = helpers.nodes(cfrom.box_mesh([[0, 1], [0, 1]], [1, 1]), 2)
    (middle,) = np.flatnonzero((points == 0.5).all(1))
    cells[0][cells[0] == middle] = len(points)
    with pytest.raises(cfrom.InputError, match="do not match"):
        cfrom.make_mesh(np.r_[points, [[0.51, 0.51]]], cells, "triangle")


def test_blocks_that_share_only_a_corner_are_two_regions():
    mesh = cfrom.make_mesh(*helpers.blocks(([[0, 1]] * 2, [2, 2]), ([[1, 2]] * 2, [2, 2])))
    assert regions(mesh).max() == 1


@pytest.mark.parametrize("by_formula", [False, True])
def test_a_set_of_walls_does_not_take_the_corner_triangles_of_the_ends(by_formula):
    half = cfrom.box_mesh([[0, 2]] * 3, [6] * 3)  # an octant of it has all its diagonals one way
    cells = half.cells[(half.points[half.cells] < 1.01).all((1, 2))]
    on_walls = (np.abs(half.points[:, 1:] - 0.5) > 0.49).any(1)
    mesh = cfrom.make_mesh(
        half.points, cells, "tetra", {} if by_formula else {"walls": np.flatnonzero(on_walls)}
    )
    corners = mesh.points[side_nodes(shape_of(mesh), mesh.cells, outer_sides(mesh))]
    assert (np.abs(corners[..., 1:] - 0.5) > 0.49).any(2).all(1).sum() == 4 * 18 + 4
    if by_formula:
        mesh = mesh.named({"walls": "max(abs(y - 0.5), abs(z - 0.5)) > 0.49"})
    assert (mesh.measure("walls"), len(unnamed_sides(mesh))) == pytest.approx((4, 36))


@pytest.mark.parametrize("facets", [[[0, 24]], [0], []])
def test_a_name_on_no_facet_is_refused(facets):
    with pytest.raises(cfrom.InputError, match="'ghost' lies on no facet"):
        cfrom.make_mesh(helpers.SQUARE.points, helpers.SQUARE.cells, "triangle", {"ghost": facets})
