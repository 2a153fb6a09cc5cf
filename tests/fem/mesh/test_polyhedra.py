import numpy as np
import pytest
from hypothesis import given, strategies as st

import cfrom
from cfrom.domain.polyhedra import Polygons, Polyhedra
from cfrom.fem.mesh.polyhedra import solid_split
from tests import openfoam_files as files


def polyhedra(points, cells):
    part = files.Part(points, cells, np.zeros(len(cells)), 0, lambda _: "all")
    rows = part.inner + [(*row, -1) for row in part.patches["all"]]
    faces, owner, neighbour = zip(*rows, strict=True)
    polygons = Polygons(np.cumsum([0, *map(len, faces)]), np.concatenate(faces))
    return Polyhedra(points, polygons, np.array(owner), np.array(neighbour))


@given(st.integers(0, 1000), st.sampled_from([1, 1e-3]))
def test_warped_concave_and_thin_cells_split_into_a_sound_mesh(seed, thickness):
    points, cells = files.hexahedra(*[np.arange(4.0)] * 3)
    inner = ((points > 0) & (points < 3)) * np.random.default_rng(seed).uniform(
        -0.15, 0.15, points.shape
    )
    groups = [(0, 1, 3), (12, 13), (22, 23, 25, 26)]
    split = solid_split(
        polyhedra((points + inner) * [1, 1, thickness], files.merged(cells, groups))
    )
    mesh = cfrom.make_mesh(split.grid.points, split.grid.simplices, "tetra", {"all": split.facets})
    assert not split.folded.size and len(np.unique(split.grid.parents)) == 21
    assert mesh.measure() == pytest.approx(27 * thickness)
    assert mesh.measure("all") == pytest.approx(18 + 36 * thickness)


def test_a_cell_that_no_point_sees_whole_is_reported():
    points, cells = files.hexahedra(np.arange(4.0), np.arange(3.0), [0, 1])
    assert solid_split(
        polyhedra(points, files.merged(cells, [(0, 1, 2, 4, 5)]))
    ).folded.tolist() == [1]
